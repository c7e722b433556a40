"""Points stored axis by axis, so that the distances from one point to many take a few vector instructions.

The spaces here are flat: on a sphere, callers measure chords. Each length has the bits that `distance` would give.
"""

import math
from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import inner, kernel, outlined
from spark_fair.kernels.leaves import Leaves, run_spans
from spark_fair.kernels.space import EUCLIDEAN, MANHATTAN, PAD, Space

_ULPS = 4  # a chord that is computed from the sine is off by no more units in the last place


class Packed(NamedTuple):
    """`Leaves` with their points stored axis by axis, in leaf order: `axes[:, j]` is the point `order[j]`.

    That j is the point's *place*, by which kernels index their results. `spans` holds the result of `run_spans`.
    """

    axes: np.ndarray
    order: np.ndarray
    starts: np.ndarray
    pivots: np.ndarray
    radii: np.ndarray
    spans: np.ndarray


class Pool(NamedTuple):
    """A few points, stored as `axes`, (d, m), each with a reach and an index.

    `lengths`, (4, m), is scratch space for `measure`.
    """

    axes: np.ndarray
    reach: np.ndarray
    ids: np.ndarray
    lengths: np.ndarray


def pack(space: Space, leaves: Leaves) -> Packed:
    """Copy the points of `leaves` into leaf order, axis by axis."""
    axes = np.ascontiguousarray(leaves.points.take(leaves.order, axis=0).T)
    return Packed(axes, leaves.order, leaves.starts, leaves.pivots, leaves.radii, run_spans(space, leaves))


def pools(points: np.ndarray, reach: np.ndarray) -> tuple[Pool, Pool, Pool]:
    """Make a pool of `points`, (m, d), and two empty ones: for those near a run of leaves, and those near one leaf."""
    return _pools(Pool(np.array(points.T, order="C"), reach, np.arange(len(points)), np.empty((4, len(points)))))


def own_pools(shared: tuple[Pool, Pool, Pool]) -> tuple[Pool, Pool, Pool]:
    """Return `pools` of the same points with scratch space of their own, for another thread."""
    return _pools(shared[0]._replace(lengths=np.empty_like(shared[0].lengths)))


def _pools(whole: Pool) -> tuple[Pool, Pool, Pool]:
    count = len(whole.ids)

    def empty_pool() -> Pool:
        return Pool(np.empty_like(whole.axes), np.empty(count), np.empty(count, np.int64), whole.lengths)

    return whole, empty_pool(), empty_pool()


@outlined
def measure(space: Space, axes: np.ndarray, first: int, count: int, origin: np.ndarray, lengths: np.ndarray) -> None:
    """Put in `lengths[0]` the distances from `origin`, (d,), to the points `axes[:, first : first + count]`.

    The other three rows of `lengths` may be overwritten.
    """
    width = len(origin)
    last = first + count
    out = lengths[0]
    if space.kind == EUCLIDEAN and width == 3:
        xs = axes[0, first:last]
        ys = axes[1, first:last]
        zs = axes[2, first:last]
        x, y, z = origin[0], origin[1], origin[2]
        for j in range(count):
            out[j] = math.sqrt((zs[j] - z) ** 2 + ((xs[j] - x) ** 2 + (ys[j] - y) ** 2))
        return
    for j in range(count):
        out[j] = 0.0
    if space.kind == EUCLIDEAN:
        _add_squares(axes, first, count, origin, lengths)
        for j in range(count):
            out[j] = math.sqrt(out[j])
    else:
        for axis in range(width):
            xs = axes[axis, first:last]
            x = origin[axis]
            for j in range(count):
                out[j] = out[j] + abs(xs[j] - x) if space.kind == MANHATTAN else max(out[j], abs(xs[j] - x))


