"""A plan under capacities, top to bottom: from the plan without them to an assignment of all rows, with its bounds."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from spark_fair.assignment import Assignment
from spark_fair.core.stages import Progress
from spark_fair.data.net import NOTHING
from spark_fair.data.problem import Problem
from spark_fair.passes.measures import Goal, Solution, step_up
from spark_fair.passes.sampling import salt_for
from spark_fair.proof.capacity import check_capacities
from spark_fair.proof.objective import ObjectiveProof, check_objective
from spark_fair.settings import AUTO, Settings
from spark_fair.solver.capacity.bound import lower_bound
from spark_fair.solver.capacity.goals import CapacitySearch, Found
from spark_fair.solver.capacity.large_clusters import LargeClusterSearch
from spark_fair.solver.capacity.packing import Allocation, Limits, NoPlanError
from spark_fair.solver.capacity.refusal import first_or_advice
from spark_fair.solver.capacity.sample import Candidates, Sample
from spark_fair.solver.capacity.search import stretched
from spark_fair.solver.capacity.tolls import assignment_of, nearest_if_allowed
from spark_fair.solver.objective_search import charge_of
from spark_fair.solver.plan import Plan
from spark_fair.solver.previous import Previous, time_for_fresh_plan
from spark_fair.solver.rules import Kept, Rules
from spark_fair.solver.total.totals import Totals, given_totals
from spark_fair.solver.worst.least_cost import CostSearch

_START_SHARE = 1 / 3  # Of a time limit, for the plan without capacities. It is only a start.
_BOUND_SHARE = 0.2  # Of the search's work. More would gain hundredths of a per cent.
_MOST_BOUND_PAIRS = 150_000_000  # The bound with capacities goes over every pair of a row and a site, up to so many.

_FAR_ABOVE = 2  # At this multiple of the cost without capacities, a tighter bound without them is not worth a search.

_TRIES = 4  # A sample's plan is tried on all rows this often. Each try costs several passes.
_LIMIT_MARGIN = 0.005  # From the third try on, a sample aims this share further inside a limit that was passed.
_WARIER = 2  # After a try that failed for lack of room, each center keeps so many times the room.
_RETRY_SHARE = 0.25  # Of the usual work, for the first repair and for the jumps of each further try.
_SETBACK = 0.01  # A further try that loses more than this share has moved a center badly.
_AUTO_TOLERANCE = 1.05  # No further try is made for a chosen α that is missed by less, or a given one by more.
_LOOSER = 1.005  # All rows may go this much farther than the sample's, before they are fined.


def time_for_start(settings: Settings) -> float | None:
    """Return the seconds after which the search must turn to the capacities, if there is a time limit."""
    return None if settings.time_limit is None else _START_SHARE * settings.time_limit


def within_capacities(
    problem: Problem,
    settings: Settings,
    rules: Rules,
    free: Plan,
    previous: Previous | None = None,
    hint: Assignment | None = None,
) -> Plan:
    """Turn the plan that is `free` of capacities into one that keeps them and the `rules`, or raise `NoPlanError`.

    The search begins at the assignment `hint`, if one is known to keep the loads.
    """
    with problem.stages.stage("capacities"):
        limits = Limits(*problem.load_limits(free.assignment.centers))
        may_hold = problem.loaded.columns.demand or limits.allow(free.totals.center_weights)
        if may_hold and (nearest := nearest_if_allowed(problem, free.assignment, power_of(settings), limits)):
            return replace(free, assignment=nearest)

        homes = None if previous is None else problem.start_at(previous.places, free.goal)[1]
        search = search_from(problem, settings, free.solution.centers, free.alpha < math.inf)
        start = search.sample.allocation(hint) if hint else search.sample.sites.numbers(free.solution.centers)
        with problem.clock.limited_to(None if previous is None else time_for_fresh_plan(settings)):
            rules, fresh = _fresh(search, replace(rules, alpha=free.alpha), start, previous)
        kept = fresh if homes is None else search.staying(search.aimed(rules), fresh, homes)
        found, assignment, solution, total = _on_all_rows(search, rules, kept, None if kept is fresh else homes)
        solution = replace(solution, centers=search.indices(found))

    alpha = _stated_alpha(settings, rules.alpha, solution, previous)
    with problem.stages.stage("prove"):
        # A bound at one α holds at any lower one, and under capacities, which only rule out plans.
        proof = free.proof
        if alpha > free.alpha and solution.cost > _FAR_ABOVE * free.solution.cost and not search.sample.is_whole:
            proof = problem.start(alpha).proof
        elif alpha > free.alpha:
            places = problem.places(solution.centers)
            proof = CostSearch(problem, settings, replace(rules, alpha=alpha), places).outcome_after(1).proof
        limit, before_slack = settings.distance_limit or math.inf, None
        if settings.objective == "worst":
            before_slack = min(max(found.value, solution.cost / (1 + settings.slack), proof.cost), solution.cost)
            limit = min(limit, before_slack * (1 + settings.slack))
        goal = Goal(max(alpha, solution.fairness), max(limit, solution.cost))
        objective_proof = _objective_proof(search, rules.at(goal), found.allocation, free)
    fresh_mean = total.mean_distance if kept is fresh else search.sample.mean(fresh.allocation.distances)
    plan = Plan(
        alpha,
        solution,
        proof,
        free.alpha_proof,
        assignment=assignment,
        totals=total,
        goal=goal,
        objective_proof=objective_proof,
        cost_before_slack=before_slack,
        fresh_mean_distance=None if previous is None else fresh_mean,
    )
    return replace(plan, trace=(Progress(float(settings.effort), solution.cost, plan.is_met, plan.bound),))


def catchments_of(
    problem: Problem, settings: Settings, stored: np.ndarray, most: np.ndarray, least: np.ndarray
) -> Assignment:
    """Give all rows to the problem's fixed centers, which are `stored`, with loads from `least` to `most`.

    Only an α that was given is a rule here. Raises `NoPlanError` if no way is found.
    """
    rules = replace(Rules.of(settings), alpha=math.inf if settings.alpha == AUTO else float(settings.alpha))
    with problem.stages.stage("capacities"):
        plain = Assignment(problem.loaded.geometry, stored)
        if nearest := nearest_if_allowed(problem, plain, power_of(settings), Limits(most, least)):
            return nearest
        sites = Candidates(stored, most, least, len(stored), NOTHING, len(stored))
        search = search_from(problem, settings, NOTHING, rules.alpha < math.inf, sites)
        found = search.run(rules, first_or_advice(search, rules, NOTHING), max(settings.effort, 1))
        return _on_all_rows(search, rules, found)[1]


def power_of(settings: Settings) -> int:
    """Return the power of its distance that a row pays."""
    return 2 if settings.objective == "squares" else 1


def search_from(
    problem: Problem, settings: Settings, centers: np.ndarray, needs_radii: bool, sites: Candidates | None = None
) -> CapacitySearch:
    """Begin a search, on a sample that suits `centers`."""
    sample = Sample.of(problem, centers, needs_radii, salt_for(settings.seed, "capacity sample"), sites)
    kind = LargeClusterSearch if LargeClusterSearch.suits(sample, settings) else CapacitySearch
    return kind(sample, settings, power_of(settings))


def _fresh(
    search: CapacitySearch, rules: Rules, start: np.ndarray | Allocation, previous: Previous | None
) -> tuple[Rules, Found]:
    """Find a plan for the sample, wherever the previous centers stood. Returns the rules with their α, and it."""
    allocation = search.spread(search.aimed(rules), first_or_advice(search, rules, start))
    if search.settings.alpha != AUTO:
        return rules, search.run(search.aimed(rules), allocation, search.settings.effort)
    alpha, found = search.chosen_alpha(rules, allocation, previous.alpha if previous else None)
    return replace(rules, alpha=alpha), found


def _stated_alpha(settings: Settings, sought: float, solution: Solution, previous: Previous | None) -> float:
    """Return the α that was given. Under "auto" it is the least that is met, or the previous one if that was kept."""
    is_kept = previous is not None and solution.fairness <= sought == previous.alpha
    return sought if settings.alpha != AUTO or is_kept else step_up(solution.fairness)


def _shorter(rules: Rules, turn: int) -> Rules:
    """Return the rules with a margin on the limit too, which only rows that were seen to pass it call for."""
    return replace(rules, limit=rules.limit * (1 - _LIMIT_MARGIN * (turn - 1)))


def _on_all_rows(
    search: CapacitySearch, rules: Rules, found: Found, homes: np.ndarray | None = None
) -> tuple[Found, Assignment, Solution, Totals]:
    """Give out and measure all rows. While they miss a rule that the sample met, search again with those that do.

    Returns the best try. Raises `NoPlanError` if none keeps the loads and the limit.
    """
    problem, settings = search.sample.problem, search.settings
    tries: list[tuple[Found, Assignment, Solution, Totals]] = []
    misses = 0
    for turn in range(1, _TRIES + 1):
        sample = search.sample
        goal = Goal(max(rules.alpha, found.goal.alpha), min(found.goal.cost * _LOOSER, rules.limit))
        salt = salt_for(settings.seed, f"tolls {turn}")
        try:
            assignment = assignment_of(sample, found.allocation, goal, rules.limit, search.power, salt)
        except NoPlanError:
            if not tries:
                raise
            break
        with problem.stages.stage("fairness"):
            solution, total = problem.blocks.together(
                partial(problem.measure_given, assignment, rules.alpha),
                partial(given_totals, problem, assignment, charge_of(settings)),
            )
        is_near = solution.cost <= rules.limit and solution.cost < math.inf
        if is_near:
            tries.append((found, assignment, solution, total))
        tolerated = goal.alpha * _AUTO_TOLERANCE if settings.alpha == AUTO else rules.alpha
        is_fair = solution.fairness <= tolerated or goal.alpha > rules.alpha * _AUTO_TOLERANCE
        if sample.is_whole or turn == _TRIES or (is_near and (is_fair or problem.clock.is_up())):
            break
        problem.add_farthest_rows(search.indices(found))
        search.sample = sample.refreshed()
        if _is_diverted(problem, assignment, solution.worst if is_near else solution.farthest):
            search.wariness *= _WARIER  # The region of the row at fault lacks room.
        else:
            misses += 1
        again = search.aimed(rules, misses)
        if homes is not None and not rules.kept.is_firm:
            again = replace(again, kept=Kept.as_in(search.indices(found), homes))
        try:
            found = _repaired(search, again if is_near else _shorter(again, turn), found)
        except NoPlanError:
            break
    if not tries:
        raise NoPlanError(
            f"No plan was found, although there may be one, with k={len(assignment.centers):,} that keeps every load "
            f"and has every row within reach. The closest that was found has a trip of {solution.cost:,.6g}.",
            False,
        )
    return min(tries, key=lambda each: max(each[2].fairness, rules.alpha))


def _is_diverted(problem: Problem, assignment: Assignment, rows: np.ndarray) -> bool:
    """Say whether the first of these held rows passes a nearer center."""
    row = problem.rows[rows[:1]]
    place = row.raw, row.matrix and row.matrix.pairs
    return bool((assignment.serve(*place).distance > assignment.nearest(*place)[1]).any())


def _repaired(search: CapacitySearch, rules: Rules, found: Found) -> Found:
    """Bring a plan within slightly stricter `rules`. If that fails or sets it back far, let its centers jump again."""
    repaired = search.run(rules, found.allocation, _RETRY_SHARE)
    if repaired.value <= found.value * (1 + _SETBACK) and repaired.goal.alpha <= max(rules.alpha, found.goal.alpha):
        return repaired
    jumped = search.run(rules, search.spread(rules, found.allocation, _RETRY_SHARE), 1)
    return min(repaired, jumped, key=lambda each: (each.goal.alpha, each.value))


def _objective_proof(search: CapacitySearch, rules: Rules, allocation: Allocation, free: Plan) -> ObjectiveProof | None:
    """Return the better of the bound without capacities and one with them, for the reach of the `rules`."""
    sample, charge = search.sample, free.totals.charge
    problem, (alpha, limit) = sample.problem, rules.goal
    proofs = []
    if (known := free.objective_proof) is not None:
        if alpha > free.goal.alpha or limit > free.goal.cost:
            prices = np.zeros(len(problem.rows))
            prices[problem.add(known.rows)] = known.prices
            known = check_objective(problem.view(with_exact_radii=alpha < math.inf), charge, alpha, limit, prices)
        proofs.append(known)
    if sample.is_whole and len(sample.indices) * len(sample.sites.stored) <= _MOST_BOUND_PAIRS:
        packing = search.packing(rules).within(stretched(sample.radii, alpha))
        bound = lower_bound(packing, allocation, search.budget(packing, _BOUND_SHARE * search.settings.effort))
        prices = np.zeros(len(problem.rows))
        prices[sample.indices] = bound.prices / sample.weights
        view = problem.view(with_exact_radii=alpha < math.inf)
        proofs.append(check_capacities(view, problem.capacity_view(), charge, alpha, limit, prices))
    return max(proofs, key=lambda proof: proof.bound, default=None)
