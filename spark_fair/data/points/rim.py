"""The rim of each cluster: the rows outside the net that lie farthest from their center, in each direction from it."""

from functools import partial

import numpy as np

from spark_fair.data.parameters import NET
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.cells import cells_around
from spark_fair.kernels.leaves import Leaves
from spark_fair.kernels.nearest import nearest
from spark_fair.passes.measures import Goal, ratios
from spark_fair.passes.shortlist import Shortlist, add_each, least_radii, longest_trips, part_of
from spark_fair.radii.data import PointData

_ANY = Goal(np.inf, np.inf)
_NEARLY_WORST = 0.9  # This share of the worst ratio allows for what a grid's cell and the error of r′ can hide.


class Rim:
    """Picks the rim around the embedded centers `opened` from a block, as a part of some pass.

    The rim begins a little under the cost on the net, so that a block has only a few rows to sort. Given the `radii` of
    the net's rows, the clusters that come near the worst ratio also give the rows that are farthest for their r′.
    For centers that miss a `goal`, that takes the place of their cost and their worst ratio.
    """

    def __init__(self, data: PointData, opened: np.ndarray, radii: np.ndarray | None = None, goal: Goal = _ANY) -> None:
        self.opened = opened
        cluster, served = data.working.nearest(opened)
        self._beyond = (1 - NET.error) * min(served.max(), goal.cost)
        self._most = data.batch + NET.rim_rows * len(opened)
        self._depth = NET.rim_depth * (1 if radii is None else 2)
        self._least_ratios = np.full(len(opened), np.inf)
        if radii is not None:
            ratio = ratios(served, radii)
            strained = np.flatnonzero(ratio >= _NEARLY_WORST * min(ratio.max(), goal.alpha))
            rough = ratios(served[strained], data.working.rows.radius[strained])
            np.minimum.at(self._least_ratios, cluster[strained], rough)

    def may_lie_in(self, block: Block, longest: np.ndarray) -> np.ndarray:
        """Return a mask of the block's leaves that may hold rows of the rim, given their `longest` trips."""
        return (longest > self._beyond) | (ratios(longest, least_radii(block)) > self._least_ratios.min())

    def pick(self, block: Block, leaves: Leaves, cluster: np.ndarray, served: np.ndarray) -> tuple[Shortlist, ...]:
        """List the block's rows on the rim, given each row's nearest center and its distance to that."""

        def leaders(scores: np.ndarray, is_on_rim: np.ndarray) -> Shortlist:
            rows = np.flatnonzero(is_on_rim)
            directions = cells_around(leaves.points, rows, self.opened, cluster)
            return Shortlist.of(block.rows, rows, scores[rows], self._most, directions, self._depth)

        farthest = leaders(served, served > self._beyond)
        if (self._least_ratios == np.inf).all():
            return (farthest,)
        rough = ratios(served, block.rows.radius)
        return farthest, leaders(rough, rough > self._least_ratios[cluster])


def add_rim(data: PointData, centers: np.ndarray, radii: np.ndarray | None = None, goal: Goal = _ANY) -> None:
    """Add the rim around `centers` to the working set, in one pass. `radii` and `goal` are as for `Rim`."""
    found = data.blocks.fold(partial(_rim_of_block, Rim(data, data.opened(centers), radii, goal)), add_each)
    data.working.add(Rows.join([shortlist.rows for shortlist in found]))


def _rim_of_block(rim: Rim, block: Block) -> tuple[Shortlist, ...]:
    block = part_of(block, rim.may_lie_in(block, longest_trips(block, rim.opened)))
    leaves = block.leaves()
    cluster, served = nearest(block.geometry.space, leaves, rim.opened, np.zeros(len(rim.opened)))
    return rim.pick(block, leaves, cluster, served)
