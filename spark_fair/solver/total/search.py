"""From centers that meet a goal to centers that meet it with a lower total, and a bound on that total.

The search runs in epochs. An epoch does not know how many will follow, and only what has been measured on all rows is
kept from it, so more effort never gives a worse total or a weaker bound.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from spark_fair.data.problem import Problem
from spark_fair.passes.measures import Charge, Solution
from spark_fair.passes.sampling import salt_for
from spark_fair.proof.objective import ObjectiveProof, check_objective
from spark_fair.solver.checking import repair_until_passed
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.ground import Choice, Ground, best_of_all, enumeration_size
from spark_fair.solver.total.moves import Moves
from spark_fair.solver.total.parameters import DESCENT, EPOCH, FULL, SHORT_RUN, PriceParams, RunParams
from spark_fair.solver.total.relaxation import MedianRelaxation
from spark_fair.solver.total.totals import Totals, best_nearby, standing_weights, totals

_CLOSED = 1e-7  # At this gap between the total and its bound, the search ends.


class Improved(NamedTuple):
    """Centers that meet the goal on all rows, their exact totals, and a bound for all centers that meet it."""

    solution: Solution
    totals: Totals
    proof: ObjectiveProof | None


class MedianSearch:
    """Lowers the total charge of `start`, which must keep the `rules`. The problem must have built its net.

    `pace` is the work of an epoch. The start's centers that are at pinned sites do not move. There is no proof if the
    driver lacks rows or the pairs are too many. The search `is_finished` once further epochs can gain nothing.
    If it `only_descends`, its runs neither anneal nor cross.
    """

    def __init__(
        self,
        problem: Problem,
        start: Solution,
        rules: Rules,
        charge: Charge,
        salt: int,
        *,
        pace: float = FULL,
        with_bound: bool = True,
        only_descends: bool = False,
    ) -> None:
        self.is_finished = False
        self._best = Improved(start, totals(problem, start.centers, charge), None)
        self._problem = problem
        self._clock = problem.clock
        self._rules = rules
        self._goal = rules.goal
        self._charge = charge
        self._salt = salt
        self._pace = pace
        self._is_locked = np.isin(start.centers, rules.kept.pinned)
        self._has_bound = with_bound and problem.is_complete and problem.pricing_work < np.inf
        self._run_params = DESCENT if only_descends else RunParams() if pace >= FULL else SHORT_RUN
        self._epoch = 0
        self._weights: np.ndarray | None = None
        self._relaxation: MedianRelaxation | None = None

    def run_epoch(self) -> Improved:
        """Search for one more epoch, unless finished or out of time. Returns the best centers and proof so far."""
        if self.is_finished or self._clock.is_up():
            return self._best
        centers = self._best.solution.centers
        has_choice = 0 < len(centers) < self._problem.site_count
        if not has_choice or self._best.totals.longest == 0:
            if self._has_bound:  # No other centers serve any row better.
                self._prove(self._charge(self._problem.net().nearest(centers)[1]))
            self.is_finished = True
        elif self._is_locked.all() and not self._has_bound:
            self.is_finished = True
        else:
            self._search()
        self._epoch += 1
        return self._best

    def _search(self) -> None:
        centers, epoch = self._best.solution.centers, self._epoch
        if self._weights is None:
            self._weights = standing_weights(self._problem, centers, self._best.totals, self._salt)()
        rest = self._run_params, self._pace, lambda purpose: salt_for(self._salt, f"{purpose} {epoch}")
        moves = Moves(self._problem, self._rules, self._charge, centers, self._weights, *rest)
        ground = moves.ground(failures=0)
        choice = ground.start
        is_open = not self._is_locked.all()
        if is_open and enumeration_size(ground) <= EPOCH.most_enumerated:
            choice = best_of_all(ground)
            is_open = False
        if self._has_bound:
            choice = self._relax(moves, ground, choice, is_open)
        if is_open and not self._clock.is_up():
            if not self._is_close(choice):
                choice = moves.annealed(ground, choice, moves.work)
            elif self._charge.is_share:
                choice = moves.annealed(ground, choice, min(moves.work, EPOCH.least_work))
        if not self._problem.is_complete and self._pace >= FULL:
            choice = self._finish(moves, ground, choice)
        self._verify(moves, ground, choice)
        if self._relaxation is not None:
            self._prove(self._relaxation.prices)
            is_kept = np.array_equal(choice.centers, self._best.solution.centers)
            self.is_finished = is_kept and self._gap(choice) <= _CLOSED and not self._charge.is_share

    def _relax(self, moves: Moves, ground: Ground, best: Choice, is_open: bool) -> Choice:
        """Raise the bound, and if the choice `is_open`, round the relaxation's shares to centers. Returns the best."""
        params = PriceParams()
        random = moves.random("rounding")
        if self._relaxation is None:
            if is_open:  # prices start from the centers, so those should be near their last places
                run = moves.run(ground, best, "descent")
                run.descend()
                best = run.best
            self._relaxation = MedianRelaxation(ground, best, self._goal, params, random)
        relaxation = self._relaxation
        may_round = is_open and not self._is_locked.any()
        least = relaxation.work + self._pace * EPOCH.closing_share
        most = relaxation.work + min(self._pace, 2 * moves.work + EPOCH.least_price_work)
        for _ in range(params.rounds):
            relaxation.advance()
            if (
                may_round
                and (choice := ground.rate(relaxation.rounded(random))).is_feasible
                and choice.rank < best.rank
            ):
                best = choice
            is_done = self._is_close(best) if relaxation.work >= least else self._gap(best) <= _CLOSED
            if is_done or relaxation.work >= most or self._clock.is_up():
                break
        moves.hints = relaxation.sites[relaxation.shares > 0]
        if not may_round or self._is_close(best) or self._clock.is_up():
            return best
        run = moves.run(ground, best, "settling")
        run.settle(relaxation.rounded(random), moves.work / 2)
        return run.best

    def _finish(self, moves: Moves, ground: Ground, choice: Choice) -> Choice:
        """Move each center to a nearby site that is better for all rows, if every row keeps its reach."""
        for _ in range(EPOCH.finishing_passes):
            if self._clock.is_up():
                break
            centers = best_nearby(ground, choice, EPOCH.shortlist)
            choice = moves.run(ground, choice, "finish").try_moves(centers)
        return choice

    def _verify(self, moves: Moves, ground: Ground, choice: Choice) -> None:
        """Offer a choice. If it fails on rows or radii that the net lacked, repair it on the net that now has them."""
        if self._problem.is_coarse:
            ground, choice = moves.mended_on_rims(ground, choice)
        failures = 0

        def check(choice: Choice) -> Choice | None:
            return choice if choice is ground.start or self._offer(choice.centers) else None

        def repair(choice: Choice) -> Choice:
            nonlocal ground, failures
            failures += 1
            ground = moves.ground(failures)
            return moves.mended(ground, choice.centers, f"mend {failures}")

        repair_until_passed(choice, check, repair, most_repairs=EPOCH.repairs, clock=self._clock)

    def _offer(self, centers: np.ndarray) -> bool:
        """Measure centers on all rows, and keep them if they are better.

        Returns False if they miss the goal. The net then has rows or radii that show it.
        """
        problem = self._problem
        goal = self._goal
        total = partial(totals, problem, centers, self._charge)
        fetch = partial(problem.add_farthest_rows, centers, goal.alpha)
        # Without outliers one pass totals the trips and fetches the rows that may be out of reach.
        found = problem.blocks.together(total, fetch)[0] if problem.allowance is None else total()
        if not found.rank < self._best.totals.rank:
            return True
        if problem.allowance is not None or found.longest <= goal.cost:  # one pass can spare the many of an evaluation
            solution = problem.evaluate(centers, goal.alpha, must_be_fair=True)
            if self._rules.allow(solution):
                self._best = self._best._replace(solution=solution, totals=found)
                return True
        if problem.allowance is not None:
            fetch()
        return False

    def _prove(self, prices: np.ndarray) -> None:
        if self._has_bound and self._best.totals.value is not None:
            proof = check_objective(self._problem.view(), self._charge, *self._goal, prices)
            old = self._best.proof
            if old is None or (proof.bound < old.bound if self._charge.is_share else proof.bound > old.bound):
                self._best = self._best._replace(proof=proof)

    def _is_close(self, choice: Choice) -> bool:
        return self._gap(choice) <= (_CLOSED if self._epoch else EPOCH.close)

    def _gap(self, choice: Choice) -> float:
        """Return how far the choice's objective may be from the best, as a share of it."""
        if self._relaxation is None:
            return np.inf
        if self._charge.is_share:
            return (choice.rank[0] - self._relaxation.value) / max(1 - choice.rank[0], _CLOSED)
        cut_off, paid = choice.rank
        return np.inf if cut_off else (paid - self._relaxation.value) / (paid or 1.0)
