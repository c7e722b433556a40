"""FairCenter, and the search for the least cost at which it opens at most k centers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spark_fair.kernels.scans import greedy_scan
from spark_fair.passes.measures import ROUNDING, reach_of
from spark_fair.radii.data import PointData

# Calibrations of speed: the head of the scans is kept once the costs are within a factor, if so many are left to try.
_CLOSE = 1.2
_MANY_COSTS = 16


class Witnesses(NamedTuple):
    """One more row than there are centers to place, no two of which can share a center within min(α·r, `cost`).

    Or one row that has no site so near. `rows` index the working set, and `radii` are no less than their fair radii.
    """

    rows: np.ndarray
    radii: np.ndarray
    cost: float


class NoSolution(Exception):
    """FairCenter opens more than k centers at any cost, which proves that no k centers are α-fair."""

    def __init__(self, witnesses: Witnesses) -> None:
        self.witnesses = witnesses


class _Head(NamedTuple):
    """The start of every scan at `least_cost` or above: the rows whose reach α sets come first, and fare the same.

    They open `centers`, from which or from a fixed one each row is `served` away. The `rest` may still need a center.
    """

    least_cost: float
    centers: np.ndarray
    rest: np.ndarray
    served: np.ndarray


class FairCenter:
    """FairCenter on the working set, from the fixed centers on. `radii` must be no less than the fair ones."""

    def __init__(self, data: PointData, alpha: float, radii: np.ndarray) -> None:
        self._data = data
        self._alpha = alpha * (1 + 4 * ROUNDING)
        self._radii = radii
        self._order = data.working.sorted_by(radii)
        self._plain = _Head(0.0, np.empty(0, np.int64), self._order, data.working.nearest(data.fixed)[1])
        self._head = self._plain

    def __call__(self, cost: float) -> np.ndarray | Witnesses:
        """Return the rows at which to open centers, or witnesses that every α-fair solution costs more than `cost`."""
        working = self._data.working
        free = self._data.free
        reach = 2 * reach_of(self._radii, self._alpha, cost)
        if len(stranded := np.flatnonzero(2 * working.floor > reach)[:1]):
            return Witnesses(stranded, self._radii[stranded], cost)
        head = self._head if cost >= self._head.least_cost else self._plain
        queue = head.rest
        if len(head.centers) or len(self._data.fixed):
            queue = queue[head.served[queue] > reach[queue]]
        left = free - len(head.centers)
        centers = greedy_scan(working.space, working.leaves, queue, reach, np.zeros(len(reach)), left)
        centers = np.append(head.centers, centers)
        return centers if len(centers) <= free else Witnesses(centers, self._radii[centers], cost)

    def search(
        self, cost_at: Callable[[int], float], count: int, failing: int, witnesses: Witnesses
    ) -> tuple[np.ndarray, int, Witnesses]:
        """Bisect `count` rising costs for one that passes just above one that fails.

        Returns its centers, its number and the witnesses of that failure. The number of centers is not monotone in the
        cost, and need not be: the failure alone is the lower bound. So a cost that was `failing` on fewer rows still
        counts, and the next is tried first. -1 stands for none.
        """
        passing = count
        centers = np.empty(0, np.int64)
        trial = failing + 1 if failing >= 0 else count - 1
        while passing - failing > 1:
            found = self(cost_at(trial))
            if not isinstance(found, Witnesses):
                passing = trial
                centers = found
            elif trial == count - 1:
                at_any_cost = self(np.inf)
                raise NoSolution(at_any_cost if isinstance(at_any_cost, Witnesses) else found)
            else:
                failing = trial
                witnesses = found
            trial = count - 1 if passing == count else (failing + passing) // 2
            is_close = failing >= 0 and passing < count and cost_at(passing) < _CLOSE * cost_at(failing)
            if is_close and self._head is self._plain and passing - failing > _MANY_COSTS:
                self._head = self._head_of(centers, cost_at(failing))
        return centers, passing, witnesses

    def _head_of(self, centers: np.ndarray, least_cost: float) -> _Head:
        """Return what all scans from `least_cost` up have in common, given the `centers` of one of them."""
        working = self._data.working
        reach = reach_of(self._radii, self._alpha, np.inf)
        centers = centers[reach[centers] <= least_cost]
        served = working.nearest(np.concatenate([self._data.fixed, working.points[centers]]))[1]
        rest = self._order[((reach > least_cost) & (served > 2 * least_cost))[self._order]]
        return _Head(least_cost, centers, rest, served)
