"""A cover of data in a plane: one row for each cell of a grid whose side is a share of the rows' reach.

A sample follows the mass, but it is the lonely rows that set the cost. A grid leaves none of them out.
"""

from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.cells import grid_cells

MASS = 2.0**44  # the total weight. In whole parts of it, masses add up exactly in any order

_SHARES = np.geomspace(0.004, 1, 7)  # of the reach: the sides at which cells are counted
_SKETCH = 512  # hashes from which a count is estimated, to about 5%


@dataclass(frozen=True, eq=False)
class Cells:
    """The row of least hash in each cell, and the cell's mass. Adding those of any split gives those of all rows."""

    keys: np.ndarray
    rows: Rows
    masses: np.ndarray

    def __add__(self, other: "Cells") -> "Cells":
        keys, masses = np.append(self.keys, other.keys), np.append(self.masses, other.masses)
        return Cells(keys, Rows.join([self.rows, other.rows]), masses).merged()

    def merged(self) -> "Cells":
        keys, cell = np.unique(self.keys, return_inverse=True)
        hashes, least = self.rows.hashes(), np.full(len(keys), np.iinfo(np.uint64).max, np.uint64)
        np.minimum.at(least, cell, hashes)
        chosen, is_least = np.empty(len(keys), np.int64), hashes == least[cell]
        chosen[cell[is_least]] = np.flatnonzero(is_least)
        return replace(self, keys=keys, rows=self.rows[chosen], masses=np.bincount(cell, self.masses, len(keys)))


def grid_cover(blocks: Blocks, weight: float, size: int, cost: float) -> tuple[Cells, float]:
    """Two passes. About `size` cells for centers of about that `cost`, and their side as a share of the reach.

    The first pass counts cells from their least hashes (Bar-Yossef, Jayram, Kumar, Sivakumar and Trevisan, 2002).
    """
    sketches = blocks.fold(partial(_sketches, cost), _merge)
    counts = [len(least) if len(least) < _SKETCH else _SKETCH * 2.0**64 / float(least[-1]) for least in sketches]
    rising = np.maximum.accumulate(counts[::-1])
    share = float(np.exp(np.interp(np.log(size), np.log(rising), np.log(_SHARES[::-1]))))
    return blocks.fold(partial(_cells, weight, cost, share), add), share


def _reach(cost: float, block: Block) -> np.ndarray:
    """In the units of the embedded points. A row that is heavy enough to have no radius keeps a cell to itself."""
    return np.minimum(block.rows.radius, cost) / (block.geometry.space.sphere or 1.0)


def _sketches(cost: float, block: Block) -> list[np.ndarray]:
    points, reach = block.leaves().points, _reach(cost, block)
    return [_least(grid_cells(points, reach, share)) for share in _SHARES]


def _least(keys: np.ndarray) -> np.ndarray:
    """The least distinct ones. A small part of the range usually holds them, which spares a long sort."""
    for shift in (8, 4, 0):
        low = np.sort(keys[keys <= np.uint64(2 ** (64 - shift) - 1)])
        if len(low := np.delete(low, np.flatnonzero(low[1:] == low[:-1]))) >= _SKETCH:
            break
    return low[:_SKETCH]


def _merge(left: list[np.ndarray], right: list[np.ndarray]) -> list[np.ndarray]:
    return [np.union1d(one, other)[:_SKETCH] for one, other in zip(left, right, strict=True)]


def _cells(weight: float, cost: float, share: float, block: Block) -> Cells:
    keys = grid_cells(block.leaves().points, _reach(cost, block), share)
    return Cells(keys, block.rows, np.ceil(block.rows.weight / weight * MASS)).merged()
