"""The demand of rows under a matrix of distances."""

from functools import partial

import numpy as np

from spark_fair.algorithms.matrix.net import slots_of
from spark_fair.algorithms.matrix.problem import MatrixProblem
from spark_fair.algorithms.median.demand import Demand, Shortlisted, Trips
from spark_fair.algorithms.passes.charge import Charge
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.median_prices import listed_loads
from spark_fair.kernels.neighbours import Tariff
from spark_fair.kernels.pairs import Pairs, holding_radii, nearest_open, owners, transposed, within


class MatrixDemand(Demand):
    has_gaps = True
    pair_work = 10.0
    row_work = 30.0

    def __init__(self, problem: MatrixProblem) -> None:
        self.problem = problem
        self.fixed_count = len(problem.data.fixed)
        self.sample_size = 6 * problem.data.batch
        self._data = problem.data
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

    @property
    def longest(self) -> float:
        return float(self.rows.matrix.pairs.lengths.max(initial=0))

    @property
    def pricing_work(self) -> float:
        return 4.0 * len(self._data.net().pairs.sites)

    def add(self, rows: Rows) -> np.ndarray:
        return self._data.add(rows)

    def trips(self, centers: np.ndarray) -> Trips:
        return partial(_trips, self._data.slots(centers))

    def row_order(self) -> np.ndarray:
        return np.argsort(self._data.net().own_site, kind="stable")

    def home_rows(self) -> np.ndarray:
        return np.maximum(nearest_open(self._data.net().by_site, np.arange(len(self.rows)))[0], 0)

    def shortlist_totals(self, centers: np.ndarray, shortlists: np.ndarray, charge: Charge, unit: float) -> Shortlisted:
        """Return the task for a pass. A row that lacks the pair pays as for twice the longest trip."""
        sites = self._data.sites[shortlists]
        return partial(_shortlisted, self._data.slots(centers), self.fixed_count, sites, charge, 2 * self.longest, unit)

    def nearest(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places, distances = nearest_open(self._by_row(centers), np.arange(len(centers)))
        to_fixed = self.to_fixed()
        return np.where(to_fixed <= distances, len(centers), places), np.minimum(distances, to_fixed)

    def ranked(self, centers: np.ndarray, rows: np.ndarray, rank: int) -> np.ndarray:
        return holding_radii(self._by_row(centers), np.ones(len(centers)), float(rank))[rows]

    def pairs(self, sites: np.ndarray, rows: np.ndarray, radii: np.ndarray) -> Pairs:
        near = within(self._data.net().pairs, rows, radii)
        return transposed(near, slots_of(sites, self.site_count), len(sites))

    def load_ceilings(self, radii: np.ndarray, bids: np.ndarray, tariff: Tariff) -> np.ndarray:
        return listed_loads(self._data.net().by_site, radii, bids, tariff)

    def _by_row(self, centers: np.ndarray) -> Pairs:
        return transposed(within(self._data.net().by_site, centers), np.arange(len(self.rows)), len(self.rows))

    def to_fixed(self) -> np.ndarray:
        if len(self._to_fixed) < len(self.rows):
            self._to_fixed = nearest_open(self.rows.matrix.pairs, self._data.slots(np.empty(0, np.int64)))[1]
        return self._to_fixed


def _trips(slots: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    return nearest_open(block.rows.matrix.pairs, slots)


def _shortlisted(
    slots: np.ndarray,
    fixed_count: int,
    shortlists: np.ndarray,
    charge: Charge,
    longest: float,
    unit: float,
    block: Block,
) -> np.ndarray:
    pairs = block.rows.matrix.pairs
    totals = np.zeros(shortlists.shape, np.int64)
    cells = nearest_open(pairs, slots)[0] - fixed_count
    owner = owners(pairs)
    rows = np.flatnonzero(cells >= 0)
    for place in range(shortlists.shape[1]):
        is_wanted = pairs.sites == shortlists[np.maximum(cells, 0), place][owner]
        lengths = np.full(len(cells), longest)
        lengths[owner[is_wanted]] = pairs.lengths[is_wanted]
        np.add.at(
            totals[:, place], cells[rows], np.rint(block.rows.weight * charge(lengths) / unit).astype(np.int64)[rows]
        )
    return totals
