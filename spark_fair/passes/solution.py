"""Centers, with the figures that an evaluation on all rows has found for them."""

from dataclasses import dataclass

import numpy as np

from spark_fair.assignment import OutlierRule
from spark_fair.engines.rows import Rows

NAMED_ROWS = 10  # A result lists this many of the worst-served rows.
PRECISION = 0.01  # The stated fairness is less than this share above the true one.


@dataclass(frozen=True, eq=False)
class Solution:
    """Centers with their cost and fairness over all rows but those that `outlier_rule` marks.

    `centers` are indices of sites, without the fixed centers. The true fairness lies from `witnessed` to `fairness`,
    and the solution `is_settled` if the two are within `PRECISION`. `worst` and `farthest` index the rows on the
    driver that have the highest ratios and the longest distances.
    """

    centers: np.ndarray
    cost: float
    fairness: float
    witnessed: float
    is_settled: bool
    worst: np.ndarray
    farthest: np.ndarray
    outlier_rule: OutlierRule | None = None


@dataclass(frozen=True)
class Alternative:
    """A larger α, and the cost of centers that were seen to meet it."""

    alpha: float
    cost: float


def without_outliers(rule: OutlierRule | None, rows: Rows, served: np.ndarray) -> np.ndarray:
    """Return the distances `served` of `rows`, with 0 in place of each outlier's."""
    if rule is None:
        return served
    return np.where(rule.marks(rows.hashes(), served), 0.0, served)
