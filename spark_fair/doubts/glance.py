"""What the first pass over the rows keeps as evidence for the doubts. Its size does not grow with the rows."""

from dataclasses import dataclass

import numpy as np

_AT_SEA = 4.0  # No coast but that of some small islands lies within this many degrees of (0, 0).
_GRID_SIDES = 4  # A grid has about the root of its points in each line, and is seldom over four times as long as wide.
_LEAST_PROJECTED = 1000  # Projected coordinates are nearly always above this, and degrees never.
_NEARBY = 1.0  # A place is near the rows up to this many degrees beyond their margin.
_SHORT_ROW = 4  # NumPy reduces rows of so few coordinates slowly, unless they are copied into columns.


@dataclass(frozen=True, eq=False)
class Extent:
    """The least and the greatest value of each coordinate. That of no points has them infinite, and the wrong way."""

    low: np.ndarray
    high: np.ndarray

    @staticmethod
    def of(points: np.ndarray) -> "Extent":
        """Return the extent of `points`, (n, d)."""
        columns = np.ascontiguousarray(points.T) if points.shape[1] <= _SHORT_ROW else points.T
        low = columns.min(axis=1, initial=np.inf)
        high = columns.max(axis=1, initial=-np.inf)
        return Extent(low.astype(np.float64), high.astype(np.float64))

    def __add__(self, other: "Extent") -> "Extent":
        if len(self.low) != len(other.low):  # one of them saw no row, or the tally will refuse their widths
            return max(self, other, key=lambda extent: len(extent.low))
        return Extent(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    @property
    def sizes(self) -> np.ndarray:
        """The greatest absolute value of each coordinate."""
        return np.maximum(np.maximum(-self.low, self.high), 0)

    @property
    def looks_projected(self) -> bool:
        """Whether all points lie far from the origin, as metres or feet on a map do."""
        return bool(np.maximum(self.low, -self.high).max() > _LEAST_PROJECTED)

    def is_near(self, points: np.ndarray, are_degrees: bool) -> np.ndarray:
        """Mark the `points`, (n, 2), that lie in this extent or within half of its size around it."""
        offsets = points - (self.low + self.high) / 2
        if are_degrees:
            offsets[:, 1] = (offsets[:, 1] + 180) % 360 - 180
        return (np.abs(offsets) <= self.high - self.low + _NEARBY).all(axis=1)


@dataclass(frozen=True, eq=False)
class Glance:
    """The usable `rows`, those that have any weight, their `weight`, and the two `heaviest` weights.

    `zeros` counts the rows that are all zeros, and the `extent` is that of the others. Of those, `at_sea` counts the
    ones around (0, 0), and `on_equator` the ones whose first coordinate is 0.
    """

    rows: int
    weighted_rows: int
    weight: float
    heaviest: tuple[float, ...]
    extent: Extent
    zeros: int
    at_sea: int
    on_equator: int

    @staticmethod
    def of(points: np.ndarray, weights: np.ndarray | None) -> "Glance":
        """Look at one batch: `points` is (n, d), and `weights` is (n,) or None for weights of 1."""
        rows = len(points)
        weights = np.ones(rows) if weights is None else weights
        heaviest = np.partition(weights, -2)[-2:] if rows > 2 else weights
        suspects = np.flatnonzero(points[:, 0] == 0) if points.shape[1] > 1 else np.empty(0, np.int64)
        zeros = suspects[~points[suspects].any(axis=1)]
        others = np.delete(points, zeros, axis=0) if len(zeros) else points
        at_sea = 0
        if points.shape[1] == 2:
            at_sea = int(((np.abs(others[:, 0]) <= _AT_SEA) & (np.abs(others[:, 1]) <= _AT_SEA)).sum())
        return Glance(
            rows=rows,
            weighted_rows=int(np.count_nonzero(weights)),
            weight=float(weights.sum()),
            heaviest=tuple(sorted(heaviest.tolist(), reverse=True)),
            extent=Extent.of(others),
            zeros=len(zeros),
            at_sea=at_sea,
            on_equator=len(suspects) - len(zeros),
        )

    def __add__(self, other: "Glance") -> "Glance":
        return Glance(
            rows=self.rows + other.rows,
            weighted_rows=self.weighted_rows + other.weighted_rows,
            weight=self.weight + other.weight,
            heaviest=tuple(sorted(self.heaviest + other.heaviest, reverse=True)[:2]),
            extent=self.extent + other.extent,
            zeros=self.zeros + other.zeros,
            at_sea=self.at_sea + other.at_sea,
            on_equator=self.on_equator + other.on_equator,
        )

    @property
    def is_zero_a_place(self) -> bool:
        """Whether latitude 0 and longitude 0 is a place like those of the other rows, and so no failed geocode.

        That is so if some of them lie in the sea around it, or if they form a grid or a line through it.
        """
        is_on_grid = _GRID_SIDES * self.on_equator**2 >= self.rows - self.zeros
        return bool(self.at_sea or is_on_grid or not self.extent.sizes[1])
