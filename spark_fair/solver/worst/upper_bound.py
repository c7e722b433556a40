"""The upper bound: the best centers on the net, and the searches that take turns to improve them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_fair.data.net import JUST_UNDER, Net
from spark_fair.passes.measures import Goal
from spark_fair.solver.cover.cover_search import CoverSearch


class Costs(NamedTuple):
    """What a run knows of the cost.

    No α-fair centers cost less than `bound`, and fairness may not be bought for a cost above `limit`. The run ends
    early at fair centers that cost at most `enough`.
    """

    bound: float
    limit: float
    enough: float


class Search(ABC):
    """A way to improve an upper bound. Once it `is_stuck`, the next search has its turn."""

    is_stuck = False

    @abstractmethod
    def run(self, upper: "UpperBound", work: float, costs: Costs) -> None:
        """Spend about `work` on moving the current centers of `upper`, and have it accept any that are better."""

    @abstractmethod
    def restart(self, upper: "UpperBound", is_near: bool) -> None:
        """Start afresh from the centers of `upper`, which may be known to be near the best."""

    @abstractmethod
    def adapt(self, upper: "UpperBound", seemed: Goal, aimed: Goal, leeway: float) -> None:
        """Go on in a new net. In the last one the best centers `seemed` so good, and the search had `aimed` so high."""

    def begin_epoch(self, upper: "UpperBound", work: float) -> None:  # noqa: B027
        """Prepare for runs that add up to about `work`."""

    def give_up_cost(self) -> None:  # noqa: B027
        """Let α be regained at any cost up to the limit."""

    def far_goal(self, upper: "UpperBound") -> Goal | None:
        """Return the goal in view, if the current centers are so far from the best that these say little."""
        return None

    def settle(self, upper: "UpperBound", limit: float, work: float) -> None:  # noqa: B027
        """Go on until there is no far goal, for about `work` at most. No centers may cost more than `limit`."""


class UpperBound:
    """Holds the best `centers` for one `alpha`, and runs its `searches` in turn. They all work through one `cover`.

    `best` is the fairness of those centers, or α if they meet it, and their cost. `current` are the centers at which
    the last search stopped. The bound `is_done` once nothing better is possible on the net.
    """

    def __init__(self, cover: CoverSearch, centers: np.ndarray, alpha: float, searches: Sequence[Search]) -> None:
        self.cover = cover
        self.alpha = alpha
        self._searches = searches
        self.restart(centers)

    @property
    def is_fair(self) -> bool:
        """Whether the best centers meet α on the net."""
        return self.best.alpha <= self.alpha

    @property
    def misses_alpha(self) -> bool:
        """Whether the best centers are unfair, and the search is not about to bring others from afar."""
        return not self.is_fair and self._search.far_goal(self) is None

    @property
    def rank(self) -> Goal:
        """A key that is lower for better centers: first by how far they miss α, then by cost."""
        return self.rank_of(self.best)

    @property
    def frontier(self) -> tuple[np.ndarray, Goal]:
        """The centers around which the net should be made true, and the goal that they are meant to meet."""
        if (goal := self._search.far_goal(self)) is not None:
            return self.current, goal
        return self.centers, Goal(self.alpha, self.best.cost if self.is_fair else np.inf)

    def rank_of(self, rated: Goal) -> Goal:
        """Return the `rank` of centers with this fairness and cost."""
        return Goal(max(rated.alpha, self.alpha), rated.cost)

    def begin_epoch(self, work: float) -> None:
        """Prepare for runs that add up to about `work`."""
        for search in self._searches:
            search.begin_epoch(self, work)

    def run(self, work: float, *, bound: float = 0.0, limit: float = np.inf, enough: float = 0.0) -> None:
        """Spend about `work` on better centers. `Costs` explains the other arguments."""
        net = self.cover.net
        end = net.work + work
        for search in self._searches:
            if not search.is_stuck and net.work < end:
                search.run(self, end - net.work, Costs(bound, limit, enough))
            if not search.is_stuck:
                break

    def settle(self, limit: float, work: float = np.inf) -> bool:
        """Bring a search that is far from the best centers to rest, within `limit`. Says whether there was one."""
        if self._search.far_goal(self) is None:
            return False
        self._search.settle(self, limit, work)
        return True

    def restart(self, centers: np.ndarray, is_near: bool = False) -> None:
        """Go on from `centers`, even if they are worse than the best. If they are near the best, steps are short."""
        self._take(centers)
        for search in self._searches:
            search.restart(self, is_near)

    def offer(self, centers: np.ndarray, limit: float = np.inf) -> None:
        """Go on from `centers` if they are better than the best, cost no more than `limit`, and keep the sites."""
        rated = self.cover.net.rate(centers, self.alpha)
        if self.rank_of(rated) < self.rank and rated.cost <= limit and self.cover.kept.room(centers) >= 0:
            self.restart(centers, is_near=True)

    def move_to(self, net: Net, leeway: float = 0.0) -> None:
        """Go on in a net that knows more. If the centers turn out worse there, aim at what they had seemed to be.

        Among many centers, α may then be regained at a cost that is the share `leeway` higher.
        """
        seemed = self.best
        current, aimed = self.frontier
        self.cover.move_to(net)
        self._take(self.centers)
        self.current = current
        for search in self._searches:
            search.adapt(self, seemed, aimed, leeway)

    def give_up_cost(self) -> None:
        """Let a missed α be regained at any cost that the caller allows, and not only near the one that was reached."""
        if self.misses_alpha:
            self._search.give_up_cost()
            self.restart(self.centers, is_near=True)

    # For the searches

    def accept(self, rated: Goal) -> None:
        """Make the current centers, which have this fairness and cost, the best."""
        self.centers: np.ndarray = self.current
        self.best: Goal = rated
        self.is_done = not len(self.centers) or rated.cost == 0

    def goes_on(self, end: float, costs: Costs) -> bool:
        """Say whether a run has work left before `end`, time, and something to gain. At the bound, it is done."""
        if self.cover.net.work >= end or self.is_done or self.cover.clock.is_up():
            return False
        if self.is_fair and self.best.cost <= costs.enough:
            return False
        self.is_done = self.is_fair and self.best.cost * JUST_UNDER <= costs.bound
        return not self.is_done

    @property
    def _search(self) -> Search:
        return next(search for search in self._searches if not search.is_stuck)

    def _take(self, centers: np.ndarray) -> None:
        self.current = centers
        self.accept(self.cover.net.rate(centers, self.alpha))
