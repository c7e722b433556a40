"""The demand of rows under a matrix of distances."""

from functools import partial

import numpy as np

from spark_fair.data.matrix.distances import MatrixDistances
from spark_fair.data.matrix.problem import MatrixProblem
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.pairs import Pairs, holding_radii, nearest_open, owners, transposed, within
from spark_fair.passes.charge import Charge
from spark_fair.solver.total.demand import Demand, Shortlisted, Trips


class MatrixDemand(MatrixDistances, Demand):
    problem: MatrixProblem
    has_gaps = True
    pair_work = 10.0
    row_work = 30.0

    def __init__(self, problem: MatrixProblem) -> None:
        super().__init__(problem.data, problem.counts)
        self.problem = problem
        self.fixed_count = len(problem.data.fixed)
        self.sample_size = 6 * problem.data.batch

    @property
    def longest(self) -> float:
        return float(self.rows.matrix.pairs.lengths.max(initial=0))

    @property
    def pricing_work(self) -> float:
        return 4.0 * len(self.problem.whole_net().pairs.sites)

    def add(self, rows: Rows) -> np.ndarray:
        return self._data.add(rows)

    def trips(self, centers: np.ndarray) -> Trips:
        return partial(_trips, self._data.slots(centers))

    def row_order(self) -> np.ndarray:
        return np.argsort(self.problem.whole_net().own_site, kind="stable")

    def home_rows(self) -> np.ndarray:
        return np.maximum(nearest_open(self.problem.whole_net().by_site, np.arange(len(self.rows)))[0], 0)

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

    def _pairs_by_row(self) -> Pairs:
        return self.problem.whole_net().pairs

    def _pairs_by_site(self) -> Pairs:
        return self.problem.whole_net().by_site

    def _by_row(self, centers: np.ndarray) -> Pairs:
        return transposed(within(self.problem.whole_net().by_site, centers), np.arange(len(self.rows)), len(self.rows))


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
