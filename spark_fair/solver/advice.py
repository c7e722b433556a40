"""What a slightly larger α would do for the longest distance of a plan."""

import math
from dataclasses import replace

from spark_fair.data.net import largeness
from spark_fair.data.parameters import NET
from spark_fair.data.problem import Problem
from spark_fair.passes.measures import Alternative, step_up
from spark_fair.passes.sampling import salt_for
from spark_fair.settings import Settings
from spark_fair.solver.objective_search import charge_of, goal_of, only_breaks_ties
from spark_fair.solver.plan import Plan
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.parameters import PROBE
from spark_fair.solver.total.search import MedianSearch
from spark_fair.solver.worst.alpha_choice import Probe
from spark_fair.solver.worst.least_cost import CostSearch
from spark_fair.solver.worst.workspace import Workspace

_RISE = 0.1  # Advice is about an α that is this share larger; more saves more cost, but is less often acceptable.
_ADVICE_SHARE = 0.08  # This share of an epoch goes to the search there; more finds a lower cost, and slows every fit.

_ABOUT_HALF = 0.6  # A probe is short, so this tolerates that it ends above what a full search would reach.


def with_alpha_advice(problem: Problem, settings: Settings, cost_search: CostSearch, plan: Plan) -> Plan:
    """Add what a slightly larger α would cost, if that is worth knowing.

    It is if α is missed, or if α × cost would fall. Where the cost does not come first, it must fall off a cliff.
    """
    found = at_larger_alpha(problem, settings, cost_search, plan)
    if found is None or (plan.is_met and not only_breaks_ties(settings) and not is_cliff(settings, plan, found)):
        return plan
    return replace(plan, alternative=Alternative(found.alpha, found.cost))


def is_cliff(settings: Settings, plan: Plan, found: Probe) -> bool:
    """Say whether the centers that were `found` at a slightly larger α about halve the cost, even with the slack."""
    return found.cost * (1 + settings.slack) < _ABOUT_HALF * plan.solution.cost


def at_larger_alpha(
    problem: Problem, settings: Settings, cost_search: CostSearch, plan: Plan, only_cliffs: bool = False
) -> Probe | None:
    """Search briefly at a slightly larger α, and return any centers found there, as measured on all rows.

    If `only_cliffs` matter, centers that are far from halving the cost on the net are not worth measuring.
    """
    count = len(plan.solution.centers)
    # A probe is too short to lower the cost in every one of so many clusters.
    has_too_many = plan.is_met and largeness(count) == NET.most_largeness
    if not settings.effort or not count or has_too_many or plan.alpha == math.inf or problem.clock.is_up():
        return None
    with problem.stages.stage("probe"):
        if settings.objective == "worst" or not plan.is_met:
            found = _by_cost(cost_search.workspace(), plan, _ABOUT_HALF if only_cliffs else math.inf)
        else:
            found = _by_objective(problem, settings, cost_search.rules, plan)
    return found if found is not None and found.cost <= cost_search.rules.limit else None


def _by_objective(problem: Problem, settings: Settings, rules: Rules, plan: Plan) -> Probe:
    alpha = _slightly_larger(plan)
    goal = goal_of(settings, replace(rules, alpha=alpha), plan.solution)
    salt = salt_for(settings.seed, "probe")
    search = MedianSearch(
        problem, plan.solution, rules.at(goal), charge_of(settings), salt, pace=PROBE, with_bound=False
    )
    solution = search.run_epoch().solution
    return Probe(solution.centers, alpha, solution.cost)


def _slightly_larger(plan: Plan) -> float:
    """Return an α a little above both the plan's own and its fairness."""
    return step_up(max(plan.alpha * (1 + _RISE), plan.solution.fairness * (1 + _RISE / 2)))


def _by_cost(workspace: Workspace, plan: Plan, most_share: float) -> Probe | None:
    """Try a slightly larger α. Returns its centers if the plan misses its own, or if α × cost would fall.

    They may seem to cost no more than `most_share` of the plan's cost.
    """
    solution = plan.solution
    alpha = _slightly_larger(plan)
    product = plan.alpha * solution.cost if plan.is_met else math.inf
    if alpha == math.inf or product == 0:
        return None
    upper = workspace.by_steps(solution.centers, alpha)
    upper.run(_ADVICE_SHARE * workspace.work)
    if not upper.is_fair or alpha * upper.best.cost >= product or upper.best.cost >= most_share * solution.cost:
        return None
    found = workspace.problem.evaluate(upper.centers, alpha)  # A repair would cost more than the advice is worth.
    met = max(alpha, step_up(found.fairness))
    return Probe(upper.centers, met, found.cost) if met * found.cost < product else None
