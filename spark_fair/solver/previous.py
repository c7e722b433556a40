"""A plan that keeps the previous centers, as far as that gives up little against a fresh one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_fair.data.problem import Problem
from spark_fair.passes.measures import PRECISION, Goal, Solution
from spark_fair.passes.sampling import salt_for
from spark_fair.proof.kept import Kept
from spark_fair.settings import Settings
from spark_fair.solver.checking import repair_until_passed
from spark_fair.solver.cover.cover_search import CoverSearch, Verdict
from spark_fair.solver.keeping import centers_at
from spark_fair.solver.objective_search import charge_of, goal_of, only_breaks_ties
from spark_fair.solver.plan import Plan
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.parameters import PROBE, TIES
from spark_fair.solver.total.search import MedianSearch
from spark_fair.solver.total.totals import Totals, totals
from spark_fair.solver.worst.least_cost import CostSearch
from spark_fair.solver.worst.workspace import Workspace

_REPAIRS = 7  # Centers that fail on all rows are moved up to this often; each time costs passes.
_COVER_SHARE = 0.08  # One try to keep some centers gets this share of an epoch; more keep more, and take longer.
_PATIENCE = 8  # It ends after this many failures; more keep more, and waste more where a center has to move.
_STRIDE = 0.25  # The next try may lose this share more of the homes, and one; more is quicker, and moves more.

# Keeping the centers comes last. With no time left for it, a run that is cut short would move them all.
_FRESH_SHARE = 3 / 4


class Previous(NamedTuple):
    """An earlier fit: the places of its centers, and its α if that is known."""

    places: np.ndarray
    alpha: float | None


def time_for_fresh_plan(settings: Settings) -> float | None:
    """Return the seconds after which the search must turn to keeping the previous centers, if there is a time limit."""
    return None if settings.time_limit is None else _FRESH_SHARE * settings.time_limit


def keep_previous(
    problem: Problem, settings: Settings, cost_search: CostSearch, fresh: Plan, places: np.ndarray
) -> Plan:
    """Replace a `fresh` plan by one that has as many centers as it can at the previous `places`.

    It must be as fair, and its cost under "worst" may be higher by the share `stability`. Unless the mean only breaks
    ties, its objective may be worse by that share too. The objective places the centers that have to move.
    """
    rules = cost_search.rules
    tolerated = rules.at(_tolerated_goal(settings, cost_search, fresh))
    with problem.stages.stage("stability"):
        solution, in_place = _stay_near(cost_search.workspace(), places, fresh.solution, tolerated)
    fresh = replace(fresh, fresh_mean_distance=fresh.totals.mean_distance)
    if settings.effort == 0:
        with problem.stages.stage("objective"):
            total = totals(problem, solution.centers, charge_of(settings))
        return Plan.nearest(problem, fresh, solution, goal=goal_of(settings, rules, solution), totals=total)

    goal = Goal(max(fresh.goal.alpha, solution.fairness), max(fresh.goal.cost, solution.cost))
    charge = charge_of(settings)
    salt = salt_for(settings.seed, "objective")
    staying = solution.centers[np.isin(solution.centers, in_place)]
    proof = fresh.objective_proof
    needs_proof = goal != fresh.goal  # the fresh plan's bound does not speak of a looser reach
    released = 0
    with problem.stages.stage("objective"):
        while len(staying):
            keeping = replace(rules.at(goal), kept=rules.kept.pinning(staying))
            pace = PROBE if released else TIES
            search = MedianSearch(problem, solution, keeping, charge, salt, pace=pace, with_bound=needs_proof)
            solution, total, found_proof = search.run_epoch()
            if needs_proof:
                proof = found_proof
                needs_proof = False
            if only_breaks_ties(settings) or _is_near(total, fresh.totals, settings.stability):
                return Plan.nearest(problem, fresh, solution, goal=goal, totals=total, objective_proof=proof)
            if problem.clock.is_up():
                break
            count = max(released, 1)  # the number of centers that are let go doubles each time
            staying = _without_lightest(staying, solution.centers, total.center_weights[problem.fixed_count :], count)
            released += count
    return fresh


def _tolerated_goal(settings: Settings, cost_search: CostSearch, fresh: Plan) -> Goal:
    """Return the fairness and the cost up to which the previous centers may stay."""
    new = fresh.solution
    promise = cost_search.promise.under(settings.objective, settings.slack)
    alpha = fresh.alpha
    if not fresh.is_met:
        # Two fits that miss α differ in fairness by about its precision through luck alone.
        as_fair = new.fairness * (1 + min(settings.stability, PRECISION))
        alpha = max(new.fairness, min(as_fair, promise.fair_factor * alpha))
    cost = min(fresh.goal.cost * (1 + settings.stability), promise.most_cost(fresh.proof), cost_search.rules.limit)
    return Goal(alpha, max(cost, new.cost))


def _is_near(kept: Totals, fresh: Totals, share: float) -> bool:
    """Say whether the objective is worse than a fresh plan's by no more than that `share`."""
    if kept.rank <= fresh.rank:
        return True
    if kept.value is None or fresh.value is None:  # some rows reach no center
        return kept.cut_off_weight <= fresh.cut_off_weight and kept.charged <= fresh.charged * (1 + share)
    if kept.charge.is_share:
        return kept.value >= fresh.value * (1 - share)
    return kept.value <= fresh.value * (1 + share)


