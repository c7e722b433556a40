"""The few rows that a pass sends back to the driver: the highest scores, spread over cells."""

from dataclasses import dataclass, replace

import numpy as np

from spark_fair.engines.rows import Rows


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
