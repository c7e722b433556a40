"""The one exact distance. Every reported figure and every tie comes from `distance`."""

import math
from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import inner, kernel

EUCLIDEAN, MANHATTAN, CHEBYSHEV = range(3)

# Bounds from the triangle inequality are widened by this share. Arcs near the antipode are only good to 1e-8.
PAD = 1e-6

_SPLIT = 2.0**13 + 1  # the factor of Veltkamp's splitting that rounds off the last 13 bits
_UNSIGNED = 2**63 - 1  # masks a float's bits without its sign


class Space(NamedTuple):
    """How distances are measured: `kind` is EUCLIDEAN, MANHATTAN or CHEBYSHEV.

    If `sphere` is above 0, points are unit vectors and distances are arcs on a sphere of that radius.
    """

    kind: int
    sphere: float


@inner
def distance(space: Space, a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    """Return the distance from `a[i]` to `b[j]`, where both arrays have d columns.

    The order of the sums is fixed, so every machine and every caller gets the same bits.
    """
    p = np.uint64(i)
    q = np.uint64(j)
    width = a.shape[1]
    total = 0.0
    if space.kind == EUCLIDEAN:
        in_fours = width & ~3
        if in_fours:
            s0 = s1 = s2 = s3 = 0.0
            for x in range(in_fours >> 2):
                s0 += (a[p, 4 * x] - b[q, 4 * x]) ** 2
                s1 += (a[p, 4 * x + 1] - b[q, 4 * x + 1]) ** 2
                s2 += (a[p, 4 * x + 2] - b[q, 4 * x + 2]) ** 2
                s3 += (a[p, 4 * x + 3] - b[q, 4 * x + 3]) ** 2
            total = (s0 + s2) + (s1 + s3)
        if width & 1:
            total += (a[p, np.uint64(width - 1)] - b[q, np.uint64(width - 1)]) ** 2
        if width & 2:
            y = np.uint64(in_fours)
            z = np.uint64(in_fours + 1)
            total += (a[p, y] - b[q, y]) ** 2 + (a[p, z] - b[q, z]) ** 2
        total = math.sqrt(total)
        if space.sphere > 0:
            total = 2 * space.sphere * math.asin(min(total / 2, 1.0))
    elif space.kind == MANHATTAN:
        for x in range(width):
            total += abs(a[p, x] - b[q, x])
    else:
        for x in range(width):
            total = max(total, abs(a[p, x] - b[q, x]))
    return total


@kernel
def distances_to(space: Space, a: np.ndarray, i: int, b: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill `out`, (m,), with the distances from `a[i]` to each row of `b`, (m, d), and return it."""
    for j in range(len(b)):
        out[j] = distance(space, a, i, b, j)
    return out


@kernel
def distance_table(space: Space, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the distance from each row of `a`, (n, d), to each row of `b`, (m, d), in shape (n, m)."""
    table = np.empty((len(a), len(b)))
    for i in range(len(a)):
        for j in range(len(b)):
            table[i, j] = distance(space, a, i, b, j)
    return table


@kernel
def globe_vectors(degrees: np.ndarray) -> np.ndarray:
    """Turn latitudes and longitudes, (n, 2), into unit vectors, (n, 3).

    Two names for one place, such as the longitudes 180 and -180 or any two at a pole, give the same vector. A quicker
    sine would change the last bits of distances, on which a stored model's rule for outliers depends.
    """
    vectors = np.empty((len(degrees), 3))
    for i in range(len(degrees)):
        east = degrees[i, 1] + 180
        if not 0 <= east < 360:
            east %= 360
        latitude = math.radians(degrees[i, 0])
        longitude = math.radians(east - 180)
        from_axis = math.cos(latitude)  # side by side, the cosine and the sine compile to one call
        vectors[i, 2] = math.sin(latitude)
        if abs(degrees[i, 0]) == 90:
            from_axis = 0.0
        vectors[i, 0] = from_axis * math.cos(longitude)
        vectors[i, 1] = from_axis * math.sin(longitude)
    return vectors


@kernel
def unit_vectors(points: np.ndarray, spare_axis: bool) -> np.ndarray:
    """Scale each row of `points`, (n, d), to length 1.

    With `spare_axis` the result is (n, d + 1), and a zero row points along the new axis, at right angles to all others.
    Multiples of one row give the same vector, but for a rare tie, since its proportions are rounded to 40 bits first.
    """
    width = points.shape[1]
    out_width = width + 1 if spare_axis else width
    vectors = np.empty((len(points), out_width))
    origin = np.zeros((1, out_width))
    for i in range(len(points)):
        row = points[i]
        vector = vectors[i]
        bits = row.view(np.int64)
        largest_bits = np.int64(0)
        for x in range(width):  # magnitudes rise with their bits, and a maximum of integers vectorises
            largest_bits = max(largest_bits, bits[x] & _UNSIGNED)
        largest = np.int64(largest_bits).view(np.float64) if largest_bits else 1.0
        vector[-1] = 0.0
        for x in range(width):
            share = row[x] / largest
            vector[x] = share * _SPLIT - (share * _SPLIT - share)
        if not largest_bits:
            vector[-1] = 1.0
        shrink = 1 / distance(Space(EUCLIDEAN, 0.0), vectors, i, origin, 0)
        for x in range(width):
            vector[x] *= shrink
    return vectors
