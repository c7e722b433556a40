"""The cost and fairness of given centers under a table of distances, where every radius is exact."""

from functools import partial
from operator import add

import numpy as np

from spark_fair.algorithms.matrix.data import MatrixData, served_by
from spark_fair.algorithms.passes.outliers import MOST_LISTED, choose_outliers
from spark_fair.algorithms.passes.reach import ratios
from spark_fair.algorithms.passes.shortlist import Shortlist, add_each
from spark_fair.algorithms.passes.solution import NAMED_ROWS, Solution, without_outliers
from spark_fair.core.outlier_rule import OutlierRule
from spark_fair.engines.rows import Block, Rows


def measure(data: MatrixData, centers: np.ndarray, alpha: float) -> Solution:
    """The cost is infinite if a row that is no outlier reaches no center."""
    slots, outlier_rule = data.slots(centers), None
    if data.allowance is not None:
        found = data.blocks.fold(partial(_unfair, slots, alpha), add).rows
        suspects = Rows(np.ascontiguousarray(found.raw[:, :-1]), found.weight, found.radius)
        outlier_rule = choose_outliers(
            data.blocks, partial(served_by, slots), data.allowance, alpha, suspects, found.raw[:, -1]
        )
    worst, farthest = data.blocks.fold(partial(_extremes, slots, outlier_rule), add_each)
    cost, fairness = float(farthest.score[0]), float(worst.score[0])
    return Solution(
        centers, cost, fairness, fairness, True, data.add(worst.rows), data.add(farthest.rows), outlier_rule
    )


def _unfair(slots: np.ndarray, alpha: float, block: Block) -> Shortlist:
    """Without their pairs, and with the distance as a last coordinate."""
    rows, served = block.rows, served_by(slots, block)
    where = np.flatnonzero((ratio := ratios(served, rows.radius)) > alpha)
    bare = Rows(np.column_stack([rows.raw, served]), rows.weight, rows.radius)
    return Shortlist.of(bare, where, ratio[where], MOST_LISTED + 1)


def _extremes(slots: np.ndarray, outlier_rule: OutlierRule | None, block: Block) -> tuple[Shortlist, ...]:
    rows, served = block.rows, without_outliers(outlier_rule, block.rows, served_by(slots, block))
    scores = ratios(served, rows.radius), served
    return tuple(Shortlist.of(rows, np.arange(len(rows)), score, NAMED_ROWS) for score in scores)
