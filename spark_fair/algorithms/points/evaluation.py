"""The cost and fairness of given centers over all rows, from exact radii for only a few of them.

r′(p) ≤ r(p), and r(p) ≥ r(q) - d(p, q) for any q. These give each row a bound on its ratio. The rows with the worst
bounds are measured, which also tightens the bounds around them, until the highest bound meets the highest ratio.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from spark_fair.algorithms.passes.reach import ratios
from spark_fair.algorithms.passes.shortlist import Shortlist, add_each, spread_out
from spark_fair.algorithms.passes.solution import NAMED_ROWS, PRECISION, Solution, without_outliers
from spark_fair.algorithms.radii.data import PointData
from spark_fair.algorithms.radii.exact import narrow
from spark_fair.algorithms.radii.working_set import WorkingSet
from spark_fair.core.outlier_rule import OutlierRule
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.cells import cells_around
from spark_fair.kernels.hashing import waiting_times
from spark_fair.kernels.leaves import Leaves, only
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.space import Space

_MOST_ROUNDS = 40  # data on which nearly all rows tie would take a pass for every few of them
_LEADERS = 300  # rows whose estimated radii give the first guess at the fairness
_FIRST_LIMIT = 0.98  # of that guess: too low a limit brings idle rows, and too high a one costs a pass
_LOW_WIDTH = 3  # in more dimensions a measured row clears no neighbour, so it need only be cleared itself
_USUAL_EXCESS = 1.15  # r is usually this far above r′, so a bound less far above the limit is likely to clear
_GROWTH, _MOST_BATCHES = 3, 16  # the rows measured in a round grow so fast, up to so many batches

# Picks more rows for the working set, given a block, its leaves, and each row's cluster and distance.
RowGenerator = Callable[[Block, Leaves, np.ndarray, np.ndarray], Shortlist]


def measure(
    data: PointData,
    centers: np.ndarray,
    alpha: float,
    give_up_above: float = np.inf,
    generators: Sequence[RowGenerator] = (),
    also: np.ndarray | None = None,
    outlier_rule: OutlierRule | None = None,
) -> Solution:
    """Measure until bound and witness are within 1%, and on the same side of `alpha`.

    A witness above `give_up_above` ends this early, with a looser bound. The rows `also` are measured on the way.
    """
    working, opened = data.working, data.opened(centers)
    most = data.batch // (1 if give_up_above == np.inf else 2)
    served = without_outliers(outlier_rule, working.rows, working.nearest(opened)[1])
    leaders = _top(ratios(served, working.low), _LEADERS)
    limit, outside = _FIRST_LIMIT * ratios(served[leaders], working.likely_radii(leaders)).max(), np.inf
    limit, named = min(limit, np.finfo(float).max), NAMED_ROWS
    for turn in range(_MOST_ROUNDS):
        if outside > limit:
            farthest, outside = _inspect(data, opened, limit, most, generators if turn == 0 else (), outlier_rule)
        cluster, served = working.nearest(opened)
        served = without_outliers(outlier_rule, working.rows, served)
        bounds = _bounds(working.space, working.leaves, served, working.low, _anchors(data), limit)
        wanted = [_spread(data, opened, cluster, bounds, limit, most), _top(_likely(data, served), named)]
        rows = np.unique(np.concatenate(wanted if also is None or turn else [*wanted, also]))
        rows = rows[working.low[rows] < working.high[rows]]
        if len(rows) and give_up_above > 0:
            is_alone = turn > 0 and working.points.shape[1] > _LOW_WIDTH
            is_usual = bounds[rows] / _USUAL_EXCESS < limit
            narrow(data, rows, ratios(served[rows], limit) * (1 + 1e-9) * is_usual if is_alone else None)
            bounds = _bounds(working.space, working.leaves, served, working.low, _anchors(data), limit)

        proven = ratios(served, working.high)
        witnessed, worst = float(proven.max()), _top(_likely(data, served), NAMED_ROWS)
        fairness = max(float(bounds.max()), outside, witnessed)
        limit = min(witnessed * (1 + 0.9 * PRECISION), alpha if witnessed <= alpha else np.inf)
        is_settled = fairness <= limit and (working.low[worst] == working.high[worst]).all()
        if is_settled or witnessed >= give_up_above:
            break
        most = min(_GROWTH * most, _MOST_BATCHES * data.batch)
        if fairness <= limit:  # only the worst rows' exact radii are left: take their rivals too, not one in each pass
            named = 10 * NAMED_ROWS
    return Solution(
        centers, float(served[farthest[0]]), fairness, witnessed, bool(is_settled), worst, farthest, outlier_rule
    )


def _top(scores: np.ndarray, count: int) -> np.ndarray:
    high = np.flatnonzero(scores >= np.partition(scores, -min(count, len(scores)))[-min(count, len(scores))])
    return high[np.argsort(-scores[high], kind="stable")[:count]]


def _likely(data: PointData, served: np.ndarray) -> np.ndarray:
    """The highest ratio that each row with a finite interval may have. The rest rank below all of those."""
    bounds = ratios(served, data.working.low)
    return np.where(data.working.high < np.inf, bounds, -1 / (1 + bounds))


def _anchors(data: PointData) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose measured radius says more than r′, and those radii."""
    working = data.working
    is_useful = (working.low > working.rows.radius) & ~_is_only_cleared(working) & (not working.is_sure)
    return working.points[is_useful], working.low[is_useful]


