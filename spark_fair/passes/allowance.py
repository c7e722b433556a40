"""The arithmetic of outliers. A row's *mass* is its weight over the allowance, so outliers' masses add up to 1."""

from dataclasses import dataclass

import numpy as np

from spark_fair.engines.rows import Rows
from spark_fair.kernels.hashing import waiting_times
from spark_fair.passes.counts import Counts

MOST_SPARED = 1500  # A search keeps track of at most this many outliers. Of lighter rows it sees a sample.

_EXACTLY = 1 + 1e-12  # Rows that hold exactly the allowed share are not lost to rounding.
_GENEROUSLY = 1 + 1e-9  # A proof allows the outliers more than any rounding could.
_LEAST_SHARE = 1e-15  # A smaller allowance spares nothing that a sum of weights could show, and masses would overflow.
_FIRST_TOP = 4096  # This many of the highest values are sorted first, which often spares sorting them all.


@dataclass(frozen=True)
class Allowance:
    """The `weight` that may go unserved. It `is_thinned` if that is more than `MOST_SPARED` rows of the mean weight."""

    weight: float
    is_thinned: bool

    @staticmethod
    def of(share: float, counts: Counts) -> "Allowance | None":
        """Return the allowance for a `share` of all weight, or None if the share is 0.

        The rows that reach no site have used up their part of it.
        """
        if not share:
            return None
        weight = share * (counts.weight + counts.spared_weight) * _EXACTLY - counts.spared_weight
        is_thinned = weight / counts.weight * counts.rows > MOST_SPARED * _GENEROUSLY
        return Allowance(max(weight, _LEAST_SHARE * counts.weight), is_thinned)

    def masses(self, rows: Rows) -> np.ndarray:
        """Return each row's weight as a share of the allowance."""
        return rows.weight / self.weight

    def thinned(self, rows: Rows) -> np.ndarray:
        """Return masses by threshold sampling (Duffield, Lund and Thorup, 2005).

        A light row is either drawn, and stands for others too, or has a mass of 0.
        """
        masses = self.masses(rows)
        is_drawn = np.exp(-waiting_times(rows.hashes(), 0)) <= masses * MOST_SPARED
        return np.where(is_drawn, np.maximum(masses, 1 / MOST_SPARED), 0.0)


def cut(values: np.ndarray, masses: np.ndarray) -> float:
    """Return the least value above which the rows' masses add up to at most 1, or 0 if all of them do."""
    top = np.arange(len(values))
    if len(values) > _FIRST_TOP:
        highest = np.argpartition(values, -_FIRST_TOP)[-_FIRST_TOP:]
        if masses[highest].sum() > 1:
            top = highest
    top = top[np.argsort(-values[top], kind="stable")]
    count = np.searchsorted(np.cumsum(masses[top]), 1, "right")
    return float(values[top[count]]) if count < len(top) else 0.0


def carried(prices: np.ndarray, masses: np.ndarray | None) -> float:
    """Return the most price that outliers can carry, fractions allowed. This is Dantzig's bound on a knapsack."""
    if masses is None or not len(prices):
        return 0.0
    order = np.argsort(-prices / masses, kind="stable")
    before = np.cumsum(np.append(0, masses[order[:-1]]))
    return float(prices[order] @ np.clip((_GENEROUSLY - before) / masses[order], 0, 1))
