"""The rows that the driver holds and scans, and what it knows of their fair radii."""

from copy import copy

import numpy as np

from spark_fair.algorithms.radii.estimator import RadiusEstimator
from spark_fair.engines.rows import Rows
from spark_fair.engines.threads import on_all_cores
from spark_fair.kernels.leaves import Leaves, joined, leaves_of, only
from spark_fair.kernels.nearest import nearest

_SLIGHT = 0.02  # up to this share of new rows get leaves of their own, which is quicker than grouping all anew


class WorkingSet:
    """Rows only join, so an index stays good. Each fair radius lies from `low` to `high`.

    `low` may rest on r′, which holds with probability 1 - δ. `sure_low` and `high` rest on a count of all the data, if
    the row `is_measured`. `own_site` is the site nearest to each row, and no center can be nearer than its `floor`.
    `guide` estimates radii as well as the driver can: at first from the sample.
    """

    def __init__(self, rows: Rows, estimator: RadiusEstimator, all_rows: int) -> None:
        self.estimator, self.space, self.all_rows = estimator, estimator.geometry.space, all_rows
        self.rows = rows[:0]
        self.hashes, self._by_hash = np.empty(0, np.uint64), np.empty(0, np.int64)
        self.points: np.ndarray
        self.low, self.sure_low, self.high, self.is_measured = np.empty(0), np.empty(0), np.empty(0), np.empty(0, bool)
        self._estimates, self.floor, self.own_site = np.empty(0), np.empty(0), np.empty(0, np.int64)
        self.sites, self.guide = estimator.sites, estimator
        self._leaves: Leaves | None = None
        self.add(rows)

    def copy(self) -> "WorkingSet":
        """Return a working set that later changes to this one leave alone. Arrays that only grow anew are shared."""
        twin = copy(self)
        twin.low = self.low.copy()
        twin.sure_low = self.sure_low.copy()
        twin.high = self.high.copy()
        twin.is_measured = self.is_measured.copy()
        twin._estimates = self._estimates.copy()
        return twin

    def __len__(self) -> int:
        return len(self.hashes)

    @property
    def is_complete(self) -> bool:
        return len(self) == self.all_rows

    @property
    def is_sure(self) -> bool:
        """Whether it holds every row with its exact radius, so that what is true here is true of the data."""
        return self.is_complete and bool((self.low == self.high).all())

    @property
    def leaves(self) -> Leaves:
        if self._leaves is None:
            self._leaves = self._grouped(self.points)
        return self._leaves

    def _grouped(self, points: np.ndarray) -> Leaves:
        """Small leaves prune better, except in many dimensions, where long ones suit BLAS."""
        return leaves_of(self.space, points, 64 if points.shape[1] < 16 else 256)

    def add(self, rows: Rows) -> np.ndarray:
        """Take in those of `rows` that are new, in the order of their hashes. Returns the index of each of `rows`."""
        hashes = rows.hashes()
        unique, firsts = np.unique(hashes, return_index=True)
        places = np.searchsorted(self.hashes, unique, sorter=self._by_hash)
        is_new = places == np.searchsorted(self.hashes, unique, "right", self._by_hash)
        new, places = firsts[is_new], places[is_new]
        if len(new):
            radius, is_exact = rows.radius[new], self.estimator.is_exact
            known, points = len(self), self.estimator.geometry.embed(rows[new].raw)
            self.rows, self.hashes = Rows.join([self.rows, rows[new]]), np.append(self.hashes, hashes[new])
            self.points = np.concatenate([self.points, points]) if known else points
            is_slight = self._leaves is not None and len(new) < _SLIGHT * known
            self._leaves = joined(self.leaves, self._grouped(points), self.points) if is_slight else None
            own_site, floor = known + np.arange(len(new)), np.zeros(len(new))
            if self.sites is not None:
                own_site, floor = self.sites.nearest(self._grouped(points))
            self.own_site, self.floor = np.append(self.own_site, own_site), np.append(self.floor, floor)
            self.low = np.append(self.low, radius)
            self.sure_low = np.append(self.sure_low, radius if is_exact else floor)
            self.high = np.append(self.high, radius if is_exact else np.full(len(new), np.inf))
            self.is_measured = np.append(self.is_measured, np.full(len(new), is_exact))
            self._estimates = np.append(self._estimates, np.full(len(new), np.nan))
            self._by_hash = np.insert(self._by_hash, places, known + np.arange(len(new)))
        return self._by_hash[np.searchsorted(self.hashes, hashes, sorter=self._by_hash)]

    def record(self, rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        rough, low, high = self.rows.radius[rows], np.maximum(low, self.floor[rows]), np.maximum(high, self.floor[rows])
        self.low[rows] = np.where(rough < high, np.maximum(low, rough), low)
        self.sure_low[rows], self.high[rows], self.is_measured[rows] = low, high, True

    def sorted_by(self, radii: np.ndarray) -> np.ndarray:
        """Indices by rising `radii`. Hashes break ties."""
        return self._by_hash[np.argsort(radii[self._by_hash], kind="stable")]

    def nearest(self, targets: np.ndarray, offsets: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        return nearest(self.space, self.leaves, targets, np.zeros(len(targets)) if offsets is None else offsets)

    def radii_by_neighbours(self, is_wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A low and a high bound for the wanted rows, since a radius differs from a measured one by at most the way."""
        wanted, known = only(self.leaves, is_wanted), self.is_measured
        is_bounded = self.high < np.inf
        low = -nearest(self.space, wanted, self.points[known], -self.low[known])[1]
        return low, nearest(self.space, wanted, self.points[is_bounded], self.high[is_bounded])[1]

    def likely_radii(self, rows: np.ndarray) -> np.ndarray:
        """The low end of a narrow interval, or else the guide's estimate."""
        radii, high = self.low[rows], self.high[rows]
        is_wide = high > 1.01 * radii
        radii[is_wide] = np.clip(self.estimates(rows[is_wide]), radii[is_wide], high[is_wide])
        return radii

    def estimates(self, rows: np.ndarray) -> np.ndarray:
        if len(missing := rows[np.isnan(self._estimates[rows])]):
            self._estimates[missing] = on_all_cores(self.guide.estimate, self.rows.raw[missing])
        return self._estimates[rows]

    def follow(self, guide: RadiusEstimator) -> None:
        self.guide, self._estimates = guide, np.full(len(self), np.nan)
