"""What all searches on one problem share: the problem, the parameters, the budget, and the rows that bind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from spark_fair.algorithms.cover.core import Core, CoreParams
from spark_fair.algorithms.cover.relaxation import PriceParams, Relaxation
from spark_fair.algorithms.passes.solution import Solution
from spark_fair.algorithms.problem import Problem
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.algorithms.search.lower_bound import AscentParams, LowerBound
from spark_fair.algorithms.search.upper_bound import DescentParams, UpperBound
from spark_fair.core.params import Params
from spark_fair.engines.threads import in_threads


@dataclass(frozen=True)
class RefinerParams(Params):
    """Work is what `Net.work` counts, for each of two threads. One unit of effort is one epoch."""

    core: CoreParams = field(default_factory=CoreParams)
    descent: DescentParams = field(default_factory=DescentParams)
    rival: DescentParams = field(default_factory=lambda: DescentParams(haste=10, gap_share=0.2))
    """The second thread stays longer at long cuts. Where a center must move far, a short cut is no easier."""
    prices: PriceParams = field(default_factory=PriceParams)
    ascent: AscentParams = field(default_factory=AscentParams)
    work: float = 1.5e9
    """Of an epoch: about as long as reading the data and finding its radii."""
    least_work: float = 2e8
    """Of an epoch on a tiny input, which usually ends sooner, with a proof."""
    pair_work: float = 1000.0
    """What each pair of a row and a site adds to that."""
    usual_k: int = 100
    """Above this k an epoch grows."""
    growth: float = 0.8
    """By this power of the excess. The core grows with k, and so with less an epoch ends before α is met."""
    partial_share: float = 0.7
    """Of an epoch on a net that lacks rows, where those rows and not the search limit the answer."""
    phases: int = 6
    """Of an epoch. Between them the two threads share what they have found."""
    overtime: int = 3
    """Further phases, in which both threads search, while the cost is far above the bound."""
    wide_gap: float = 0.15
    """That far."""
    meetings: int = 3
    """Of the net with the data in an epoch, evenly spaced. The last one checks the result."""
    mends: int = 8
    """Times that centers which fail that check are mended and checked again."""
    price_mends: int = 3
    """And prices."""
    mend_share: float = 0.08
    """Of an epoch, for each of those."""
    rescue_share: float = 0.4
    """Of an epoch, for a mend that failed at the cost that was reached, and now may pay any."""
    surprise: float = 0.004
    """A cost this share above the net's is worth a mend."""
    cost_mends: int = 4
    """Each takes one pass."""


class Workspace:
    """What its cores learn of the rows that bind carries over from one α to the next."""

    def __init__(self, problem: Problem, params: RefinerParams, salt: int) -> None:
        self.problem, self.params, self._salt = problem, params, salt
        self.cores = [Core(problem.net(), params.core, salt + thread) for thread in range(2)]
        net = self.cores[0].net
        excess = max(1, net.free / params.usual_k)
        small = params.least_work + params.pair_work * net.row_count * net.site_count
        self.work = min(
            small, params.work * excess**params.growth * (1 if problem.is_complete else params.partial_share)
        )

    def descent(self, thread: int, centers: np.ndarray, alpha: float) -> UpperBound:
        self.cores[thread].net = self.problem.net()
        return UpperBound(self.cores[thread], centers, alpha, self.params.descent)

    def relaxation(self) -> Relaxation:
        self._salt += 1
        return Relaxation(self.problem.net(for_proof=True), self.params.prices, self._salt)

    def side_by_side(self, tasks: Sequence[Callable[[], object]]) -> None:
        """The tasks share nothing that changes, so the result is that of running them in turn."""
        list(in_threads(lambda task: task(), tasks, self.cores[0].net.width))

    def certified(self, ascent: LowerBound, known: float) -> Proof | None:
        """What the data grants of the ascent's bound. Prices that fail there are mended, and tried again."""
        proof = None
        for _ in range(self.params.price_mends + 1):
            if ascent.found is None:
                break
            believed = ascent.proven
            proof, loss = self.problem.certify(ascent.goal, believed, ascent.found)
            ascent.fall_back(
                max(known, min(proof.alpha if proof.cost == np.inf else proof.cost, believed)) if proof else known, loss
            )
            if proof:
                break
            ascent.relaxation.net, ascent.hopeless = self.problem.net(for_proof=True), np.inf
            ascent.run(self.params.mend_share * self.work, believed)
        return proof

    def verified(self, descent: UpperBound, alpha: float, cap: float) -> Solution:
        """The descent's centers, measured on all rows. Faults that the net hid are mended.

        If the mends end in a fault, the centers that came closest on the way may stand in their place.
        """
        problem, params, misses = self.problem, self.params, list[Solution]()
        for turn in range(params.mends + 1):
            believed = descent.best.alpha
            self._settle_cost(descent, cap)
            must_be_fair = min(believed, descent.best.alpha) <= alpha and turn < params.mends and not problem.is_sure
            solution = problem.evaluate(descent.centers, alpha, must_be_fair)
            if solution.fairness <= alpha and solution.cost <= cap:
                return solution
            if not must_be_fair:
                break
            misses.append(solution)
            self._mend(descent, cap)
        closest = min((miss for miss in misses if miss.cost <= cap), key=lambda miss: miss.witnessed, default=None)
        if closest and (solution.cost > cap or closest.witnessed < solution.witnessed):
            rivals = solution, problem.evaluate(closest.centers, alpha, False)
            return min(rivals, key=lambda rival: (rival.cost > cap, rival.fairness))
        return solution

    def _mend(self, descent: UpperBound, cap: float) -> None:
        params = self.params
        descent.rebase(self.problem.net())
        with descent.core.mending():
            descent.run(params.mend_share * self.work, 0.0, cap, enough=cap)
            if not descent.failures:  # the swaps still succeed, and lack only time
                descent.run(params.rescue_share * self.work, 0.0, cap, enough=cap)
        if not descent.is_fair:  # α comes before cost
            descent.allowance = np.inf
            descent.restart(descent.centers, params.descent.small_cut)
            descent.run(params.rescue_share * self.work, 0.0, cap, enough=np.inf)
            descent.run(params.mend_share * self.work * descent.is_fair, 0.0, cap)

    def _settle_cost(self, descent: UpperBound, cap: float) -> None:
        """The rows that the net lacks raise the cost. Mend for them, and keep the centers that really are cheapest."""
        params, seen = self.params, []
        for turn in range(params.cost_mends + 1):
            believed = descent.rank
            if not self.problem.add_farthest_rows(descent.centers):
                return
            descent.rebase(self.problem.net())
            seen.append((descent.best.cost > cap, descent.rank, descent.centers))
            is_as_believed = descent.best.cost <= min(believed.cost * (1 + params.surprise), cap)
            if turn == params.cost_mends or (is_as_believed and descent.rank.alpha <= believed.alpha):
                break
            if descent.is_fair:  # aim no further than what was lost
                descent.cut = min(descent.cut, max(1 - believed.cost / descent.best.cost, params.descent.least_cut))
            with descent.core.mending():
                descent.run(params.mend_share * self.work, 0.0, cap, enough=believed.cost * (1 + params.surprise))
        descent.restart(min(seen, key=lambda found: found[:2])[2], descent.cut)
