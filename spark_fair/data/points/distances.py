"""Rows with coordinates as the checker of an objective reads them."""

from functools import partial, reduce

import numpy as np

from spark_fair.engines.rows import Rows
from spark_fair.engines.threads import in_threads
from spark_fair.kernels.leaves import Leaves, leaves_of, stretches
from spark_fair.kernels.neighbours import Tariff, load_ceilings, near_pairs
from spark_fair.kernels.pairs import Pairs, within
from spark_fair.passes.counts import Counts
from spark_fair.passes.held_rows import HeldRows
from spark_fair.radii.data import PointData
from spark_fair.radii.working_set import WorkingSet

_SITE_LEAF = 32  # This many sites are pruned together.


class PointDistances(HeldRows[PointData]):
    """The rows that the driver holds and their distances to its sites. `Demand` describes the members."""

    def __init__(self, data: PointData, counts: Counts) -> None:
        super().__init__(data, counts)
        self._space = self._working.space
        self._width = self._working.points.shape[1]

    @property
    def rows(self) -> Rows:
        return self._working.rows

    @property
    def _working(self) -> WorkingSet:
        return self._data.working

    @property
    def _row_leaves(self) -> Leaves:
        return self._working.leaves

    @property
    def _site_points(self) -> np.ndarray:
        return self._data.sites.points

    @property
    def site_count(self) -> int:
        return len(self._site_points)

    @property
    def radius_ceilings(self) -> np.ndarray:
        return self._working.high

    def to_fixed(self) -> np.ndarray:
        return self._working.nearest(self._data.fixed)[1]

    def pairs(self, sites: np.ndarray, rows: np.ndarray, radii: np.ndarray) -> Pairs:
        leaves = self._grouped(self._site_points, sites)
        found = near_pairs(self._space, leaves, self._row_leaves.points.take(rows, axis=0), radii)
        return within(found, np.argsort(leaves.order))

    def load_ceilings(self, radii: np.ndarray, bids: np.ndarray, tariff: Tariff) -> np.ndarray:
        task = partial(load_ceilings, self._space, rows=self._working.points, radii=radii, bids=bids, tariff=tariff)
        return reduce(np.add, in_threads(task, stretches(self._data.sites.leaves, 2), self._width))

    def _grouped(self, points: np.ndarray, chosen: np.ndarray) -> Leaves:
        return leaves_of(self._space, points.take(chosen, axis=0), _SITE_LEAF if self._width < 16 else None)
