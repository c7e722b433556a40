"""True distances between rows with coordinates and sites: as tasks for a pass, and on the driver."""

from functools import partial, reduce

import numpy as np

from spark_fair.engines.rows import Block
from spark_fair.engines.threads import in_threads
from spark_fair.kernels.leaves import Leaves, leaves_of, stretches
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.neighbours import Tariff, load_ceilings, near_pairs, shortlist_totals
from spark_fair.kernels.pairs import Pairs, within
from spark_fair.kernels.space import MANHATTAN, PAD, Space
from spark_fair.passes.counts import Counts
from spark_fair.passes.measures import Charge
from spark_fair.proof.objective import Distances
from spark_fair.radii.data import PointData
from spark_fair.radii.sites import Sites

_SITE_LEAF = 32  # This many sites are pruned together,
_SMALL_LEAF_AXES = 16  # in fewer dimensions than this.


def nearest_of(space: Space, leaves: Leaves, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest of the embedded `targets` for each point of the leaves, and the distance to it."""
    return nearest(space, leaves, targets, np.zeros(len(targets)))


def trips(opened: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest of the embedded points `opened` for each row of a block, and the distance to it."""
    return nearest_of(block.geometry.space, block.leaves(), opened)


def served_at(opened: np.ndarray, block: Block) -> np.ndarray:
    """Return the distance from each row of a block to the nearest of the embedded points `opened`."""
    return trips(opened, block)[1]


def to_nearest_site(sites: Sites | None, block: Block) -> np.ndarray:
    """Return each row's distance to the nearest site or fixed center. Without a list, every row is a site."""
    return np.zeros(len(block.rows)) if sites is None else sites.nearest(block.leaves())[1]


def shortlisted(opened: np.ndarray, shortlists: np.ndarray, charge: Charge, unit: float, block: Block) -> np.ndarray:
    """Total the charges of each free center's rows in a block at each point of its shortlist, in whole `unit`s."""
    space = block.geometry.space
    leaves = block.leaves()
    cells = nearest_of(space, leaves, opened)[0] - (len(opened) - len(shortlists))
    return shortlist_totals(space, leaves.points, block.rows.weight / unit, cells, shortlists, charge.tariff)


def small_leaves(space: Space, points: np.ndarray, chosen: np.ndarray) -> Leaves:
    """Group the `chosen` points in leaves that suit a search among few."""
    return leaves_of(space, points.take(chosen, axis=0), _SITE_LEAF if points.shape[1] < _SMALL_LEAF_AXES else None)


def pairs_within(
    space: Space,
    site_points: np.ndarray,
    row_points: np.ndarray,
    sites: np.ndarray,
    rows: np.ndarray,
    radii: np.ndarray,
) -> Pairs:
    """List for each of the distinct `sites` the rising places of the `rows` that have it within their radius."""
    leaves = small_leaves(space, site_points, sites)
    return within(near_pairs(space, leaves, row_points.take(rows, axis=0), radii), np.argsort(leaves.order))


def diameter(data: PointData) -> float:
    """Return a distance that no held row's trip to a site or to a fixed center exceeds."""
    space = data.working.space
    if space.sphere:
        return np.pi * space.sphere * (1 + PAD)
    parts = data.working.leaves, data.sites.leaves
    pivots = np.concatenate([*(leaves.pivots for leaves in parts), data.fixed])
    diagonal = np.linalg.norm(np.ptp(pivots, axis=0), 1 if space.kind == MANHATTAN else 2)
    return float(diagonal + sum(leaves.radii.max() for leaves in parts)) * (1 + PAD)


def view_of(data: PointData, counts: Counts) -> Distances:
    """Return the working set as the checker of an objective reads it."""
    working = data.working
    return Distances(
        rows=working.rows,
        counts=counts,
        free=data.free,
        site_count=len(data.sites.points),
        has_outliers=data.allowance is not None,
        radius_ceilings=working.high,
        to_fixed=working.nearest(data.fixed)[1],
        pairs=partial(pairs_within, working.space, data.sites.points, working.points),
        load_ceilings=partial(_load_ceilings, working.space, data.sites.leaves, working.points),
    )


def _load_ceilings(
    space: Space, sites: Leaves, points: np.ndarray, radii: np.ndarray, bids: np.ndarray, tariff: Tariff
) -> np.ndarray:
    task = partial(load_ceilings, space, rows=points, radii=radii, bids=bids, tariff=tariff)
    return reduce(np.add, in_threads(task, stretches(sites, 2), points.shape[1]))
