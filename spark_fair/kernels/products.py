"""Turn the rough keys of a float32 matrix product into the exact list of pairs that are within reach."""

import numpy as np

from spark_fair.kernels.compiled import kernel
from spark_fair.kernels.space import Space, distance


@kernel
def settled(
    space: Space,
    keys: np.ndarray,
    sites: tuple[np.ndarray, np.ndarray, np.ndarray],
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """List the rows that have each site within their `reach`, (n,), given rough `keys`, (m, n), for all pairs.

    `sites` and `rows` each hold all points, the indices of the chosen ones, and the most that rounding can add to the
    keys of each. A pair is out of reach if its key is above 0, and within reach if the key stays below 0 with both
    errors added. `distance` decides the rest.

    Returns the length of each site's list, (m,), and the lists end to end, as positions among the chosen rows.
    """
    site_points, site_ids, site_errors = sites
    row_points, row_ids, row_errors = rows
    room = 1
    for i in range(len(keys)):
        for j in range(keys.shape[1]):
            room += keys[i, j] <= 0
    counts = np.zeros(len(keys), np.int64)
    lists = np.empty(room, np.int32)
    used = np.uint64(0)
    for i in range(len(keys)):
        first = used
        end = used
        for j in range(keys.shape[1]):
            lists[end] = j
            end += np.uint64(keys[i, j] <= 0)
        for at in range(first, end):
            j = lists[at]
            is_sure = keys[i, j] + site_errors[i] + row_errors[j] < 0
            if is_sure or distance(space, site_points, site_ids[i], row_points, row_ids[j]) <= reach[j]:
                lists[used] = j
                used += np.uint64(1)
        counts[i] = used - first
    return counts, lists[: np.int64(used)]
