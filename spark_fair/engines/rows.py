"""What a block holds: distinct rows as arrays, in the input's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spark_fair.core.geometry import Geometry
from spark_fair.engines.matrix_rows import MatrixRows
from spark_fair.kernels.hashing import row_hashes
from spark_fair.kernels.leaves import Leaves


@dataclass(frozen=True, eq=False)
class Rows:
    """`raw` is (n, d), and float32 if the input is.

    `weight` and `radius` are (n,); the radius is r′ or the exact one, and None until computed.

    Under a table of distances, `raw` holds a hash of the id, and `matrix` the pairs.
    """

    raw: np.ndarray
    weight: np.ndarray
    radius: Any = None
    matrix: Any = None

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, index: np.ndarray | slice) -> "Rows":
        # `take` is several times as fast on short rows.
        raw = self.raw[index] if isinstance(index, slice) or index.dtype == bool else self.raw.take(index, axis=0)
        return Rows(
            raw, self.weight[index], *(None if each is None else each[index] for each in (self.radius, self.matrix))
        )

    @property
    def width(self) -> int:
        """The size of a row, in coordinates."""
        pairs = 0 if self.matrix is None else self.matrix.pairs.sites.nbytes + self.matrix.pairs.lengths.nbytes
        return self.raw.shape[1] + pairs // (8 * max(len(self), 1))

    def __reduce__(self) -> tuple[Any, ...]:
        """Every pass ships a block to its worker, and weights of 1 need not go along."""
        return _rows, (self.raw, None if (self.weight == 1).all() else self.weight, self.radius, self.matrix)

    def hashes(self) -> np.ndarray:
        """They name the rows, order their ties and seed their random draws, wherever a row is kept."""
        return row_hashes(self.raw)

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        parts = [part for part in parts if len(part)] or parts[:1] or [Rows(np.empty((0, 0)), np.empty(0))]
        radius = None if parts[0].radius is None else np.concatenate([part.radius for part in parts])
        matrix = None if parts[0].matrix is None else MatrixRows.join([part.matrix for part in parts])
        return Rows(np.concatenate([p.raw for p in parts]), np.concatenate([p.weight for p in parts]), radius, matrix)

    @staticmethod
    def join_alike(parts: Sequence["Rows"]) -> "Rows":
        """No rows at all if the parts differ in width. The decoder's tallies will say so."""
        return Rows.join(parts if len({part.raw.shape[1] for part in parts if len(part)}) <= 1 else [])

    @staticmethod
    def of(points: np.ndarray, weights: np.ndarray | None, matrix: MatrixRows | None = None) -> "Rows":
        """The rows of positive weight, copied. Adding 0 turns a negative zero into the other one."""
        if weights is None:
            return Rows(np.add(points, 0.0, order="C"), np.ones(len(points)), None, matrix)
        return Rows(
            np.add(points[weights > 0], 0.0, order="C"), weights[weights > 0], None, matrix and matrix[weights > 0]
        )

    def merged(self) -> "Rows":
        """Each set of equal rows as one, with their total weight. The order is that of the hashes."""
        hashes = self.hashes()
        order = np.argsort(hashes)
        repeats = np.flatnonzero(np.diff(hashes[order]) == 0)
        if not len(repeats):
            return self[order]
        if (self.weight % 1).any():  # fractions round, so add them in a fixed order
            order = np.lexsort((self.weight, hashes))
        is_first = np.ones(len(self), bool)
        is_first[repeats + 1] = (self.raw[order[repeats]] != self.raw[order[repeats + 1]]).any(axis=1)
        firsts = np.flatnonzero(is_first)
        return replace(self[order[firsts]], weight=np.add.reduceat(self.weight[order], firsts))


def _rows(raw: np.ndarray, weight: np.ndarray | None, radius: np.ndarray | None, matrix: MatrixRows | None) -> Rows:
    return Rows(raw, np.ones(len(raw)) if weight is None else weight, radius, matrix)


@dataclass(frozen=True, eq=False)
class Block:
    """A random share of the distinct rows. Once they have radii, they are kept in the order of their leaves."""

    rows: Rows
    geometry: Any = None
    balls: tuple[np.ndarray, ...] = ()

    def leaves(self) -> Leaves:
        """Embedding anew costs less than carrying each row twice through every pass."""
        return Leaves(self.geometry.embed(self.rows.raw), np.arange(len(self.rows)), *self.balls)

    @staticmethod
    def arranged(rows: Rows, geometry: Geometry, leaves: Leaves) -> "Block":
        return Block(rows[leaves.order], geometry, (leaves.starts, leaves.pivots, leaves.radii))
