"""From centers that hold on the net to centers that hold on all rows, by adding violated rows and searching again."""

from typing import NamedTuple

import numpy as np

from spark_fair.data.net import largeness
from spark_fair.passes.reach import Goal
from spark_fair.passes.solution import Solution
from spark_fair.solver import parameters
from spark_fair.solver.cover.cover_search import Verdict
from spark_fair.solver.worst.upper_bound import UpperBound
from spark_fair.solver.worst.workspace import Workspace


class Covering(NamedTuple):
    """A `solution` that meets a goal on all rows, or None if none was found.

    The goal `seems_impossible` if HiGHS says so of the search's view of the net. That is no proof.
    """

    solution: Solution | None
    seems_impossible: bool = False


def cover_all_rows(
    workspace: Workspace, goal: Goal, centers: np.ndarray, work: float, exact_pairs: int | None = None
) -> Covering:
    """Move `centers`, however many they are, until every row of the data but the outliers meets `goal`.

    Even under an infinite cost each row must reach a center. It gives up once it has spent about `work`. `exact_pairs`
    replaces the usual limit on the size of a core that is passed to HiGHS.
    """
    problem = workspace.problem
    search = workspace.cover_search()
    idle_rounds = 0
    while work > 0 and idle_rounds < parameters.REPAIR.rounds:
        net = search.net
        attempt = search.cover(goal, centers, work, exact_pairs=exact_pairs)
        workspace.remember(search.core)
        if attempt.verdict is not Verdict.COVERED:
            return Covering(None, attempt.verdict is Verdict.IMPOSSIBLE)
        centers = attempt.centers
        solution = problem.evaluate(centers, goal.alpha, must_be_fair=True)
        if solution.fairness <= goal.alpha and solution.cost <= goal.cost and solution.cost < np.inf:
            return Covering(solution)
        if workspace.clock.is_up():
            break
        problem.add_farthest_rows(centers)
        search.move_to(workspace.net())
        work -= net.work
        if search.net.row_count == net.row_count:
            idle_rounds += 1
    return Covering(None)


def evaluate_and_repair(workspace: Workspace, upper: UpperBound, limit: float) -> Solution:
    """Evaluate the best centers of `upper` on all rows, repairing the faults that the net hid.

    A fault is a missed α, or a cost above `limit`. If the last repair still has one, the result is the fairest
    centers within the limit that were seen on the way.
    """
    problem = workspace.problem
    faulty: list[Solution] = []
    while True:
        seemed_fair = upper.is_fair
        _repair_cost(workspace, upper, limit)
        can_repair = (seemed_fair or upper.is_fair) and not problem.is_sure and len(faulty) < parameters.REPAIR.rounds
        can_repair = can_repair and not workspace.clock.is_up()
        solution = workspace.evaluate(upper.centers, upper.alpha, must_be_fair=can_repair)
        if solution.fairness <= upper.alpha and solution.cost <= limit:
            return solution
        if not can_repair:
            break
        faulty.append(solution)
        _repair_fairness(workspace, upper, limit)

    allowed = [earlier for earlier in faulty if earlier.cost <= limit]
    fairest = min(allowed, key=lambda earlier: earlier.witnessed, default=None)
    if fairest is None or (solution.cost <= limit and solution.witnessed <= fairest.witnessed):
        return solution
    fairest = workspace.evaluate(fairest.centers, upper.alpha)  # Its first evaluation stopped at the first fault.
    return min(solution, fairest, key=lambda either: (either.cost > limit, either.fairness))


def _repair_fairness(workspace: Workspace, upper: UpperBound, limit: float) -> None:
    """Regain α on the net as it now stands: near the cost that was reached, or else at any cost up to `limit`."""
    work = parameters.REPAIR.fairness_share * workspace.work
    upper.move_to(workspace.net(), leeway=parameters.STEP.least)
    upper.run(work, limit=limit, enough=limit)
    if not upper.is_fair:
        upper.give_up_cost()
        upper.run(work, limit=limit, enough=np.inf)
        upper.run(parameters.REPAIR.share * workspace.work, limit=limit)


def _repair_cost(workspace: Workspace, upper: UpperBound, limit: float) -> None:
    """Win back the cost that rows outside the net add, and leave `upper` at the centers that are best on all rows."""
    seen = []
    rounds = parameters.REPAIR.cost_rounds * largeness(workspace.free)
    if workspace.problem.is_complete or workspace.clock.is_up():
        return
    while workspace.problem.add_farthest_rows(upper.centers):
        seemed = upper.rank
        enough = min(seemed.cost * (1 + 2 * parameters.STEP.least), limit)
        upper.move_to(workspace.net(), leeway=parameters.STEP.least if workspace.has_sweeps else 0.0)
        seen.append(((upper.best.cost > limit, upper.rank), upper.centers))
        is_as_it_seemed = upper.rank.alpha <= seemed.alpha and upper.best.cost <= enough
        if is_as_it_seemed or len(seen) > rounds or workspace.clock.is_up():
            upper.restart(min(seen, key=lambda entry: entry[0])[1], parameters.STEP.short)
            return
        share = parameters.REPAIR.fairness_share if workspace.has_sweeps else parameters.REPAIR.share
        upper.run(share * workspace.work, limit=limit, enough=enough)
