"""Cells from which a few rows can be picked all over the data: directions around a center, or squares of a grid."""

import math

import numpy as np

from spark_fair.kernels.compiled import kernel
from spark_fair.kernels.hashing import mix

_PLANES = 6  # 64 directions around a center: about as many rows as a pass returns for one
_AXES = 16  # further coordinates would cost time, and spread the rows no better


@kernel
def cells_around(points: np.ndarray, where: np.ndarray, centers: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Number the direction in which each row of `where` lies from its center, `centers[cluster[row]]`.

    `points` is (n, d) and `cluster` (n,). A cell's number is the cluster's, followed by one bit for the row's side of
    each of six fixed planes through the center. Returns one cell for each row of `where`.
    """
    normals = np.empty((_PLANES, points.shape[1]))
    for plane in range(_PLANES):
        for x in range(points.shape[1]):
            normals[plane, x] = float(mix(np.uint64(x * _PLANES + plane)) >> np.uint64(11)) * 2.0**-53 - 0.5
    planes = _PLANES if len(centers) else 0
    cells = np.empty(len(where), np.int64)
    for at in range(len(where)):
        row = where[at]
        center = max(cluster[row], 0)
        cells[at] = center
        for plane in range(planes):
            side = 0.0
            for x in range(min(points.shape[1], _AXES)):
                side += (points[row, x] - centers[center, x]) * normals[plane, x]
            cells[at] = 2 * cells[at] + (1 if side > 0 else 0)
    return cells


@kernel
def grid_cells(points: np.ndarray, reach: np.ndarray, share: float) -> np.ndarray:
    """Hash the grid cell of each of `points`, (n, d). Returns shape (n,).

    A point's grid has a side of `share` times the power of two that is nearest to its `reach`, (n,). A point whose
    reach is 0 shares its cell only with its copies.
    """
    cells = np.empty(len(points), np.uint64)
    for row in range(len(points)):
        # The exponent bits of a float give that power of two, and their mirror image its inverse.
        bits = int(np.float64(reach[row] * math.sqrt(2)).view(np.int64))
        exponent = max((bits >> 52) & 0x7FF, 1)
        scale = np.int64(max(2046 - exponent, 1) << 52).view(np.float64) / share
        cell = mix(np.uint64(exponent))
        for x in range(points.shape[1]):
            # Adding 0.0 turns -0.0, whose bits differ, into 0.0.
            coordinate = np.floor(points[row, x] * scale) + 0.0 if reach[row] > 0 else points[row, x]
            cell = mix(cell ^ np.float64(coordinate).view(np.uint64))
        cells[row] = cell
    return cells


@kernel
def least_in_cells(keys: np.ndarray, hashes: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find for each distinct key, which is a hash too, the place of its least `hashes` and its total of `masses`."""
    size = 2
    while size < 2 * len(keys):
        size *= 2
    cell_at = np.zeros(size, np.uint32)  # a hash table with linear probing, of one more than each cell's number
    places = np.empty(len(keys), np.int64)
    totals = np.empty(len(keys))
    count = 0
    for place in range(len(keys)):
        slot = np.int64(keys[place] & np.uint64(size - 1))
        while cell_at[slot] and keys[places[cell_at[slot] - 1]] != keys[place]:
            slot = (slot + 1) & (size - 1)
        if not cell_at[slot]:
            places[count] = place
            totals[count] = 0.0
            count += 1
            cell_at[slot] = count
        cell = np.int64(cell_at[slot]) - 1
        totals[cell] += masses[place]
        if hashes[place] < hashes[places[cell]]:
            places[cell] = place
    return places[:count], totals[:count]
