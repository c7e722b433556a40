"""The upper bound: centers on the net whose fairness is brought down to α, and then their cost."""

import numpy as np

from spark_fair.data.net import JUST_UNDER, Net, largeness
from spark_fair.passes.reach import Goal
from spark_fair.solver import parameters
from spark_fair.solver.cover.cover_search import CoverSearch, Verdict
from spark_fair.solver.cover.highs import exact_pairs_after

LOOSEST = 100  # A fairness of this many times α stands for an infinite one, from which no step would lead down.


class UpperBound:
    """Improves centers for one `alpha`, by asking its own cover search for a goal that is one step better than they.

    `centers` are the best so far, and `best` is their fairness, or α if they meet it, and their cost. The step is
    halved when a goal keeps failing. At a step of 0 the goal is anything better at all, and if even that is
    impossible on the net, the search `is_done`.
    """

    def __init__(self, search: CoverSearch, centers: np.ndarray, alpha: float) -> None:
        self.search = search
        self.alpha = alpha
        self._own_limit = np.inf  # While α is being regained, this keeps the cost near what had been reached.
        self._last_limit = np.inf
        self.is_done = False
        self._step = 0.0
        self._is_stalled = False
        self.restart(centers)

    @property
    def is_fair(self) -> bool:
        """Whether the best centers meet α on the net."""
        return self.best.alpha <= self.alpha

    @property
    def rank(self) -> Goal:
        """A key that is lower for better centers: first by how far they miss α, then by cost."""
        return self.rank_of(self.best)

    @property
    def frontier(self) -> tuple[np.ndarray, Goal]:
        """The centers around which the net should be made true, and the goal that they are meant to meet."""
        return self.centers, Goal(self.alpha, self.best.cost if self.is_fair else np.inf)

    @property
    def is_hot(self) -> bool:
        """Whether the search is far from its best centers, which then say little of what it will reach."""
        return False

    def begin_epoch(self, work: float) -> None:
        """Prepare for runs that add up to about `work`."""

    def settle(self, limit: float) -> None:
        """Go on until the search is no longer hot. No centers may cost more than `limit`."""

    @property
    def _is_hasty(self) -> bool:
        return self._step > parameters.STEP.short

    def rank_of(self, rated: Goal) -> Goal:
        """Return the `rank` of centers with this fairness and cost."""
        return Goal(max(rated.alpha, self.alpha), rated.cost)

    def branch(self, alpha: float | None = None) -> "UpperBound":
        """Return a search of its own that starts from the best centers, for the same α unless another is given."""
        other = UpperBound(self.search.branch(), self.centers, self.alpha if alpha is None else alpha)
        other._own_limit = self._own_limit
        return other

    def restart(self, centers: np.ndarray, step: float | None = None) -> None:
        """Go on from `centers`, even if they are worse than the best, with this `step` or else a long one."""
        self._set_step(parameters.STEP.first if step is None else step)
        self._current = centers
        self._accept(self.search.net.rate(centers, self.alpha))

    def offer(self, centers: np.ndarray, limit: float = np.inf) -> None:
        """Go on from `centers` if they are better than the best, and cost no more than `limit`."""
        rated = self.search.net.rate(centers, self.alpha)
        if self.rank_of(rated) < self.rank and rated.cost <= limit:
            self.restart(centers, parameters.STEP.short)

    def move_to(self, net: Net, leeway: float = 0.0) -> None:
        """Go on in a net that knows more. If the centers turn out worse there, aim at what they had seemed to be.

        Among many centers, α may then be regained at a cost that is the share `leeway` higher.
        """
        seemed = self.best
        was_fair = self.is_fair
        self.search.move_to(net)
        self.restart(self.centers, self._step)
        if was_fair and not self.is_fair:
            if largeness(net.free) > 1:  # The new rows are mended here and there, which seldom takes a higher cost.
                self._own_limit = seemed.cost * (1 + leeway)
            else:
                self._own_limit = max(seemed.cost, self.best.cost * (1 - self._step))
            self._step = max(self._step, parameters.STEP.short)
        elif was_fair and self.best.cost > seemed.cost:
            self._step = max(self._step, (1 - seemed.cost / self.best.cost) / 2)

    def give_up_cost(self) -> None:
        """Let α be regained at any cost that the caller allows, and no longer only near the cost that was reached."""
        self._own_limit = np.inf
        self.restart(self.centers, parameters.STEP.short)

    def run(
        self,
        work: float,
        *,
        bound: float = 0.0,
        limit: float = np.inf,
        enough: float = 0.0,
    ) -> None:
        """Spend about `work` on better centers.

        No α-fair centers cost less than `bound`, and fairness may not be bought for a cost above `limit`. The run ends
        early at fair centers that cost at most `enough`.
        """
        if not self.is_fair and limit > self._last_limit * (1 + self._step):  # Earlier failures no longer count.
            self.restart(self.centers)
        elif self._is_stalled and self._is_hasty:
            self._set_step(self._step / 2)
        self._last_limit = limit
        self._is_stalled = True  # It stays so unless this run gains, or changes its step.
        net = self.search.net
        end = net.work + work
        while net.work < end and not self.is_done and not self.search.clock.is_up():
            if not self.is_fair:
                self._lower_fairness(limit)
            elif self.best.cost <= enough:
                break
            elif self.best.cost * JUST_UNDER <= bound:
                self.is_done = True
            else:
                self._lower_cost(bound, enough)

    def _lower_cost(self, bound: float, enough: float) -> None:
        """Run one burst toward a cost that is one step lower, but at most half the way to the `bound`."""
        cost = self.best.cost
        halfway = (1 - bound / cost) / 2
        if self._step > max(halfway, parameters.STEP.short):
            self._step = max(halfway, parameters.STEP.short)
        target = min(max(cost * (1 - self._step), bound, enough), cost * JUST_UNDER)
        verdict, fair_cost = self._burst(Goal(self.alpha, target), to_beat=cost)
        if fair_cost < cost:
            self._accept(Goal(self.alpha, fair_cost))
        elif verdict in (Verdict.FAILED, Verdict.IMPOSSIBLE):
            self._shorten_step(verdict)

    def _lower_fairness(self, limit: float) -> None:
        """Run one burst toward a fairness that is one step nearer to α."""
        target = min(self.best.alpha * min(1 - self._step, JUST_UNDER), LOOSEST * self.alpha)
        verdict, _ = self._burst(Goal(max(target, self.alpha), min(self._own_limit, limit)))
        if verdict is Verdict.COVERED:
            self._accept(self.search.net.rate(self._current, self.alpha))
            if self.is_fair and self._own_limit == np.inf:
                self._set_step(parameters.STEP.first)
        elif verdict is not Verdict.UNFINISHED:
            if self._own_limit < limit:
                self._raise_own_limit(verdict)
            else:
                self._shorten_step(verdict)

    def _burst(self, goal: Goal, to_beat: float = 0.0) -> tuple[Verdict, float]:
        """Move the current centers toward `goal`. Returns the verdict, and their cost if they are seen to be fair."""
        undershoot = self._step * min(parameters.SWAP.undershoot * self.search.net.width, 1 / 2)
        failures = self._failures if self._step == 0 else min(self._failures, 1)  # Large cores are a last resort.
        attempt = self.search.burst(
            goal,
            self._current,
            undershoot=undershoot,
            exact_pairs=exact_pairs_after(failures, parameters.SWAP.exact_pairs),
            to_beat=to_beat,
        )
        self._current = attempt.centers
        return attempt.verdict, attempt.fair_cost

    def _accept(self, rated: Goal) -> None:
        """Make the current centers, which have this fairness and cost, the best."""
        self.centers = self._current
        self.best = rated
        self._is_stalled = False
        self._failures = 0
        self.is_done = not len(self.centers) or rated.cost == 0

    def _set_step(self, step: float) -> None:
        self._step = step
        self._is_stalled = False
        self._failures = 0

    def _is_hopeless(self, verdict: Verdict) -> bool:
        """Count a failure, and return whether the goal should be given up."""
        self._failures += 1
        patience = parameters.STEP.haste if self._is_hasty else parameters.STEP.patience
        return verdict is Verdict.IMPOSSIBLE or self._failures >= patience

    def _shorten_step(self, verdict: Verdict) -> None:
        """After a failure, halve the step if its goal is hopeless."""
        if not self._is_hopeless(verdict):
            return
        if self._step > 0:
            step = self._step / 4 if verdict is Verdict.IMPOSSIBLE else self._step / 2
            self._set_step(step if step >= parameters.STEP.least else 0.0)
        elif verdict is Verdict.IMPOSSIBLE:
            self.is_done = True
        else:  # A longer step may lead out of this valley.
            self._set_step(parameters.STEP.short)

    def _raise_own_limit(self, verdict: Verdict) -> None:
        """After a failure to regain α, allow twice as much extra cost if the goal is hopeless."""
        if self._is_hopeless(verdict):
            extra = max(self._own_limit / self.best.cost - 1, parameters.STEP.least)
            self._own_limit = np.inf if extra > parameters.STEP.first else self._own_limit * (1 + extra)
            self._failures = 0