@inner
def _add_squares(axes: np.ndarray, first: int, count: int, origin: np.ndarray, lengths: np.ndarray) -> None:
    """Put the squared Euclidean distances of `measure` in `lengths[0]`, which must hold zeros.

    The terms are added in the order of `distance`: four running sums, then an odd axis, then a pair of axes.
    """
    width = len(origin)
    last = first + count
    out = lengths[0]
    in_fours = width & ~3
    for axis in range(in_fours):
        total = lengths[axis & 3]
        xs = axes[axis, first:last]
        x = origin[axis]
        for j in range(count):
            total[j] = (total[j] if axis > 3 else 0.0) + (xs[j] - x) ** 2
    if in_fours:
        second = lengths[1]
        third = lengths[2]
        fourth = lengths[3]
        for j in range(count):
            out[j] = (out[j] + third[j]) + (second[j] + fourth[j])
    if width & 1:
        xs = axes[width - 1, first:last]
        x = origin[width - 1]
        for j in range(count):
            out[j] += (xs[j] - x) ** 2
    if width & 2:
        xs = axes[in_fours, first:last]
        ys = axes[in_fours + 1, first:last]
        x, y = origin[in_fours], origin[in_fours + 1]
        for j in range(count):
            out[j] += (xs[j] - x) ** 2 + (ys[j] - y) ** 2


@outlined
def narrow(space: Space, pool: Pool, count: int, pivot: np.ndarray, span: float, into: Pool) -> int:
    """Copy to `into` those of the pool's first `count` points that may reach something within `span` of `pivot`.

    Returns how many they are. `into.lengths[1]` gets their distances from the pivot.
    """
    measure(space, pool.axes, np.int64(0), count, pivot, pool.lengths)
    to_pivot = pool.lengths[0]
    kept = np.uint64(0)
    for j in range(count):
        into.ids[kept] = j
        kept += np.uint64(not to_pivot[j] * (1 - PAD) - span > pool.reach[j])
    for axis in range(len(pivot)):
        for at in range(kept):
            into.axes[axis, at] = pool.axes[axis, np.uint64(into.ids[at])]
    for at in range(kept):
        source = np.uint64(into.ids[at])
        into.lengths[1, at] = to_pivot[source]
        into.reach[at] = pool.reach[source]
        into.ids[at] = pool.ids[source]
    return int(np.int64(kept))


@kernel
def flat_reach(sphere: float, radii: np.ndarray, alpha: float) -> np.ndarray:
    """For each of `radii`, (n,), find the longest flat length whose distance over the radius rounds to at most `alpha`.

    The plain product of `alpha` and the radius can be off in its last bits, so it is stepped up or down.
    """
    reach = np.empty(len(radii))
    for i in range(len(radii)):
        length = alpha * radii[i]
        if not length < (math.pi * sphere if sphere > 0 else np.inf):
            reach[i] = np.inf
            continue
        if sphere > 0:
            length = 2 * math.sin(length / (2 * sphere))
        for _ in range(_ULPS):
            if not arc(sphere, np.nextafter(length, np.inf)) / radii[i] <= alpha:
                break
            length = np.nextafter(length, np.inf)
        for _ in range(_ULPS):
            if not arc(sphere, length) / radii[i] > alpha:
                break
            length = np.nextafter(length, 0.0)
        reach[i] = length
    return reach


def chords(sphere: float, distances: np.ndarray) -> np.ndarray:
    """Turn `distances` on a sphere of radius `sphere` into flat lengths. If that is 0, they stay as they are."""
    return _chords(sphere, distances) if sphere else distances


@kernel
def _chords(sphere: float, distances: np.ndarray) -> np.ndarray:
    lengths = np.empty(len(distances))
    for i in range(len(distances)):
        lengths[i] = 2 * math.sin(min(distances[i] / (2 * sphere), math.pi / 2))
    return lengths


@kernel
def arcs(sphere: float, lengths: np.ndarray) -> np.ndarray:
    """Turn flat `lengths`, (n,), into distances on a sphere of radius `sphere`. If that is 0, they stay as they are."""
    distances = np.empty(len(lengths))
    for i in range(len(lengths)):
        distances[i] = arc(sphere, lengths[i])
    return distances


@inner
def arc(sphere: float, length: float) -> float:
    """Return the distance that one flat length stands for."""
    return 2 * sphere * math.asin(min(length / 2, 1.0)) if sphere > 0 and length < np.inf else length
