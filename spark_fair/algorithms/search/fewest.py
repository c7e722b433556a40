"""The fewest centers that bring every row but the outliers within a distance, and prices that bound their number.

α plays no part here, so the bound holds for every α. Counts leave out the fixed centers.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_fair.algorithms import parameters
from spark_fair.algorithms.cover.cover_search import Verdict
from spark_fair.algorithms.cover.highs import exact_pairs_after
from spark_fair.algorithms.cover.net import NOTHING, Net
from spark_fair.algorithms.cover.relaxation import SURPLUS, Round
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.algorithms.problem import Problem
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.algorithms.search.repair import cover_all_rows
from spark_fair.algorithms.search.workspace import Workspace
from spark_fair.core.settings import MAX_K

_LONGEST = np.finfo(float).max  # Even without a limit, a row must reach some center.


class Fewest(NamedTuple):
    """`centers` meet the limit on all rows. No fewer than `bound` do, as `proof` shows unless that is 0."""

    centers: np.ndarray
    bound: int
    proof: Proof | None


def fewest_centers(problem: Problem, limit: float, effort: int, salt: int, enough: int | None = None) -> Fewest | None:
    """Search for the fewest centers that meet `limit`, beside a search for a bound on their number.

    The problem's net must have been built. The search ends once it is known whether `enough` centers suffice, if that
    is given. Returns None if no centers are found that would keep k within its maximum.
    """
    best = _greedy_cover(problem, limit, np.random.default_rng(salt))
    if best is None or not len(best):
        return None if best is None else Fewest(best, 0, None)
    goal = Goal(math.inf, limit)
    workspace = Workspace(problem, salt, free=len(best))
    phase_work = workspace.work / parameters.EFFORT.phases
    fewer = _FewerCenters(workspace, goal, best)
    bound = _CountBound(workspace, goal)
    for _ in range(effort):
        for _ in range(parameters.EFFORT.phases):
            least = max(bound.on_net, enough or 1)
            if len(fewer.centers) <= least:
                break
            workspace.side_by_side([partial(fewer.run, phase_work, least), partial(bound.run, phase_work, len(best))])
        best = fewer.check(best, phase_work)
        bound.check()
        if len(best) <= max(bound.proven, enough or 1) or (enough is not None and bound.proven > enough):
            break
    if problem.k - problem.free + len(best) > MAX_K:
        return None
    return Fewest(best, bound.proven, bound.proof)


def meets_limit(problem: Problem, centers: np.ndarray, limit: float) -> bool:
    """Measure whether every row but the outliers has one of `centers`, or a fixed one, within `limit`."""
    return problem.evaluate(centers, math.inf).cost <= min(limit, _LONGEST)


def _greedy_cover(problem: Problem, limit: float, random: np.random.Generator) -> np.ndarray | None:
    """Open sites for the rows beyond the limit until all rows meet it. Returns None if that takes far too many."""
    centers = NOTHING
    if problem.free < problem.k and meets_limit(problem, centers, limit):
        return centers
    served_rows = NOTHING  # These have had their nearest site opened, which is all that can be done for them.
    while True:
        net = problem.net()
        known = len(served_rows)
        while len(centers) <= 2 * MAX_K:
            beyond = np.flatnonzero(net.served(centers) > min(limit, _LONGEST))
            if len(served_rows) > known and net.can_leave_out(beyond):
                break
            rows = _rows_apart(net, np.setdiff1d(beyond, served_rows), limit, 1 + len(centers) // 2, random)
            if not len(rows):
                break
            served_rows = np.append(served_rows, rows)
            centers = np.union1d(centers, net.own_site[rows])
        if len(centers) > 2 * MAX_K:
            return None
        if meets_limit(problem, centers, limit):
            return centers
        problem.add_farthest_rows(centers)
        if len(served_rows) == known and problem.net().row_count == net.row_count:
            return None


def _rows_apart(net: Net, rows: np.ndarray, limit: float, most: int, random: np.random.Generator) -> np.ndarray:
    """Draw up to `most` of `rows` that lie the limit apart. With outliers, a row's chance follows its weight."""
    waits = random.exponential(size=len(rows))
    if net.masses is not None:
        with np.errstate(divide="ignore"):
            waits /= net.masses[rows]
    drawn = rows[np.argsort(waits, kind="stable")[: parameters.CORE.candidates * most]]
    return net.rows_apart(drawn, net.reach(Goal(math.inf, limit), drawn), most) if len(drawn) else drawn


class _FewerCenters:
    """Closes some of the `centers`, which meet the goal on the net, and has the swap search make up for them."""

    def __init__(self, workspace: Workspace, goal: Goal, centers: np.ndarray) -> None:
        self.centers = centers
        self._workspace = workspace
        self._goal = goal
        self._search = workspace.cover_search()
        self._step = max(int(parameters.STEP.first * len(centers)), 1)
        self._trial = centers

    def run(self, work: float, least: int) -> None:
        """Spend about `work` on the net, and aim at no fewer than `least` centers."""
        net = self._search.net
        end = net.work + work
        while net.work < end and len(self.centers) > least:
            count = len(self.centers) - min(self._step, math.ceil((len(self.centers) - least) / 2))
            start = self._trial if len(self._trial) == count else self.centers[:count]
            attempt = self._search.cover(self._goal, start, end - net.work, most_failures=parameters.STEP.patience)
            self._trial = attempt.centers
            if attempt.verdict is Verdict.COVERED:
                self.centers = attempt.centers
            elif attempt.verdict is Verdict.IMPOSSIBLE and count == len(self.centers) - 1:
                return
            elif attempt.verdict is not Verdict.UNFINISHED:
                self._step = max((len(self.centers) - count) // 2, 1)

    def check(self, best: np.ndarray, work: float) -> np.ndarray:
        """Return centers that meet the goal on all rows: ours, or a few more than ours, or else the `best` so far."""
        self._workspace.remember(self._search.core)
        centers = self.centers
        while len(centers) < len(best):
            solution = cover_all_rows(self._workspace, self._goal, centers, work).solution
            if solution is not None:
                best = solution.centers
                break
            more = 1 + len(centers) - len(self.centers)  # which doubles the number that were added
            centers = np.append(centers, np.setdiff1d(best, centers)[:more])
        self.centers = self._trial = best
        self._search.move_to(self._workspace.net().branch(len(best)))
        return best


class _CountBound:
    """Raises prices on the rows. If they add up to more than n, with no load above 1, then n centers are too few.

    `on_net` is the least number that the prices leave possible on the net, and `proven` what the checker has passed.
    """

    def __init__(self, workspace: Workspace, goal: Goal) -> None:
        self.on_net = 0
        self.proven = 0
        self.proof: Proof | None = None
        self._workspace = workspace
        self._goal = goal
        self._relaxation = workspace.relaxation()
        self._found: Round | None = None
        self._stalls = 0
        self._is_done = False
        self._aim_above(workspace.net(for_proof=True), 0)

    def run(self, work: float, most: int) -> None:
        """Spend about `work` on the net, unless the bound reaches `most`, which some centers are known to meet."""
        while work > 0 and self.on_net < most and not self._is_done:
            net = self._relaxation.net
            started = net.work
            found = self._relaxation.round(self._goal, exact_pairs_after(self._stalls, parameters.PRICE.exact_pairs))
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
