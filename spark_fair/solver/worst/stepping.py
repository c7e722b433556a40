"""Stepping: the search that asks for a goal one step better than the best centers, first in fairness, then in cost.

A step is a share of the best figure so far.
"""

import numpy as np

from spark_fair.data.net import JUST_UNDER, largeness
from spark_fair.passes.measures import Goal
from spark_fair.solver.cover.cover_search import Attempt, Verdict
from spark_fair.solver.worst.upper_bound import Costs, Search, UpperBound

LOOSEST = 100  # A fairness of this many times α stands for an infinite one, from which no step would lead down.

_LONG_STEP = 0.16  # A long first step leaves the paper's centers quickly, but one out of reach wastes its bursts.
_SHORT_STEP = 0.02  # A search that is near the best centers, or in a valley, takes this step.
_LEAST_STEP = 0.002  # Below this, any gain at all is asked for; a lower one spends more time on less gain.
_PATIENCE = 8  # A short step is halved after this many failures; more reach harder goals, and waste more on others.
_HASTE = 2  # A longer step is halved after this many failures; more reach further, and waste more bursts.
_UNDERSHOOT = 0.05  # Swaps aim this share of the step below α, for each axis; more covers more rows, but can fail.
_MOST_UNDERSHOOT = 0.5  # In many dimensions they aim no more than this share of the step below it.
_LEAST_EXTRA_COST = 0.002  # To regain α, the cost may first rise by this share, and then by twice as much each time.
_MOST_EXTRA_COST = 0.16  # Beyond this share, α is regained at any cost.


class Stepping(Search):
    """Halves its step when a goal keeps failing, and is never stuck.

    At a step of 0 the goal is anything better at all. If even that is impossible on the net, the upper bound is done.
    """

    def __init__(self) -> None:
        self._own_limit = np.inf  # While α is being regained, this keeps the cost near what had been reached.
        self._last_limit = np.inf
        self._step = _LONG_STEP
        self._is_stalled = False
        self._failures = 0

    def run(self, upper: UpperBound, work: float, costs: Costs) -> None:
        if not upper.is_fair and costs.limit > self._last_limit * (1 + self._step):  # Old failures no longer count.
            upper.restart(upper.centers)
        elif self._is_stalled and self._is_hasty:
            self._set_step(self._step / 2)
        self._last_limit = costs.limit
        self._is_stalled = True  # It stays so unless this run gains, or changes its step.
        end = upper.cover.net.work + work
        while upper.goes_on(end, costs):
            if upper.is_fair:
                self._lower_cost(upper, costs)
            else:
                self._lower_fairness(upper, costs.limit)

    def restart(self, upper: UpperBound, is_near: bool) -> None:
        self._set_step(_SHORT_STEP if is_near else _LONG_STEP)

    def adapt(self, upper: UpperBound, seemed: Goal, aimed: Goal, leeway: float) -> None:
        step = self._step
        was_fair = seemed.alpha <= upper.alpha
        if was_fair and not upper.is_fair:
            if largeness(upper.cover.net.free) > 1:  # New rows are mended here and there, seldom at a higher cost.
                self._own_limit = seemed.cost * (1 + leeway)
            else:
                self._own_limit = max(seemed.cost, upper.best.cost * (1 - step))
            step = max(step, _SHORT_STEP)
        elif was_fair and upper.best.cost > seemed.cost:
            step = max(step, (1 - seemed.cost / upper.best.cost) / 2)
        self._set_step(step)

    def give_up_cost(self) -> None:
        self._own_limit = np.inf

    @property
    def _is_hasty(self) -> bool:
        return self._step > _SHORT_STEP

    def _lower_cost(self, upper: UpperBound, costs: Costs) -> None:
        """Run one burst toward a cost that is one step lower, but at most half the way to the bound."""
        cost = upper.best.cost
        halfway = (1 - costs.bound / cost) / 2
        self._step = min(self._step, max(halfway, _SHORT_STEP))
        target = min(max(cost * (1 - self._step), costs.bound, costs.enough), cost * JUST_UNDER)
        attempt = self._burst(upper, Goal(upper.alpha, target), to_beat=cost)
        if attempt.fair_cost < cost:
            upper.accept(Goal(upper.alpha, attempt.fair_cost))
            self._set_step(self._step)
        elif attempt.verdict in (Verdict.FAILED, Verdict.IMPOSSIBLE):
            self._shorten_step(upper, attempt.verdict)

    def _lower_fairness(self, upper: UpperBound, limit: float) -> None:
        """Run one burst toward a fairness that is one step nearer to α."""
        target = min(upper.best.alpha * min(1 - self._step, JUST_UNDER), LOOSEST * upper.alpha)
        verdict = self._burst(upper, Goal(max(target, upper.alpha), min(self._own_limit, limit))).verdict
        if verdict is Verdict.COVERED:
            upper.accept(upper.cover.net.rate(upper.current, upper.alpha))
            self._set_step(_LONG_STEP if upper.is_fair and self._own_limit == np.inf else self._step)
        elif verdict is not Verdict.UNFINISHED:
            if self._own_limit < limit:
                self._raise_own_limit(upper, verdict)
            else:
                self._shorten_step(upper, verdict)

    def _burst(self, upper: UpperBound, goal: Goal, to_beat: float = 0.0) -> Attempt:
        """Move the current centers toward `goal`."""
        undershoot = self._step * min(_UNDERSHOOT * upper.cover.net.width, _MOST_UNDERSHOOT)
        failures = self._failures if self._step == 0 else min(self._failures, 1)  # HiGHS is a last resort.
        attempt = upper.cover.burst(goal, upper.current, undershoot=undershoot, failures=failures, to_beat=to_beat)
        upper.current = attempt.centers
        return attempt

    def _set_step(self, step: float) -> None:
        """Take this step from now on, and forget the failures so far."""
        self._step = step
        self._is_stalled = False
        self._failures = 0

    def _is_hopeless(self, verdict: Verdict) -> bool:
        """Count a failure, and return whether the goal should be given up."""
        self._failures += 1
        return verdict is Verdict.IMPOSSIBLE or self._failures >= (_HASTE if self._is_hasty else _PATIENCE)

    def _shorten_step(self, upper: UpperBound, verdict: Verdict) -> None:
        """After a failure, halve the step if its goal is hopeless."""
        if not self._is_hopeless(verdict):
            return
        if self._step > 0:
            step = self._step / 4 if verdict is Verdict.IMPOSSIBLE else self._step / 2
            self._set_step(step if step >= _LEAST_STEP else 0.0)
        elif verdict is Verdict.IMPOSSIBLE:
            upper.is_done = True
        else:  # A longer step may lead out of this valley.
            self._set_step(_SHORT_STEP)

    def _raise_own_limit(self, upper: UpperBound, verdict: Verdict) -> None:
        """After a failure to regain α, allow twice as much extra cost if the goal is hopeless."""
        if self._is_hopeless(verdict):
            extra = max(self._own_limit / upper.best.cost - 1, _LEAST_EXTRA_COST)
            self._own_limit = np.inf if extra > _MOST_EXTRA_COST else self._own_limit * (1 + extra)
            self._failures = 0
