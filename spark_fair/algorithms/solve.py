"""One solve, top to bottom, for any problem."""

from dataclasses import replace

from spark_fair.algorithms.auto_alpha import cost_search_for
from spark_fair.algorithms.median.demand import Demand
from spark_fair.algorithms.objective_search import ObjectiveSearch, plan_as_it_is
from spark_fair.algorithms.plan import Plan
from spark_fair.algorithms.previous import keep_previous, time_for_fresh_plan
from spark_fair.algorithms.promise import check_promise
from spark_fair.algorithms.search.k_choice import ChosenK
from spark_fair.algorithms.search.least_cost import CostSearch
from spark_fair.algorithms.search.stability import Previous
from spark_fair.core.settings import Settings


def solve(demand: Demand, settings: Settings, previous: Previous | None = None, chosen: ChosenK | None = None) -> Plan:
    """Find centers for a problem, and prove how good they are.

    `demand` holds the `Problem`, and the trips of its rows that the objective totals. `chosen` is set if k was chosen
    for the distance limit. Raises InfeasibleError if α or that limit is out of reach.

    The search begins with the paper's answer. Each unit of effort is one epoch, which lowers the fairness to α and then
    the cost, raises the bound on that cost, and improves the objective under the reach that results. (To choose an α of
    "auto", the first epoch's search for a low cost runs beforehand.) With `previous`, centers then move back to their
    earlier places where that costs little. Last, a slightly larger α is tried, as advice. Once time is up,
    each step only checks what it has.
    """
    clock = demand.problem.stages.clock
    with clock.limited_to(None if previous is None else time_for_fresh_plan(settings)):
        cost_search = cost_search_for(demand, settings, previous, chosen)
        if settings.effort == 0:
            plan = plan_as_it_is(demand, settings, cost_search.outcome_after(0))
        objective_search = ObjectiveSearch(demand, settings)
        for epoch in range(1, settings.effort + 1):
            if epoch == 1 or not clock.is_up():
                plan = objective_search.run_epoch(cost_search.outcome_after(epoch))
    cost_search.refuse_if_hopeless()

    if previous is not None:
        plan = keep_previous(demand, settings, cost_search, plan, previous.places)
    plan = finished(cost_search, settings, plan)
    return replace(plan, outcome=cost_search.with_alpha_advice(plan.outcome))


def finished(cost_search: CostSearch, settings: Settings, plan: Plan) -> Plan:
    """Check that a plan keeps the paper's promise, and let its trace end at its centers."""
    check_promise(cost_search.promise.under(settings.objective, settings.slack), plan.outcome)
    return replace(plan, outcome=plan.outcome.with_true_end())
