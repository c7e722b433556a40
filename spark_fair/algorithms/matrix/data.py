"""The data under a table of distances: exact radii for every row, and the rows whose pairs the driver holds."""

from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from spark_fair.algorithms.matrix.net import MatrixNet, slots_of
from spark_fair.algorithms.passes.allowance import Allowance
from spark_fair.algorithms.passes.counts import Counts
from spark_fair.algorithms.passes.first_rows import first_rows
from spark_fair.algorithms.passes.reach import needed_weight
from spark_fair.core.settings import Settings
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.pairs import Pairs, holding_radii, kept, nearest_open, owners

_FINE, _COARSE = 2.0**61, 2.0**52  # the total weight in whole parts, as integers and then as floats add up exactly
_WHOLE_PAIRS = 10_000_000  # up to here the driver takes all rows: 24 bytes a pair, by row and by site
_FIRST_PAIRS = 1_500_000  # or else it starts with so many
_PASS_PAIRS = 250_000  # and a pass returns about so many
_CENTER_ROWS = 5  # but at least so many rows for each center


@dataclass(frozen=True, eq=False)
class MatrixRadii:
    """`masses` holds each site's part of the weight. `slots` is -1 for those where no center may stand."""

    masses: np.ndarray
    need: float
    slots: np.ndarray

    def __call__(self, pairs: Pairs) -> np.ndarray:
        return np.maximum(holding_radii(pairs, self.masses, self.need), nearest_open(pairs, self.slots)[1])

    def mark(self, block: Block) -> Block:
        return Block(replace(block.rows, radius=self(block.rows.matrix.pairs)))


class MatrixData:
    """Centers are indices into `sites`, which like the `fixed` centers are numbers of the table's sites.

    `rows` are those on the driver. They only join, so an index stays good.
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
        self.k, self.fixed, self.free, self.site_count = settings.k, fixed, settings.k - len(fixed), len(masses)
        self.sites = np.setdiff1d(allowed, fixed)
        self.radii = MatrixRadii(
            masses, needed_weight(_COARSE, self.k), slots_of(np.union1d(allowed, fixed), len(masses))
        )
        self.allowance, self._all_rows = Allowance.of(settings.outliers, counts), counts.rows
        blocks.update(self.radii.mark)
        pairs = blocks.fold(_pair_count, add)
        least, each = _CENTER_ROWS * self.k, max(pairs // counts.rows, 1)
        size = settings.working_set or (counts.rows if pairs <= _WHOLE_PAIRS else max(_FIRST_PAIRS // each, least))
        self.batch = max(min(_PASS_PAIRS // each, size // 4), least)
        first = first_rows(blocks, counts, size, salt)
        self.rows = first[:0]
        self._net: MatrixNet | None = None
        self.add(first)
        self.blocks = LocalBlocks([], blocks.stages, [Block(self.rows)]) if self.is_complete else blocks

    @property
    def is_complete(self) -> bool:
        return len(self.rows) == self._all_rows

    def add(self, rows: Rows) -> np.ndarray:
        """Take in those of `rows` that are new, in the order of their hashes. Returns the index of each of `rows`."""
        hashes, firsts = np.unique(rows.hashes(), return_index=True)
        if len(new := firsts[~np.isin(hashes, self.rows.hashes())]):
            self.rows, self._net = Rows.join([self.rows, rows[new]]), None
        order = np.argsort(known := self.rows.hashes())
        return order[np.searchsorted(known, rows.hashes(), sorter=order)]

    def slots(self, centers: np.ndarray) -> np.ndarray:
        """For `nearest_open`: the fixed centers and then `centers`."""
        return slots_of(np.append(self.fixed, self.sites[centers]), self.site_count)

    def net(self) -> MatrixNet:
        """Of the rows as they now stand, with no radii yet."""
        if self._net is None:
            pairs, places = self.rows.matrix.pairs, slots_of(self.sites, self.site_count).astype(np.int32)
            to_fixed = nearest_open(pairs, slots_of(self.fixed, self.site_count))[1]
            renumbered = pairs._replace(sites=places[pairs.sites])
            self._net = MatrixNet(kept(renumbered, renumbered.sites >= 0), max(len(self.sites), 1), to_fixed, self.free)
        return self._net


def site_masses(blocks: Blocks, counts: Counts, site_count: int) -> np.ndarray:
    """One pass. Each row's weight is shared equally among its nearest sites."""
    return np.ceil(blocks.fold(partial(_masses, counts.weight, site_count), add) * (_COARSE / _FINE))


def served_by(slots: np.ndarray, block: Block) -> np.ndarray:
    return nearest_open(block.rows.matrix.pairs, slots)[1]


def _masses(total: float, site_count: int, block: Block) -> np.ndarray:
    pairs, masses = block.rows.matrix.pairs, np.zeros(site_count, np.int64)
    least = nearest_open(pairs, np.zeros(site_count, np.int64))[1]
    closest = kept(pairs, pairs.lengths == np.repeat(least, np.diff(pairs.starts)))
    shares = np.ceil(block.rows.weight / total / np.diff(closest.starts) * _FINE).astype(np.int64)
    np.add.at(masses, closest.sites, shares[owners(closest)])
    return masses


def _pair_count(block: Block) -> int:
    return len(block.rows.matrix.pairs.sites)
