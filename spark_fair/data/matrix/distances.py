"""Rows under a matrix as the checker of an objective reads them."""

import numpy as np

from spark_fair.data.matrix.data import MatrixData
from spark_fair.engines.rows import Rows
from spark_fair.kernels.median_prices import listed_loads
from spark_fair.kernels.neighbours import Tariff
from spark_fair.kernels.pairs import Pairs, transposed, within
from spark_fair.passes.counts import Counts
from spark_fair.passes.held_rows import HeldRows
from spark_fair.passes.slots import slots_of


class MatrixDistances(HeldRows[MatrixData]):
    """The rows that the driver holds and their distances to the sites. `Demand` describes the members."""

    def __init__(self, data: MatrixData, counts: Counts) -> None:
        super().__init__(data, counts)
        self._to_fixed = np.empty(0)

    @property
    def rows(self) -> Rows:
        return self._data.rows

    @property
    def site_count(self) -> int:
        return len(self._data.sites)

    @property
    def radius_ceilings(self) -> np.ndarray:
        return self.rows.radius

    def to_fixed(self) -> np.ndarray:
        if len(self._to_fixed) < len(self.rows):
            self._to_fixed = self._data.to_fixed()
        return self._to_fixed

    def pairs(self, sites: np.ndarray, rows: np.ndarray, radii: np.ndarray) -> Pairs:
        near = within(self._pairs_by_row(), rows, radii)
        return transposed(near, slots_of(sites, self.site_count), len(sites))

    def load_ceilings(self, radii: np.ndarray, bids: np.ndarray, tariff: Tariff) -> np.ndarray:
        return listed_loads(self._pairs_by_site(), radii, bids, tariff)

    def _pairs_by_row(self) -> Pairs:
        return self._data.open_pairs()

    def _pairs_by_site(self) -> Pairs:
        return transposed(self._pairs_by_row(), np.arange(self.site_count), self.site_count)
