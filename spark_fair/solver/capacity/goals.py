"""The order of the goals under capacities: the loads and the distance limit, then α, and then the objective."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spark_fair.passes.measures import STEPS, Goal, step_up
from spark_fair.passes.sampling import salt_for
from spark_fair.settings import AUTO, Settings
from spark_fair.solver.capacity.jumps import jumped_for_total, jumped_for_worst, suits
from spark_fair.solver.capacity.levelling import Levelling
from spark_fair.solver.capacity.packing import Allocation, Budget, NoPlanError, Packing
from spark_fair.solver.capacity.sample import Sample
from spark_fair.solver.capacity.search import least_stretch, least_total, least_worst, stretched, usual_work
from spark_fair.solver.rules import Kept, Rules

# Shares of the usual work.
_SAMPLE_SHARE = 0.4  # For a sample. More would fit the centers to its chances, and hardly to the data.
_JUMP_SHARE = 0.25  # For jumps on gathered rows. More would seldom find another,
_SAMPLE_JUMP_SHARE = 1.6  # except on a sample, whose clusters are the largest.
_WORST_JUMP_SHARE = 0.35  # The same for the longest distance, which a few remote rows decide.
_SHORTENING_SHARE = 0.15  # For a short mean in their place, where clusters are small.
_ALPHA_SHARE = 0.5  # The most for meeting α. With less, one that can be met is missed.
_PROBE_SHARE = 0.12  # For each α that is weighed. More would judge it better, and slow every default fit.
_ALPHA_TRY_SHARE = 0.2  # For each first try to meet α on a sample.
_STAYING_SHARE = 0.2  # For each try to keep the previous centers. More would keep more of them.

_USUAL_K = 50  # With more centers, the work for jumps on a sample grows in step, since each center needs its tries,
_MOST_JUMP_GROWTH = 2  # but by no more than this factor, which keeps the wait near a minute.
_ANY_DISTANCE = 1e-150  # A reach that every row is beyond, and by whose ratio the farthest come first.
_MOST_PROBES = 8  # The steps of α double, so these span a wide range.
_HELD_COST = 1.05  # α is first sought within this factor of the longest distance, lest it strand some remote rows.
_MARGIN = 0.005  # A sample aims this share inside α, and twice as far after each miss.
_WARINESS = 1.0  # At first. More would need fewer tries on all rows, and lengthen the trips.
_ALPHA_TRIES = 5  # Meeting α may move a center far, and which one it takes decides a few per cent of the total.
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

    def aimed(self, rules: Rules, misses: int = 0) -> Rules:
        """Return the rules with a margin for the rows that the sample lacks, after those have missed α so often."""
        return rules if self.sample.is_whole else replace(rules, alpha=rules.alpha * (1 - _MARGIN * 2**misses))

    def first(self, rules: Rules, start: np.ndarray | Allocation) -> Allocation:
        """Find any plan that keeps the loads and the limit, or raise `NoPlanError`."""
        packing = self.packing(rules)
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
            start = with_guards(packing, start)
        if not suits(packing):
            return least_total(packing, start, self.budget(packing, _SHORTENING_SHARE))
        is_worst, radii = self.settings.objective == "worst", self.sample.radii
        share = _JUMP_SHARE
        if not self.sample.is_whole:
            growth = min(max(packing.k / _USUAL_K, 1), _MOST_JUMP_GROWTH)
            share = growth * (_WORST_JUMP_SHARE if is_worst else _SAMPLE_JUMP_SHARE)
        budget = self.budget(packing, share * part * max(self.settings.effort, 1))
        if not is_worst:
            reach = np.minimum(stretched(radii, rules.alpha), rules.limit)
            return self._at(packing, jumped_for_total(packing, start.centers, reach, budget), budget.seed) or start
        alpha = None if self.settings.alpha == AUTO and rules.alpha < math.inf else rules.alpha
        centers = jumped_for_worst(packing, start.centers, radii, alpha, budget)
        split = Levelling(centers, alpha, budget.seed).step(packing, radii)
        return (split and self._whole(packing, split, budget.seed)) or start

    def run(self, rules: Rules, start: np.ndarray | Allocation, share: float) -> Found:
        """Search with that share of the usual work. Raises `NoPlanError` unless the loads and the limit are kept."""
        has_reach = rules.goal != (math.inf, math.inf) or self.settings.objective == "worst"
        if self.sample.is_whole or not (has_reach or self.sample.problem.has_gaps):
            return self._once(rules, start, share)
        if share >= 1 and rules.alpha < math.inf:
            tries = [self._once(rules, start, _ALPHA_TRY_SHARE) for _ in range(_ALPHA_TRIES)]
            start = min(tries, key=lambda found: (found.goal.alpha, found.value)).allocation
            share -= _ALPHA_TRY_SHARE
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

        def probe(alpha: float, start: Allocation, share: float = _PROBE_SHARE) -> float:
            found = self._once(replace(rules, alpha=alpha), start, share)
            met = step_up(found.goal.alpha)
            probed[met] = min(probed.get(met, found), found, key=lambda each: each.value)
            return met

        def product(alpha: float) -> float:
            return alpha * probed[alpha].value if probed[alpha].value else 0.0

        best = alpha = probe(self.aimed(rules).alpha, start, 2 * _PROBE_SHARE)
        for turn in range(_MOST_PROBES):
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
        return best, self.run(self.aimed(replace(rules, alpha=best)), probed[best].allocation, self.settings.effort)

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

    def _at(self, packing: Packing, centers: np.ndarray, seed: int) -> Allocation | None:
        """Give out whole rows, from these `centers`. Returns None if no plan is found."""
        with suppress(NoPlanError):
            return least_total(packing, centers, Budget(0, seed))
        return None

    def _whole(self, packing: Packing, split: Allocation, seed: int) -> Allocation | None:
        """Turn a plan with split rows into one that this search can go on from, at about its longest distance."""
        return self._at(packing.within(_HELD_COST * split.distances.max()), split.centers, seed)

    def _once(self, rules: Rules, start: np.ndarray | Allocation, share: float) -> Found:
        """Meet α or come as near as can be, and then lower the objective within the reach that results."""
        packing, radii = self.packing(rules), self.sample.radii
        if isinstance(start, Allocation):
            start = with_guards(packing, start)
        alpha = rules.alpha
        if alpha < math.inf:
            stretch = math.inf
            is_held = self.settings.objective == "worst" or not self.sample.is_whole
            if is_held and isinstance(start, Allocation) and packing.allows(start):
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


def with_guards(packing: Packing, allocation: Allocation) -> Allocation:
    """Give the rows that have joined since an allocation was made their nearest centers."""
    rows = np.arange(len(allocation.clusters), len(packing.weights))
    if not len(rows):
        return allocation
    table = packing.distances(rows, allocation.centers)
    clusters = np.append(allocation.clusters, table.argmin(axis=1))
    return Allocation(allocation.centers, clusters, np.append(allocation.distances, table.min(axis=1)))
