"""The cost and fairness of given centers over all rows, from exact radii for only a few of them.

r′(p) ≤ r(p), and r(p) ≥ r(q) - d(p, q) for any q. These give each row an upper bound on its ratio. The rows with the
worst bounds are measured, which also tightens the bounds around them, until the highest bound meets the *witness*:
the highest ratio that is known for sure.
"""

from functools import partial

import numpy as np

from spark_fair.algorithms.passes.reach import ratios
from spark_fair.algorithms.passes.shortlist import Shortlist, add_each, spread_out
from spark_fair.algorithms.passes.solution import NAMED_ROWS, PRECISION, Solution, without_outliers
from spark_fair.algorithms.points.rim import Rim
from spark_fair.algorithms.radii.data import PointData
from spark_fair.algorithms.radii.exact import narrow
from spark_fair.algorithms.radii.working_set import WorkingSet
from spark_fair.core.outlier_rule import OutlierRule
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.cells import cells_around
from spark_fair.kernels.columns import arcs
from spark_fair.kernels.hashing import waiting_times
from spark_fair.kernels.leaves import Leaves, flattened, only
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.space import Space

# Calibrations of speed. They decide how many passes an evaluation takes, and not how precise it is.
_LEADERS = 300  # The estimated radii of this many rows give the first guess at the fairness.
_FIRST_LIMIT = 0.98  # The first limit is this share of that guess: a lower one brings idle rows, a higher one a pass.
_LOW_WIDTH = 3  # In more dimensions a measured row clears no neighbour, so it need only be cleared itself.
_USUAL_EXCESS = 1.15  # r is usually this factor above r′, so a bound less far above the limit is likely to clear.
_MANY_ANCHORS = 2000  # Among more, the nearest anchor is nearly the best, and several times as quick to find.
_GROWTH = 3  # Each round measures this many times more rows than the last.
_RIVALS = 10 * NAMED_ROWS  # This many rows are measured at once if only the order of the worst ones is still open.

# Limits.
_MOST_BATCHES = 16  # This limits the memory of a round.
_MOST_ROUNDS = 40  # Data on which nearly all rows tie would take a pass for every few of them.
_AIM = 0.9 * PRECISION  # Rounding cannot take a figure from here to beyond the stated precision.
_ROUNDING = 1 + 1e-9

# The points of rows whose measured radius bounds those of their neighbours, and those radii.
Anchors = tuple[np.ndarray, np.ndarray]


def measure(
    data: PointData,
    centers: np.ndarray,
    alpha: float,
    give_up_above: float = np.inf,
    with_rim: bool = False,
    also: np.ndarray | None = None,
    outlier_rule: OutlierRule | None = None,
) -> Solution:
    """Measure radii until the bound on the fairness and the witness are within 1%, and on the same side of `alpha`.

    A witness at or above `give_up_above` ends this early, with a looser bound; at 0 no radius is measured. The first
    round can help a search on the way: `with_rim` it adds the rim to the working set, and it measures the rows `also`.
    """
    working = data.working
    opened = data.opened(centers)
    most = data.batch if give_up_above == np.inf else data.batch // 2
    named = NAMED_ROWS
    limit = _first_limit(working, opened, outlier_rule)  # A row is in doubt if its bound is above this.
    outside = np.inf  # This bounds the ratios of all rows outside the working set.
    for turn in range(_MOST_ROUNDS):
        if outside > limit:
            farthest, outside = _inspect(data, opened, limit, most, with_rim and turn == 0, outlier_rule)
        cluster, served = working.nearest(opened)
        served = without_outliers(outlier_rule, working.rows, served)
        bounds = _bounds(working.space, working.leaves, served, working.low, _anchors(working), limit)

        rows = np.union1d(_in_doubt(working, opened, cluster, bounds, limit, most), _worst(working, served, named))
        if turn == 0 and also is not None:
            rows = np.union1d(rows, also)
        rows = rows[working.low[rows] < working.high[rows]]
        if len(rows) and give_up_above > 0:
            only_clear = turn > 0 and working.points.shape[1] > _LOW_WIDTH
            narrow(data, rows, _sufficient_radii(served[rows], bounds[rows], limit) if only_clear else None)
            bounds = _bounds(working.space, working.leaves, served, working.low, _anchors(working), limit)

        witnessed = float(ratios(served, working.high).max())
        fairness = max(float(bounds.max()), outside, witnessed)
        worst = _worst(working, served, NAMED_ROWS)
        limit = witnessed * (1 + _AIM)
        if witnessed <= alpha:
            limit = min(limit, alpha)
        is_settled = bool(fairness <= limit and (working.low[worst] == working.high[worst]).all())
        if is_settled or witnessed >= give_up_above:
            break
        most = min(_GROWTH * most, _MOST_BATCHES * data.batch)
        if fairness <= limit:
            named = _RIVALS
    return Solution(centers, float(served[farthest[0]]), fairness, witnessed, is_settled, worst, farthest, outlier_rule)


def _first_limit(working: WorkingSet, opened: np.ndarray, outlier_rule: OutlierRule | None) -> float:
    """Return a finite guess at the fairness that errs a little low."""
    served = without_outliers(outlier_rule, working.rows, working.nearest(opened)[1])
    leaders = _top(ratios(served, working.low), _LEADERS)
    return min(_FIRST_LIMIT * ratios(served[leaders], working.likely_radii(leaders)).max(), np.finfo(float).max)


