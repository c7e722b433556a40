"""From centers that hold on the net to centers that hold on all rows, by adding violated rows and searching again."""

from dataclasses import replace
from functools import partial

import numpy as np

from spark_fair.data.net import largeness
from spark_fair.passes.measures import Goal, Solution
from spark_fair.solver.checking import repair_until_passed
from spark_fair.solver.cover.cover_search import Verdict
from spark_fair.solver.total.ties import TieBreak
from spark_fair.solver.worst.upper_bound import UpperBound
from spark_fair.solver.worst.workspace import Workspace

_IDLE_REPAIRS = 8  # A cover is given up after this many repairs that brought no new row; each costs passes.
_FAIRNESS_REPAIRS = 8  # Centers that miss α are repaired up to this often; each costs passes, and may save the α.
_TIE_BREAKS = 4  # After so many misses, ties are left until α has been met on all rows.
_MARGIN = 0.01  # Centers that miss α on the net by less than this share mostly meet it on all rows.
_FAIRNESS_SHARE = 0.4  # This share of an epoch goes to regaining α; with less, more cost is given up.
_FAIRNESS_LEEWAY = 0.002  # Among many centers, that may cost this share more; with less, it takes far longer.
_RECOVERY_SHARE = 0.08  # This share of an epoch goes to winning back the cost that was given up for α.
_COST_REPAIRS = 4  # A cost that the data makes worse is repaired up to this often, each time for one more pass.
_COST_TOLERANCE = 0.004  # A cost within this share of what it seemed is not worth another pass.


def cover_all_rows(workspace: Workspace, centers: np.ndarray, work: float) -> Solution | None:
    """Move `centers`, however many they are, until they keep the rules on all rows. Gives up after about `work`."""
    rules = workspace.rules
    search = workspace.cover_search()
    idle_repairs = 0

    def cover(centers: np.ndarray) -> np.ndarray | None:
        attempt = search.cover(rules.goal, centers, work)
        workspace.remember(search.core)
        return attempt.centers if attempt.verdict is Verdict.COVERED else None

    def check(centers: np.ndarray) -> Solution | None:
        solution = workspace.problem.evaluate(centers, rules.alpha, must_be_fair=True)
        return solution if rules.allow(solution) else None

    def repair(centers: np.ndarray) -> np.ndarray | None:
        nonlocal work, idle_repairs
        net = search.net
        workspace.problem.add_farthest_rows(centers)
        search.move_to(workspace.net())
        work -= net.work
        idle_repairs += search.net.row_count == net.row_count
        return cover(centers) if work > 0 and idle_repairs < _IDLE_REPAIRS else None

    return repair_until_passed(cover(centers), check, repair, clock=workspace.clock)


def evaluate_and_repair(
    workspace: Workspace, upper: UpperBound, limit: float, ties: TieBreak | None = None
) -> Solution:
    """Evaluate the best centers of `upper` on all rows, repairing the faults that the net hid.

    A fault is a missed α, or a cost above `limit`. If the last repair still has one, the result is the fairest
    centers within the limit that were seen on the way. Fair centers have their `ties` broken first.
    """
    rules = replace(workspace.rules, limit=limit)
    faulty: list[Solution] = []

    def check(upper: UpperBound) -> Solution | None:
        seemed_fair = upper.is_fair
        repair_cost = partial(_repair_cost, workspace, upper, limit)
        if ties is None or faulty:
            repair_cost()
        else:
            workspace.problem.blocks.together(repair_cost, partial(ties.prepare, upper.centers))
        can_repair = (seemed_fair or upper.is_fair) and not workspace.problem.is_sure
        can_repair = can_repair and len(faulty) < _FAIRNESS_REPAIRS and not workspace.clock.is_up()
        evaluate = partial(workspace.evaluate, must_be_fair=can_repair)
        may_be_fair = upper.best.alpha <= rules.alpha * (1 + _MARGIN)
        if ties is not None and can_repair and may_be_fair and len(faulty) < _TIE_BREAKS:
            solution = ties.measured(upper.centers, upper.best.cost, evaluate)
        else:
            solution = evaluate(upper.centers)
        if rules.allow(solution):
            return solution
        if not can_repair:
            return _fairest(workspace, solution, faulty, limit)
        faulty.append(solution)
        return None

    # The last check must measure in full, so it is the check that counts the repairs and reads the clock.
    solution = repair_until_passed(upper, check, lambda upper: _repair_fairness(workspace, upper, limit))
    assert solution is not None
    return solution


def _fairest(workspace: Workspace, last: Solution, faulty: list[Solution], limit: float) -> Solution:
    """Return the fairest solution within `limit`, among the `last` one and the `faulty` ones before it."""
    allowed = [earlier for earlier in faulty if earlier.cost <= limit]
    fairest = min(allowed, key=lambda earlier: earlier.witnessed, default=None)
    if fairest is None or (last.cost <= limit and last.witnessed <= fairest.witnessed):
        return last
    fairest = workspace.evaluate(fairest.centers)  # Its first evaluation stopped at the first fault.
    return min(last, fairest, key=lambda either: (either.cost > limit, either.fairness))


def _repair_fairness(workspace: Workspace, upper: UpperBound, limit: float) -> UpperBound:
    """Regain α on the net as it now stands: near the cost that was reached, or else at any cost up to `limit`."""
    work = _FAIRNESS_SHARE * workspace.work
    upper.move_to(workspace.net(), leeway=_FAIRNESS_LEEWAY)
    upper.run(work, limit=limit, enough=limit)
    if not upper.is_fair:
        upper.give_up_cost()
        upper.run(work, limit=limit, enough=np.inf)
        upper.run(_RECOVERY_SHARE * workspace.work, limit=limit)
    return upper


def _repair_cost(workspace: Workspace, upper: UpperBound, limit: float) -> None:
    """Win back the cost that rows outside the net add, and leave `upper` at the centers that are best on all rows."""
    if workspace.problem.is_complete or workspace.clock.is_up():
        return
    schedule = workspace.schedule
    seen: list[tuple[tuple[bool, Goal], np.ndarray]] = []
    enough = limit

    def check(upper: UpperBound) -> UpperBound | None:
        nonlocal enough
        if not workspace.problem.add_farthest_rows(upper.centers):  # By now the net has every row.
            seen.clear()
            return upper
        seemed = upper.rank
        enough = min(seemed.cost * (1 + _COST_TOLERANCE), limit)
        upper.move_to(workspace.net(), schedule.repair_leeway)
        seen.append(((upper.best.cost > limit, upper.rank), upper.centers))
        return upper if upper.rank.alpha <= seemed.alpha and upper.best.cost <= enough else None

    def repair(upper: UpperBound) -> UpperBound:
        upper.run(schedule.repair_share * schedule.work, limit=limit, enough=enough)
        return upper

    most = int(_COST_REPAIRS * largeness(workspace.free))
    repair_until_passed(upper, check, repair, most_repairs=most, clock=workspace.clock)
    if seen:
        upper.restart(min(seen, key=lambda entry: entry[0])[1], is_near=True)
