"""The search for a low cost at the α that was asked for or, under "auto", at one that is chosen here."""

import math
from dataclasses import replace

import numpy as np

from spark_fair.data.problem import Problem
from spark_fair.data.start import Infeasible
from spark_fair.passes.measures import STEPS, Goal, Solution, step_up
from spark_fair.passes.sampling import salt_for
from spark_fair.settings import AUTO, Settings
from spark_fair.solver.keeping import centers_at
from spark_fair.solver.objective_search import charge_of, goal_of
from spark_fair.solver.plan import Plan
from spark_fair.solver.previous import Previous
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.parameters import PROBE
from spark_fair.solver.total.search import MedianSearch
from spark_fair.solver.worst.alpha_choice import choose_alpha, phases_spent, probe
from spark_fair.solver.worst.k_choice import ChosenK
from spark_fair.solver.worst.least_cost import CostSearch, infeasible


def cost_search_for(
    problem: Problem,
    settings: Settings,
    rules: Rules,
    previous: Previous | None = None,
    chosen: ChosenK | None = None,
    *,
    places: np.ndarray | None = None,
    epoch_length: float = 1.0,
) -> CostSearch:
    """Begin the search for a low cost, with the centers of `chosen` or those at `places` as a second start.

    Under "auto", α is the one with the least α × cost if the objective is "worst", and otherwise the least α × mean
    distance. If k was `chosen`, or with no effort or no time to search, it is the least α that is met.
    """
    if chosen is not None:
        places = chosen.places
    if settings.alpha != AUTO:
        try:
            return CostSearch(problem, settings, rules, places, epoch_length)
        except Infeasible:
            raise infeasible(problem, settings, rules) from None

    if chosen is not None or settings.effort == 0 or problem.clock.is_up():
        return first_that_is_met(problem, settings, rules, places, epoch_length)
    if settings.objective == "worst":
        return _for_least_product(problem, settings, rules, previous, epoch_length)
    fairest = first_that_is_met(problem, settings, rules, places, epoch_length).outcome_after(1)
    alpha, places = _alpha_for_mean(problem, settings, replace(rules, alpha=fairest.alpha), fairest.solution, previous)
    return first_that_is_met(problem, settings, replace(rules, alpha=alpha), places, epoch_length)


def first_that_is_met(
    problem: Problem,
    settings: Settings,
    rules: Rules,
    places: np.ndarray | None,
    epoch_length: float = 1.0,
    spent: int = 0,
) -> CostSearch:
    """Raise α from that of the `rules` until the first epoch's centers are seen to meet it.

    The least rise doubles each time, so α soon comes to infinity, which any centers meet. So many phases of the
    first epoch have been `spent` on the centers at `places`.
    """
    alpha = rules.alpha
    least_rise = 1 / (2 * STEPS)
    while True:
        try:
            search = CostSearch(
                problem, settings, replace(rules, alpha=alpha), places, epoch_length, phases_spent=spent
            )
        except Infeasible:
            alpha = _first_not_ruled_out(problem, alpha)
            search = CostSearch(problem, settings, replace(rules, alpha=alpha), places, epoch_length)
        outcome = search.outcome_after(min(settings.effort, 1))
        if outcome.is_met or alpha == math.inf:
            return search
        places = search.best_places()
        alpha = _raised(alpha, outcome.solution, least_rise)
        least_rise *= 2


def with_least_alpha(problem: Problem, plan: Plan) -> Plan:
    """Name the least α, in whole steps, that the plan's centers meet at the same cost. Its bounds hold there too."""
    solution = plan.solution
    alpha = min(plan.alpha, step_up(solution.fairness))
    while 1 < alpha < math.inf:
        # The fairness is known only to within its precision, and other outliers may be left out at a lower α.
        lower = step_up(alpha - 1.5 / STEPS)
        if problem.allowance is None and solution.witnessed > lower:
            break
        with problem.stages.stage("fairness"):
            again = problem.evaluate(solution.centers, lower, must_be_fair=True)
        if again.fairness > lower or again.cost != solution.cost:
            break
        solution = again
        alpha = step_up(again.fairness)
    return Plan.nearest(problem, plan, solution, alpha=alpha)


