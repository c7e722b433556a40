"""The cost and fairness of given centers under a distance matrix, where every radius is exact."""

from functools import partial
from operator import add

import numpy as np

from spark_fair.assignment import OutlierRule
from spark_fair.data.matrix.data import MatrixData, served_by
from spark_fair.engines.rows import Block, Rows
from spark_fair.passes.outliers import MOST_LISTED, choose_outliers
from spark_fair.passes.reach import ratios
from spark_fair.passes.shortlist import Shortlist, add_each
from spark_fair.passes.solution import NAMED_ROWS, Solution, without_outliers


def measure(
    data: MatrixData, centers: np.ndarray, alpha: float, outlier_rule: OutlierRule | None = None, limit: float = np.inf
) -> Solution:
    """Measure centers on all rows. The cost is infinite if a row that is no outlier reaches no center.

    The outliers are chosen here, beginning with the rows beyond `limit`, unless their rule is given.
    """
    slots = data.slots(centers)
    if data.allowance is not None and outlier_rule is None:
        unfair = data.blocks.fold(partial(_unfair, slots, alpha), add).rows
        suspects = Rows(np.ascontiguousarray(unfair.raw[:, :-1]), unfair.weight, unfair.radius)
        serve = partial(served_by, slots)
        outlier_rule = choose_outliers(data.blocks, serve, data.allowance, alpha, suspects, unfair.raw[:, -1], limit)
    worst, farthest = data.blocks.fold(partial(_extremes, slots, outlier_rule), add_each)
    return Solution(
        centers,
        cost=float(farthest.score[0]),
        fairness=float(worst.score[0]),
        witnessed=float(worst.score[0]),
        is_settled=True,
        worst=data.add(worst.rows),
        farthest=data.add(farthest.rows),
        outlier_rule=outlier_rule,
    )


def _unfair(slots: np.ndarray, alpha: float, block: Block) -> Shortlist:
    """List the rows that miss `alpha`. To keep them small they lose their pairs, and end in their distance instead."""
    rows = block.rows
    served = served_by(slots, block)
    ratio = ratios(served, rows.radius)
    where = np.flatnonzero(ratio > alpha)
    bare = Rows(np.column_stack([rows.raw, served]), rows.weight, rows.radius)
    return Shortlist.of(bare, where, ratio[where], MOST_LISTED + 1)


def _extremes(slots: np.ndarray, outlier_rule: OutlierRule | None, block: Block) -> tuple[Shortlist, Shortlist]:
    """List the rows with the highest ratios, and those with the longest distances, apart from the outliers."""
    rows = block.rows
    served = without_outliers(outlier_rule, rows, served_by(slots, block))
    everyone = np.arange(len(rows))
    worst = Shortlist.of(rows, everyone, ratios(served, rows.radius), NAMED_ROWS)
    return worst, Shortlist.of(rows, everyone, served, NAMED_ROWS)
