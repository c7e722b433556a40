"""Points grouped into small balls, so that the triangle inequality can settle a whole ball at once.

Such a ball is a *leaf* and its middle the *pivot*. RUN consecutive leaves make a *run*, which is pruned as one ball.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import inner, kernel, vectorised
from spark_fair.kernels.space import PAD, Space, distance

RUN = 16  # leaves that are pruned together, before each is looked at
_TRIAL_POINTS = 32  # members that choose the axis of a cut: more give hardly better cuts
_GAP_WIDTH = 16  # from this many dimensions on, small leaves are cut at gaps
_GAP_SHARE = 0.85  # of the variance, that the two sides of a gap explain. An even spread gives 0.75
_STRAY_SQUARES = 9  # a member this many mean squares away would widen its leaf, and is cut off
_LEAF_SIZES = ((4, 128), (16, 256), (np.inf, 512))  # by dimensions: pruning gains less in more, and long tiles more


class Leaves(NamedTuple):
    """Points, (n, d), grouped into leaves.

    Leaf l holds `points[order[starts[l] : starts[l + 1]]]`, which all lie within `radii[l]` of `pivots[l]`.
    Kernels index their inputs and results as `points` is indexed. No result depends on the grouping.
    """

    points: np.ndarray
    order: np.ndarray
    starts: np.ndarray
    pivots: np.ndarray
    radii: np.ndarray


def leaves_of(space: Space, points: np.ndarray, size: int | None = None) -> Leaves:
    """Group `points`, (n, d), into leaves of at most `size`. Neighbouring leaves tend to lie near each other."""
    if size is None:
        size = next(size for width, size in _LEAF_SIZES if points.shape[1] < width)
    order, starts = _split(points, size)
    pivots, radii = _balls(space, points, order, starts)
    return Leaves(points, order, starts.copy(), pivots, radii)


def only(leaves: Leaves, wanted: np.ndarray) -> Leaves:
    """Return the same leaves without the points where `wanted`, (n,), is false. Empty leaves are left out."""
    kept = wanted[leaves.order]
    ends = np.cumsum(kept)[leaves.starts[1:] - 1]
    used = np.diff(ends, prepend=0) > 0
    return Leaves(leaves.points, leaves.order[kept], np.append(0, ends[used]), leaves.pivots[used], leaves.radii[used])


def stretches(leaves: Leaves, count: int) -> list[Leaves]:
    """Cut the leaves into up to `count` stretches of neighbours, which have about equally many leaves."""
    ends = np.unique(np.linspace(0, len(leaves.radii), count + 1).astype(int)) if count > 1 else [0, len(leaves.radii)]
    return [
        Leaves(
            leaves.points,
            leaves.order[leaves.starts[first] : leaves.starts[last]],
            leaves.starts[first : last + 1] - leaves.starts[first],
            leaves.pivots[first:last],
            leaves.radii[first:last],
        )
        for first, last in pairwise(ends)
    ] or [leaves]


def flattened(space: Space, leaves: Leaves) -> Leaves:
    """Return the same leaves with radii that hold for the chords of the unit sphere, in place of a sphere's arcs."""
    return leaves._replace(radii=leaves.radii / space.sphere) if space.sphere else leaves


def joined(first: Leaves, second: Leaves, points: np.ndarray) -> Leaves:
    """Put two sets of leaves together. `points` must hold those of `first` and then those of `second`."""
    return Leaves(
        points,
        order=np.concatenate([first.order, second.order + len(first.points)]),
        starts=np.concatenate([first.starts, second.starts[1:] + len(first.order)]),
        pivots=np.concatenate([first.pivots, second.pivots]),
        radii=np.concatenate([first.radii, second.radii]),
    )


@inner
def largest_leaf(rows: Leaves) -> int:
    """Return the number of points in the fullest leaf."""
    size = 0
    for leaf in range(len(rows.radii)):
        size = max(size, rows.starts[leaf + 1] - rows.starts[leaf])
    return size


