"""Rows that a result shows as examples."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class ServedRows:
    """A few distinct rows, and how the centers serve them. `points` is (m, d) in the input's units; the rest (m,).

    Under a table of distances the rows have `ids`, and `points` are their coordinates, or else their numbers if they
    have no id column, or else empty.
    """

    points: np.ndarray
    weight: np.ndarray
    cluster: np.ndarray
    distance: np.ndarray
    radius: np.ndarray
    ratio: np.ndarray
    ids: tuple[str, ...] | None = None
