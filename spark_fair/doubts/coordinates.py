"""Doubts about the coordinates of rows, sites and centers. `what` is a plural such as "rows" or "fixed centers".

`axes` says of each coordinate whether its name is that of a latitude ("lat"), of a longitude ("lon") or of neither.
"""

from collections.abc import Sequence

import numpy as np

from spark_fair.core.spelling import spelled, with_flags
from spark_fair.doubts.doubt import doubt
from spark_fair.doubts.glance import Extent

CODES = (-999999, -99999, -9999, -999, -99, 999, 9999, 99999, 999999)
_FAR = 5  # A row is far beyond a fit if it lies this many times its cost from every center.
_LEAST_FAR_ROWS = 3  # One or two far rows are a question about those rows, and no sign of other coordinates.
_ROUND_DIGITS = 2  # Nobody writes radians with so few digits, which would place a row only to 60 km.
_CODE_GAP = 3  # A code lies this many times the range of the other values away from them.
_TOP_CODE_GAP = 10  # A positive one must lie farther off, since 9999 may also be a real value that was capped.

Axes = Sequence[str | None]


@doubt
def degrees_on_plane(names: Sequence[str], axes: Axes, extent: Extent, is_scaled: bool) -> str | None:
    """A latitude and a longitude would be measured as if they lay on a plane."""
    if not {"lat", "lon"} <= set(axes) or (is_scaled and len(axes) > 2):
        return None
    lat, lon = (list(axes).index(axis) for axis in ("lat", "lon"))
    if not may_be_degrees(extent.sizes[[lat, lon]]):
        return None
    remedy = with_flags(f"--lat {names[lat]} --lon {names[lon]}", f"{spelled('metric', 'haversine')}, latitude first")
    return (
        f"{names[lat]!r} and {names[lon]!r} look like degrees, and would be measured on a plane, where a degree of "
        f"longitude counts as much as one of latitude. For great-circle km, use {remedy}."
    )


@doubt
def radians(what: str, extent: Extent) -> str | None:
    """All latitudes and longitudes are as small as radians."""
    latitude, longitude = extent.sizes
    ends = np.append(extent.low, extent.high)
    is_round = np.allclose(ends, ends.round(_ROUND_DIGITS), rtol=1e-7, atol=0)
    if is_round or not (0 < latitude <= np.pi / 2 and longitude <= 2 * np.pi):
        return None
    return f"Read as degrees, all {what} lie in the sea off West Africa. If they are radians, convert them to degrees."


@doubt
def swapped_axes(names: Sequence[str], axes: Axes) -> str | None:
    """The name of the latitude is that of a longitude or of x, or the other way round."""
    if len(axes) != 2 or (axes[0] != "lon" and axes[1] != "lat"):
        return None
    remedy = with_flags(f", as in --lat {names[1]} --lon {names[0]}")
    return (
        f"Great-circle distances take the latitude first, and {names[0]!r} comes before {names[1]!r}. "
        f"Turn them round{remedy}."
    )


@doubt
def swapped_places(what: str, places: np.ndarray, rows: Extent, are_degrees: bool, is_unordered: bool) -> str | None:
    """Sites or centers lie far from the rows, and among them once their axes are swapped or a sign is changed."""
    first = "the latitude" if are_degrees else "the rows' first coordinate"
    remedy = f"Put {first} first, or give them in a table whose columns are rightly named."
    is_far = ~rows.is_near(places, are_degrees)
    is_near_swapped = rows.is_near(places[:, ::-1], are_degrees)
    if is_far.any() and is_near_swapped[is_far].mean() > 0.5:
        count = (is_far & is_near_swapped).sum()
        return f"{count:,} of the {what} lie far from the rows, and among them if their axes are swapped. {remedy}"
    if is_unordered and is_near_swapped.mean() > 0.5:
        return f"An array of {what} is read latitude first, and would fit the rows as x and y too. {remedy}"
    if are_degrees and is_far.all() and rows.is_near(places * [1, -1], True).mean() > 0.5:
        return f"The {what} lie far from the rows, and among them with the other sign of their longitude. Correct it."
    return None


@doubt
def degrees_beside_metres(what: str, places: Extent, rows: Extent) -> str | None:
    """The rows look like metres or feet and the sites or centers like degrees, or the other way round."""
    for degrees, metres, ours, theirs in ((places, rows, what, "rows"), (rows, places, "rows", what)):
        if may_be_degrees(degrees.sizes) and metres.looks_projected:
            return (
                f"The coordinates of the {ours} look like degrees, and those of the {theirs} like metres or feet. "
                "Convert both to one CRS, as with GeoPandas' to_crs, or give map files that state theirs."
            )
    return None


@doubt
def zero_place(what: str, places: np.ndarray) -> str | None:
    """A site or a center stands at latitude 0 and longitude 0, though the rows lie elsewhere."""
    if not (count := (~places.any(axis=1)).sum()):
        return None
    return f"{count:,} of the {what} lie at (0, 0), a placeholder for a failed geocode. Correct or remove them."


@doubt
def missing_value_code(what: str, code: np.ndarray, others: Extent) -> str | None:
    """A value such as -999, or a row of zeros, lies far from all other values."""
    ranges = others.high - others.low
    gaps = np.maximum(others.low - code, code - others.high)
    if not ((gaps > np.where(code > 0, _TOP_CODE_GAP, _CODE_GAP) * ranges) & (ranges > 0)).any():
        return None
    return (
        f"Some rows have {what}, which looks like a placeholder for a missing value: all other rows lie far from it. "
        f"Correct them, or empty those cells and use {spelled('on_invalid', 'drop')}."
    )


@doubt
def far_rows(far: int, rows: int, cost: float | None) -> str | None:
    """Most rows to label lie over five times the fit's cost from every center."""
    if not cost or far < _LEAST_FAR_ROWS or 2 * far <= rows:
        return None
    return (
        f"{far:,} of {rows:,} rows lie over {_FAR * cost:.4g} from every center, where the fit had a cost of "
        f"{cost:.4g}. Check that their coordinates have the order and the unit of the fit's, or fit again."
    )


def count_far(distances: np.ndarray, cost: float | None) -> int:
    """Count the distances that are far beyond the cost of a fit. That is none if the cost is unknown or 0."""
    return int((distances > _FAR * cost).sum()) if cost else 0


def may_be_degrees(sizes: np.ndarray) -> bool:
    """Tell whether two coordinates of these greatest absolute values could be degrees, in either order."""
    return bool(sizes.min() <= 90 and sizes.max() <= 360)
