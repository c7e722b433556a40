"""The arithmetic of outliers. A row's *mass* is its weight over the allowance, so outliers' masses add up to 1."""

from dataclasses import dataclass

import numpy as np

from spark_fair.algorithms.passes.counts import Counts
from spark_fair.engines.rows import Rows
from spark_fair.kernels.hashing import waiting_times

MOST_SPARED = 1500  # outliers that a search keeps track of: of lighter rows it sees a sample

_EXACTLY = 1 + 1e-12  # rows that hold exactly the share are not lost to rounding
_GENEROUSLY = 1 + 1e-9  # and a proof allows for more than any rounding
_FIRST_TOP = 4096  # values that are sorted before all are


@dataclass(frozen=True)
class Allowance:
    """The `weight` that may go unserved. It `is_thinned` if it holds too many rows of the mean weight."""

    weight: float
    is_thinned: bool

    @staticmethod
    def of(share: float, counts: Counts) -> "Allowance | None":
        return Allowance(share * counts.weight * _EXACTLY, share * counts.rows > MOST_SPARED) if share else None

    def masses(self, rows: Rows) -> np.ndarray:
        return rows.weight / self.weight

    def thinned(self, rows: Rows) -> np.ndarray:
        """Masses by threshold sampling (Duffield, Lund and Thorup, 2005): a light row stands for others, or has 0."""
        masses = self.masses(rows)
        is_drawn = np.exp(-waiting_times(rows.hashes(), 0)) <= masses * MOST_SPARED
        return np.maximum(masses, 1 / MOST_SPARED) * is_drawn


def cut(values: np.ndarray, masses: np.ndarray) -> float:
    """The least value, or 0, above which the rows' masses add up to at most 1."""
    top = np.arange(len(values))
    if len(values) > _FIRST_TOP and masses[highest := np.argpartition(values, -_FIRST_TOP)[-_FIRST_TOP:]].sum() > 1:
        top = highest
    top = top[np.argsort(-values[top], kind="stable")]
    count = np.searchsorted(np.cumsum(masses[top]), 1, "right")
    return float(values[top[count]]) if count < len(top) else 0.0


def carried(prices: np.ndarray, masses: np.ndarray | None) -> float:
    """The most price that outliers can carry, fractions allowed: Dantzig's bound on a knapsack."""
    if masses is None or not len(prices):
        return 0.0
    order = np.argsort(-prices / masses, kind="stable")
    before = np.cumsum(np.append(0, masses[order[:-1]]))
    return float(prices[order] @ np.clip((_GENEROUSLY - before) / masses[order], 0, 1))