def _is_only_cleared(working: WorkingSet) -> np.ndarray:
    """Whether all that is known of a row's radius is that it suffices for the row itself, and so for no neighbour."""
    return working.is_measured & (working.high == np.inf) & (working.points.shape[1] > _LOW_WIDTH)


def _bounds(
    space: Space, leaves: Leaves, served: np.ndarray, low: np.ndarray, anchors: tuple[np.ndarray, ...], limit: float
) -> np.ndarray:
    """An upper bound on each ratio, tightened where it is above `limit`."""
    in_doubt = only(leaves, ratios(served, low) > limit)
    return ratios(served, np.maximum(low, -nearest(space, in_doubt, anchors[0], -anchors[1])[1]))


def _spread(
    data: PointData, opened: np.ndarray, cluster: np.ndarray, bounds: np.ndarray, limit: float, most: int
) -> np.ndarray:
    """Up to `most` working rows in doubt: the worst of each cell, and others from all over."""
    working = data.working
    rows = np.flatnonzero((bounds > limit) & (working.low < working.high))
    order = spread_out(bounds[rows], cells_around(working.points, rows, opened, cluster), working.hashes[rows])
    rest = order[most // 2 :]
    return rows[np.append(order[: most // 2], rest[np.argsort(working.hashes[rows[rest]])[: most // 2]])]


def _inspect(
    data: PointData,
    opened: np.ndarray,
    limit: float,
    most: int,
    generators: Sequence[RowGenerator],
    outlier_rule: OutlierRule | None,
) -> tuple[np.ndarray, float]:
    """One pass. Returns the farthest rows, and a bound on the ratios of all rows outside the working set."""
    working = data.working
    if working.is_complete:
        return _top(without_outliers(outlier_rule, working.rows, working.nearest(opened)[1]), NAMED_ROWS), 0.0
    known = working.hashes[_is_only_cleared(working)]
    task = partial(_inspect_block, opened, _anchors(data), known, limit, max(1, most // 2), generators, outlier_rule)
    cleared, farthest, worst, *others = data.blocks.fold(task, add_each)
    found = working.add(Rows.join([part.rows for part in (farthest, worst, *others)]))
    return found[: len(farthest.rows)], max(*cleared, worst.missed)


def _inspect_block(
    opened: np.ndarray,
    anchors: tuple[np.ndarray, ...],
    known: np.ndarray,
    limit: float,
    most: int,
    generators: Sequence[RowGenerator],
    outlier_rule: OutlierRule | None,
    block: Block,
) -> tuple:
    """The rows whose hashes are `known` are left to the driver."""
    space, leaves, rows = block.geometry.space, block.leaves(), block.rows
    cluster, served = nearest(space, leaves, opened, np.zeros(len(opened)))
    served = without_outliers(outlier_rule, rows, served)
    bounds = _bounds(space, leaves, served, rows.radius, anchors, limit)
    doubts = np.flatnonzero(bounds > limit)
    doubts = doubts[~np.isin(rows[doubts].hashes(), known)] if len(known) else doubts
    cells = cells_around(leaves.points, doubts, opened, cluster)
    return (
        [float(bounds.max(where=bounds <= limit, initial=0))],
        Shortlist.of(rows, np.arange(len(rows)), served, NAMED_ROWS),
        Shortlist.of(rows, doubts, bounds[doubts], most, cells),
        # The worst rows huddle together. Random ones spread out, and so clear more of their neighbours.
        Shortlist.of(rows, doubts, waiting_times(rows[doubts].hashes(), len(anchors[1]) + len(known)), most),
        *(generate(block, leaves, cluster, served) for generate in generators),
    )
