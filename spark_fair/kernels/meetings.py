"""Compare a few points with all points of a net: find who is out of reach, and add up what is within reach.

Each kernel looks only at the runs of leaves in `part`, which is (first, step), so that threads can share a net. The
few points come as the three `pools`: all of them, and room for those near a run and for those near a leaf.
"""

import numpy as np

from spark_fair.kernels.columns import Packed, Pool, measure, narrow
from spark_fair.kernels.compiled import inner, kernel
from spark_fair.kernels.leaves import RUN
from spark_fair.kernels.space import PAD, Space

LONGEST_LEAF = 512
_CALL = 24  # the overhead of measuring one vector, in distances

Pools = tuple[Pool, Pool, Pool]
Part = tuple[int, int]


@kernel
def strains(
    space: Space, rows: Packed, fair: np.ndarray, cost: float, to_fixed: np.ndarray, centers: Pools, part: Part
) -> tuple[np.ndarray, float, bool, int]:
    """Find the rows that have no center within their reach, which is the smaller of `fair` and `cost`.

    `fair` and `to_fixed`, the distance to the nearest fixed center, are (n,), by place. Returns four things: the
    *strain* of each row, by place, which is its distance over its reach, or 0 if it is within reach; the longest
    distance; whether every row is within `fair`; and the work.
    """
    whole, near_run, near_leaf = centers
    strain = np.zeros(len(fair))
    lengths = np.empty((4, LONGEST_LEAF))
    served = np.empty(LONGEST_LEAF)
    origin = np.empty(len(rows.axes))
    longest = 0.0
    is_fair = True
    work = 0
    for run in range(part[0], len(rows.spans), part[1]):
        run_count = _contenders(space, whole, len(whole.ids), rows.pivots[run * RUN], rows.spans[run], near_run)
        work += 2 * len(whole.ids)
        for leaf in range(run * RUN, min((run + 1) * RUN, len(rows.radii))):
            first = rows.starts[leaf]
            size = rows.starts[leaf + 1] - first
            count = _contenders(space, near_run, run_count, rows.pivots[leaf], rows.radii[leaf], near_leaf)
            to_pivot = near_leaf.lengths[1]
            limits = fair[first : first + size]
            harmless = min(cost, longest)  # a fair distance up to this changes no result
            work += 3 * run_count + size + 2 * _CALL
            if count and _least(to_pivot[:count]) * (1 + PAD) + rows.radii[leaf] <= min(_least(limits), harmless):
                continue
            for j in range(size):
                served[j] = to_fixed[first + j]
            # Try the centers, nearest first, until no row of the leaf matters. NaN marks one that was tried.
            for _ in range(count):
                best = 0
                for other in range(count):
                    best = other if to_pivot[other] < to_pivot[best] or np.isnan(to_pivot[best]) else best
                to_pivot[best] = np.nan
                _measure_leaf(space, rows, leaf, near_leaf, best, origin, lengths)
                work += size + count + _CALL
                left = 0
                for j in range(size):
                    length = min(served[j], lengths[0, j])
                    served[j] = length
                    left += (length > limits[j]) | (length > harmless)
                if not left:
                    break
            for j in range(size):
                longest = max(longest, served[j])
                is_fair = is_fair and served[j] <= limits[j]
                if served[j] > min(limits[j], cost):
                    strain[first + j] = max(served[j] / min(limits[j], cost), 1 + PAD)
    return strain, longest, is_fair, work


@kernel
def sums_within(
    space: Space, points: Packed, reach: np.ndarray, origins: Pools, amounts: np.ndarray, totals: np.ndarray, part: Part
) -> int:
    """For each of `points`, add up the `amounts`, (m,), of the origins that are within reach.

    A reach belongs to a row, and either side may be the rows. So either `reach`, (n,), or the reach of the origins is
    all zeros. The `totals`, by place, are set within the `part` alone. Returns the work.
    """
    whole, near_run, near_leaf = origins
    lengths = np.empty((4, LONGEST_LEAF))
    origin = np.empty(len(points.axes))
    work = 0
    for run in range(part[0], len(points.spans), part[1]):
        end = min((run + 1) * RUN, len(points.radii))
        span = points.spans[run] + _greatest(reach[points.starts[run * RUN] : points.starts[end]])
        run_count = narrow(space, whole, len(whole.ids), points.pivots[run * RUN], span, near_run)
        work += 2 * len(whole.ids)
        for leaf in range(run * RUN, end):
            first = points.starts[leaf]
            size = points.starts[leaf + 1] - first
            limits = reach[first : first + size]
            leaf_totals = totals[first : first + size]
            radius = points.radii[leaf]
            least_limit = _least(limits)
            count = narrow(space, near_run, run_count, points.pivots[leaf], radius + _greatest(limits), near_leaf)
            work += 2 * run_count + 3 * size + 2 * count
            for j in range(size):
                leaf_totals[j] = 0.0
            common = 0.0  # from the origins that reach the whole leaf
            for at in range(count):
                amount = amounts[near_leaf.ids[at]]
                origin_reach = near_leaf.reach[at]
                if near_leaf.lengths[1, at] * (1 + PAD) + radius < least_limit + origin_reach:
                    common += amount
                    continue
                _measure_leaf(space, points, leaf, near_leaf, at, origin, lengths)
                work += size + _CALL
                for j in range(size):
                    leaf_totals[j] += amount if lengths[0, j] <= limits[j] + origin_reach else 0.0
            for j in range(size):
                leaf_totals[j] += common
    return work


