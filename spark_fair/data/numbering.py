"""Cluster numbers that stay the same from one fit to the next."""

from dataclasses import dataclass

import numpy as np

from spark_fair.data.matrix.net import slots_of
from spark_fair.engines.rows import Rows
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.pairs import nearest_open
from spark_fair.kernels.space import Space, distances_to

_MOST_MATCHED = 3000  # Centers that moved are paired in parts of this size, which limits the memory.


@dataclass(frozen=True)
class Changes:
    """How the centers differ from the previous ones, by cluster number.

    `moved` maps a number to the distance from its old site to its new one, which is NaN under a table of distances.
    `vacated` lists the moved ones whose old place is no site any more, if a run into a folder has looked for them.
    """

    kept: tuple[int, ...]
    moved: dict[int, float]
    added: tuple[int, ...]
    removed: tuple[int, ...]
    vacated: tuple[int, ...] | None = None


def match_points(space: Space, centers: np.ndarray, previous: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each center, find the previous one that it stands in for, or -1, and the distance between the two.

    Both are embedded. A center that stayed is its own match. The others are paired so that they move least in total.
    """
    from scipy.optimize import linear_sum_assignment

    closest, gaps = nearest(space, leaves_of(space, centers), previous, np.zeros(len(previous)))
    partners = np.where(gaps == 0, closest, -1)
    moved = np.flatnonzero(partners < 0)
    left = np.setdiff1d(np.arange(len(previous)), partners)
    for part in np.array_split(moved, len(moved) // _MOST_MATCHED + 1):
        apart = np.empty((len(part), len(left)), np.float64)
        unmatched = previous[left]
        for place, center in enumerate(part):
            distances_to(space, centers, center, unmatched, apart[place])
        ours, theirs = linear_sum_assignment(apart)
        partners[part[ours]] = left[theirs]
        gaps[part[ours]] = apart[ours, theirs]
        left = np.delete(left, theirs)
    return partners, gaps


def match_sites(
    rows: Rows, centers: np.ndarray, previous: np.ndarray, site_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each center under a matrix, find the previous one that it stands in for, or -1, and 0 if it stayed or NaN.

    Both are numbers of sites, and a previous site that is gone is -1. Sites have no distance from each other, so those
    that moved are paired by the weight of the `rows` that both serve.
    """
    from scipy.optimize import linear_sum_assignment

    previous_slots = slots_of(previous, site_count + 1)[:-1]
    partners = previous_slots[centers]
    gaps = np.where(partners < 0, np.nan, 0.0)
    moved = np.flatnonzero(partners < 0)
    left = np.setdiff1d(np.arange(len(previous)), partners)
    cluster_now = nearest_open(rows.matrix.pairs, slots_of(centers, site_count))[0]
    cluster_before = nearest_open(rows.matrix.pairs, previous_slots)[0]
    for part in np.array_split(moved, len(moved) // _MOST_MATCHED + 1):
        # The last row and column collect the weight of all other clusters.
        shared = np.zeros((len(part) + 1, len(left) + 1))
        cells = slots_of(part, len(centers) + 1)[cluster_now], slots_of(left, len(previous) + 1)[cluster_before]
        np.add.at(shared, cells, rows.weight)
        ours, theirs = linear_sum_assignment(shared[:-1, :-1], maximize=True)
        partners[part[ours]] = left[theirs]
        left = np.delete(left, theirs)
    return partners, gaps


def renumber(partners: np.ndarray, gaps: np.ndarray, previous_count: int) -> tuple[np.ndarray, Changes]:
    """Give each center the number of its partner, and list the changes.

    Numbers run from 0 without a gap, so when k shrinks, a center whose number is gone takes a free one.
    """
    numbers = partners.copy()
    is_new = partners < 0
    numbers[is_new] = np.setdiff1d(np.arange(len(numbers)), partners)
    moved = np.flatnonzero(~is_new & (gaps != 0))
    return numbers, Changes(
        kept=tuple(sorted(numbers[~is_new & (gaps == 0)].tolist())),
        moved=dict(sorted(zip(numbers[moved].tolist(), gaps[moved].tolist(), strict=True))),
        added=tuple(sorted(numbers[is_new].tolist())),
        removed=tuple(range(len(numbers), previous_count)),
    )


def point_gaps(space: Space, centers: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Return the distance between each embedded center and the previous one of the same number."""
    gaps = np.empty(len(centers))
    for cluster in range(len(gaps)):
        distances_to(space, centers, cluster, previous[cluster : cluster + 1], gaps[cluster : cluster + 1])
    return gaps
