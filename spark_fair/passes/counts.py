"""The size of the data, and the moments for standard scaling."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any

import numpy as np

from spark_fair.engines.blocks import Blocks, Decoded
from spark_fair.engines.rows import Block
from spark_fair.kernels.sums import column_sums

_MANY_ROWS = 50_000  # Above this many rows α is chosen in haste; among fewer a thorough choice is quick enough.


@dataclass(frozen=True)
class Counts:
    """The number, the total weight and the number of coordinates of the distinct rows of positive weight.

    Rows that reach no site are in no block, and not among those. `siteless_weight` is their weight, and
    `spared_weight` is the same if they are outliers, or 0 if they were dropped. `demand` is the total demand.
    """

    rows: int
    weight: float
    width: int
    siteless_weight: float = 0.0
    spared_weight: float = 0.0
    demand: float = 0.0

    @property
    def is_large(self) -> bool:
        """Whether there are so many rows that a short search by steps does not get far."""
        return self.rows > _MANY_ROWS

    def outlier_share(self, weight: float) -> float:
        """Return the share of outliers that lets rows of this `weight` go unserved, beside those that reach no site."""
        return (weight + self.spared_weight) / (self.weight + self.spared_weight)


def count_rows(blocks: Blocks, decode: Callable[[Any], Decoded]) -> tuple[Counts, Any]:
    """Load the blocks, and count on the way. Also returns the sum of the decoder's tallies."""
    tally, parts = blocks.load(decode, _size)
    weight = math.fsum(term for _, _, terms in parts for term in terms[:, 0])
    siteless_weight = float(tally.siteless_weight) if tally else 0.0
    return Counts(
        rows=sum(rows for rows, _, _ in parts),
        weight=weight,
        demand=math.fsum(term for _, _, terms in parts for term in terms[:, -1]),
        width=parts[0][1] if parts else 0,
        siteless_weight=siteless_weight,
        spared_weight=siteless_weight if siteless_weight and tally.spared else 0.0,
    ), tally


def moments(blocks: Blocks, counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean and population standard deviation of each column, or 0 and 1 if it is constant."""
    sums, lows, highs = zip(*blocks.fold(partial(_first_moment, counts.weight), add), strict=True)
    mean = _total(sums)
    is_constant = np.min(lows, axis=0) == np.max(highs, axis=0)
    spread = np.sqrt(_total(blocks.fold(partial(_second_moment, counts.weight, mean), add)))
    is_constant |= spread == 0
    return np.where(is_constant, 0.0, mean), np.where(is_constant, 1.0, spread)


def _size(block: Block) -> tuple[int, int, np.ndarray]:
    rows = block.rows
    amounts = rows.weight.reshape(-1, 1) if rows.demand is None else np.column_stack([rows.weight, rows.demand])
    return len(rows), rows.raw.shape[1], column_sums(amounts)


def _first_moment(total: float, block: Block) -> list[tuple[np.ndarray, ...]]:
    raw = block.rows.raw
    shares = block.rows.weight[:, None] / total
    return [(column_sums(raw * shares), raw.min(axis=0), raw.max(axis=0))]


def _second_moment(total: float, mean: np.ndarray, block: Block) -> list[np.ndarray]:
    return [column_sums((block.rows.raw - mean) ** 2 * (block.rows.weight[:, None] / total))]


def _total(parts: tuple[np.ndarray, ...] | list[np.ndarray]) -> np.ndarray:
    return np.array([math.fsum(column) for column in np.concatenate(parts).T])
