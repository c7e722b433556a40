"""The order of the goals under capacities: the loads and the distance limit, then α, and then the objective."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spark_fair.passes.measures import STEPS, Goal, step_up
from spark_fair.passes.sampling import salt_for
from spark_fair.settings import AUTO, Settings
from spark_fair.solver.capacity.exact import complete
from spark_fair.solver.capacity.jumps import jumped_for_total, jumped_for_worst, suits
from spark_fair.solver.capacity.levelling import Levelling
from spark_fair.solver.capacity.packing import Allocation, Budget, NoPlanError, Packing, is_within
from spark_fair.solver.capacity.sample import Sample
from spark_fair.solver.capacity.search import least_stretch, least_total, least_worst, stretch_of, stretched, usual_work
from spark_fair.solver.rules import Kept, Rules

# Shares of the usual work.
_SAMPLE_SHARE = 0.4  # For a sample. More would fit the centers to its chances, and hardly to the data.
_JUMP_SHARE = 0.25  # For jumps on gathered rows. More would seldom find another,
_SAMPLE_JUMP_SHARE = 1.6  # except on a sample, whose clusters are the largest.
_WORST_JUMP_SHARE = 0.35  # The same for the longest distance, which a few remote rows decide.
_SHORTENING_SHARE = 0.15  # For a short mean in their place, where clusters are small.
_ALPHA_SHARE = 0.5  # The most for meeting α. With less, one that can be met is missed.
_PROBE_SHARE = 0.12  # For each α that is weighed. More would judge it better, and slow every default fit.
_STAYING_SHARE = 0.2  # For each try to keep the previous centers. More would keep more of them.

_USUAL_K = 50  # With more centers, the work for jumps on a sample grows in step, since each center needs its tries,
_MOST_JUMP_GROWTH = 2  # but by no more than this factor, which keeps the wait near a minute.
_ANY_DISTANCE = 1e-150  # A reach that every row is beyond, and by whose ratio the farthest come first.
_MOST_PROBES = 8  # The steps of α double, so these span a wide range.
_HELD_COST = 1.05  # α is first sought within this factor of the longest distance, lest it strand some remote rows.
_LEVELLING_STEPS = 24  # At the usual work. More would gain about a per cent.
_WARINESS = 0.5  # At first. More would need fewer tries on all rows, and give away cost.
_SECOND_JUMPS = 0.5  # Of the work for the first, once the guards and finer places are known.
_GUARDED_STEPS = 4  # Guards join after so many of them. Fewer would be truer, and slow each step.
_ROUNDS = 8  # Guards join a sample this often. More would leave fewer rows just out of reach, and cost set-up.
_ROUND_DECAY = 0.65  # Each round has this share of the work of the last, so that in the end the centers hardly move.


class Found(NamedTuple):
    """A plan for a sample, and the reach that it keeps. Its α is above the one asked for if that was missed."""

    allocation: Allocation
    goal: Goal
    value: float
    """The least longest distance under "worst", and otherwise the mean or the root mean square."""


@dataclass
class CapacitySearch:
    """Finds plans for a sample, to which it adds guards as it goes. A row pays its distance to the `power`."""

    sample: Sample
    settings: Settings
    power: int
    wariness: float = _WARINESS
    """Each center of a sample's plan keeps room for so many of its rows."""
    _runs: int = field(default=0, init=False)

    def packing(self, rules: Rules) -> Packing:
        """State the sample as it now stands."""
        return self.sample.packing(rules, self.power, self.wariness)

    def budget(self, packing: Packing, share: float) -> Budget:
        """Return that share of the usual work, with a seed of its own."""
        self._runs += 1
        work = share * usual_work(packing) * (1 if self.sample.is_whole else _SAMPLE_SHARE)
        return Budget(work, salt_for(self.settings.seed, f"capacities {self._runs}"), self.sample.problem.clock.is_up)

    def first(self, rules: Rules, start: np.ndarray | Allocation) -> Allocation:
        """Find any plan that keeps the loads and the limit, or raise `NoPlanError`."""
        packing = self.packing(rules)
        if self.levels and not isinstance(start, Allocation):  # A split plan will do, and takes far fewer flows.
            split = Levelling(complete(packing, start), math.inf, 0).step(packing, self.sample.radii)
            if split is not None and is_within(split.distances, packing.reach).all():
                return split
        try:
            return least_total(packing, start, self.budget(packing, 0))
        except NoPlanError:
            if self.sample.is_whole or not self.wariness:
                raise
        self.wariness = 0.0
        return self.first(rules, start)

    def spread(self, rules: Rules, start: Allocation, part: float = 1.0) -> Allocation:
        """Move centers toward the crowds, which repairs do slowly and not far, with that `part` of the usual work."""
        packing = self.packing(rules)
        if self.settings.objective == "worst" or rules.limit < math.inf:
            # The rows that are farthest from any in the sample may well need a center of their own.
            assert packing.nearest is not None
            everywhere = np.full(len(self.sample.held_radii), _ANY_DISTANCE)
            self.sample = self.sample.with_guards(np.unique(packing.nearest[:, 0]), everywhere)
            packing = self.packing(rules)
            start = _with_guards(packing, start)
        if not suits(packing):
            return least_total(packing, start, self.budget(packing, _SHORTENING_SHARE))
        is_worst, radii = self.settings.objective == "worst", self.sample.radii
        growth = min(max(packing.k / _USUAL_K, 1), _MOST_JUMP_GROWTH)
        share = (
            _JUMP_SHARE if self.sample.is_whole else growth * (_WORST_JUMP_SHARE if is_worst else _SAMPLE_JUMP_SHARE)
        )
        budget = self.budget(packing, share * part * max(self.settings.effort, 1))
        if is_worst:
            centers = jumped_for_worst(packing, start.centers, radii, self._ruling(rules), budget)
            split = Levelling(centers, self._ruling(rules), budget.seed).step(packing, radii)
            if split is None or self.levels:
                return split or start
            rules = replace(rules, limit=min(rules.limit, _HELD_COST * split.distances.max()))
        else:
            centers = jumped_for_total(
                packing, start.centers, np.minimum(stretched(radii, rules.alpha), rules.limit), budget
            )
        try:
            return least_total(self.packing(rules), centers, replace(budget, work=0))
        except NoPlanError:
            return start

    def run(self, rules: Rules, start: np.ndarray | Allocation, share: float) -> Found:
        """Search with that share of the usual work. Raises `NoPlanError` unless the loads and the limit are kept."""
        if self.levels:
            start = start if isinstance(start, Allocation) else self.first(rules, start)
            found = self._levelled(rules, start, share, rules.alpha)
            is_fair = found.goal.alpha <= rules.alpha or self.settings.alpha == AUTO
            if is_fair and found.value <= rules.limit and not self.settings.slack:
                return found
            start = found.allocation
        has_reach = rules.goal != (math.inf, math.inf) or self.settings.objective == "worst"
        if self.sample.is_whole or not (has_reach or self.sample.problem.has_gaps):
            return self._once(rules, start, share)
        for turn in range(_ROUNDS):
            found = self._once(rules, start, share * (1 - _ROUND_DECAY) * _ROUND_DECAY**turn)
            reach = np.minimum(stretched(self.sample.held_radii, found.goal.alpha), found.goal.cost)
            if turn < _ROUNDS - 1:
                self.sample = self.sample.with_guards(found.allocation.centers, reach)
            start = found.allocation
        return found

    def chosen_alpha(self, rules: Rules, start: Allocation, earlier: float | None) -> tuple[float, Found]:
        """Probe upward from the α of the `rules`, and return the one with the least α × value, with its plan.

        The `earlier` fit's α is kept if its product is within the share `stability` of the best.
        """
        probed: dict[float, Found] = {}

        def probe(alpha: float | None, start: Allocation, share: float = _PROBE_SHARE) -> float:
            if alpha is None or self.levels:
                found = self._levelled(rules, start, self.settings.effort, alpha)
            else:
                found = self._once(replace(rules, alpha=alpha), start, share)
            met = step_up(found.goal.alpha)
            probed[met] = min(probed.get(met, found), found, key=lambda each: each.value)
            return met

        def product(alpha: float) -> float:
            return alpha * probed[alpha].value if probed[alpha].value else 0.0

        best = alpha = probe(None if self.levels else rules.alpha, start, 2 * _PROBE_SHARE)
        for turn in range(0 if self.levels else _MOST_PROBES):
            if alpha == math.inf or sum(tried > best for tried in probed) > 1 or self.sample.problem.clock.is_up():
                break
            alpha = probe(step_up(alpha * (1 + 2**turn / (2 * STEPS))), probed[alpha].allocation)
            best = min(probed, key=product)
        # Later probes build on the work of earlier ones, which flatters them. So go back from the best plan.
        for lower in sorted(tried for tried in probed if tried < best)[::2]:
            if lower < best and not self.sample.problem.clock.is_up():
                probe(lower, probed[best].allocation, 2 * _PROBE_SHARE)
                best = min(probed, key=product)
        if earlier is not None and earlier >= 1:
            is_met = earlier in probed or probe(earlier, probed[best].allocation) == earlier
            if is_met and product(earlier) <= product(best) * (1 + self.settings.stability):
                best = earlier
        return best, probed[best]

    def staying(self, rules: Rules, fresh: Found, homes: np.ndarray) -> Found:
        """Return a plan with as many centers at `homes` as can be, if it is as fair and nearly as good as `fresh`.

        `homes` are the problem's indices of the sites at which the previous centers stood.
        """
        sites = self.sample.sites
        start = sites.numbers(homes)
        homeless = max(sites.k - len(start), 0)
        moved = int((~np.isin(fresh.allocation.centers, start)).sum())
        extra = 0
        while homeless + extra < moved and not self.sample.problem.clock.is_up():
            keeping = replace(rules, alpha=fresh.goal.alpha, kept=Kept(homes, homeless + extra))
            extra += 1 + extra // 2
            try:
                found = self.run(keeping, np.append(start, fresh.allocation.centers), _STAYING_SHARE)
            except NoPlanError:
                continue
            is_near = found.value <= fresh.value * (1 + self.settings.stability)
            if is_near and found.goal.alpha <= fresh.goal.alpha and rules.kept.room(self.indices(found)) >= 0:
                return found
        return fresh

    def indices(self, found: Found) -> np.ndarray:
        """Return the problem's index of each center of a plan that is not fixed, rising."""
        return self.sample.sites.free_indices(found.allocation.centers)

    @property
    def levels(self) -> bool:
        """Whether levelling takes the place of repairs. It suits the longest distance, if rows may be split."""
        return self.settings.objective == "worst" and not self.sample.is_whole

    def _ruling(self, rules: Rules) -> float | None:
        """Return the α of the rules, or None if it is still to be chosen."""
        return None if self.settings.alpha == AUTO and rules.alpha < math.inf else rules.alpha

    def _levelled(self, rules: Rules, start: Allocation, share: float, alpha: float | None) -> Found:
        """Level a plan, and return the best one on the way. With no `alpha`, that has the least α × cost."""
        packing = self.packing(rules)
        levelling = Levelling(start.centers, alpha, self.budget(packing, share).seed)
        plans = [start]

        def best() -> Found:
            plans[:] = [_with_guards(packing, plan) for plan in plans]
            goals = [Goal(stretch_of(plan, self.sample.radii), plan.distances.max()) for plan in plans]
            ranks = [
                (max(cost, rules.limit), step_up(met) * cost if alpha is None else max(met, alpha), cost)
                for met, cost in goals
            ]
            met, cost = goals[place := ranks.index(min(ranks))]
            return Found(plans[place], Goal(max(met, alpha or 0.0), cost), cost)

        def guard(*guarded: Allocation) -> bool:
            nonlocal packing
            goal, before = best().goal, self.sample
            for plan in guarded:
                reach = np.minimum(stretched(self.sample.held_radii, goal.alpha), goal.cost)
                self.sample = self.sample.with_guards(plan.centers, reach)
            packing = packing if self.sample is before else self.packing(rules)
            return self.sample is not before

        steps = math.ceil(_LEVELLING_STEPS * share)
        for step in range(steps):
            if self.sample.problem.clock.is_up():
                break
            if step == steps // 3 and share >= 1:
                plans.append(self.spread(rules, best().allocation, _SECOND_JUMPS))
                packing = self.packing(rules)
                levelling = Levelling(plans[-1].centers, alpha, self.budget(packing, share).seed)
            if step % _GUARDED_STEPS == 0:
                guard(plans[-1])
            if plan := levelling.step(packing, self.sample.radii):
                plans.append(plan)
        for _ in range(_ROUNDS):  # A plan may seem best only for lack of its own guards.
            if not guard(best().allocation):
                break
        return best()

    def _once(self, rules: Rules, start: np.ndarray | Allocation, share: float) -> Found:
        """Meet α or come as near as can be, and then lower the objective within the reach that results."""
        packing, radii = self.packing(rules), self.sample.radii
        if isinstance(start, Allocation):
            start = _with_guards(packing, start)
        alpha = rules.alpha
        if alpha < math.inf:
            stretch = math.inf
            if self.settings.objective == "worst" and isinstance(start, Allocation) and packing.allows(start):
                held = packing.within(_HELD_COST * start.distances.max())
                start, stretch = least_stretch(held, radii, start, self.budget(held, _ALPHA_SHARE * share), alpha)
            if stretch > alpha:
                start, stretch = least_stretch(packing, radii, start, self.budget(packing, _ALPHA_SHARE * share), alpha)
            alpha = max(alpha, stretch)
            packing = packing.within(stretched(radii, alpha))
        budget = self.budget(packing, share)
        if self.settings.objective == "worst":
            slack = self.settings.slack
            allocation, longest = least_worst(packing, start, budget, slack=slack)
            return Found(allocation, Goal(alpha, min(rules.limit, longest * (1 + slack))), longest)
        allocation = least_total(packing, start, budget)
        mean = packing.total(allocation) / packing.weights.sum()
        return Found(allocation, Goal(alpha, rules.limit), mean ** (1 / self.power))


def _with_guards(packing: Packing, allocation: Allocation) -> Allocation:
    """Give the rows that have joined since an allocation was made their nearest centers."""
    rows = np.arange(len(allocation.clusters), len(packing.weights))
    if not len(rows):
        return allocation
    table = packing.distances(rows, allocation.centers)
    clusters = np.append(allocation.clusters, table.argmin(axis=1))
    return Allocation(allocation.centers, clusters, np.append(allocation.distances, table.min(axis=1)))
