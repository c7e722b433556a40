"""A cover of data in a plane: one row for each cell of a grid whose side is a share of the rows' reach.

A sample follows the mass, but it is the lonely rows that set the cost. A grid leaves none of them out.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.cells import grid_cells, least_in_cells

MASS = 2.0**44  # The total weight has this many whole parts, so that the cells' weights add up exactly in any order.

# Calibrations of the estimate by which the grid gets about the size that is asked for.
_MESHES = np.geomspace(0.004, 1, 7)  # The cells are counted for sides of these shares of the reach.
_SKETCH = 512  # A count is estimated from this many hashes, to about 5%.


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells, each with its key, its row of least hash, and its weight in `masses`, in parts of `MASS`.

    Adding the cells of any split of some rows gives the cells of them all.
    """

    keys: np.ndarray
    rows: Rows
    masses: np.ndarray

    def __add__(self, other: "Cells") -> "Cells":
        keys = np.append(self.keys, other.keys)
        masses = np.append(self.masses, other.masses)
        return Cells(keys, Rows.join([self.rows, other.rows]), masses).merged()

    def merged(self) -> "Cells":
        """Return these cells with each key only once."""
        chosen, masses = least_in_cells(self.keys, self.rows.hashes(), self.masses)
        return Cells(self.keys[chosen], self.rows[chosen], masses.copy())


def grid_cover(blocks: Blocks, weight: float, size: int, cost: float) -> tuple[Cells, float]:
    """Return about `size` cells that suit centers of about that `cost`, and their side as a share of the reach.

    It takes two passes. The first counts the cells of several grids from their least hashes (Bar-Yossef, Jayram, Kumar,
    Sivakumar and Trevisan, 2002). `weight` is that of all rows.
    """
    sketches = blocks.fold(partial(_sketches, cost), _merge)
    counts = [len(least) if len(least) < _SKETCH else _SKETCH * 2.0**64 / float(least[-1]) for least in sketches]
    rising = np.maximum.accumulate(counts[::-1])
    share = float(np.exp(np.interp(np.log(size), np.log(rising), np.log(_MESHES[::-1]))))
    return blocks.fold(partial(_cells, weight, cost, share), add), share


def _keys(cost: float, shares: Iterable[float], block: Block) -> Iterator[np.ndarray]:
    """Give the key of each row's cell in the grid for each of `shares`. A row with a reach of 0 gets its own cell."""
    points = block.leaves().points
    reach = np.minimum(block.rows.radius / cost, 1.0)
    unit = cost / (block.geometry.space.sphere or 1.0)
    return (grid_cells(points, reach, share * unit) for share in shares)


def _sketches(cost: float, block: Block) -> list[np.ndarray]:
    return [_least(keys) for keys in _keys(cost, _MESHES, block)]


def _least(keys: np.ndarray) -> np.ndarray:
    """Return the least distinct keys. A small part of the range usually holds them, which spares a long sort."""
    for shift in (8, 4, 0):
        low = np.sort(keys[keys <= np.uint64(2 ** (64 - shift) - 1)])
        low = np.delete(low, np.flatnonzero(low[1:] == low[:-1]))
        if len(low) >= _SKETCH:
            break
    return low[:_SKETCH]


def _merge(left: list[np.ndarray], right: list[np.ndarray]) -> list[np.ndarray]:
    return [np.union1d(one, other)[:_SKETCH] for one, other in zip(left, right, strict=True)]


def _cells(weight: float, cost: float, share: float, block: Block) -> Cells:
    (keys,) = _keys(cost, [share], block)
    return Cells(keys, block.rows, np.ceil(block.rows.weight / weight * MASS)).merged()
