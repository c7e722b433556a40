"""The rows that the driver holds and scans, and what it knows of their fair radii."""

from copy import copy

import numpy as np

from spark_fair.engines.rows import Rows
from spark_fair.engines.threads import nearest_on_all_cores, on_all_cores
from spark_fair.kernels.leaves import Leaves, joined, leaves_of, only
from spark_fair.radii.estimator import RadiusEstimator

_SLIGHT = 0.02  # Up to this share of new rows get leaves of their own, which is quicker than grouping all anew.
_NARROW = 1.01  # An interval whose ends are within this factor says more than any estimate.


class WorkingSet:
    """Some of the rows, each with an interval that holds its fair radius. Rows only join, so an index stays good.

    Every array has one entry for each row:

    - `low` and `high` are the interval. `low` may rest on r′, which holds with probability 1 - δ.
    - `sure_low` and `high` rest on a count of all the data, if the row `is_measured`.
    - `own_site` is the site nearest to the row, and no center can be nearer than its `floor`.

    `guide` estimates radii as well as the driver can, at first from the sample.
    """

    def __init__(self, rows: Rows, estimator: RadiusEstimator, all_rows: int) -> None:
        self.estimator = estimator
        self.guide = estimator
        self.space = estimator.geometry.space
        self.sites = estimator.sites
        self.all_rows = all_rows

        self.rows = rows[:0]
        self.points = np.empty((0, 0))
        self.hashes = np.empty(0, np.uint64)
        self.low = np.empty(0)
        self.sure_low = np.empty(0)
        self.high = np.empty(0)
        self.is_measured = np.empty(0, bool)
        self.own_site = np.empty(0, np.int64)
        self.floor = np.empty(0)
        self._estimates = np.empty(0)
        self._by_hash = np.empty(0, np.int64)
        self._leaves: Leaves | None = None
        self.add(rows)

    def __len__(self) -> int:
        return len(self.hashes)

    def copy(self) -> "WorkingSet":
        """Return a working set that changes apart from this one. Arrays that are never written in place are shared."""
        twin = copy(self)
        twin.low = self.low.copy()
        twin.sure_low = self.sure_low.copy()
        twin.high = self.high.copy()
        twin.is_measured = self.is_measured.copy()
        twin._estimates = self._estimates.copy()
        return twin

    @property
    def is_complete(self) -> bool:
        """Whether it holds every row."""
        return len(self) == self.all_rows

    @property
    def is_sure(self) -> bool:
        """Whether it holds every row with its exact radius, so that what is true here is true of the data."""
        return self.is_complete and bool((self.low == self.high).all())

    @property
    def leaves(self) -> Leaves:
        """The embedded rows, grouped into small balls for the kernels."""
        if self._leaves is None:
            self._leaves = self._grouped(self.points)
        return self._leaves

    def add(self, rows: Rows) -> np.ndarray:
        """Take in those of `rows` that are new, in the order of their hashes. Returns the index of each of `rows`."""
        hashes = rows.hashes()
        unique, firsts = np.unique(hashes, return_index=True)
        places = np.searchsorted(self.hashes, unique, sorter=self._by_hash)
        is_new = places == np.searchsorted(self.hashes, unique, "right", self._by_hash)
        if is_new.any():
            self._by_hash = np.insert(self._by_hash, places[is_new], len(self) + np.arange(is_new.sum()))
            self._append(rows[firsts[is_new]], unique[is_new])
        return self._by_hash[np.searchsorted(self.hashes, hashes, sorter=self._by_hash)]

    def record(self, rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """Store the intervals that a count of all the data has given for `rows`."""
        low = np.maximum(low, self.floor[rows])
        high = np.maximum(high, self.floor[rows])
        rough = self.rows.radius[rows]
        self.low[rows] = np.where(rough < high, np.maximum(low, rough), low)
        self.sure_low[rows] = low
        self.high[rows] = high
        self.is_measured[rows] = True

    def follow(self, guide: RadiusEstimator) -> None:
        """Take later estimates from a better `guide`."""
        self.guide = guide
        self._estimates = np.full(len(self), np.nan)

    def sorted_by(self, radii: np.ndarray) -> np.ndarray:
        """Return the rows' indices by rising `radii`. Hashes break ties."""
        return self._by_hash[np.argsort(radii[self._by_hash], kind="stable")]

    def nearest(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest of the embedded `targets` for each row, and the distance to it."""
        return nearest_on_all_cores(self.space, self.leaves, targets, np.zeros(len(targets)))

    def radii_by_neighbours(self, is_wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bound the radii of the wanted rows from below and above. Two radii differ by at most the rows' distance."""
        wanted = only(self.leaves, is_wanted)
        is_bounded = self.high < np.inf
        low = -nearest_on_all_cores(self.space, wanted, self.points[self.is_measured], -self.low[self.is_measured])[1]
        high = nearest_on_all_cores(self.space, wanted, self.points[is_bounded], self.high[is_bounded])[1]
        return low, high

    def likely_radii(self, rows: np.ndarray) -> np.ndarray:
        """Guess the radii of `rows`: the low end of a narrow interval, or else the guide's estimate."""
        radii = self.low[rows]
        high = self.high[rows]
        is_wide = high > _NARROW * radii
        radii[is_wide] = np.clip(self.estimates(rows[is_wide]), radii[is_wide], high[is_wide])
        return radii

    def estimates(self, rows: np.ndarray) -> np.ndarray:
        """Return the guide's estimates for `rows`. Each is computed once."""
        missing = rows[np.isnan(self._estimates[rows])]
        if len(missing):
            self._estimates[missing] = on_all_cores(self.guide.estimate, self.rows.raw[missing])
        return self._estimates[rows]

    def _append(self, rows: Rows, hashes: np.ndarray) -> None:
        known = len(self)
        count = len(rows)
        points = self.estimator.geometry.embed(rows.raw)
        self.rows = Rows.join([self.rows, rows])
        self.hashes = np.append(self.hashes, hashes)
        self.points = np.concatenate([self.points, points]) if known else points
        if self._leaves is not None and count < _SLIGHT * known:
            self._leaves = joined(self._leaves, self._grouped(points), self.points)
        else:
            self._leaves = None

        if self.sites is None:
            own_site = known + np.arange(count)
            floor = np.zeros(count)
        else:
            own_site, floor = self.sites.nearest(self._grouped(points))
        self.own_site = np.append(self.own_site, own_site)
        self.floor = np.append(self.floor, floor)

        is_exact = self.estimator.is_exact
        self.low = np.append(self.low, rows.radius)
        self.sure_low = np.append(self.sure_low, rows.radius if is_exact else floor)
        self.high = np.append(self.high, rows.radius if is_exact else np.full(count, np.inf))
        self.is_measured = np.append(self.is_measured, np.full(count, is_exact))
        self._estimates = np.append(self._estimates, np.full(count, np.nan))

    def _grouped(self, points: np.ndarray) -> Leaves:
        """Group points into leaves. Small ones prune better, except in many dimensions, where long ones suit BLAS."""
        return leaves_of(self.space, points, 64 if points.shape[1] < 16 else 256)
