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
    """Weighted rows as arrays.

    `raw` holds the (n, d) coordinates, as float32 if the input is. `weight` and `radius` are (n,); the radius is r′ or
    the exact one, and None until computed. Under a matrix, `raw` holds a hash of the id, and `matrix` the row's pairs.
    `demand`, (n,), is what each row takes of a capacity, or None if that is its weight.
    """

    raw: np.ndarray
    weight: np.ndarray
    radius: Any = None
    matrix: Any = None
    demand: np.ndarray | None = None

    @property
    def demands(self) -> np.ndarray:
        """What each row takes of a capacity."""
        return self.weight if self.demand is None else self.demand

    @property
    def has_fractions(self) -> bool:
        """Whether a sum of the weights or of the demands may depend on the order of its terms."""
        return bool((self.weight % 1).any() or (self.demand is not None and (self.demand % 1).any()))

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, index: np.ndarray | slice) -> "Rows":
        # `take` is several times as fast on short rows.
        raw = self.raw[index] if isinstance(index, slice) or index.dtype == bool else self.raw.take(index, axis=0)
        radius = None if self.radius is None else self.radius[index]
        matrix = None if self.matrix is None else self.matrix[index]
        return Rows(raw, self.weight[index], radius, matrix, None if self.demand is None else self.demand[index])

    @property
    def width(self) -> int:
        """The size of a row, in coordinates."""
        pairs = 0 if self.matrix is None else self.matrix.pairs.sites.nbytes + self.matrix.pairs.lengths.nbytes
        return self.raw.shape[1] + pairs // (8 * max(len(self), 1))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the rows without their weights if all are 1, since every pass ships a block to its worker."""
        weight = None if (self.weight == 1).all() else self.weight
        return _rows, (self.raw, weight, self.radius, self.matrix, self.demand)

    def hashes(self) -> np.ndarray:
        """Return each row's hash, which names it, orders its ties and seeds its random draws wherever it is kept."""
        return row_hashes(self.raw)

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        """Put several sets of rows end to end."""
        if not parts:
            return Rows(np.empty((0, 0)), np.empty(0))
        parts = [part for part in parts if len(part)] or parts[:1]
        radius = None if parts[0].radius is None else np.concatenate([part.radius for part in parts])
        matrix = None if parts[0].matrix is None else MatrixRows.join([part.matrix for part in parts])
        demand = (
            None if all(part.demand is None for part in parts) else np.concatenate([part.demands for part in parts])
        )
        weight = np.concatenate([part.weight for part in parts])
        return Rows(np.concatenate([part.raw for part in parts]), weight, radius, matrix, demand)

    @staticmethod
    def join_alike(parts: Sequence["Rows"]) -> "Rows":
        """Join the parts, or give no rows if they differ in width, which the decoder's tallies will report."""
        return Rows.join(parts if len({part.raw.shape[1] for part in parts if len(part)}) <= 1 else [])

    @staticmethod
    def of(
        points: np.ndarray,
        weights: np.ndarray | None,
        matrix: MatrixRows | None = None,
        demands: np.ndarray | None = None,
    ) -> "Rows":
        """Copy the rows of positive weight. Adding 0 makes each negative zero positive, so equal rows hash alike."""
        if weights is None:
            return Rows(np.add(points, 0.0, order="C"), np.ones(len(points)), None, matrix, demands)
        kept = weights > 0
        matrix = None if matrix is None else matrix[kept]
        demands = None if demands is None else demands[kept]
        return Rows(np.add(points[kept], 0.0, order="C"), weights[kept], None, matrix, demands)

    def merged(self) -> "Rows":
        """Merge each set of equal rows into one with their total weight and demand, and sort the rows by hash."""
        hashes = self.hashes()
        order = np.argsort(hashes)
        repeats = np.flatnonzero(np.diff(hashes[order]) == 0)
        if not len(repeats):
            return self[order]
        if self.has_fractions:  # which round, so add them in a fixed order
            order = np.lexsort((self.weight, hashes) if self.demand is None else (self.demand, self.weight, hashes))
        is_first = np.ones(len(self), bool)
        is_first[repeats + 1] = (self.raw[order[repeats]] != self.raw[order[repeats + 1]]).any(axis=1)
        firsts = np.flatnonzero(is_first)
        demand = None if self.demand is None else np.add.reduceat(self.demand[order], firsts)
        return replace(self[order[firsts]], weight=np.add.reduceat(self.weight[order], firsts), demand=demand)


def _rows(raw: np.ndarray, weight: np.ndarray | None, *others: Any) -> Rows:
    return Rows(raw, np.ones(len(raw)) if weight is None else weight, *others)


@dataclass(frozen=True, eq=False)
class Block:
    """A random share of the distinct rows. Once they have radii, they are kept in the order of their leaves."""

    rows: Rows
    geometry: Any = None
    balls: tuple[np.ndarray, ...] = ()

    def leaves(self) -> Leaves:
        """Return the embedded rows with their leaves. Embedding anew is cheaper than shipping each row twice."""
        return Leaves(self.geometry.embed(self.rows.raw), np.arange(len(self.rows)), *self.balls)

    @staticmethod
    def arranged(rows: Rows, geometry: Geometry, leaves: Leaves) -> "Block":
        """Make a block of `rows` in the order of their `leaves`."""
        return Block(rows[leaves.order], geometry, (leaves.starts, leaves.pivots, leaves.radii))
