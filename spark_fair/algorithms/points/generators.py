"""Rows outside the working set that would help the search: better sites, and the rim of each cluster."""

from functools import partial
from operator import add

import numpy as np

from spark_fair.algorithms import parameters
from spark_fair.algorithms.passes.reach import ratios
from spark_fair.algorithms.passes.shortlist import Shortlist
from spark_fair.algorithms.points.evaluation import RowGenerator
from spark_fair.algorithms.radii.data import PointData
from spark_fair.engines.rows import Block
from spark_fair.kernels.cells import cells_around
from spark_fair.kernels.hashing import waiting_times
from spark_fair.kernels.leaves import Leaves
from spark_fair.kernels.nearest import nearest

_NEIGHBOUR_KEYS = 30  # times the working set's least key: about so many rows of the data lie under that


def generators_for(data: PointData, centers: np.ndarray, salt: int, is_grid: bool) -> list[RowGenerator]:
    """Each generator has a threshold from the working set, so that a block sorts only a few of its rows."""
    working, sites, cap = data.working, data.opened(centers), max(1, data.batch // 2)
    if working.is_complete:
        return []
    cluster, served = working.nearest(sites)
    rim = partial(_rim, sites, (1 - 2 * parameters.NET.error) * served.max(), cap)
    if is_grid or working.sites is not None:  # there are sites enough
        return [rim]
    others = np.flatnonzero(served > 0)
    closest, densest = np.full(len(sites), np.inf), np.full(len(sites), np.inf)
    np.minimum.at(closest, cluster[others], (served**2 * waiting_times(working.hashes, salt))[others])
    np.minimum.at(densest, cluster, working.rows.radius)
    return [
        rim,
        partial(_neighbours, _NEIGHBOUR_KEYS * closest, salt, cap // 2 + 1),
        partial(_central, densest, cap // 8 + 1),
    ]


def take_in_rim(data: PointData, centers: np.ndarray) -> None:
    """One pass for the rows that are farthest from the centers, all around each."""
    sites = data.opened(centers)
    beyond, cap = (
        (1 - parameters.NET.error) * data.working.nearest(sites)[1].max(),
        data.batch + parameters.CORE.rows * len(sites),
    )
    data.working.add(data.blocks.fold(partial(_rim_of_block, sites, beyond, cap), add).rows)


def _rim_of_block(sites: np.ndarray, beyond: float, cap: int, block: Block) -> Shortlist:
    leaves = block.leaves()
    return _rim(sites, beyond, cap, block, leaves, *nearest(block.geometry.space, leaves, sites, np.zeros(len(sites))))


def _rim(
    sites: np.ndarray, beyond: float, cap: int, block: Block, leaves: Leaves, cluster: np.ndarray, served: np.ndarray
) -> Shortlist:
    far = np.flatnonzero(served > beyond)
    return Shortlist.of(
        block.rows, far, served[far], cap, cells_around(leaves.points, far, sites, cluster), parameters.NET.rim_depth
    )


def _neighbours(
    limits: np.ndarray, salt: int, cap: int, block: Block, _: Leaves, cluster: np.ndarray, served: np.ndarray
) -> Shortlist:
    """A random few, the more likely the nearer they are to their center."""
    keys = served**2 * waiting_times(block.rows.hashes(), salt)
    near = np.flatnonzero(keys < limits[cluster])
    return Shortlist.of(block.rows, near, -ratios(keys[near], limits[cluster[near]]), cap, cluster[near])


def _central(densest: np.ndarray, cap: int, block: Block, _: Leaves, cluster: np.ndarray, __: np.ndarray) -> Shortlist:
    """In many dimensions the best sites are the rows of least radius, which lie amid the others."""
    central = np.flatnonzero(block.rows.radius < densest[cluster])
    return Shortlist.of(block.rows, central, -block.rows.radius[central], cap, cluster[central])
