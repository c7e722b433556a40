"""The cost and fairness of centers among points, when some rows may go unserved."""

from functools import partial

import numpy as np

from spark_fair.data.points.evaluation import measure
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.nearest import nearest
from spark_fair.passes.outliers import MOST_LISTED, choose_outliers
from spark_fair.passes.reach import ratios
from spark_fair.passes.solution import Solution
from spark_fair.radii.data import PointData
from spark_fair.radii.exact import exact_radii

_TURNS = 6  # Unfair rows that the working set lacked are sought at most this many times.
_SUSPECT = 0.95  # A row has its radius measured if its estimated ratio is above this share of α.


def measure_with_outliers(data: PointData, centers: np.ndarray, alpha: float, limit: float = np.inf) -> Solution:
    """Leave out the rows beyond `limit`, those that miss `alpha` and then the farthest, and measure the others."""
    working = data.working
    opened = data.opened(centers)
    allowance = data.allowance
    assert allowance is not None
    for _ in range(_TURNS):
        served = working.nearest(opened)[1]
        rows = np.flatnonzero(ratios(served, working.low) > alpha)
        rows = rows[ratios(served[rows], working.likely_radii(rows)) > _SUSPECT * alpha]
        rows = rows[np.argsort(-ratios(served[rows], working.likely_radii(rows)), kind="stable")[:MOST_LISTED]]
        masses = allowance.masses(working.rows[rows])
        rows = rows[np.cumsum(masses) - masses <= 2]  # twice what can be left out, since the order is only a guess
        suspects = Rows(working.rows.raw[rows], working.rows.weight[rows], exact_radii(data, rows))
        rule = choose_outliers(data.blocks, partial(served_at, opened), allowance, alpha, suspects, served[rows], limit)
        known = working.is_measured.sum()
        solution = measure(data, centers, alpha, outlier_rule=rule)
        if solution.fairness <= alpha or (working.is_measured.sum() == known and working.is_complete):
            break
    return solution


def served_at(opened: np.ndarray, block: Block) -> np.ndarray:
    """Return the distance from each row of a block to the nearest of the embedded points `opened`."""
    return nearest(block.geometry.space, block.leaves(), opened, np.zeros(len(opened)))[1]