@kernel
def run_spans(space: Space, rows: Leaves) -> np.ndarray:
    """For each run of leaves, return a distance from its first pivot within which all of its points lie."""
    spans = np.zeros((len(rows.radii) + RUN - 1) // RUN)
    for leaf in range(len(rows.radii)):
        run = leaf // RUN
        span = distance(space, rows.pivots, run * RUN, rows.pivots, leaf) * (1 + PAD) + rows.radii[leaf]
        spans[run] = max(spans[run], span)
    return spans


@kernel
def _split(points: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut `points`, (n, d), in two across a long axis until each part is a leaf. Returns `order` and `starts`.

    Each cut lies between two means. Unlike a cut at the median, that leaves clusters whole.
    """
    count = len(points)
    order = np.empty(count, np.int64)
    starts = np.empty(count + 1, np.int64)
    pending_ends = np.empty(count + 1, np.int64)  # a stack: where each part that is still to be cut ends
    axis = np.empty(points.shape[1])
    mean = np.empty(points.shape[1])
    along = np.empty(count)
    spare = np.empty(count, np.int64)
    for row in range(count):
        order[row] = row
    leaf_count = np.int64(0)
    depth = min(count, 1)
    starts[0] = 0
    pending_ends[0] = count
    while depth:
        first = starts[leaf_count]
        last = pending_ends[depth - 1]
        members = order[first:last]
        cut = _choose_cut(points, members, size, mean, axis, along)
        if np.isnan(cut):
            leaf_count += 1
            depth -= 1
            starts[leaf_count] = last
            continue
        near = _partition(members, along, cut, spare)
        pending_ends[depth] = first + (near if 0 < near < len(members) else len(members) // 2)
        depth += 1
    return order, starts[: leaf_count + 1]


@inner
def _partition(members: np.ndarray, along: np.ndarray, cut: float, spare: np.ndarray) -> int:
    """Move the members whose `along` is at most `cut` to the front, and return how many they are.

    Each side keeps its order, which suits the processor's cache.
    """
    near = np.uint64(0)
    far = np.uint64(0)
    for at in range(len(members)):
        member = members[at]
        members[near] = member
        spare[far] = member
        is_near = along[at] <= cut
        near += np.uint64(is_near)
        far += np.uint64(not is_near)
    for at in range(far):
        members[near + at] = spare[at]
    return int(np.int64(near))


@inner
def _choose_cut(
    points: np.ndarray, members: np.ndarray, size: int, mean: np.ndarray, axis: np.ndarray, along: np.ndarray
) -> float:
    """Project the members on some axis into `along`, and return where to cut it, or NaN if they make a leaf.

    `mean` and `axis`, (d,), are scratch space.
    """
    is_small = len(members) <= size
    projections = along[: len(members)]
    stride = 1 if is_small else max(1, len(members) // _TRIAL_POINTS)
    trial = members[::stride]
    _mean(points, trial, mean)
    has_stray = _aim_at_farthest(points, trial, mean, axis)
    if has_stray and is_small:
        _project(points, members, mean, axis, along)
        return _half_way(projections)
    if is_small and (len(mean) < _GAP_WIDTH or len(members) <= _TRIAL_POINTS):
        return np.nan
    _turn_to_spread(points, trial, mean, axis, along)
    _project(points, members, mean, axis, along)
    cut = _between_means(projections)
    # In many dimensions two clusters in one leaf would spoil all pruning, so a small leaf is cut at a gap too.
    return cut if not is_small or _is_gap(projections, cut) else np.nan


@vectorised
def _mean(points: np.ndarray, members: np.ndarray, out: np.ndarray) -> None:
    """Put the mean of `points[members]` in `out`, (d,)."""
    for x in range(len(out)):
        out[x] = 0.0
    for row in members:
        for x in range(len(out)):
            out[x] += points[row, x]
    for x in range(len(out)):
        out[x] /= len(members)


@vectorised
def _aim_at_farthest(points: np.ndarray, members: np.ndarray, mean: np.ndarray, axis: np.ndarray) -> bool:
    """Point `axis` at the member farthest from `mean`, and return whether that one lies far beyond the others."""
    total = 0.0
    largest = 0.0
    farthest = members[0]
    for row in members:
        square = 0.0
        for x in range(len(mean)):
            square += (points[row, x] - mean[x]) ** 2
        total += square
        if square > largest:
            largest = square
            farthest = row
    for x in range(len(mean)):
        axis[x] = points[farthest, x] - mean[x]
    return largest * len(members) > _STRAY_SQUARES * total


@vectorised
def _turn_to_spread(
    points: np.ndarray, members: np.ndarray, mean: np.ndarray, axis: np.ndarray, along: np.ndarray
) -> None:
    """Bring `axis` nearer to the direction of most spread, by twice turning it toward the members that lie ahead."""
    for _ in range(2):
        _project(points, members, mean, axis, along)
        for x in range(len(mean)):
            axis[x] = 0.0
        for at in range(len(members)):
            if along[at] > 0:
                for x in range(len(mean)):
                    axis[x] += points[members[at], x] - mean[x]


@vectorised
def _project(points: np.ndarray, members: np.ndarray, mean: np.ndarray, axis: np.ndarray, along: np.ndarray) -> None:
    """Put in `along` the product of `axis` with each member's offset from `mean`."""
    for at in range(len(members)):
        row = np.uint64(members[at])
        total = 0.0
        for x in range(len(mean)):
            total += (points[row, x] - mean[x]) * axis[x]
        along[at] = total


@vectorised
def _half_way(along: np.ndarray) -> float:
    """Return half of the largest projection, which parts a stray member from the rest."""
    cut = 0.0
    for value in along:
        cut = max(cut, value / 2)
    return cut


@vectorised
def _between_means(along: np.ndarray) -> float:
    """Return the cut that three rounds of 2-means find for the projections `along`, starting from 0."""
    cut = 0.0
    for _ in range(3):
        total, ahead, count = _sums_beyond(along, cut)
        if 0 < count < len(along):
            cut = (ahead / count + (total - ahead) / (len(along) - count)) / 2
    return cut


@vectorised
def _is_gap(along: np.ndarray, cut: float) -> bool:
    """Return whether the two sides of `cut` explain most of the variance of `along`, whose mean is 0."""
    _, ahead, count = _sums_beyond(along, cut)
    squares = 0.0
    for at in range(len(along)):
        squares += along[at] ** 2
    return ahead**2 * len(along) > _GAP_SHARE * squares * count * (len(along) - count)


@vectorised
def _sums_beyond(along: np.ndarray, cut: float) -> tuple[float, float, int]:
    """Return the sum of all projections, and the sum and the count of those beyond `cut`."""
    total = 0.0
    ahead = 0.0
    count = 0
    for at in range(len(along)):
        value = along[at]
        total += value
        ahead += value * (value > cut)  # an `if` would compile to a branch
        count += value > cut
    return total, ahead, count


@kernel
def _balls(space: Space, points: np.ndarray, order: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pivot and the radius of each leaf. A pivot is the mean, moved onto the sphere if there is one."""
    pivots = np.empty((len(starts) - 1, points.shape[1]))
    radii = np.zeros(len(starts) - 1)
    for leaf in range(len(radii)):
        members = order[starts[leaf] : starts[leaf + 1]]
        _mean(points, members, pivots[leaf])
        if space.sphere > 0:
            square = 0.0
            for x in range(points.shape[1]):
                square += pivots[leaf, x] ** 2
            for x in range(points.shape[1]):
                pivots[leaf, x] = pivots[leaf, x] / math.sqrt(square) if square > 1e-6 else points[members[0], x]
        for row in members:
            radii[leaf] = max(radii[leaf], distance(space, pivots, leaf, points, row) * (1 + PAD))
    return pivots, radii
