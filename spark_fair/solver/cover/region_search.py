"""The search for centers in a plane, by waves. A *wave* is a burst in each region, with the regions side by side."""

from functools import partial
from typing import NamedTuple

import numpy as np

from spark_fair.data.net import Plane
from spark_fair.engines.threads import in_threads
from spark_fair.passes.measures import Goal
from spark_fair.solver.cover.core import Core
from spark_fair.solver.cover.cover_search import CoverSearch, Verdict
from spark_fair.solver.cover.regions import Region, cut_into_regions, region_count
from spark_fair.solver.cover.trial_sites import seed_from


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
