"""Regions: sets of centers, with the rows that they serve, which can be searched apart from the rest.

This is POPMUSIC (Taillard and Voß, 2002). Each region answers for its own rows alone, so all regions can be searched
side by side, and what holds in each holds for their union. The cuts depend only on the centers and the seed.
"""

import math
from typing import NamedTuple

import numpy as np

from spark_fair.data.net import Clusters, grouped

_ONE_REGION = 200  # This many centers make one region, and four times as many two; with fewer, the cost is higher.


class Region(NamedTuple):
    """The places of some centers in the list of all, and the rows of their clusters. Both rise."""

    slots: np.ndarray
    rows: np.ndarray


def region_count(center_count: int) -> int:
    """Return the number of regions. Small ones end at a higher cost, so their number and their size both grow."""
    return max(round(math.sqrt(center_count / _ONE_REGION)), 1)


def cut_into_regions(
    places: np.ndarray, clusters: Clusters, needs: np.ndarray, random: np.random.Generator
) -> list[Region]:
    """Cut the centers at `places` into regions, and return those that have a needy cluster.

    `needs` says how hard each cluster has been to cover. A center can move only within its region, so a region is two
    compact patches, one with high needs and one with low ones.
    """
    count = region_count(len(places))
    patch = patches_of(places, 2 * count, random)
    region = _dealt(np.bincount(patch, needs) / np.bincount(patch), count)[patch]
    return [found for found in regions_of(region, clusters.cluster) if clusters.is_needy[found.slots].any()]


def patches_of(places: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Number the `places`, (k, d), by `count` compact patches of equal size. The cuts differ from call to call."""
    patches = np.empty(len(places), np.int64)
    pending = [(np.arange(len(places)), 0, count)]
    while pending:
        members, first, parts = pending.pop()
        if parts == 1:
            patches[members] = first
            continue
        centred = places[members] - places[members].mean(axis=0)
        # This tends to point along the longest extent. BLAS would round the sums by its number of threads.
        across = (random.standard_normal((len(members), 1)) * centred).sum(axis=0)
        members = members[np.argsort((centred * across).sum(axis=1), kind="stable")]
        near_parts = int(random.integers(max(parts // 3, 1), parts // 2 + 1))
        cut = len(members) * near_parts // parts
        pending += [(members[:cut], first, near_parts), (members[cut:], first + near_parts, parts - near_parts)]
    return patches


def _dealt(needs: np.ndarray, count: int) -> np.ndarray:
    """Deal patches to `count` regions, to and fro in the order of their `needs`, so that the regions' are even."""
    ranks = np.empty(len(needs), np.int64)
    ranks[np.argsort(-needs, kind="stable")] = np.arange(len(needs))
    turns, seats = np.divmod(ranks, count)
    return np.where(turns % 2 == 0, seats, count - 1 - seats)


def regions_of(region: np.ndarray, cluster: np.ndarray) -> list[Region]:
    """List the regions, given the number of each center's `region` and each row's `cluster`."""

    def members(numbers: np.ndarray) -> list[np.ndarray]:
        places, starts = grouped(numbers, region.max() + 1)
        return np.split(places, starts[1:-1])

    return list(map(Region, members(region), members(region[cluster])))
