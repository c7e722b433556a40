"""How a pass finds the few rows that matter: it leaves out whole leaves of a block, and shortlists the rest.

A pass must give the same result with any further leaves and in any order of the rows, so that the layout of the blocks
has no say in it.
"""

from dataclasses import dataclass, replace

import numpy as np

from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.space import PAD, Space

_MOST_COPIED = 0.7  # If a greater share of the leaves is wanted, copying them takes longer than going over the rest.


@dataclass(frozen=True, eq=False)
class Shortlist:
    """A list of at most `most` rows: the best of each cell, then each second best, and so on to `depth`.

    Adding the shortlists of any split of some rows gives the shortlist of them all. `missed` is the highest score
    that was left out.
    """

    rows: Rows
    score: np.ndarray
    cell: np.ndarray
    most: int
    depth: float
    missed: float

    @staticmethod
    def of(
        rows: Rows,
        where: np.ndarray,
        score: np.ndarray,
        most: int,
        cell: np.ndarray | None = None,
        depth: float = np.inf,
    ) -> "Shortlist":
        """Make the shortlist of `rows[where]`. `score` and `cell` have one entry for each of `where`."""
        missed = -np.inf
        if cell is None:
            if len(where) > most:
                is_high = score >= np.partition(score, -most)[-most]
                missed = score[~is_high].max(initial=missed)
                where = where[is_high]
                score = score[is_high]
            cell = np.zeros(len(where), np.int64)
        return Shortlist(rows[where], score, cell, most, depth, missed)._trimmed()

    def __add__(self, other: "Shortlist") -> "Shortlist":
        score = np.append(self.score, other.score)
        cell = np.append(self.cell, other.cell)
        rows = Rows.join([self.rows, other.rows])
        missed = max(self.missed, other.missed)
        return replace(self, rows=rows, score=score, cell=cell, missed=missed)._trimmed()

    def _trimmed(self) -> "Shortlist":
        order = spread_out(self.score, self.cell, self.rows.hashes())
        count = self.most
        if self.depth < np.inf:
            count = min(count, int(np.minimum(np.unique(self.cell, return_counts=True)[1], self.depth).sum()))
        kept = order[:count]
        missed = self.score[order[count:]].max(initial=self.missed)
        return replace(self, rows=self.rows[kept], score=self.score[kept], cell=self.cell[kept], missed=missed)


def spread_out(score: np.ndarray, cell: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Order rows as a shortlist does: the best of each cell first, then each second best. `ties` breaks ties."""
    by_score = np.argsort(-score)
    if (score[by_score[1:]] == score[by_score[:-1]]).any():
        by_score = np.lexsort((ties, -score))
    cells = cell[by_score]
    by_cell = np.argsort(_narrow(cells), kind="stable")
    firsts = np.flatnonzero(np.diff(cells[by_cell], prepend=-1))
    ranks = np.empty(len(score), np.int64)
    ranks[by_cell] = np.arange(len(score)) - np.repeat(firsts, np.diff(firsts, append=len(score)))
    return by_score[np.argsort(_narrow(ranks), kind="stable")]


def _narrow(numbers: np.ndarray) -> np.ndarray:
    """Convert to the shortest type of integer that fits, which NumPy sorts in linear time."""
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))


def add_each(left: tuple, right: tuple) -> tuple:
    """Merge the results of a task that returns several things."""
    return tuple(a + b for a, b in zip(left, right, strict=True))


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
