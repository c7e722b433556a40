"""The rim of each cluster: the rows outside the net that lie farthest from their center, in each direction from it."""

from functools import partial
from operator import add

import numpy as np

from spark_fair.algorithms import parameters
from spark_fair.algorithms.passes.shortlist import Shortlist
from spark_fair.algorithms.radii.data import PointData
from spark_fair.engines.rows import Block
from spark_fair.kernels.cells import cells_around
from spark_fair.kernels.leaves import Leaves
from spark_fair.kernels.nearest import nearest


class Rim:
    """Picks the rim around the embedded centers `opened` from a block, as a part of some pass.

    The rim begins a little under the cost on the net, so that a block has only a few rows to sort.
    """

    def __init__(self, data: PointData, opened: np.ndarray) -> None:
        self.opened = opened
        self._beyond = (1 - parameters.NET.error) * data.working.nearest(opened)[1].max()
        self._most = data.batch + parameters.CORE.rows * len(opened)
        self._depth = parameters.NET.rim_depth

    def pick(self, block: Block, leaves: Leaves, cluster: np.ndarray, served: np.ndarray) -> Shortlist:
        """List the block's rows on the rim, given each row's nearest center and its distance to that."""
        far = np.flatnonzero(served > self._beyond)
        directions = cells_around(leaves.points, far, self.opened, cluster)
        return Shortlist.of(block.rows, far, served[far], self._most, directions, self._depth)


def add_rim(data: PointData, centers: np.ndarray) -> None:
    """Add the rim around `centers` to the working set, in one pass."""
    data.working.add(data.blocks.fold(partial(_rim_of_block, Rim(data, data.opened(centers))), add).rows)


def _rim_of_block(rim: Rim, block: Block) -> Shortlist:
    leaves = block.leaves()
    cluster, served = nearest(block.geometry.space, leaves, rim.opened, np.zeros(len(rim.opened)))
    return rim.pick(block, leaves, cluster, served)
