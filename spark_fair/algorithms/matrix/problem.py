"""The feed of a net under a table of distances. It knows every site and every radius, and may only lack rows."""

from collections.abc import Callable
from functools import partial

import numpy as np

from spark_fair.algorithms.cover.net import Goal
from spark_fair.algorithms.cover.relaxation import Round
from spark_fair.algorithms.matrix.data import MatrixData, served_by
from spark_fair.algorithms.matrix.evaluation import measure_pairs
from spark_fair.algorithms.matrix.net import MatrixNet
from spark_fair.algorithms.passes.outliers import strained_rows
from spark_fair.algorithms.passes.shortlist import Shortlist, add_each
from spark_fair.algorithms.points.evaluation import Solution
from spark_fair.algorithms.problem import Problem, masses_of
from spark_fair.algorithms.proof.checker import Claim, Proof, check
from spark_fair.algorithms.radii.data import ROUNDING, ratios
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.pairs import nearest_open

_RIM = 0.95  # of the net's cost or fairness: rows that are served better will not come to set it
_RIM_DEPTH = 2  # rows that share their nearest site: more would ask the same thing


class MatrixProblem(Problem):
    def __init__(self, problem: MatrixData) -> None:
        self.problem, self.stages = problem, problem.blocks.stages

    @property
    def is_sure(self) -> bool:
        return self.problem.is_complete

    def net(self, *, for_proof: bool = False) -> MatrixNet:
        rows, masses = self.problem.rows, masses_of(self.problem.allowance, self.problem.rows, for_proof)
        return self.problem.net().view(rows.radius * (1 + 2 * ROUNDING * for_proof), 1.0, masses)

    def meet(self, centers: np.ndarray, goal: Goal, rows: np.ndarray) -> None:
        self.look_around(centers)

    def look_around(self, centers: np.ndarray) -> bool:
        problem, slots = self.problem, self.problem.slots(centers)
        if problem.is_complete:
            return False
        if problem.allowance is None:
            task = partial(_rim, slots, self.net().rate(centers), problem.batch)
            problem.add(Rows.join([found.rows for found in problem.blocks.fold(task, add_each)]))
        else:
            problem.add(strained_rows(problem.blocks, partial(served_by, slots), problem.allowance, 4 * problem.batch))
        return True

    def verify(self, centers: np.ndarray, alpha: float, must_be_fair: bool) -> Solution:
        return measure_pairs(self.problem, centers, alpha)

    def certify(self, goal: Callable[[float], Goal], figure: float, found: Round) -> tuple[Proof | None, float]:
        """The claim is for the next distance that the table holds, since nothing lies between."""
        claimed = goal(figure)._replace(cost=self.net(for_proof=True).unchanged_below(goal(figure), found.rows))
        return check(self.problem, Claim(self.problem.rows[found.rows], found.prices, *claimed)), 0.0

    def start_at(self, previous: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        homes = np.flatnonzero(np.isin(self.problem.sites, previous))
        return self.padded(homes[: self.problem.free]), homes

    def padded(self, centers: np.ndarray) -> np.ndarray:
        """Up to k, each time at the nearest site of the farthest row that would gain by it, and then at any."""
        net, count = self.net(), min(self.problem.free, len(self.problem.sites))
        served = net.served(centers)
        while len(centers) < count and (gains := np.where(net.to_own < served, served, 0)).any():
            centers = np.append(centers, net.own_site[gains.argmax()])
            served = np.minimum(served, net.served(centers[-1:]))
        return np.append(centers, np.setdiff1d(np.arange(count), centers))[:count]


def _rim(slots: np.ndarray, known: Goal, most: int, block: Block) -> tuple[Shortlist, ...]:
    rows, served = block.rows, served_by(slots, block)
    cells, found = nearest_open(rows.matrix.pairs, np.arange(len(slots)))[0], []
    for score, limit in ((served, known.cost), (ratios(served, rows.radius), known.alpha)):
        where = np.flatnonzero(score >= _RIM * limit)
        found.append(Shortlist.of(rows, where, score[where], most, cells[where], _RIM_DEPTH))
    return tuple(found)
