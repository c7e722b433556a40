"""Easing: the search in a plane that presses for too low a cost, and then lets up.

With many rows or centers it is dear to meet a goal in every cluster at once, and wasteful to do so for each small step.
So the target cost follows the *pressure*, which says for each center how far they are from meeting it. The pressure is
held high while the search is hot, and then brought to 0.
"""

import math

import numpy as np

from spark_fair.passes.measures import Goal
from spark_fair.solver.cover.regions import RegionSearch, Wave
from spark_fair.solver.worst.upper_bound import Costs, Search, UpperBound

_PRESSURE = 0.2  # A hot search holds this pressure; more moves more centers to where they lack, and settles slower.
_NEEDY_WEIGHT = 0.05  # A needy cluster presses this much, and an uncovered row 1; more settles sooner, but dearer.
_GAIN = 0.2  # The target moves by this share for each unit of excess pressure; more is quicker, until it swings.
_HOT_SHARE = 2 / 3  # The search cools over this share of an epoch; more leaves too little to settle in.
_LATER_HEAT = 0.5  # Later epochs begin at this heat; with more they would only repeat the first.
_FIRST_UNDERSHOOT = 0.01  # On a coarse net the first epoch aims this share under α; less loses more in repairs.
_LATER_UNDERSHOOT = 0.004  # Once a target is met, and in later epochs, this share is left for errors of radii.
_LEAST_GAIN = 0.002  # A target lies at least this share under the best cost; less spends waves on less gain.
_NEXT_TARGET = 0.01  # A target that is met is lowered by this share; more takes longer to meet again.
_HURRY = 0.02  # Late and without fair centers, each wave raises the target by this share; more gives away cost.
_FIRST_RELIEF = 0.002  # A stall raises the target by this share, and every second one by twice as much as before.
_UNDERSHOOT_FADE = 1 / 8  # A stall gives up this share of the undershoot; more settles sooner, with more to repair.
_PATIENCE = 8  # This many stalls in a row, or twice that at a missed α, end the turn; fewer hand it over too soon.


