"""The demand of rows with coordinates."""

from functools import partial

import numpy as np

from spark_fair.data.net import Plane
from spark_fair.data.points.distances import PointDistances
from spark_fair.data.points.plane_net import PlaneNet
from spark_fair.data.points.problem import PointProblem
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.leaves import Leaves
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.neighbours import shortlist_totals
from spark_fair.kernels.ranks import rank_distances
from spark_fair.kernels.space import MANHATTAN, PAD, Space
from spark_fair.passes.charge import Charge
from spark_fair.solver.total.demand import Demand, Shortlisted, Trips
from spark_fair.solver.total.parameters import MOST_PRICED_PAIRS, MOST_PRICED_SITES

_SAMPLE_ROWS = 60_000  # A sample has this many rows at least.
_CENTER_ROWS = 200  # At a large k it has this many for each center.
_MOST_COORDINATES = 3_000_000  # It has no more coordinates than this, nor a tenth as many rows.


class PointDemand(PointDistances, Demand):
    has_gaps = False
    problem: PointProblem

    def __init__(self, problem: PointProblem) -> None:
        super().__init__(problem.data, problem.counts)
        self.problem = problem
        self.fixed_count = len(problem.data.fixed)
        self.pair_work = (25 if self._space.sphere else 10) + self._width
        self.row_work = (100 if self._space.sphere else 10) + 10 * self._width
        self.sample_size = min(max(_SAMPLE_ROWS, _CENTER_ROWS * problem.k), _MOST_COORDINATES // max(self._width, 10))

    @property
    def longest(self) -> float:
        if self._space.sphere:
            return np.pi * self._space.sphere * (1 + PAD)
        parts = self._working.leaves, self._data.sites.leaves
        pivots = np.concatenate([*(leaves.pivots for leaves in parts), self._data.fixed])
        diagonal = np.linalg.norm(np.ptp(pivots, axis=0), 1 if self._space.kind == MANHATTAN else 2)
        return float(diagonal + sum(leaves.radii.max() for leaves in parts)) * (1 + PAD)

    @property
    def pricing_work(self) -> float:
        pairs = len(self._working) * self.site_count
        if self.site_count > MOST_PRICED_SITES or pairs > MOST_PRICED_PAIRS:
            return np.inf
        near = min(1.0, 3 * self._width / self.problem.k)  # the share of the pairs that pruning leaves
        return pairs * near * (1 + self._width / 32)

    def add(self, rows: Rows) -> np.ndarray:
        return self._working.add(rows)

    def trips(self, centers: np.ndarray) -> Trips:
        return partial(_trips, self._data.opened(centers))

    def row_order(self) -> np.ndarray:
        return self._row_leaves.order

    def home_rows(self) -> np.ndarray:
        if self._working.sites is None:
            return np.arange(len(self._working))
        return _nearest(self._space, self._working.sites.leaves, self._working.points)[0]

    def shortlist_totals(self, centers: np.ndarray, shortlists: np.ndarray, charge: Charge, unit: float) -> Shortlisted:
        return partial(_shortlisted, self._data.opened(centers), self._data.sites.points[shortlists], charge, unit)

    def nearest(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places, distances = _nearest(
            self._space, self._row_leaves, np.concatenate([self._data.fixed, self._site_points[centers]])
        )
        places -= len(self._data.fixed)
        places[places < 0] = len(centers)
        return places, distances

    def ranked(self, centers: np.ndarray, rows: np.ndarray, rank: int) -> np.ndarray:
        if len(centers) < rank:
            return np.full(len(rows), np.inf)
        asked = self._grouped(self._row_leaves.points, rows)
        opened = self._grouped(self._site_points, centers)
        return rank_distances(self._space, asked, opened, np.ones(len(centers)), np.array([float(rank)])).ravel()

    def part(self, net: Plane) -> Demand:
        assert isinstance(net, PlaneNet)
        return _PartDemand(self.problem, net.leaves)


class _PartDemand(PointDemand):
    """Measures among the rows of one region, which are its sites too."""

    def __init__(self, problem: PointProblem, leaves: Leaves) -> None:
        super().__init__(problem)
        self._leaves = leaves

    @property
    def _row_leaves(self) -> Leaves:
        return self._leaves

    @property
    def _site_points(self) -> np.ndarray:
        return self._leaves.points


def _nearest(space: Space, leaves: Leaves, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return nearest(space, leaves, targets, np.zeros(len(targets)))


def _trips(opened: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    return _nearest(block.geometry.space, block.leaves(), opened)


def _shortlisted(opened: np.ndarray, shortlists: np.ndarray, charge: Charge, unit: float, block: Block) -> np.ndarray:
    space = block.geometry.space
    leaves = block.leaves()
    cells = _nearest(space, leaves, opened)[0] - (len(opened) - len(shortlists))
    return shortlist_totals(space, leaves.points, block.rows.weight / unit, cells, shortlists, charge.tariff)
