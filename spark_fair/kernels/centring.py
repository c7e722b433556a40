"""The best site for one center within each cluster: the weighted, discrete 1-center."""

import numpy as np

from spark_fair.kernels.columns import measure
from spark_fair.kernels.compiled import kernel
from spark_fair.kernels.space import Space


@kernel
def one_centers(
    space: Space, axes: np.ndarray, urgency: np.ndarray, members: np.ndarray, starts: np.ndarray, centers: np.ndarray
) -> tuple[np.ndarray, int]:
    """Move each of `centers` to the member of its cluster at which the highest `distance × urgency` is least.

    The points are `axes`, (d, n), and cluster c has the `members[starts[c] : starts[c + 1]]`, its center among them.
    The worst member at each site that is tried sets a floor under all other sites, and the site with the lowest floor
    is tried next, so a handful of tries find the optimum. Returns the new centers, and the number of distances.
    """
    largest = 0
    for cluster in range(len(centers)):
        largest = max(largest, starts[cluster + 1] - starts[cluster])
    own_axes = np.empty((len(axes), largest))
    urgencies = np.empty(largest)
    floors = np.empty(largest)
    lengths = np.empty((4, largest))
    origin = np.empty(len(axes))
    moved = centers.copy()
    work = 0
    for cluster in range(len(centers)):
        own = members[starts[cluster] : starts[cluster + 1]]
        site = 0
        for j in range(len(own)):
            for axis in range(len(axes)):
                own_axes[axis, j] = axes[axis, own[j]]
            urgencies[j] = urgency[own[j]]
            floors[j] = 0.0
            if own[j] == centers[cluster]:
                site = j
        least = np.inf
        while floors[site] < least:
            for axis in range(len(axes)):
                origin[axis] = own_axes[axis, site]
            measure(space, own_axes, np.int64(0), len(own), origin, lengths)
            worst = 0
            strain = 0.0
            for j in range(len(own)):
                if lengths[0, j] * urgencies[j] > strain:
                    strain = lengths[0, j] * urgencies[j]
                    worst = j
            if strain < least:
                least = strain
                moved[cluster] = own[site]
            floors[site] = np.inf

            for axis in range(len(axes)):
                origin[axis] = own_axes[axis, worst]
            measure(space, own_axes, np.int64(0), len(own), origin, lengths)
            lowest = np.inf
            for j in range(len(own)):
                floors[j] = max(floors[j], lengths[0, j] * urgencies[worst])
                if floors[j] < lowest:
                    lowest = floors[j]
                    site = j
            work += 2 * len(own)
    return moved, work
