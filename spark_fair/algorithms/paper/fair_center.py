"""FairCenter, and the search for the least cost at which it opens at most k centers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spark_fair.algorithms.passes.reach import ROUNDING, reach_of
from spark_fair.algorithms.radii.data import PointData
from spark_fair.kernels.scans import greedy_scan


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


class FairCenter:
    """FairCenter on the working set, from the fixed centers on. `radii` must be no less than the fair ones."""

    def __init__(self, data: PointData, alpha: float, radii: np.ndarray) -> None:
        self._data = data
        self._alpha = alpha * (1 + 4 * ROUNDING)
        self._radii = radii
        self._order = data.working.sorted_by(radii)
        self._to_fixed = data.working.nearest(data.fixed)[1]

    def __call__(self, cost: float) -> np.ndarray | Witnesses:
        """Return the rows at which to open centers, or witnesses that every α-fair solution costs more than `cost`."""
        working = self._data.working
        free = self._data.free
        reach = 2 * reach_of(self._radii, self._alpha, cost)
        if len(stranded := np.flatnonzero(2 * working.floor > reach)[:1]):
            return Witnesses(stranded, self._radii[stranded], cost)
        queue = self._order[(self._to_fixed > reach)[self._order]] if len(self._data.fixed) else self._order
        centers = greedy_scan(working.space, working.leaves, queue, reach, np.zeros(len(reach)), free)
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
        return centers, passing, witnesses