def _for_least_product(
    problem: Problem, settings: Settings, rules: Rules, previous: Previous | None, epoch_length: float
) -> CostSearch:
    """Choose α by probes, and let the first epoch go on from the best of them.

    FairCenter runs only if that epoch misses α, or has no bound by which it keeps the paper's promise.
    """
    start = problem.rough_start()
    without_alpha = CostSearch(problem, settings, replace(rules, alpha=math.inf), start=start)
    alpha, places = _alpha_for_cost(problem, settings, rules, without_alpha, previous)
    rules, spent = replace(rules, alpha=alpha), phases_spent(without_alpha.workspace())
    if spent:  # Among few rows FairCenter costs next to nothing.
        search = CostSearch(problem, settings, rules, places, epoch_length, start=start, phases_spent=spent)
        outcome = search.outcome_after(1)
        if outcome.is_met and outcome.solution.cost <= search.promise.most_cost(outcome.proof):
            return search
        places = problem.places(outcome.solution.centers)
        if not outcome.is_met:
            rules = replace(rules, alpha=_raised(alpha, outcome.solution, 1 / (2 * STEPS)))
    return first_that_is_met(problem, settings, rules, places, epoch_length, spent)


def _raised(alpha: float, missed: Solution, least_rise: float) -> float:
    """Return the α to try after centers have `missed` this one."""
    reached = missed.fairness if missed.fairness < math.inf else alpha * alpha
    return step_up(max(reached, alpha + least_rise))


def _first_not_ruled_out(problem: Problem, ruled_out: float) -> float:
    """Bisect for the least α above the given one that FairCenter does not rule out."""
    possible = math.inf
    while (trial := step_up(min(2 * ruled_out**2, math.sqrt(ruled_out * possible)))) < possible:
        try:
            problem.start(trial)
            possible = trial
        except Infeasible:
            ruled_out = trial
        if possible <= ruled_out * (1 + 1 / STEPS):
            break
    return possible


def _alpha_for_cost(
    problem: Problem, settings: Settings, rules: Rules, without_alpha: CostSearch, previous: Previous | None
) -> tuple[float, np.ndarray]:
    """Return the α at which α × cost seems least, with centers that meet it on the net.

    The previous fit's α is kept if it is met, and its product is within the share `stability` of the best.
    """
    workspace = without_alpha.workspace()
    with problem.stages.stage("probe"):
        best = choose_alpha(workspace, without_alpha.start, rules.limit)
        if previous is not None and previous.alpha is not None and previous.alpha >= 1 and previous.alpha != best.alpha:
            alpha = previous.alpha
            start, _ = centers_at(problem, previous.places, Goal(alpha, best.cost))
            for found in sorted(
                probe(workspace, [(alpha, start), (alpha, best.centers)]), key=lambda found: found.cost
            ):
                is_near = alpha * found.cost <= (1 + settings.stability) * best.alpha * best.cost
                if is_near and workspace.net().rate(found.centers, alpha).alpha <= alpha:
                    return alpha, problem.places(found.centers)
    return best.alpha, problem.places(best.centers)


def _alpha_for_mean(
    problem: Problem, settings: Settings, rules: Rules, solution: Solution, previous: Previous | None
) -> tuple[float, np.ndarray]:
    """Probe upward from the least α that is met, and return the one with the least α × mean, with its centers.

    The mean falls steeply just above that α and then hardly at all, so the best is seldom more than a few steps away.
    The previous fit's α is kept if its product is within the share `stability` of the best.
    """
    alpha = rules.alpha
    salt = salt_for(settings.seed, "probe")
    probed: dict[float, tuple[float, Solution]] = {}

    def probe_mean(alpha: float, start: Solution, epochs: int = 1) -> Solution:
        goal = goal_of(settings, replace(rules, alpha=alpha), start)
        search = MedianSearch(problem, start, rules.at(goal), charge_of(settings), salt, pace=PROBE, with_bound=False)
        for _ in range(epochs):
            found, total, _ = search.run_epoch()
        mean = total.distance / total.served_weight if total.served_weight else 0.0
        probed[alpha] = alpha * mean if mean else 0.0, found
        return found

    def best() -> float:
        return min(probed, key=lambda alpha: (probed[alpha][0], alpha))

    with problem.stages.stage("probe"):
        # The first probe begins at centers that were chosen without regard to the mean, so it gets longer.
        solution = probe_mean(alpha, solution, epochs=2)
        while alpha < math.inf and sum(tried > best() for tried in probed) <= 1:  # one poor probe may be bad luck
            if problem.clock.is_up():
                break
            alpha = step_up(alpha * (1 + 1 / (2 * STEPS)))
            solution = probe_mean(alpha, solution)
        choice = best()
        if previous is not None and previous.alpha is not None and previous.alpha >= min(probed):
            if previous.alpha not in probed:
                probe_mean(previous.alpha, probed[max(tried for tried in probed if tried < previous.alpha)][1])
            if probed[previous.alpha][0] <= probed[best()][0] * (1 + settings.stability):
                choice = previous.alpha
    return choice, problem.places(probed[choice][1].centers)
