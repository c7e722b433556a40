"""Easing: the upper bound in a plane, which presses for too low a cost and then lets up.

With many rows or centers it is dear to meet a goal in every cluster at once, and wasteful to do so for each small step.
So the target cost follows the *pressure*, which says how far the centers are from meeting it. The pressure is held high
while the search is hot, and then brought to 0.
"""

import math

import numpy as np

from spark_fair.data.net import JUST_UNDER, Net
from spark_fair.passes.reach import Goal
from spark_fair.solver import parameters
from spark_fair.solver.cover.region_search import RegionSearch, Sweep
from spark_fair.solver.worst.upper_bound import UpperBound
from spark_fair.solver.worst.workspace import Workspace


def upper_bound(workspace: Workspace, centers: np.ndarray, alpha: float) -> UpperBound:
    """Return the kind of upper bound that suits the net."""
    search = workspace.cover_search()
    if isinstance(search, RegionSearch):
        return Easing(search, centers, alpha, workspace.problem.is_coarse)
    return UpperBound(search, centers, alpha)


class Easing(UpperBound):
    """Aims at α and at a target cost from the first sweep on. Once it is stuck, it goes on as an `UpperBound` does.

    On a net that `is_coarse` it first aims a little under α. Where fairness binds, a higher cost is of little help in
    mending the rows that such a net hides, but that undershoot is.
    """

    search: RegionSearch

    def __init__(self, search: RegionSearch, centers: np.ndarray, alpha: float, is_coarse: bool) -> None:
        self._is_coarse = is_coarse
        self._heat = 0.0  # This falls by 1 for each `_cooling_work` that is spent.
        self._cooling_work = math.inf
        self._target = math.inf
        self._undershoot = 0.0
        self._has_failed = False
        self._is_stuck = False
        self._is_settled = True  # Whether the centers have met a target since they were last hot.
        super().__init__(search, centers, alpha)

    @property
    def frontier(self) -> tuple[np.ndarray, Goal]:
        if self.is_hot:
            return self._current, Goal(self.alpha, self._target)
        return super().frontier

    @property
    def is_hot(self) -> bool:
        return not (self._is_stuck or self.is_done or (self._is_settled and self.is_fair))

    def begin_epoch(self, work: float) -> None:
        """Heat the search. Later epochs take half the heat and less undershoot, or they would only repeat the first."""
        is_first = self._cooling_work == math.inf
        self._heat = 1.0 if is_first else 0.5
        hot_work = work * (1 - 2 / parameters.EFFORT.phases)  # The last two phases are for settling.
        self._cooling_work = hot_work / self._heat
        if self._is_coarse:
            self._undershoot = parameters.STEP.short / 2 if is_first else 2 * parameters.STEP.least
        self._is_settled = False
        self._is_stuck &= not self.is_fair

    def restart(self, centers: np.ndarray, step: float | None = None) -> None:
        super().restart(centers, step)
        self._aim_at(self.best.cost)

    def move_to(self, net: Net, leeway: float = 0.0) -> None:
        centers, goal = self.frontier
        super().move_to(net, leeway)
        if not self._is_stuck:
            self._current = centers
            self._aim_at(goal.cost * (1 + leeway))

    def give_up_cost(self) -> None:
        if self._is_stuck:  # Until then the target rises by itself.
            super().give_up_cost()

    def settle(self, limit: float) -> None:
        self._heat = 0.0
        while self.is_hot and not self.search.clock.is_up():
            self._ease(0.0, limit)
        self._keep_if_better(self.search.net.rate(self._current), limit)

    def run(self, work: float, *, bound: float = 0.0, limit: float = np.inf, enough: float = 0.0) -> None:
        """Spend about `work` on better centers. If some cost is `enough`, it ends once the target is met."""
        net = self.search.net
        end = net.work + work
        while net.work < end and not self.is_done and not self.search.clock.is_up():
            if self._is_stuck:
                super().run(end - net.work, bound=bound, limit=limit, enough=enough)
                return
            if self.is_fair and self.best.cost <= enough:
                return
            if self.is_fair and self.best.cost * JUST_UNDER <= bound:
                self.is_done = True
            elif self._ease(bound, limit) and enough:
                return
        if not self.is_fair:  # Time may be up before the centers settle.
            self._keep_if_better(net.rate(self._current), limit)

    def _ease(self, bound: float, limit: float) -> bool:
        """Run one sweep toward the target, and move that. Returns whether the centers have met it."""
        net = self.search.net
        before = net.work
        ceiling = self.best.cost * (1 - parameters.STEP.least) if self.is_fair else np.inf
        self._target = min(max(self._target, bound if bound < np.inf else 0.0), ceiling, limit)
        sweep = self.search.sweep(Goal(self.alpha * (1 - self._undershoot), self._target), self._current)
        self._current = sweep.centers
        self._heat = max(self._heat - (net.work - before) / self._cooling_work, 0.0)
        if not sweep.needy:
            cost = min(net.rate(self._current).cost, self._target)
            self._keep_if_better(Goal(self.alpha, cost), limit)
            self._is_settled = not self._heat
            self._undershoot = min(self._undershoot, 2 * parameters.STEP.least)  # This is left for errors of radii.
            self._aim_at(cost * (1 - parameters.STEP.short / 2))
        elif not self._heat or self._target == limit:
            self._count_stall(sweep, limit)
        if not self.is_fair and self.search.clock.is_late():  # Hot centers would be of no use when time is up.
            self._heat = 0.0
            self._target *= 1 + parameters.STEP.short
        self._follow_pressure(sweep)
        return not sweep.needy

    def _aim_at(self, target: float) -> None:
        self._target = target
        self._least_needy = math.inf
        self._stalls = 0

    def _follow_pressure(self, sweep: Sweep) -> None:
        """Move the target toward where the pressure suits the heat: twice as fast until the swaps first fail."""
        tuned = parameters.EASING
        pressure = (sweep.uncovered + tuned.needy_weight * sweep.needy) / len(sweep.centers)
        self._has_failed |= sweep.uncovered > 0
        gain = tuned.gain if self._has_failed or not self._heat else 2 * tuned.gain
        self._target *= math.exp(gain * (min(pressure, 2 * tuned.pressure) - tuned.pressure * self._heat))

    def _count_stall(self, sweep: Sweep, limit: float) -> None:
        """Ease ever faster while the needy clusters get no fewer. In the end the search is stuck."""
        step = parameters.STEP
        self._stalls = 0 if sweep.needy < self._least_needy else self._stalls + 1
        self._least_needy = min(self._least_needy, sweep.needy)
        if self._stalls:
            self._undershoot *= 1 - 1 / step.patience
            self._target *= 1 + step.least * 2 ** ((self._stalls - 1) / 2)
        if self._stalls >= (step.patience if self.is_fair else 2 * step.patience):
            self._keep_if_better(self.search.net.rate(self._current), limit)
            self.restart(self.centers, step.short if self.is_fair else step.first)
            self._is_stuck = True

    def _keep_if_better(self, rated: Goal, limit: float) -> None:
        """Make the current centers, which have these figures, the best if they are better and within `limit`."""
        if self.rank_of(rated) < self.rank and rated.cost <= limit:
            self._accept(rated)
