"""The second half of each epoch: among the centers that keep every row's reach, those that serve everyone best."""

from dataclasses import replace

from spark_fair.data.problem import Problem
from spark_fair.passes.measures import Charge, Goal, Solution
from spark_fair.passes.sampling import salt_for
from spark_fair.proof.objective import ObjectiveProof
from spark_fair.settings import Settings
from spark_fair.solver.plan import Outcome, Plan
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.parameters import FULL, TIES
from spark_fair.solver.total.search import Improved, MedianSearch
from spark_fair.solver.total.totals import totals


def charge_of(settings: Settings) -> Charge:
    """Return what a row pays for its distance under the objective. Under "worst", the mean breaks ties."""
    if settings.objective == "worst":
        return Charge("mean")
    return Charge(settings.objective, settings.within_limit)


def only_breaks_ties(settings: Settings) -> bool:
    """Say whether the cost comes first without any slack, so that the mean has only ties to break."""
    return settings.objective == "worst" and not settings.slack


def goal_of(settings: Settings, rules: Rules, solution: Solution) -> Goal:
    """Return the reach that every row keeps, given the best `solution` of the search for a low cost."""
    limit = rules.limit
    if settings.objective == "worst":
        limit = min(limit, solution.cost * (1 + settings.slack))
    return Goal(max(rules.alpha, solution.fairness), limit)


def plan_as_it_is(problem: Problem, settings: Settings, rules: Rules, outcome: Outcome) -> Plan:
    """Total the distances to an outcome's centers, and move none of them."""
    solution = outcome.solution
    with problem.stages.stage("objective"):
        total = outcome.known_totals or totals(problem, solution.centers, charge_of(settings))
    return Plan.nearest(
        problem,
        outcome,
        solution,
        goal=goal_of(settings, rules, solution),
        totals=total,
        cost_before_slack=solution.cost,
    )


class ObjectiveSearch:
    """Improves the objective, epoch by epoch, under the reach that the search for a low cost has made possible.

    It keeps the best plan so far, in the order of α, the cost under "worst", and the objective. So a further epoch
    never makes the plan worse.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem = problem
        self._settings = settings
        self._search: MedianSearch | None = None
        self._goal: Goal | None = None
        self._best: Plan | None = None

    def run_epoch(self, rules: Rules, outcome: Outcome, hint: Solution | None = None) -> Plan:
        """Search under the reach that `outcome` allows. The search may begin at `hint`, if that keeps the reach."""
        settings = self._settings
        anchor = outcome.solution
        if self._best is not None and only_breaks_ties(settings):
            # Breaking ties can lower the cost by luck.
            anchor = min(self._best.solution, anchor, key=lambda found: _fairness_then_cost(outcome, found))
        goal = goal_of(settings, rules, anchor)

        with self._problem.stages.stage("objective"):
            if self._best is None and hint is None and only_breaks_ties(settings) and outcome.known_totals:
                solution, total, proof = Improved(anchor, outcome.known_totals, None)
            else:
                if self._search is None or goal != self._goal:
                    starts = [self._best and self._best.solution, hint, anchor]
                    self._begin(rules.at(goal), next(start for start in starts if start and _keeps(start, goal)))
                assert self._search is not None
                solution, total, proof = self._search.run_epoch()

        plan = Plan.nearest(self._problem, outcome, solution, goal=goal, totals=total, objective_proof=proof)
        if only_breaks_ties(settings):
            plan = replace(plan, goal=goal._replace(cost=solution.cost), cost_before_slack=solution.cost)
        elif settings.objective == "worst":
            plan = replace(plan, cost_before_slack=anchor.cost)
        self._best = self._better(plan, outcome)
        return self._best

    def _begin(self, rules: Rules, start: Solution) -> None:
        settings = self._settings
        is_tie = only_breaks_ties(settings)
        salt = salt_for(settings.seed, "objective")
        self._goal = rules.goal
        self._search = MedianSearch(
            self._problem, start, rules, charge_of(settings), salt, pace=TIES if is_tie else FULL, only_descends=is_tie
        )

    def _better(self, plan: Plan, outcome: Outcome) -> Plan:
        """Return the better of a new plan and the best so far, with the newest bounds on the cost."""
        if self._best is None:
            return plan
        best = min(plan, self._best, key=_rank)
        # A bound under some reach also holds under any tighter one.
        proofs = [each.objective_proof for each in (plan, self._best) if _is_within(best.goal, each.goal)]
        proof = _strongest(proofs, best.totals.charge)
        return replace(
            best, proof=outcome.proof, alpha_proof=outcome.alpha_proof, trace=outcome.trace, objective_proof=proof
        )


def _fairness_then_cost(outcome: Outcome, solution: Solution) -> tuple[float, float]:
    return max(solution.fairness, outcome.alpha), solution.cost


def _keeps(solution: Solution, goal: Goal) -> bool:
    return _is_within(Goal(solution.fairness, solution.cost), goal)


def _is_within(tight: Goal, loose: Goal) -> bool:
    return tight.alpha <= loose.alpha and tight.cost <= loose.cost


def _rank(plan: Plan) -> tuple[float, ...]:
    fairness = max(plan.solution.fairness, plan.alpha)
    return fairness, plan.cost_before_slack or 0.0, *plan.totals.rank


def _strongest(proofs: list[ObjectiveProof | None], charge: Charge) -> ObjectiveProof | None:
    pick = min if charge.is_share else max
    return pick((proof for proof in proofs if proof is not None), key=lambda proof: proof.bound, default=None)
