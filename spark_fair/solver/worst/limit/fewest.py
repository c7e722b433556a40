"""The fewest centers that bring every row but the outliers within a distance, and prices that bound their number.

α plays no part here, so the bound holds for every α. Counts leave out the fixed centers.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_fair.data.net import SURPLUS, Net, Round
from spark_fair.data.problem import Problem
from spark_fair.passes.measures import Goal
from spark_fair.proof.checker import Proof
from spark_fair.settings import MAX_K
from spark_fair.solver.cover.cover_search import Verdict
from spark_fair.solver.cover.highs import exact_price_pairs
from spark_fair.solver.rules import Rules
from spark_fair.solver.worst.limit.greedy import greedy_cover
from spark_fair.solver.worst.repair import cover_all_rows
from spark_fair.solver.worst.workspace import PHASES, Workspace

_FIRST_CLOSED = 0.16  # At first this share of the centers is closed at once; more is quicker, until it fails.
_PATIENCE = 8  # Closing one center is begun anew after this many failures; more find harder covers, but slowly.


class Fewest(NamedTuple):
    """`centers` meet the limit on all rows. No fewer than `bound` do, as `proof` shows unless that is 0."""

    centers: np.ndarray
    bound: int
    proof: Proof | None


def fewest_centers(problem: Problem, limit: float, effort: int, salt: int, enough: int | None = None) -> Fewest | None:
    """Search for the fewest centers that meet `limit`, beside a search for a bound on their number.

    The problem's net must have been built. The search ends once it is known whether `enough` centers suffice, if that
    is given. Returns None if no centers are found that would keep k within its maximum, or the problem's rule
    on kept sites.
    """
    random = np.random.default_rng(salt)
    rules = Rules(limit=limit, kept=problem.kept)
    best = _first_cover(problem, rules, random, salt)
    if best is None or not len(best):
        return None if best is None else Fewest(best, 0, None)
    workspace = Workspace(problem, rules, salt, free=len(best))
    phase_work = workspace.work / PHASES
    fewer = _FewerCenters(workspace, best)
    bound = _CountBound(workspace)
    for _ in range(effort):
        for _ in range(PHASES):
            least = max(bound.on_net, enough or 1)
            if len(fewer.centers) <= least or workspace.clock.is_up():
                break
            workspace.side_by_side([partial(fewer.run, phase_work, least), partial(bound.run, phase_work, len(best))])
        # Rows that the net lacks, or has only by a sample, may need a few more centers.
        found = greedy_cover(problem, limit, fewer.repaired(phase_work), random)
        if found is not None and len(found) < len(best) and rules.kept.room(found) >= 0:
            best = found
        fewer.restart(best)
        bound.check()
        if len(best) <= max(bound.proven, enough or 1) or (enough is not None and bound.proven > enough):
            break
        if workspace.clock.is_up():
            break
    if problem.k - problem.free + len(best) > MAX_K:
        return None
    return Fewest(best, bound.proven, bound.proof)


def _first_cover(problem: Problem, rules: Rules, random: np.random.Generator, salt: int) -> np.ndarray | None:
    """Add centers to all kept sites until the limit is met. If too many are new, search with as many as may be."""
    kept = rules.kept
    centers = greedy_cover(problem, rules.limit, kept.sites, random)
    if centers is None or kept.room(centers) >= 0:
        return centers
    workspace = Workspace(problem, rules, salt, free=kept.most_centers)
    solution = cover_all_rows(workspace, kept.first_of(centers, kept.most_centers), workspace.work)
    return None if solution is None else solution.centers


def proves_too_few(problem: Problem, limit: float, salt: int, free: int | None = None) -> bool:
    """Say whether one phase finds checked prices which show that the problem's k centers cannot meet `limit`.

    The claim is about `free` centers beside the fixed ones, if that is given.
    """
    free = problem.free if free is None else free
    workspace = Workspace(problem, Rules(limit=limit), salt, free)
    bound = _CountBound(workspace)
    # Sites outside the net may take some of the prices' total, so it aims higher than is needed.
    bound.run(workspace.work / PHASES, most=2 * free + 1)
    if bound.on_net > free:
        bound.check()
    return bound.proven > free


class _FewerCenters:
    """Closes some of the `centers`, which meet the goal on the net, and has the swap search make up for them."""

    def __init__(self, workspace: Workspace, centers: np.ndarray) -> None:
        self.centers = centers
        self._workspace = workspace
        self._goal = workspace.rules.goal
        self._search = workspace.cover_search()
        self._step = _FIRST_CLOSED
        self._trial = centers
        self._is_done = False

    def run(self, work: float, least: int) -> None:
        """Spend about `work` on the net, and aim at no fewer than `least` centers."""
        while work > 0 and len(self.centers) > least and not self._is_done and not self._workspace.clock.is_up():
            closed = math.ceil(min(self._step * len(self.centers), (len(self.centers) - least) / 2))
            count = len(self.centers) - closed
            start = self._trial if len(self._trial) == count else self.centers[:count]
            self._search.move_to(self._search.net.branch(count))
            attempt = self._search.cover(self._goal, start, work, most_failures=self._patience(closed))
            work -= self._search.net.work
            self._trial = attempt.centers
            if attempt.verdict is Verdict.COVERED:
                self.centers = attempt.centers
            elif attempt.verdict is not Verdict.UNFINISHED:
                self._step = closed / 2 / len(self.centers)
                self._is_done = closed == 1 and attempt.verdict is Verdict.IMPOSSIBLE

    def repaired(self, work: float) -> np.ndarray:
        """Return our centers, moved for the rows that the net lacks, if that `work` is enough to meet the goal."""
        if self._workspace.problem.is_complete:
            return self.centers
        self._workspace.remember(self._search.core)
        solution = cover_all_rows(self._workspace, self.centers, work)
        return self.centers if solution is None else solution.centers

    def restart(self, centers: np.ndarray) -> None:
        """Go on from `centers`, on the net as it now stands."""
        if not np.array_equal(centers, self.centers):
            self.centers = self._trial = centers
            self._search.move_to(self._workspace.net())

    @staticmethod
    def _patience(closed: int) -> int:
        """Return after how many failures a step is given up. A long one can be halved, and so is given up at once."""
        return _PATIENCE if closed == 1 else 1


class _CountBound:
    """Raises prices on the rows. If they add up to more than n, with no load above 1, then n centers are too few.

    `on_net` is the least number that the prices leave possible on the net, and `proven` what the checker has passed.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.on_net = 0
        self.proven = 0
        self.proof: Proof | None = None
        self._workspace = workspace
        self._goal = workspace.rules.goal
        self._relaxation = workspace.relaxation()
        self._found: Round | None = None
        self._stalls = 0
        self._is_done = False
        self._aim_above(workspace.net(for_proof=True), 0)

    def run(self, work: float, most: int) -> None:
        """Spend about `work` on the net, unless the bound reaches `most`, which some centers are known to meet."""
        while work > 0 and self.on_net < most and not self._is_done and not self._workspace.clock.is_up():
            net = self._relaxation.net
            started = net.work
            found = self._relaxation.round(self._goal, exact_price_pairs(self._stalls))
            work -= net.work - started
            self._stalls += 1
            self._is_done = found.is_hopeless
            if (count := math.ceil(found.total - SURPLUS)) > self.on_net:
                self._found = found
                self._aim_above(net, count)

    def check(self) -> None:
        """Have the checker pass the best prices. Sites outside the net may take some of their total."""
        problem = self._workspace.problem
        beyond_limit = float(np.nextafter(self._goal.cost, math.inf))  # a claim is about distances below its cost
        count = self.on_net
        while self._found is not None and count > self.proven:
            proof, loss = problem.certify(partial(Goal, math.inf), beyond_limit, self._found, free=count - 1)
            if proof is not None and proof.cost >= beyond_limit:
                self.proven = count
                self.proof = proof
            else:
                count = min(count - 1, math.ceil(self._found.total * (1 - loss) - SURPLUS))
        if not problem.is_complete:
            self._aim_above(self._workspace.net(for_proof=True), self.proven)

    def _aim_above(self, net: Net, count: int) -> None:
        self.on_net = count
        self._stalls = 0
        self._is_done = False
        self._relaxation.move_to(net.branch(count))