def _sufficient_radii(served: np.ndarray, bounds: np.ndarray, limit: float) -> np.ndarray:
    """Return the radius that would bring each row's ratio under `limit`, or 0 if the row is unlikely to have it."""
    return np.where(bounds / _USUAL_EXCESS < limit, ratios(served, limit) * _ROUNDING, 0.0)


def _top(scores: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the `count` highest scores, highest first."""
    count = min(count, len(scores))
    high = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
    return high[np.argsort(-scores[high], kind="stable")[:count]]


def _worst(working: WorkingSet, served: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` rows whose ratio may be highest. Rows whose radius has no upper bound yet come last."""
    bounds = ratios(served, working.low)
    return _top(np.where(working.high < np.inf, bounds, -1 / (1 + bounds)), count)


def _anchors(working: WorkingSet) -> Anchors:
    """Return the rows whose measured radius says more than r′. If every radius is exact, none are needed."""
    is_useful = (working.low > working.rows.radius) & ~_is_only_cleared(working)
    if working.is_sure:
        is_useful[:] = False
    return working.points[is_useful], working.low[is_useful]


def _is_only_cleared(working: WorkingSet) -> np.ndarray:
    """Return a mask of the rows whose radius is only known to suffice for the row itself, and so for no neighbour."""
    return working.is_measured & (working.high == np.inf) & (working.points.shape[1] > _LOW_WIDTH)


def _bounds(
    space: Space, leaves: Leaves, served: np.ndarray, low: np.ndarray, anchors: Anchors, limit: float
) -> np.ndarray:
    """Return an upper bound on each ratio, which the anchors tighten where it is above `limit`."""
    points, radii = anchors
    in_doubt = only(leaves, ratios(served, low) > limit)
    if len(radii) > _MANY_ANCHORS and points.shape[1] <= _LOW_WIDTH:
        closest, apart = nearest(space._replace(sphere=0.0), flattened(space, in_doubt), points, np.zeros(len(radii)))
        apart[in_doubt.order] = arcs(space.sphere, apart[in_doubt.order])
        from_anchors = radii[closest] - apart
    else:
        from_anchors = -nearest(space, in_doubt, points, -radii)[1]  # This is the largest r(q) - d(p, q).
    return ratios(served, np.maximum(low, from_anchors))


def _in_doubt(
    working: WorkingSet, opened: np.ndarray, cluster: np.ndarray, bounds: np.ndarray, limit: float, most: int
) -> np.ndarray:
    """Return up to `most` working rows in doubt: half are the worst in each direction from a center, half random."""
    rows = np.flatnonzero((bounds > limit) & (working.low < working.high))
    rows = rows[spread_out(bounds[rows], cells_around(working.points, rows, opened, cluster), working.hashes[rows])]
    half = most // 2
    rest = rows[half:]
    return np.append(rows[:half], rest[np.argsort(working.hashes[rest])[:half]])


def _inspect(
    data: PointData,
    opened: np.ndarray,
    limit: float,
    most: int,
    with_rim: bool,
    outlier_rule: OutlierRule | None,
) -> tuple[np.ndarray, float]:
    """Add about `most` rows in doubt to the working set, in one pass.

    Returns the farthest rows, and a bound on the ratios of all rows that are still outside the working set.
    """
    working = data.working
    if working.is_complete:
        return _top(without_outliers(outlier_rule, working.rows, working.nearest(opened)[1]), NAMED_ROWS), 0.0
    known = working.hashes[_is_only_cleared(working)]
    rim = Rim(data, opened) if with_rim else None
    task = partial(_inspect_block, opened, _anchors(working), known, limit, max(1, most // 2), rim, outlier_rule)
    cleared, farthest, worst, *others = data.blocks.fold(task, add_each)
    found = working.add(Rows.join([part.rows for part in (farthest, worst, *others)]))
    return found[: len(farthest.rows)], max(*cleared, worst.missed)


def _inspect_block(
    opened: np.ndarray,
    anchors: Anchors,
    known: np.ndarray,
    limit: float,
    most: int,
    rim: Rim | None,
    outlier_rule: OutlierRule | None,
    block: Block,
) -> tuple:
    """Return the highest bound that is not in doubt, and shortlists: the farthest rows, the worst, and further ones.

    The rows whose hashes are `known` are left to the driver.
    """
    space = block.geometry.space
    leaves = block.leaves()
    rows = block.rows
    cluster, served = nearest(space, leaves, opened, np.zeros(len(opened)))
    served = without_outliers(outlier_rule, rows, served)
    bounds = _bounds(space, leaves, served, rows.radius, anchors, limit)
    doubts = np.flatnonzero(bounds > limit)
    if len(known):
        doubts = doubts[~np.isin(rows[doubts].hashes(), known)]
    cells = cells_around(leaves.points, doubts, opened, cluster)
    salt = len(anchors[1]) + len(known)  # This changes from round to round, so that other rows are drawn.
    return (
        [float(bounds.max(where=bounds <= limit, initial=0))],
        Shortlist.of(rows, np.arange(len(rows)), served, NAMED_ROWS),
        Shortlist.of(rows, doubts, bounds[doubts], most, cells),
        # The worst rows huddle together. Random ones spread out, and so clear more of their neighbours.
        Shortlist.of(rows, doubts, waiting_times(rows[doubts].hashes(), salt), most),
        *(() if rim is None else rim.pick(block, leaves, cluster, served)),
    )
