"""Regions: sets of centers, with the rows that they serve, which can be searched apart from the rest.

This is POPMUSIC (Taillard and Voß, 2002). Each region answers for its own rows alone, so all regions can be searched
side by side, and what holds in each holds for their union. The cuts depend only on the centers and the seed.
A *wave* is one burst in each region.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_fair.data.net import Clusters, Plane, grouped
from spark_fair.engines.threads import in_threads
from spark_fair.passes.measures import Goal
from spark_fair.solver.cover.core import Core
from spark_fair.solver.cover.cover_search import CoverSearch, Verdict, seed_from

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


class Wave(NamedTuple):
    """The `centers` after a wave, and how far they are from its goal.

    `uncovered` counts the rows of the core that the swaps could not cover, and `needy` the needy clusters.
    """

    centers: np.ndarray
    uncovered: int
    needy: int


class RegionSearch(CoverSearch):
    """A cover search that can also run waves. It cuts the centers into regions anew each time."""

    net: Plane

    def wave(self, goal: Goal, centers: np.ndarray) -> Wave:
        """Run a burst toward `goal` in each region that has a needy cluster."""
        net = self.net
        if region_count(len(centers)) == 1:
            return self._burst_and_centre(goal, centers)
        clusters = net.clusters(goal, centers)
        if not clusters.is_needy.any():
            return Wave(centers, 0, 0)
        needs = self.core.mean_weights(clusters.cluster, len(centers))
        regions = cut_into_regions(net.places(centers), clusters, needs, self._random)
        cases = [(region, seed_from(self._random)) for region in regions]
        search = partial(self._search_region, goal, centers)
        waves, cores, works = zip(*in_threads(lambda case: search(*case), cases), strict=True)

        centers = centers.copy()
        for region, wave in zip(regions, waves, strict=True):
            centers[region.slots] = region.rows[wave.centers]
        self.core.take_back([region.rows for region in regions], cores)
        net.spend(sum(works))
        return Wave(centers, sum(wave.uncovered for wave in waves), sum(wave.needy for wave in waves))

    def _search_region(self, goal: Goal, centers: np.ndarray, region: Region, seed: int) -> tuple[Wave, Core, float]:
        """Search one region. Returns what it has come to and its core, both in its own numbers, and its work."""
        net = self.net.part(region.rows, len(region.slots))
        search = RegionSearch(net, self.core.part(region.rows), seed, self.clock)
        wave = search._burst_and_centre(goal, np.searchsorted(region.rows, centers[region.slots]))
        return wave, search.core, net.work

    def _burst_and_centre(self, goal: Goal, centers: np.ndarray) -> Wave:
        """Run one burst, and then move each center to the best site for all the rows of its cluster.

        Swaps see only the core, and leave a center at any site that covers its part of that. The *centring* is one step
        of the Voronoi heuristic (Suzuki and Drezner, 1996).
        """
        net = self.net
        self.core.add(net, goal, self._separate(goal, centers, np.inf)[0])
        self.core.add(net, goal, centers)  # Or a center whose rows are all outside the core would seem idle.
        attempt = self.burst(goal, centers)
        uncovered = 0
        if attempt.verdict is Verdict.FAILED:
            uncovered = int((net.strain(goal, attempt.centers, self.core.rows) > 1).sum())
        centers = net.centred(goal, attempt.centers)
        return Wave(centers, uncovered, int(net.clusters(goal, centers).is_needy.sum()))
