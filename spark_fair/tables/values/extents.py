"""Whether a list of places has the same kind of coordinates as the rows, judged by their CRS and by where they lie."""

from typing import NamedTuple

import numpy as np

from spark_fair.errors import InputError

_LEAST_PROJECTED = 1000  # Projected coordinates are nearly always above this, and degrees never.
_MARGIN = 1.0  # degrees around the rows' extent, beyond its own size, within which a place is near them


class Extent(NamedTuple):
    """The least and the greatest of each of two coordinates."""

    low: np.ndarray
    high: np.ndarray

    @staticmethod
    def of(points: np.ndarray) -> "Extent":
        """Return the extent of `points`, (n, 2). That of no points holds nothing."""
        points = points.reshape(-1, 2)
        return Extent(points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf))

    def joined(self, other: "Extent") -> "Extent":
        """Return the extent of both."""
        return Extent(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    @property
    def may_be_degrees(self) -> bool:
        sizes = np.maximum(np.abs(self.low), np.abs(self.high))
        return bool(sizes.min() <= 90 and sizes.max() <= 360)

    @property
    def looks_projected(self) -> bool:
        """All points lie far from the origin."""
        return bool(np.maximum(self.low, -self.high).max() > _LEAST_PROJECTED)

    def is_near(self, points: np.ndarray) -> bool:
        """Tell whether most of `points`, in degrees, lie in this extent or close to it."""
        margin = (self.high - self.low) / 2 + _MARGIN
        return bool(((self.low - margin <= points) & (points <= self.high + margin)).all(axis=1).mean() > 0.5)


def plane_doubts(
    points: np.ndarray, are_degrees: bool | None, rows: Extent, rows_are_degrees: bool | None, what: str
) -> list[str]:
    """Check places that are measured on a plane against the rows. Whether each side is in degrees is None if unknown.

    A mix that a CRS shows is an error, and one that only the values suggest is a warning.
    """
    own = Extent.of(points)
    if are_degrees is not None and rows_are_degrees is not None:
        is_mixed = are_degrees != rows_are_degrees
    elif are_degrees or rows_are_degrees:
        is_mixed = not (own.may_be_degrees and rows.may_be_degrees)
    else:
        is_mixed = (own.may_be_degrees and rows.looks_projected) or (rows.may_be_degrees and own.looks_projected)
    ours, theirs = (f"the {what}", "the rows") if are_degrees or own.may_be_degrees else ("the rows", f"the {what}")
    remedy = "Convert both to one CRS, as with GeoPandas' to_crs."
    if is_mixed and (are_degrees is not None or rows_are_degrees is not None):
        raise InputError(f"The coordinates of {ours} are degrees, and those of {theirs} are not. {remedy}")
    if is_mixed:
        return [f"The coordinates of {ours} look like degrees, and those of {theirs} like metres or feet. {remedy}"]
    if are_degrees and rows_are_degrees is None:
        return [f"The {what} are in degrees and the rows have no CRS, so the rows are taken to be in degrees too."]
    return []


def order_doubts(points: np.ndarray, rows: Extent, beside_geometry: bool, what: str) -> list[str]:
    """Warn of an array, read as latitudes and longitudes, that may hold them in the order of a geometry."""
    fits = rows.is_near(points)
    fits_swapped = rows.is_near(points[:, ::-1])
    is_doubtful = (fits_swapped or not fits) if beside_geometry else (fits_swapped and not fits)
    if not is_doubtful:
        return []
    first, second = points[0]
    return [
        f"An array of {what} is read with the latitude first, so one stands at latitude {first:.6g} and longitude "
        f"{second:.6g}. If the array holds x and y, swap its columns, or give a frame that names them."
    ]
