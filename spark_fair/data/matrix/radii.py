"""Fair radii under a distance matrix, which are exact for every row."""

from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block
from spark_fair.kernels.pairs import Pairs, holding_radii, kept, nearest_open, owners
from spark_fair.passes.counts import Counts
from spark_fair.passes.reach import needed_weight

# Weights are counted in whole parts of the total, so that they add up exactly in any order.
_FINE = 2.0**61  # The total has this many parts while they are added as integers,
_COARSE = 2.0**52  # and this many once they are floats.


@dataclass(frozen=True, eq=False)
class MatrixRadii:
    """Gives rows their fair radii: the distance within which the sites hold the weight `need`.

    `masses` holds each site's part of the weight. No radius is less than the distance to a site where a center may
    stand, and `slots` is -1 for the other sites.
    """

    masses: np.ndarray
    need: float
    slots: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks, counts: Counts, k: int, slots: np.ndarray) -> "MatrixRadii":
        """Weigh the sites, in one pass. A row's weight is shared equally among its nearest sites."""
        masses = np.ceil(blocks.fold(partial(_masses, counts.weight, len(slots)), add) * (_COARSE / _FINE))
        return cls(masses, needed_weight(_COARSE, k), slots)

    def __call__(self, pairs: Pairs) -> np.ndarray:
        return np.maximum(holding_radii(pairs, self.masses, self.need), nearest_open(pairs, self.slots)[1])

    def mark(self, block: Block) -> Block:
        """Return the block with the radius of each row."""
        return Block(replace(block.rows, radius=self(block.rows.matrix.pairs)))


def _masses(total: float, site_count: int, block: Block) -> np.ndarray:
    pairs = block.rows.matrix.pairs
    masses = np.zeros(site_count, np.int64)
    least = nearest_open(pairs, np.zeros(site_count, np.int64))[1]
    closest = kept(pairs, pairs.lengths == np.repeat(least, np.diff(pairs.starts)))
    shares = np.ceil(block.rows.weight / total / np.diff(closest.starts) * _FINE).astype(np.int64)
    np.add.at(masses, closest.sites, shares[owners(closest)])
    return masses