class Easing(Search):
    """Aims at α and at a target cost from the first wave on. It is stuck when the needy clusters get no fewer.

    On a net that `is_coarse` it first aims a little under α. Where fairness binds, a higher cost is of little help in
    mending the rows that such a net hides, but that undershoot is.
    """

    def __init__(self, regions: RegionSearch, is_coarse: bool) -> None:
        self._regions = regions
        self._is_coarse = is_coarse
        self._heat = 0.0  # This falls by 1 for each `_cooling_work` that is spent.
        self._cooling_work = math.inf
        self._undershoot = 0.0
        self._has_failed = False
        self._is_settled = True  # Whether the centers have met a target since they were last hot.
        self._target = math.inf
        self._least_needy = math.inf
        self._stalls = 0

    def run(self, upper: UpperBound, work: float, costs: Costs) -> None:
        """Run waves for about `work`. If some cost is enough, it ends once the target is met."""
        net = self._regions.net
        end = net.work + work
        while not self.is_stuck and upper.goes_on(end, costs):
            if self._ease(upper, costs.bound, costs.limit) and costs.enough:
                return
        if not upper.is_fair and not self.is_stuck:  # Time may be up before the centers settle.
            _keep_if_better(upper, net.rate(upper.current), costs.limit)

    def restart(self, upper: UpperBound, is_near: bool) -> None:
        self._aim_at(upper.best.cost)

    def adapt(self, upper: UpperBound, seemed: Goal, aimed: Goal, leeway: float) -> None:
        self._aim_at(upper.best.cost if self.is_stuck else aimed.cost * (1 + leeway))

    def begin_epoch(self, upper: UpperBound, work: float) -> None:
        """Heat the search. If it was stuck, it gets another turn once α is met."""
        is_first = self._cooling_work == math.inf
        self._heat = 1.0 if is_first else _LATER_HEAT
        self._cooling_work = _HOT_SHARE * work / self._heat
        if self._is_coarse:
            self._undershoot = _FIRST_UNDERSHOOT if is_first else _LATER_UNDERSHOOT
        self._is_settled = False
        self.is_stuck &= not upper.is_fair

    def far_goal(self, upper: UpperBound) -> Goal | None:
        is_at_rest = self.is_stuck or upper.is_done or (self._is_settled and upper.is_fair)
        return None if is_at_rest else Goal(upper.alpha, self._target)

    def settle(self, upper: UpperBound, limit: float, work: float) -> None:
        net = self._regions.net
        end = net.work + work
        self._heat = 0.0
        while self.far_goal(upper) is not None and net.work < end and not self._regions.clock.is_up():
            self._ease(upper, 0.0, limit)
        _keep_if_better(upper, net.rate(upper.current), limit)

    def _ease(self, upper: UpperBound, bound: float, limit: float) -> bool:
        """Run one wave toward the target, and move that. Returns whether the centers have met it."""
        net = self._regions.net
        before = net.work
        ceiling = upper.best.cost * (1 - _LEAST_GAIN) if upper.is_fair else np.inf
        self._target = min(max(self._target, bound if bound < np.inf else 0.0), ceiling, limit)
        wave = self._regions.wave(Goal(upper.alpha * (1 - self._undershoot), self._target), upper.current)
        upper.current = wave.centers
        self._heat = max(self._heat - (net.work - before) / self._cooling_work, 0.0)
        if not wave.needy:
            cost = min(net.rate(upper.current).cost, self._target)
            _keep_if_better(upper, Goal(upper.alpha, cost), limit)
            self._is_settled = not self._heat
            self._undershoot = min(self._undershoot, _LATER_UNDERSHOOT)
            self._aim_at(cost * (1 - _NEXT_TARGET))
        elif not self._heat or self._target == limit:
            self._count_stall(upper, wave, limit)
        if not upper.is_fair and self._regions.clock.is_late():  # Hot centers would be of no use when time is up.
            self._heat = 0.0
            self._target *= 1 + _HURRY
        self._follow_pressure(wave)
        return not wave.needy

    def _aim_at(self, target: float) -> None:
        self._target = target
        self._least_needy = math.inf
        self._stalls = 0

    def _follow_pressure(self, wave: Wave) -> None:
        """Move the target toward where the pressure suits the heat: twice as fast until the swaps first fail."""
        pressure = (wave.uncovered + _NEEDY_WEIGHT * wave.needy) / len(wave.centers)
        self._has_failed |= wave.uncovered > 0
        gain = _GAIN if self._has_failed or not self._heat else 2 * _GAIN
        self._target *= math.exp(gain * (min(pressure, 2 * _PRESSURE) - _PRESSURE * self._heat))

    def _count_stall(self, upper: UpperBound, wave: Wave, limit: float) -> None:
        """Ease ever faster while the needy clusters get no fewer. In the end the search is stuck."""
        self._stalls = 0 if wave.needy < self._least_needy else self._stalls + 1
        self._least_needy = min(self._least_needy, wave.needy)
        if self._stalls:
            self._undershoot *= 1 - _UNDERSHOOT_FADE
            self._target *= 1 + _FIRST_RELIEF * 2 ** ((self._stalls - 1) / 2)
        if self._stalls >= (_PATIENCE if upper.is_fair else 2 * _PATIENCE):
            _keep_if_better(upper, self._regions.net.rate(upper.current), limit)
            upper.restart(upper.centers, is_near=upper.is_fair)
            self.is_stuck = True


def _keep_if_better(upper: UpperBound, rated: Goal, limit: float) -> None:
    """Make the current centers, which have these figures, the best if they are better and within `limit`."""
    if upper.rank_of(rated) < upper.rank and rated.cost <= limit:
        upper.accept(rated)
