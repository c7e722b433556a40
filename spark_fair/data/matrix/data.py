"""The data under a distance matrix: exact radii for every row, and the rows whose pairs the driver holds."""

from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from spark_fair.engines.blocks import Blocks
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.pairs import Pairs, holding_radii, kept, nearest_open, owners
from spark_fair.passes.allowance import Allowance
from spark_fair.passes.counts import Counts
from spark_fair.passes.first_rows import first_rows
from spark_fair.passes.reach import needed_weight
from spark_fair.passes.slots import slots_of
from spark_fair.settings import Settings

# Weights are counted in whole parts of the total, so that they add up exactly in any order.
_FINE = 2.0**61  # The total has this many parts while they are added as integers,
_COARSE = 2.0**52  # and this many once they are floats.

# Limits on the driver's memory. A pair takes 24 bytes there, since it is held by row and by site.
_WHOLE_PAIRS = 10_000_000  # Up to this many pairs, the driver takes all rows.
_FIRST_PAIRS = 1_500_000  # Otherwise it starts with rows that have about this many.
_PASS_PAIRS = 250_000  # A pass returns about this many pairs.
_PASS_PARTS = 4  # A pass returns at most this part of the rows that the driver starts with.
_CENTER_ROWS = 5  # Each of these limits yields to this many rows for each center.


@dataclass(frozen=True, eq=False)
class MatrixRadii:
    """Gives rows their fair radii: the distance within which the sites hold the weight `need`.

    `masses` holds each site's part of the weight. No radius is less than the distance to a site where a center may
    stand, and `slots` is -1 for the other sites.
    """

    masses: np.ndarray
    need: float
    slots: np.ndarray

    def __call__(self, pairs: Pairs) -> np.ndarray:
        return np.maximum(holding_radii(pairs, self.masses, self.need), nearest_open(pairs, self.slots)[1])

    def mark(self, block: Block) -> Block:
        """Return the block with the radius of each row."""
        return Block(replace(block.rows, radius=self(block.rows.matrix.pairs)))


class MatrixData:
    """All rows in `blocks`, with their radii, and some or all of them on the driver as `rows`.

    Rows are only ever added there, so an index stays good, and a pass adds about `batch` at most. Centers are indices
    into `sites`, which like the `fixed` centers are numbers of the matrix's sites.
    """

    def __init__(
        self,
        blocks: Blocks,
        counts: Counts,
        settings: Settings,
        masses: np.ndarray,
        allowed: np.ndarray,
        fixed: np.ndarray,
        salt: int,
    ) -> None:
        self.k = settings.k
        self.fixed = fixed
        self.free = settings.k - len(fixed)
        self.site_count = len(masses)
        self.sites = np.setdiff1d(allowed, fixed)
        self.allowance = Allowance.of(settings.outliers, counts)
        self._all_rows = counts.rows
        slots = slots_of(np.union1d(allowed, fixed), self.site_count)
        self.radii = MatrixRadii(masses, needed_weight(_COARSE, self.k), slots)
        blocks.update(self.radii.mark)

        pairs = blocks.fold(_pair_count, add)
        pairs_per_row = max(pairs // counts.rows, 1)
        least = _CENTER_ROWS * self.k
        size = counts.rows if pairs <= _WHOLE_PAIRS else max(_FIRST_PAIRS // pairs_per_row, least)
        size = settings.working_set or size
        self.batch = max(min(_PASS_PAIRS // pairs_per_row, size // _PASS_PARTS), least)
        first = first_rows(blocks, counts, size, salt)
        self.rows = first[:0]
        self.add(first)
        self.blocks = LocalBlocks([], blocks.stages, [Block(self.rows)]) if self.is_complete else blocks

    @property
    def is_complete(self) -> bool:
        """Whether the driver holds every row."""
        return len(self.rows) == self._all_rows

    def add(self, rows: Rows) -> np.ndarray:
        """Add those of `rows` that are new, in the order of their hashes. Returns the index of each of `rows`."""
        hashes, firsts = np.unique(rows.hashes(), return_index=True)
        new = firsts[~np.isin(hashes, self.rows.hashes())]
        if len(new):
            self.rows = Rows.join([self.rows, rows[new]])
        known = self.rows.hashes()
        order = np.argsort(known)
        return order[np.searchsorted(known, rows.hashes(), sorter=order)]

    def slots(self, centers: np.ndarray) -> np.ndarray:
        """Return each site's place among the fixed centers followed by `centers`, or -1 if it is not open."""
        return slots_of(np.append(self.fixed, self.sites[centers]), self.site_count)

    def open_pairs(self) -> Pairs:
        """Return the pairs of the driver's rows with the `sites`, which are numbered by their place there."""
        pairs = self.rows.matrix.pairs
        places = slots_of(self.sites, self.site_count).astype(np.int32)
        renumbered = pairs._replace(sites=places[pairs.sites])
        return kept(renumbered, renumbered.sites >= 0)

    def to_fixed(self) -> np.ndarray:
        """Return the distance from each of the driver's rows to the nearest fixed center, or infinity."""
        return nearest_open(self.rows.matrix.pairs, slots_of(self.fixed, self.site_count))[1]

    def with_centers(self, centers: np.ndarray) -> "MatrixData":
        """Return the same rows and radii, with these numbers of sites in place of the fixed centers, for measuring."""
        twin = copy(self)
        twin.fixed = centers
        return twin


def site_masses(blocks: Blocks, counts: Counts, site_count: int) -> np.ndarray:
    """Return each site's part of the weight, in one pass. A row's weight is shared equally among its nearest sites."""
    return np.ceil(blocks.fold(partial(_masses, counts.weight, site_count), add) * (_COARSE / _FINE))


def served_by(slots: np.ndarray, block: Block) -> np.ndarray:
    """Return the distance from each row of a block to the nearest site that is open in `slots`."""
    return nearest_open(block.rows.matrix.pairs, slots)[1]


def _masses(total: float, site_count: int, block: Block) -> np.ndarray:
    pairs = block.rows.matrix.pairs
    masses = np.zeros(site_count, np.int64)
    least = nearest_open(pairs, np.zeros(site_count, np.int64))[1]
    closest = kept(pairs, pairs.lengths == np.repeat(least, np.diff(pairs.starts)))
    shares = np.ceil(block.rows.weight / total / np.diff(closest.starts) * _FINE).astype(np.int64)
    np.add.at(masses, closest.sites, shares[owners(closest)])
    return masses


def _pair_count(block: Block) -> int:
    return len(block.rows.matrix.pairs.sites)
