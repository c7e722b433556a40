"""Bounds for whole leaves of a block, by which a pass leaves out the many rows that cannot matter to it.

A pass must give the same result with any further leaves, so that the layout of the blocks has no say in it.
"""

import numpy as np

from spark_fair.engines.rows import Block
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.space import PAD, Space

_MOST_COPIED = 0.7  # If a greater share of the leaves is wanted, copying them takes longer than going over the rest.


def leaf_bounds(
    space: Space, pivots: np.ndarray, radii: np.ndarray, targets: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bound, from below and from above, what `nearest` gives for any point of each leaf. `offsets` must be finite."""
    if not len(targets):
        return np.full(len(radii), np.inf), np.full(len(radii), np.inf)
    at_pivots = nearest(space, leaves_of(space, pivots), targets, offsets)[1]
    margins = radii + PAD * (radii + np.abs(at_pivots) + np.abs(offsets).max())
    return at_pivots - margins, at_pivots + margins


def longest_trips(block: Block, centers: np.ndarray) -> np.ndarray:
    """Return for each leaf a distance within which all of its rows have one of the embedded `centers`."""
    _, pivots, radii = block.balls
    return leaf_bounds(block.geometry.space, pivots, radii, centers, np.zeros(len(centers)))[1]


def least_radii(block: Block) -> np.ndarray:
    """Return the least r′, or the least exact radius, among the rows of each leaf."""
    return np.minimum.reduceat(block.rows.radius, block.balls[0][:-1])


def within(block: Block, targets: np.ndarray, reach: np.ndarray) -> Block:
    """Return a part of the block with all rows that are within the `reach` of one of the embedded `targets`."""
    if (reach == np.inf).any():
        return block
    _, pivots, radii = block.balls
    return part_of(block, leaf_bounds(block.geometry.space, pivots, radii, targets, -reach)[0] <= 0)


def part_of(block: Block, is_wanted: np.ndarray) -> Block:
    """Return a block with at least one leaf, and with all those that are wanted."""
    if is_wanted.mean() > _MOST_COPIED:
        return block
    starts, pivots, radii = block.balls
    kept = np.flatnonzero(is_wanted) if is_wanted.any() else np.zeros(1, np.int64)
    sizes = np.diff(starts)[kept]
    new_starts = np.append(0, np.cumsum(sizes))
    rows = np.arange(new_starts[-1]) + np.repeat(starts[kept] - new_starts[:-1], sizes)
    return Block(block.rows[rows], block.geometry, (new_starts, pivots[kept], radii[kept]))
