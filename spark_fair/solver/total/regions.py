"""Runs among many centers in a plane, by compact regions that are searched side by side."""

from collections.abc import Callable

import numpy as np

from spark_fair.data.net import Plane, largeness
from spark_fair.engines.threads import in_threads
from spark_fair.passes.reach import Goal
from spark_fair.solver.cover.regions import patches_of, regions_of
from spark_fair.solver.total.ground import Choice, Ground

_REGION_CENTERS = 100  # A region has about this many centers; fewer are quicker, and have more borders.

# Given a region's ground, centers on it and the region's number, this returns a feasible choice on that ground.
Run = Callable[[Ground, np.ndarray, int], Choice]


class Regions:
    """A cut of the centers of a feasible `choice`, with about the usual k in each region.

    A row belongs to the region of its nearest center under that choice, even if it joins the net later. Each region
    starts at those centers, and keeps its own rows within reach.
    """

    def __init__(self, ground: Ground, choice: Choice, random: np.random.Generator) -> None:
        self._start = choice.centers
        self._count = len(choice.centers) // _REGION_CENTERS
        self._region = patches_of(_plane(ground).places(choice.centers), self._count, random)

    def __len__(self) -> int:
        return self._count

    @staticmethod
    def suit(ground: Ground) -> bool:
        """Return whether the centers are many, and lie in a plane."""
        return isinstance(ground.net, Plane) and largeness(len(ground.is_locked)) > 1

    def searched(self, ground: Ground, choice: Choice, run: Run, wanted: np.ndarray | None = None) -> Choice:
        """Replace the centers of `choice` by those of a `run`, in all regions or in those that have a `wanted` row.

        The choice must be the first one, or come from an earlier call.
        """
        cluster = _plane(ground).clusters(Goal(1.0, np.inf), self._start).cluster
        regions = regions_of(self._region, cluster)
        numbers = np.arange(self._count) if wanted is None else np.unique(self._region[cluster[wanted]])

        def search(number: int) -> np.ndarray:
            slots, rows = region = regions[number]
            own = np.searchsorted(rows, choice.centers[slots])
            return rows[run(ground.part(region, self._start), own, number).centers]

        centers = choice.centers.copy()
        for number, found in zip(numbers, in_threads(search, numbers.tolist()), strict=True):
            centers[regions[number].slots] = found
        return ground.rate(centers)


def _plane(ground: Ground) -> Plane:
    assert isinstance(ground.net, Plane)
    return ground.net
