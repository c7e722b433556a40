"""A row's reach, the distance within which it needs a center, and the ratio by which its fairness is judged."""

from typing import NamedTuple

import numpy as np

# The triangle inequality holds for rounded distances only to within this share.
ROUNDING = 1e-12


class Goal(NamedTuple):
    """The requirement that every row has a center within min(`alpha`·r, `cost`), where r is the row's fair radius.

    The same pair describes given centers: their fairness and their cost are the tightest goal that they meet.
    This is not the user's objective, which says what to optimise among the centers that meet a goal.
    """

    alpha: float
    cost: float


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
