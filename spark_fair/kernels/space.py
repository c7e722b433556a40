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
_LAST_POWER = 16  # of the cosine's series. Within 45 degrees, the next term is lost in rounding
_BATCH = 1024  # angles whose sines stay in the processor's cache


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
def globe_vectors(degrees: np.ndarray) -> np.ndarray:
    """Turn latitudes and longitudes, (n, 2), into unit vectors, (n, 3).

    Two names for one place, such as the longitudes 180 and -180 or any two at a pole, give the same vector.
    """
    angles = degrees.ravel()
    vectors = np.empty((len(degrees), 3))
    sines = np.empty(_BATCH)
    cosines = np.empty(_BATCH)
    for first in range(0, len(angles), _BATCH):
        batch = angles[first : first + _BATCH]
        _sines_and_cosines(batch, sines, cosines)
        out = vectors[first // 2 :]
        for i in range(len(batch) // 2):
            out[i, 0] = cosines[2 * i] * cosines[2 * i + 1] + 0.0  # Adding 0 makes a negative zero positive.
            out[i, 1] = cosines[2 * i] * sines[2 * i + 1] + 0.0
            out[i, 2] = sines[2 * i] + 0.0
    return vectors


@inner
def _sines_and_cosines(degrees: np.ndarray, sines: np.ndarray, cosines: np.ndarray) -> None:
    """Fill `sines` and `cosines` from Taylor's series around the nearest right angle, to within 3e-16.

    Every pass embeds its rows anew. Unlike the C library's functions this vectorises, and has the same bits everywhere.
    """
    for i in range(len(degrees)):
        right_angles = np.floor(degrees[i] / 90 + 0.5)
        rest = math.radians(degrees[i] - 90 * right_angles)
        square = rest * rest
        sine = 1.0
        cosine = 1.0
        for power in range(_LAST_POWER, 0, -2):
            sine = 1 - sine * (square * (1 / (power * (power + 1))))
            cosine = 1 - cosine * (square * (1 / (power * (power - 1))))
        sine *= rest
        quadrant = right_angles - 4 * np.floor(right_angles / 4)
        is_odd = (quadrant == 1) | (quadrant == 3)
        sines[i] = (cosine if is_odd else sine) * (-1.0 if quadrant >= 2 else 1.0)
        cosines[i] = (-sine if is_odd else cosine) * (-1.0 if quadrant >= 2 else 1.0)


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
