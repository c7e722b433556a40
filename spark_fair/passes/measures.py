"""The measures of centers: each row's reach, ratio and charge, and the figures of a solution over all rows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_fair.assignment import OutlierRule
from spark_fair.engines.rows import Rows
from spark_fair.kernels.neighbours import Tariff
from spark_fair.settings import edge

# The triangle inequality holds for rounded distances only to within this share.
ROUNDING = 1e-12

NAMED_ROWS = 10  # A result lists this many of the worst-served rows.
PRECISION = 0.01  # The stated fairness is less than this share above the true one.
STEPS = 20  # A chosen or advised α is a multiple of one over this, as the manual states.
_LARGEST_ALPHA = 2**40  # Beyond this, rounding would swallow a step of α.


class Goal(NamedTuple):
    """The requirement that every row has a center within min(`alpha`·r, `cost`), where r is the row's fair radius.

    The same pair describes given centers: their fairness and their cost are the tightest goal that they meet.
    This is not the user's objective, which says what to optimise among the centers that meet a goal.
    """

    alpha: float
    cost: float


def step_up(alpha: float) -> float:
    """Round `alpha` up to a whole number of steps, and to at least 1."""
    if not alpha < _LARGEST_ALPHA:
        return math.inf
    steps = math.ceil(alpha * STEPS)
    if (steps - 1) / STEPS >= alpha:  # The product was rounded up past a whole number.
        steps -= 1
    return max(1.0, steps / STEPS)


def needed_weight(total: float, k: int) -> float:
    """Return the weight that a fair ball must hold.

    It is a hair under 1/k of the total, so that a ball with exactly that share is not lost to rounding.
    """
    return total / k * (1 - 1e-12)


def ratios(distances: np.ndarray, radii: np.ndarray | float) -> np.ndarray:
    """Divide each distance by its radius. 0/0 is 0, and a row that reaches no center has an infinite ratio."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((distances > 0) & (distances < np.inf), distances / radii, distances)


def reach_of(radii: np.ndarray, alpha: float, cost: float) -> np.ndarray:
    """Return min(α·r, `cost`) for each radius. An infinite α asks nothing, even of a radius of 0."""
    if alpha == np.inf:
        return np.full(len(radii), float(cost))
    return np.minimum(alpha * radii, cost)


def reach_under(radii: np.ndarray, alpha: float, cost: float) -> np.ndarray:
    """Return each row's reach under centers that cost less than `cost`. Rounding never makes it too short."""
    return reach_of(radii, alpha * (1 + ROUNDING), np.nextafter(cost, 0))


@dataclass(frozen=True)
class Charge:
    """The `objective` "mean" charges the distance, "squares" its square, and "within" 1 beyond `within`."""

    objective: str = "mean"
    within: float | None = None

    def __post_init__(self) -> None:
        if self.objective not in ("mean", "squares", "within"):
            raise ValueError(f"The objective must be mean, squares or within; got {self.objective!r}.")
        if self.is_share and self.within is None:
            raise ValueError("The objective within needs a distance.")

    @property
    def is_share(self) -> bool:
        """Say whether the objective's value is the share of the weight that pays nothing."""
        return self.objective == "within"

    @property
    def tariff(self) -> Tariff:
        if self.is_share:
            return Tariff(linear=0.0, square=0.0, step=1.0, edge=edge(self.within or 0.0))
        if self.objective == "squares":
            return Tariff(linear=0.0, square=1.0, step=0.0, edge=np.inf)
        return Tariff(linear=1.0, square=0.0, step=0.0, edge=np.inf)

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        if self.is_share:
            return (distances > self.tariff.edge).astype(float)
        return distances**2 if self.objective == "squares" else distances

    def range_of(self, prices: np.ndarray) -> np.ndarray:
        """Return for each price a distance beyond which the charge is at least that price."""
        if self.is_share:
            return np.where(prices > 1, np.inf, self.tariff.edge)
        return np.nextafter(np.sqrt(prices), np.inf) if self.objective == "squares" else prices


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
