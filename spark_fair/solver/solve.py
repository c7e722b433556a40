"""One solve, top to bottom, for any problem."""

from dataclasses import replace

from spark_fair.core.stages import Progress
from spark_fair.data.problem import Problem
from spark_fair.settings import AUTO, Settings
from spark_fair.solver.advice import at_larger_alpha, is_cliff, with_alpha_advice
from spark_fair.solver.auto_alpha import cost_search_for, first_that_is_met, with_least_alpha
from spark_fair.solver.capacity.fewest import HoldingK
from spark_fair.solver.capacity.planning import time_for_start, within_capacities
from spark_fair.solver.objective_search import ObjectiveSearch, plan_as_it_is
from spark_fair.solver.plan import Plan
from spark_fair.solver.previous import Previous, keep_previous, time_for_fresh_plan
from spark_fair.solver.rules import Rules
from spark_fair.solver.worst.k_choice import ChosenK
from spark_fair.solver.worst.least_cost import CostSearch


def solve(
    problem: Problem, settings: Settings, previous: Previous | None = None, chosen: ChosenK | None = None
) -> Plan:
    """Find centers for a problem, and prove how good they are.

    `chosen` is set if k was chosen for the distance limit. Raises InfeasibleError if a given α or that limit is out of
    reach.

    The search begins with the paper's answer. Each unit of effort is one epoch, which lowers the fairness to α and then
    the cost, raises the bound on that cost, and improves the objective under the reach that results. (Under "auto", the
    first epoch's search for a low cost runs beforehand, and may do without the paper's answer.) With `previous`,
    centers then move back to their earlier places where that costs little. A slightly larger α is tried too: as advice
    or, under "auto", to be taken if it about halves the cost. Once time is up, each step only checks what it has. Under
    capacities that plan is the start of a further search.
    """
    if not settings.has_capacities:
        return _without_capacities(problem, settings, previous, chosen)
    with problem.clock.limited_to(time_for_start(settings)):
        free = _without_capacities(problem, settings, previous, chosen)
    hint = chosen.assignment if isinstance(chosen, HoldingK) else None
    return within_capacities(problem, settings, Rules.of(settings, problem.kept), free, previous, hint)


def _without_capacities(
    problem: Problem, settings: Settings, previous: Previous | None, chosen: ChosenK | None
) -> Plan:
    with problem.clock.limited_to(None if previous is None else time_for_fresh_plan(settings)):
        cost_search = cost_search_for(problem, settings, Rules.of(settings, problem.kept), previous, chosen)
        plan = _searched(problem, settings, cost_search)
        if settings.alpha == AUTO:
            cost_search, plan = past_cliffs(problem, settings, cost_search, plan)
    cost_search.refuse_if_hopeless()

    if previous is not None:
        plan = keep_previous(problem, settings, cost_search, plan, previous.places)
    plan = finished(cost_search, settings, plan)
    if settings.alpha != AUTO:
        return with_alpha_advice(problem, settings, cost_search, plan)
    if previous is not None and previous.alpha == plan.alpha:
        return plan
    return with_least_alpha(problem, plan)


def past_cliffs(problem: Problem, settings: Settings, cost_search: CostSearch, plan: Plan) -> tuple[CostSearch, Plan]:
    """Solve anew at a slightly larger α for as long as that about halves the cost. Returns the last search and plan."""
    while found := at_larger_alpha(problem, settings, cost_search, plan, only_cliffs=True):
        if not is_cliff(settings, plan, found):
            break
        rules = replace(cost_search.rules, alpha=found.alpha)
        next_search = first_that_is_met(problem, settings, rules, problem.places(found.centers))
        next_plan = _searched(problem, settings, next_search)
        if next_plan.solution.cost >= plan.solution.cost:
            break
        cost_search, plan = next_search, next_plan
    return cost_search, plan


def finished(cost_search: CostSearch, settings: Settings, plan: Plan) -> Plan:
    """Check that a plan keeps the paper's promise, let its trace end at its centers, and state its limit as given."""
    promise = cost_search.promise.under(settings.objective, settings.slack)
    promise.check(plan.solution, plan.alpha, plan.proof)
    if settings.distance_limit is not None:
        limit = max(min(plan.goal.cost, settings.distance_limit), plan.solution.cost)
        plan = replace(plan, goal=plan.goal._replace(cost=limit))
    end = Progress(plan.trace[-1].effort if plan.trace else 0.0, plan.solution.cost, plan.is_met, plan.bound)
    return replace(plan, trace=(*plan.trace[:-1], end))


def _searched(problem: Problem, settings: Settings, cost_search: CostSearch) -> Plan:
    """Run an epoch for each unit of effort, or fewer if time is up."""
    if settings.effort == 0:
        return plan_as_it_is(problem, settings, cost_search.rules, cost_search.outcome_after(0))
    objective_search = ObjectiveSearch(problem, settings)
    for epoch in range(1, settings.effort + 1):
        if epoch == 1 or not problem.clock.is_up():
            plan = objective_search.run_epoch(cost_search.rules, cost_search.outcome_after(epoch))
    return plan
