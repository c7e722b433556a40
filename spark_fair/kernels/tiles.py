"""Fast, rough distances from the rows of one leaf to some chosen targets.

A *key* is a float32 that grows with distance: the square of the straight line in a Euclidean space, else the distance
itself. Coordinates are centred on the leaf and scaled before they are rounded, so a key is within `slack` of the truth
however far the data lies from the origin. Callers let keys decide what is clear, and ask `distance` about the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import inner, kernel, vectorised
from spark_fair.kernels.leaves import Leaves
from spark_fair.kernels.space import CHEBYSHEV, EUCLIDEAN, Space

PRODUCT_WIDTH = 13  # from this many dimensions on, a matrix product beats the plain loop
_PRODUCT_ROWS = 256  # rows of one product: enough for BLAS to reach its speed
_MOST_KEYS = 1 << 24  # 64 MB a thread


class Tile(NamedTuple):
    """Scratch arrays for computing keys.

    The caller lists its targets in `chosen`, and may set `marks` for `list_marks` to list in `found`. `targets` and
    `rows` hold centred coordinates as float32, and `keys` the results.
    """

    chosen: np.ndarray
    marks: np.ndarray
    found: np.ndarray
    targets: np.ndarray
    rows: np.ndarray
    keys: np.ndarray


class Frame(NamedTuple):
    """Describes what `load_tile` put in a tile: so many `targets` around `leaf`, with coordinates times `scale`.

    A key is off by at most `error` times its size, plus `floor`.
    """

    leaf: int
    targets: int
    scale: float
    error: float
    floor: float


@kernel
def new_tile(targets: np.ndarray) -> Tile:
    """Allocate a tile that has room for all of `targets`, (m, d)."""
    count, width = targets.shape
    key_count = max(count, min(count * _PRODUCT_ROWS, _MOST_KEYS)) if width >= PRODUCT_WIDTH else count
    return Tile(
        np.empty(count, np.int64),
        np.zeros((count // 8 + 1) * 8, np.uint8),
        np.empty(count + 8, np.int64),
        np.empty(count * (width + 2), np.float32),
        np.empty((_PRODUCT_ROWS, width + 2), np.float32),
        np.empty(key_count, np.float32),
    )


@inner
def key_of(space: Space, scale: float, length: float) -> float:
    """Return the exact key of the distance `length`, in a tile whose coordinates are multiplied by `scale`."""
    if space.sphere > 0:
        length = 2 * math.sin(min(length / (2 * space.sphere), math.pi / 2))
    return (length * scale) ** 2 if space.kind == EUCLIDEAN else length * scale


@inner
def slack(frame: Frame, key: float) -> float:
    """Return the most by which a computed key of about this size can differ from the exact one."""
    return frame.error * abs(key) + frame.floor


@kernel
def load_tile(
    space: Space, tile: Tile, targets: np.ndarray, count: int, rows: Leaves, leaf: int, extent: float
) -> Frame:
    """Copy `targets[tile.chosen[:count]]`, which lie within `extent` of the leaf's pivot, into the tile."""
    width = targets.shape[1]
    pivot = rows.pivots[leaf]
    radius = rows.radii[leaf]
    scale = (space.sphere if space.sphere > 0 else 1.0) / max(extent + radius, 1e-140)
    if space.kind == EUCLIDEAN and width >= PRODUCT_WIDTH:
        for j in range(count):
            line = tile.targets[j * (width + 2) : (j + 1) * (width + 2)]
            square = _centre(targets[tile.chosen[j]], pivot, scale, line)
            line[width] = 1.0
            line[width + 1] = square
    else:
        for j in range(count):
            for x in range(width):
                tile.targets[x * count + j] = (targets[tile.chosen[j], x] - pivot[x]) * scale
        for j in range(width * count, (width + 2) // 3 * 3 * count):  # axes go three at a time
            tile.targets[j] = 0.0
    # Rounding moves a key by at most (d + 4) 2^-24 (|row| + |target|)², and |target| <= |row| + their distance.
    error = 6 * (width + 8) * 2.0**-24
    return Frame(leaf, count, scale, error, error * key_of(space, scale, radius) + 1e-30)


@inner
def row_keys(space: Space, tile: Tile, frame: Frame, rows: Leaves, at: int, wanted: int) -> slice:
    """Compute the keys from the row `rows.order[at]` to the first `wanted` targets, and return their slice of keys.

    In many dimensions a batch of rows is computed at once, so the caller must ask for every row of the leaf, in order.
    """
    width = rows.points.shape[1]
    count = frame.targets
    row = rows.order[at]
    if space.kind == EUCLIDEAN and width >= PRODUCT_WIDTH:
        batch = min(_PRODUCT_ROWS, len(tile.keys) // count)
        place = (at - rows.starts[frame.leaf]) % batch
        if place == 0:
            _multiply(tile, frame, rows, at, min(batch, rows.starts[frame.leaf + 1] - at))
        return slice(place * count, place * count + wanted)
    keys = tile.keys[:wanted]
    offsets = tile.rows[0]
    offsets[width] = 0.0
    offsets[width + 1] = 0.0
    _centre(rows.points[row], rows.pivots[frame.leaf], frame.scale, offsets)
    for x in range(0, width, 3):
        _add_axes(space.kind, keys, tile.targets[x * count :], count, offsets[x:], x == 0)
    return slice(0, wanted)


@inner
def list_marks(marks: np.ndarray, count: int, found: np.ndarray) -> int:
    """List in `found` the places below `count` where `marks` is 1, and return how many they are."""
    words = marks.view(np.uint64)  # so that eight zeros are skipped at a time
    for j in range(count, (count // 8 + 1) * 8):
        marks[j] = 0
    total = np.uint64(0)
    for word in range(count // 8 + 1):
        if words[word]:
            for j in range(8):
                found[total] = 8 * word + j
                total += np.uint64(marks[8 * word + j])
    return int(np.int64(total))


@vectorised
def _centre(point: np.ndarray, pivot: np.ndarray, scale: float, out: np.ndarray) -> float:
    """Put the scaled offset of `point` from `pivot` in `out`, and return its squared length."""
    square = 0.0
    for x in range(len(point)):
        offset = (point[x] - pivot[x]) * scale
        out[x] = offset
        square += offset * offset
    return square


@kernel
def _multiply(tile: Tile, frame: Frame, rows: Leaves, first: int, count: int) -> None:
    """Compute the keys of `count` rows at once: |a - b|² is the product of (-2a, |a|², 1) and (b, 1, |b|²)."""
    width = rows.points.shape[1]
    for i in range(count):
        square = _centre(rows.points[rows.order[first + i]], rows.pivots[frame.leaf], -2 * frame.scale, tile.rows[i])
        tile.rows[i, width] = square / 4
        tile.rows[i, width + 1] = 1.0
    targets = tile.targets[: frame.targets * (width + 2)].reshape(frame.targets, width + 2)
    np.dot(tile.rows[:count], targets.T, tile.keys[: count * frame.targets].reshape(count, frame.targets))


@vectorised
def _add_axes(kind: int, keys: np.ndarray, axes: np.ndarray, stride: int, offsets: np.ndarray, is_first: bool) -> None:
    """Add three axes, which lie `stride` apart in `axes`, to the keys. With `is_first` the keys start from 0."""
    count = len(keys)
    zero = np.float32(0)
    xs = axes[:count]
    ys = axes[stride:]
    zs = axes[2 * stride :]
    x, y, z = offsets[0], offsets[1], offsets[2]
    if kind == EUCLIDEAN:
        for j in range(count):
            dx = xs[j] - x
            dy = ys[j] - y
            dz = zs[j] - z
            keys[j] = (zero if is_first else keys[j]) + dx * dx + dy * dy + dz * dz
    elif kind == CHEBYSHEV:
        for j in range(count):
            dx = abs(xs[j] - x)
            dy = abs(ys[j] - y)
            dz = abs(zs[j] - z)
            before = zero if is_first else keys[j]
            first = dx if dx > dy else dy  # `max` would look for NaN, and not vectorise
            second = dz if dz > before else before
            keys[j] = first if first > second else second
    else:
        for j in range(count):
            keys[j] = (zero if is_first else keys[j]) + abs(xs[j] - x) + abs(ys[j] - y) + abs(zs[j] - z)
