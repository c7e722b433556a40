"""The problem on a distance matrix. Its net knows every site and every radius, and may only lack rows."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from spark_fair.data.matrix.data import MatrixData, served_by
from spark_fair.data.matrix.evaluation import measure
from spark_fair.data.matrix.net import MatrixNet
from spark_fair.data.matrix.start import fair_center, padded
from spark_fair.data.net import Round
from spark_fair.data.parameters import NET
from spark_fair.data.problem import Problem, Promise, Start
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.pairs import nearest_open
from spark_fair.passes.counts import Counts
from spark_fair.passes.outliers import Serve, strained_rows
from spark_fair.passes.reach import ROUNDING, Goal, ratios
from spark_fair.passes.shortlist import Shortlist, add_each
from spark_fair.passes.solution import Solution
from spark_fair.proof.checker import Claim, Proof
from spark_fair.proof.matrix import check_matrix

_OUTLIER_BATCHES = 4  # This limits the memory for the possible outliers that one pass returns.


class MatrixProblem(Problem):
    """Rows with a list of distances. These need obey no triangle inequality, so nothing is promised of the start."""

    def __init__(self, data: MatrixData, counts: Counts) -> None:
        self.data = data
        self.k = data.k
        self.free = data.free
        self.counts = counts
        self.allowance = data.allowance
        self.promise = Promise()
        self.stages = data.blocks.stages
        self._net: MatrixNet | None = None

    def whole_net(self) -> MatrixNet:
        """Return the net of the driver's rows as they now stand. Only a view of it has radii."""
        data = self.data
        if self._net is None or self._net.row_count < len(data.rows):
            self._net = MatrixNet(data.open_pairs(), max(len(data.sites), 1), data.to_fixed(), data.free)
        return self._net

    def start(self, alpha: float) -> Start:
        with self.stages.stage("fair center"):
            rows, witnesses, bound = fair_center(self.net(), alpha)
            centers = padded(self.data, self.whole_net(), np.unique(self.whole_net().own_site[rows[: self.free]]))
        with self.stages.stage("prove"):
            priced = self.data.rows[witnesses], np.ones(len(witnesses))
            proof = self.check(Claim(*priced, alpha, bound), self.free)
            proof = proof or self.check(Claim(*priced, alpha, 0.0), self.free)
            assert proof is not None
        with self.stages.stage("reach"):
            return Start(centers, proof, bound, reach_everyone=self.evaluate(centers, math.inf).cost < math.inf)

    def start_at(self, places: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        in_place = np.flatnonzero(np.isin(self.data.sites, places))
        return padded(self.data, self.whole_net(), in_place[: self.free]), in_place

    def build_net(self, cost: float) -> None:
        """Do nothing more: the rows that the driver took first suit centers of any cost."""

    def net(self, *, for_proof: bool = False) -> MatrixNet:
        rows = self.data.rows
        radii = rows.radius * (1 + 2 * ROUNDING) if for_proof else rows.radius
        return self.whole_net().view(radii, 1.0, self._masses(rows, for_proof))

    @property
    def is_complete(self) -> bool:
        return self.data.is_complete

    @property
    def is_sure(self) -> bool:
        return self.data.is_complete

    def add_farthest_rows(self, centers: np.ndarray) -> bool:
        data = self.data
        if data.is_complete:
            return False
        if data.allowance is None:
            task = partial(_rim, data.slots(centers), self.net().rate(centers), data.batch)
            data.add(Rows.join([found.rows for found in data.blocks.fold(task, add_each)]))
        else:
            data.add(strained_rows(data.blocks, self.distances(centers), data.allowance, _OUTLIER_BATCHES * data.batch))
        return True

    def add_violated_rows(self, centers: np.ndarray, goal: Goal, rows: np.ndarray) -> None:
        self.add_farthest_rows(centers)

    def add_overloaded_sites(self, goal: Callable[[float], Goal], figure: float, found: Round) -> float:
        """Return 0, since the net has every site."""
        return 0.0

    @property
    def blocks(self) -> Blocks:
        return self.data.blocks

    def distances(self, centers: np.ndarray) -> Serve:
        return partial(served_by, self.data.slots(centers))

    def site_distances(self) -> Serve:
        return self.distances(np.arange(len(self.data.sites)))

    def evaluate(
        self, centers: np.ndarray, alpha: float, must_be_fair: bool = False, limit: float = math.inf
    ) -> Solution:
        return measure(self.data, centers, alpha, limit=limit)

    def places(self, centers: np.ndarray) -> np.ndarray:
        return self.data.sites[centers]

    def check(self, claim: Claim, free: int) -> Proof | None:
        return check_matrix(self.data, claim, free)

    def certify(
        self, goal: Callable[[float], Goal], figure: float, found: Round, free: int | None = None
    ) -> tuple[Proof | None, float]:
        """Claim the next distance that the matrix holds, since no cost lies between."""
        cost = self.net(for_proof=True).unchanged_below(goal(figure), found.rows)
        claim = Claim(self.data.rows[found.rows], found.prices, goal(figure).alpha, cost)
        return self.check(claim, self.free if free is None else free), 0.0


def _rim(slots: np.ndarray, known: Goal, most: int, block: Block) -> tuple[Shortlist, ...]:
    """List the rows whose distance, and then those whose ratio, is near or above the worst that is `known`.

    Rows that share their nearest site ask much the same of the centers, so only a few of them are listed.
    """
    rows = block.rows
    served = served_by(slots, block)
    own_site = nearest_open(rows.matrix.pairs, np.arange(len(slots)))[0]
    found = []
    for score, worst in ((served, known.cost), (ratios(served, rows.radius), known.alpha)):
        where = np.flatnonzero(score >= (1 - NET.error) * worst)
        found.append(Shortlist.of(rows, where, score[where], most, own_site[where], NET.rim_depth))
    return tuple(found)
