"""The search for the least longest distance on a sample with large clusters, which levels in place of repairs.

Its plans may split a few rows, since all rows are given out anew by tolls in the end.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from spark_fair.passes.measures import Goal, step_up
from spark_fair.settings import AUTO, Settings
from spark_fair.solver.capacity.exact import complete
from spark_fair.solver.capacity.goals import CapacitySearch, Found, with_guards
from spark_fair.solver.capacity.levelling import Levelling
from spark_fair.solver.capacity.packing import Allocation, Packing, is_within
from spark_fair.solver.capacity.sample import Sample
from spark_fair.solver.capacity.search import stretch_of, stretched
from spark_fair.solver.rules import Rules

_LEAST_CENTER_ROWS = 80  # With fewer in the sample, many clusters are too small for their centers to be moved.
_HEAVIEST = 0.1  # Of an even load. A heavier row is too much to split, and has to be packed.
_WARINESS = 0.5  # Less than for whole rows, since a split row counts at its dearest center.
_LEEWAY = 1.025  # α is chosen this far above a plan's own. With less, all rows often fail to fit, which costs passes.
_STEPS = 24  # Of levelling, at the usual work. More would gain about a per cent.
_GUARDED_STEPS = 4  # Guards join after so many of them. Fewer would be truer, and slow each step.
_LAST_GUARDS = 8  # In the end they join the best plan at most this often.
_SECOND_JUMPS = 0.5  # Of the work for the first, once the guards and finer places are known.
_ATTEMPTS = 2  # At a given α or limit, before repairs take over, which give away more cost.


@dataclass
class LargeClusterSearch(CapacitySearch):
    """Levels its plans. Repairs follow only for a slack, or for a given α or limit that levelling has missed."""

    wariness: float = _WARINESS

    @staticmethod
    def suits(sample: Sample, settings: Settings) -> bool:
        """Say whether this is the search for a sample."""
        is_large = len(sample.indices) >= _LEAST_CENTER_ROWS * sample.sites.k
        is_light = sample.rows.demands.max() <= _HEAVIEST * sample.demands.sum() / sample.sites.k
        return settings.objective == "worst" and is_large and is_light and not sample.is_whole

    def first(self, rules: Rules, start: np.ndarray | Allocation) -> Allocation:
        if not isinstance(start, Allocation):
            packing = self.packing(rules)
            split = Levelling(complete(packing, start), math.inf, 0).step(packing, self.sample.radii)
            if split is not None and is_within(split.distances, packing.reach).all():
                return split
        return super().first(rules, start)

    def run(self, rules: Rules, start: np.ndarray | Allocation, share: float) -> Found:
        start = start if isinstance(start, Allocation) else self.first(rules, start)
        for _ in range(_ATTEMPTS):
            found = self._levelled(rules, start, share, rules.alpha)
            start = found.allocation
            if found.value <= rules.limit and (found.goal.alpha <= rules.alpha or self.settings.alpha == AUTO):
                return super().run(rules, start, share) if self.settings.slack else found
        return super().run(rules, start, share)

    def chosen_alpha(self, rules: Rules, start: Allocation, earlier: float | None) -> tuple[float, Found]:
        effort = self.settings.effort
        found = self._levelled(rules, start, effort, None if rules.alpha < math.inf else math.inf)
        alpha = step_up(found.goal.alpha * _LEEWAY)
        if earlier is not None and 1 <= earlier != alpha:
            other = self._levelled(rules, found.allocation, effort, self.aimed(replace(rules, alpha=earlier)).alpha)
            is_near = earlier * other.value <= alpha * found.value * (1 + self.settings.stability)
            if is_near and other.goal.alpha <= earlier:
                alpha, found = earlier, other
        if found.value > rules.limit or self.settings.slack:
            found = super().run(self.aimed(replace(rules, alpha=alpha)), found.allocation, effort)
        return alpha, found

    def _whole(self, packing: Packing, split: Allocation, seed: int) -> Allocation:
        return split

    def _levelled(self, rules: Rules, start: Allocation, share: float, alpha: float | None) -> Found:
        """Level a plan, and return the best one on the way. With no `alpha`, that has the least α × cost."""
        plans = [start]
        steps = math.ceil(_STEPS * share)
        levelling = Levelling(start.centers, alpha, self.budget(self.packing(rules), share).seed)
        for step in range(steps):
            if self.sample.problem.clock.is_up():
                break
            if step == steps // 3 and share >= 1:
                plans.append(self.spread(rules, self._best(rules, plans, alpha).allocation, _SECOND_JUMPS))
                levelling = Levelling(plans[-1].centers, alpha, self.budget(self.packing(rules), share).seed)
            if step % _GUARDED_STEPS == 0:
                self._guard(plans[-1], self._best(rules, plans, alpha).goal)
            if plan := levelling.step(self.packing(rules), self.sample.radii):
                plans.append(plan)
        for _ in range(_LAST_GUARDS):  # A plan may seem best only for lack of its own guards.
            best = self._best(rules, plans, alpha)
            if not self._guard(best.allocation, best.goal):
                break
        return self._best(rules, plans, alpha)

    def _best(self, rules: Rules, plans: list[Allocation], alpha: float | None) -> Found:
        """Give the `plans` the guards that they lack, and return the best."""
        packing = self.packing(rules)
        plans[:] = [with_guards(packing, plan) for plan in plans]
        goals = [Goal(stretch_of(plan, self.sample.radii), float(plan.distances.max())) for plan in plans]
        ranks = [
            (max(cost, rules.limit), step_up(met) * cost if alpha is None and cost else max(met, alpha or 0.0), cost)
            for met, cost in goals
        ]
        met, cost = goals[place := ranks.index(min(ranks))]
        return Found(plans[place], Goal(max(met, alpha or 0.0), cost), cost)

    def _guard(self, plan: Allocation, goal: Goal) -> bool:
        """Add guards for held rows that have none of a plan's centers within a goal's reach. Say if any did."""
        before = self.sample
        self.sample = before.with_guards(plan.centers, np.minimum(stretched(before.held_radii, goal.alpha), goal.cost))
        return self.sample is not before
