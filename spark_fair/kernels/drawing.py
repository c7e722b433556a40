"""Pick points for a subproblem: sites around given places, and points that keep apart from each other."""

import numpy as np

from spark_fair.kernels.columns import Packed, measure
from spark_fair.kernels.compiled import inner, kernel
from spark_fair.kernels.hashing import mix
from spark_fair.kernels.leaves import RUN
from spark_fair.kernels.meetings import LONGEST_LEAF
from spark_fair.kernels.space import Space, distance

_LEAVES = 48  # that one draw chooses from: more would find a nearer site, which is not needed


@kernel
def sites_around(
    space: Space, sites: Packed, anchors: np.ndarray, steps: np.ndarray, draws: int, seed: int
) -> tuple[np.ndarray, int]:
    """Draw sites at about given distances from each of `anchors`, (a, d), in random directions.

    `steps`, (a, s), holds the rising distances of each anchor. For each of them, `draws` random aims are taken, and a
    site near each aim is found. Returns the indices of those sites, with repeats, and the work.
    """
    width = len(sites.axes)
    random = mix(np.uint64(seed))
    found = np.empty(steps.size * draws, np.int64)
    near = np.empty(len(sites.radii), np.int64)
    to_pivot = np.empty(len(sites.radii))
    sampled = np.empty(_LEAVES, np.int64)
    sampled_pivots = np.empty((width, _LEAVES))
    aim = np.empty(width)
    lengths = np.empty((4, LONGEST_LEAF))
    count = 0
    work = 0
    for anchor in range(len(anchors)):
        near_count = 0
        widest = steps[anchor, -1]
        for run in range(len(sites.spans)):
            if distance(space, anchors, anchor, sites.pivots, run * RUN) - sites.spans[run] <= widest:
                for leaf in range(run * RUN, min((run + 1) * RUN, len(sites.radii))):
                    near[near_count] = leaf
                    to_pivot[near_count] = distance(space, anchors, anchor, sites.pivots, leaf)
                    near_count += 1
        work += 3 * len(sites.spans) + 8 * near_count
        for step in steps[anchor]:
            # Take a reservoir sample of the leaves that reach into the ball of this step.
            seen = 0
            for at in range(near_count):
                if to_pivot[at] - sites.radii[near[at]] <= step:
                    random = mix(random)
                    seen += 1
                    slot = seen - 1 if seen <= _LEAVES else int(_uniform(random) * seen)
                    if slot < _LEAVES:
                        sampled[slot] = near[at]
            if not seen:
                continue
            sample_size = min(seen, _LEAVES)
            for slot in range(sample_size):
                for x in range(width):
                    sampled_pivots[x, slot] = sites.pivots[sampled[slot], x]
            for _ in range(draws):
                for x in range(width):
                    random = mix(random)
                    aim[x] = anchors[anchor, x] + step * (2 * _uniform(random) - 1) * np.sqrt(3 / width)
                measure(space, sampled_pivots, np.int64(0), sample_size, aim, lengths)
                pull = _uniform(mix(~random))  # so that the rim of a wide leaf is not always lost to its neighbour
                for slot in range(sample_size):
                    lengths[0, slot] -= pull * sites.radii[sampled[slot]]
                leaf = sampled[_argmin(lengths[0], sample_size)]
                first = sites.starts[leaf]
                size = sites.starts[leaf + 1] - first
                measure(space, sites.axes, first, size, aim, lengths)
                found[count] = sites.order[first + _argmin(lengths[0], size)]
                count += 1
                work += 2 * (sample_size + size) + 64
    return found[:count], work


@kernel
def keep_apart(space: Space, points: np.ndarray, apart: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """Go through `points`, (n, d), and take each unless one already taken is nearer than its `apart`, (n,).

    Stops after `most` points. Returns their indices, and the work.
    """
    taken = np.empty(most, np.int64)
    axes = np.empty((points.shape[1], most))
    lengths = np.empty((4, most))
    count = np.int64(0)
    work = np.int64(0)
    for at in range(len(points)):
        if count == most:
            break
        measure(space, axes, np.int64(0), count, points[at], lengths)
        work += count
        too_close = 0
        for j in range(count):
            too_close += lengths[0, j] < apart[at]
        if not too_close:
            for x in range(points.shape[1]):
                axes[x, count] = points[at, x]
            taken[count] = at
            count += 1
    return taken[:count], int(work)


@inner
def _uniform(random: np.uint64) -> float:
    """Turn 64 random bits into a number from 0 up to 1."""
    return float(np.int64(random >> np.uint64(11))) * 2.0**-53


@inner
def _argmin(values: np.ndarray, count: int) -> int:
    """Return the index of the first least value among `values[:count]`."""
    index = 0
    least = np.inf
    for j in range(count):
        index = j if values[j] < least else index
        least = min(values[j], least)
    return index