def _without_lightest(staying: np.ndarray, centers: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Let go of the `count` staying centers that serve the least weight, since the fewest people will miss those."""
    lightest_first = centers[np.argsort(weights, kind="stable")]
    return lightest_first[np.isin(lightest_first, staying)][count:]


def _stay_near(workspace: Workspace, places: np.ndarray, fresh: Solution, rules: Rules) -> tuple[Solution, np.ndarray]:
    """Find centers that keep the `rules` and most of the previous `places`, or else fall back to the `fresh` ones.

    Also returns the *homes*: the sites at previous places. A center whose place is no longer a site has to move.
    """
    goal = rules.goal
    start, homes = centers_at(workspace.problem, places, goal)

    def check(centers: np.ndarray) -> Solution | None:
        trial = workspace.problem.evaluate(centers, goal.alpha, must_be_fair=True)
        return trial if trial.is_settled and rules.allow(trial) else None

    def repair(centers: np.ndarray) -> np.ndarray | None:
        search = workspace.cover_search()
        moved = _move_fewest(search, goal, centers, homes, fresh.centers, workspace.work)
        centers = _send_home(search, goal, fresh.centers if moved is None else moved, homes, workspace.work)
        workspace.remember(search.core)
        return None if centers is fresh.centers else centers

    most = _REPAIRS if len(start) else 0
    return repair_until_passed(start, check, repair, most_repairs=most, clock=workspace.clock) or fresh, homes


def _move_fewest(
    search: CoverSearch, goal: Goal, centers: np.ndarray, homes: np.ndarray, fresh: np.ndarray, work: float
) -> np.ndarray | None:
    """Meet the goal on the net, with ever more centers away from home. None once the `fresh` ones have no more."""
    kept = Kept.as_in(centers, homes)
    homeless = len(centers) - len(np.unique(homes))
    while kept.room(fresh) < 0 and not search.clock.is_up():
        found = _cover(search, goal, centers, kept, _COVER_SHARE * work)
        if found is not None:
            return found
        lost = kept.most_outside - homeless
        kept = Kept(homes, kept.most_outside + 1 + int(_STRIDE * lost))
    return None


def _send_home(search: CoverSearch, goal: Goal, centers: np.ndarray, homes: np.ndarray, work: float) -> np.ndarray:
    """Put each center that has moved back, if the others can make up for it. A search moves some for nothing."""
    end = search.net.work + work
    lost = np.setdiff1d(homes, centers)
    for home in lost:
        away = np.flatnonzero(~np.isin(centers, homes))
        if home in centers or not len(away) or search.net.work >= end or search.clock.is_up():
            continue
        trial = centers.copy()
        trial[away[search.net.closest(home, centers[away])]] = home
        share = min(_COVER_SHARE, 1 / len(lost))
        found = _cover(search, goal, trial, Kept.as_in(trial, homes), share * work)
        if found is not None:
            centers = found
    return centers


def _cover(search: CoverSearch, goal: Goal, centers: np.ndarray, kept: Kept, work: float) -> np.ndarray | None:
    """Meet the goal under the `kept` homes. Centers that break the search's own rule on new ones do not count."""
    firm, search.kept = search.kept, kept
    attempt = search.cover(goal, centers, work, most_failures=_PATIENCE)
    search.kept = firm
    return attempt.centers if attempt.verdict is Verdict.COVERED and firm.room(attempt.centers) >= 0 else None