@kernel
def raise_peaks(space: Space, sites: Packed, loads: np.ndarray, rows: Pools, peaks: np.ndarray, part: Part) -> int:
    """Raise each row's entry in `peaks` to the highest load among the sites within its reach. Returns the work.

    `loads` has one value for each site, by place.
    """
    whole, near_run, near_leaf = rows
    lengths = np.empty((4, LONGEST_LEAF))
    origin = np.empty(len(sites.axes))
    lowest_peak = _least(peaks)
    work = 0
    for run in range(part[0], len(sites.spans), part[1]):
        run_count = -1  # the rows near this run are listed only once a leaf needs them
        for leaf in range(run * RUN, min((run + 1) * RUN, len(sites.radii))):
            first = sites.starts[leaf]
            size = sites.starts[leaf + 1] - first
            leaf_loads = loads[first : first + size]
            heaviest = _greatest(leaf_loads)
            work += size
            if heaviest <= lowest_peak:
                continue
            if run_count < 0:
                run_count = narrow(space, whole, len(whole.ids), sites.pivots[run * RUN], sites.spans[run], near_run)
                work += 2 * len(whole.ids)
            work += 2 * run_count
            for at in range(narrow(space, near_run, run_count, sites.pivots[leaf], sites.radii[leaf], near_leaf)):
                row = near_leaf.ids[at]
                reach = near_leaf.reach[at]
                if peaks[row] < heaviest:
                    _measure_leaf(space, sites, leaf, near_leaf, at, origin, lengths)
                    work += 2 * size + _CALL
                    for j in range(size):
                        lengths[0, j] = leaf_loads[j] if lengths[0, j] <= reach else 0.0
                    peaks[row] = max(peaks[row], _greatest(lengths[0, :size]))
    return work


@inner
def _contenders(space: Space, centers: Pool, count: int, pivot: np.ndarray, span: float, into: Pool) -> int:
    """Copy to `into` the centers that may be the nearest for some row within `span` of `pivot`, and count them.

    The reach of the centers must be 0.
    """
    measure(space, centers.axes, np.int64(0), count, pivot, centers.lengths)
    return narrow(space, centers, count, pivot, _least(centers.lengths[0, :count]) + 2 * span, into)


@inner
def _measure_leaf(
    space: Space, points: Packed, leaf: int, pool: Pool, at: int, origin: np.ndarray, lengths: np.ndarray
) -> None:
    """Put in `lengths[0]` the distances from the pool's point `at` to all points of a leaf. `origin` is scratch."""
    for axis in range(len(origin)):
        origin[axis] = pool.axes[axis, at]
    first = points.starts[leaf]
    measure(space, points.axes, first, points.starts[leaf + 1] - first, origin, lengths)


@inner
def _least(values: np.ndarray) -> float:
    """Return the least of `values`, which must not be negative, or infinity if there are none."""
    # Such floats rise with their bits, and a minimum of integers vectorises.
    bits = values.view(np.int64)
    least = np.float64(np.inf).view(np.int64)
    for j in range(len(bits)):
        least = min(least, bits[j])
    return np.int64(least).view(np.float64)


@inner
def _greatest(values: np.ndarray) -> float:
    """Return the greatest of `values`, or 0 if none is above 0. It compares their bits, as `_least` does."""
    bits = values.view(np.int64)
    greatest = np.int64(0)
    for j in range(len(bits)):
        greatest = max(greatest, bits[j])
    return np.int64(greatest).view(np.float64)
