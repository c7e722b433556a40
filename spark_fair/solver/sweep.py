"""Solves for several values of α and of the slack at one k, which help each other."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spark_fair.data.problem import Problem
from spark_fair.errors import InfeasibleError
from spark_fair.passes.measures import Solution
from spark_fair.settings import AUTO, Settings
from spark_fair.solver.auto_alpha import cost_search_for, with_least_alpha
from spark_fair.solver.capacity.packing import NoPlanError
from spark_fair.solver.capacity.planning import time_for_start, within_capacities
from spark_fair.solver.keeping import centers_at
from spark_fair.solver.objective_search import ObjectiveSearch, plan_as_it_is
from spark_fair.solver.plan import Plan
from spark_fair.solver.rules import Rules
from spark_fair.solver.solve import finished, past_cliffs
from spark_fair.solver.worst.least_cost import CostSearch

_LEAST_EPOCH = 0.4  # Each α gets at least this share of an epoch; with less, a long sweep has worse plans.

Alpha = float | str


def sweep(
    problems: Mapping[Alpha, Problem],
    settings: Settings,
    slacks: Sequence[float],
    starts: Mapping[Alpha, np.ndarray] | None = None,
) -> dict[tuple[Alpha, float], Plan | InfeasibleError]:
    """Make a plan for each α and slack, both rising, or say why there is none.

    Every α has its first epoch before any has its second. So a sweep at a higher effort begins as one at a lower effort
    ends, and none of its plans or bounds is worse. `starts` holds for some values of α the places of centers to begin
    at, such as those of a plan with fewer new centers. Under capacities each plan is the start of a further search.
    """
    if not settings.has_capacities:
        return _without_capacities(problems, settings, slacks, starts)
    with next(iter(problems.values())).clock.limited_to(time_for_start(settings)):
        plans = _without_capacities(problems, settings, slacks, starts)
    last: Plan | NoPlanError | None = None
    for (alpha, slack), free in plans.items():
        if isinstance(free, Plan):
            if not isinstance(last, NoPlanError):  # Neither α nor the slack has a say in whether there is a plan.
                problem, asked = problems[alpha], replace(settings, alpha=alpha, slack=slack)
                try:
                    last = within_capacities(
                        problem, asked, Rules.of(asked, problem.kept), free, None, last.assignment if last else None
                    )
                except NoPlanError as error:
                    last = error
            plans[alpha, slack] = last
    return plans


def _without_capacities(
    problems: Mapping[Alpha, Problem],
    settings: Settings,
    slacks: Sequence[float],
    starts: Mapping[Alpha, np.ndarray] | None,
) -> dict[tuple[Alpha, float], Plan | InfeasibleError]:
    # Each α starts from the answer to the one before, and so needs only a short epoch for each unit of effort.
    epoch_length = max(_LEAST_EPOCH, 1 / len(problems))
    rows = {
        alpha: _Row(problem, replace(settings, alpha=alpha), slacks, epoch_length, (starts or {}).get(alpha))
        for alpha, problem in problems.items()
    }
    clock = next(iter(problems.values())).clock
    errors: dict[Alpha, InfeasibleError] = {}
    for epoch in range(min(settings.effort, 1), settings.effort + 1):
        if epoch > 1 and clock.is_up():
            break
        tighter: _Row | None = None
        for alpha, row in rows.items():
            if alpha in errors:
                continue
            try:
                row.run_epoch(epoch, tighter)
            except InfeasibleError as error:
                errors[alpha] = error
            else:
                tighter = row
    if AUTO in rows and AUTO not in errors:
        rows[AUTO].settle_alpha()
    return {(alpha, slack): errors.get(alpha) or rows[alpha].plans[slack] for alpha in rows for slack in slacks}


class _Row:
    """The solves for one α. They share the search for a low cost, and each slack begins at the plan of the last."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        slacks: Sequence[float],
        epoch_length: float,
        start: np.ndarray | None,
    ) -> None:
        self._start = start
        self.plans: dict[float, Plan] = {}
        self._problem = problem
        self._settings = settings
        self._epoch_length = epoch_length
        self._cost_search: CostSearch | None = None
        self._objective_searches = {slack: ObjectiveSearch(problem, replace(settings, slack=slack)) for slack in slacks}

    def run_epoch(self, epoch: int, tighter: "_Row | None") -> None:
        """Bring `plans` up to this epoch, with the help of the row for the next lower α. Epoch 0 is the paper alone."""
        settings = self._settings
        places = None if tighter is None or tighter._cost_search is None else tighter._cost_search.best_places()
        if self._cost_search is None:
            places = places if self._start is None else self._start
            self._cost_search = cost_search_for(
                self._problem,
                settings,
                Rules.of(settings, self._problem.kept),
                places=places,
                epoch_length=self._epoch_length,
            )
        elif places is not None:
            self._cost_search.offer(places)
        outcome = self._cost_search.outcome_after(epoch)
        if epoch == settings.effort or self._problem.clock.was_cut_short:
            self._cost_search.refuse_if_hopeless()

        rules = self._cost_search.rules
        hint = self._measured_start(rules) if epoch == 1 else None
        for slack, search in self._objective_searches.items():
            plan = (
                search.run_epoch(rules, outcome, hint)
                if epoch
                else plan_as_it_is(self._problem, settings, rules, outcome)
            )
            self.plans[slack] = finished(self._cost_search, replace(settings, slack=slack), plan)
            hint = plan.solution

    def _measured_start(self, rules: Rules) -> Solution | None:
        if self._start is None:
            return None
        with self._problem.stages.stage("objective"):
            centers, _ = centers_at(self._problem, self._start, rules.goal)
            return self._problem.evaluate(centers, rules.alpha, limit=rules.limit)

    def settle_alpha(self) -> None:
        """End a row whose α is "auto" as a solve ends: past any cliff in the cost, and at the least α of each plan."""
        assert self._cost_search is not None
        for slack, plan in self.plans.items():
            settings = replace(self._settings, slack=slack)
            cost_search, plan = past_cliffs(self._problem, settings, self._cost_search, plan)
            self.plans[slack] = with_least_alpha(self._problem, finished(cost_search, settings, plan))
