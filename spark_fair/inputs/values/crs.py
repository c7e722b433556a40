"""Coordinate reference systems, each given as text that pyproj reads: which are the same, and converting between them.

Points are x and y here, so the longitude comes first. pyproj is loaded only for a CRS other than WGS 84.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from spark_fair.errors import InputError

DEGREES = "OGC:CRS84"  # WGS 84, which is the default of GeoParquet and GeoJSON
MOST_STRETCH = 0.02  # A plane may get a length wrong by this share. National grids keep within it at home.

_WGS_84 = (DEGREES, "EPSG:4326", "EPSG:4979")  # The last only adds a height.
_LEAST_SHIFT = 5e-5  # in degrees, about 5 m. WGS 84 is not defined much better, so a smaller shift is left out.
_CELL_METRES = 10_000  # The stretch of a plane is measured once in each square of this size that holds a point.
_STEP_METRES = 10
_PROBES = 20  # along each side of the grid on which a change of datum is tried
_DIRECTIONS = np.radians([0, 45, 90, 135])


@lru_cache
def parsed(crs: str) -> Any:
    """Return pyproj's object for a CRS."""
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"The CRS cannot be read: {str(error)[:200]}.") from None


def name_of(crs: str) -> str:
    """Return what a message calls a CRS."""
    return "WGS 84" if crs in _WGS_84 else _horizontal(crs).name


@lru_cache
def plane_of(crs: str) -> str | None:
    """Return the shortest text for a projected CRS, without any height, or None for a geographic one."""
    return None if crs in _WGS_84 or _horizontal(crs).is_geographic else _horizontal(crs).to_string()


def unit_of(plane: str) -> str:
    """Return the unit of a projected CRS, such as "metre"."""
    return _horizontal(plane).axis_info[0].unit_name


def is_same(one: str, other: str) -> bool:
    """Tell whether two systems give a place the same x and y."""
    if one == other or {one, other} <= {*_WGS_84}:
        return True
    return _horizontal(one).equals(_horizontal(other), ignore_axis_order=True)


def converted(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """Convert `points`, (n, 2). One that has no place in the `target` becomes NaN."""
    if not len(points) or is_same(source, target):
        return points
    found = np.column_stack(_transformer(source, target).transform(*points.T.tolist()))
    found[~np.isfinite(found).all(axis=1)] = np.nan
    if not plane_of(source) and not plane_of(target):
        is_still = (np.abs(found - points) < _LEAST_SHIFT).all(axis=1)
        found[is_still] = points[is_still]
    return found


def moves_places(source: str, target: str) -> bool:
    """Tell whether `converted` changes any point. Between datums such as NAD83 and WGS 84 it does not."""
    if is_same(source, target) or plane_of(source) or plane_of(target):
        return not is_same(source, target)
    area = _horizontal(source).area_of_use
    west, south, east, north = area.bounds if area else (-180, -80, 180, 80)
    latitudes = np.linspace(south, north, _PROBES)[1:-1]  # A pole has no longitude.
    longitudes = (np.linspace(west, east + 360 * (east < west), _PROBES) + 180) % 360 - 180
    grid = np.stack(np.meshgrid(longitudes, latitudes), axis=-1).reshape(-1, 2)
    return bool((np.abs(converted(grid, source, target) - grid) % 360 > 0).any())


def stretch(points: np.ndarray, plane: str) -> float:
    """Return the largest share by which a short length on the `plane` is wrong at any of the `points`, (n, 2)."""
    import pyproj

    crs = _horizontal(plane)
    metres = crs.axis_info[0].unit_conversion_factor
    cells = np.unique(np.floor(points[np.isfinite(points).all(axis=1)] * metres / _CELL_METRES) @ [1, 1j])
    starts = (cells + 0.5 + 0.5j).repeat(len(_DIRECTIONS)) * _CELL_METRES
    ends = starts + np.tile(np.exp(1j * _DIRECTIONS), len(cells)) * _STEP_METRES
    # Degrees on the plane's own datum, since a change of datum can jump at a border.
    to_degrees = _transformer(plane, pyproj.crs.GeographicCRS(datum=crs.geodetic_crs.datum).to_wkt()).transform
    start, end = (to_degrees(each.real / metres, each.imag / metres) for each in (starts, ends))
    lengths = crs.get_geod().inv(*start, *end)[2]
    return float(np.abs(_STEP_METRES / lengths[lengths > 0] - 1).max(initial=0))


def _horizontal(crs: str) -> Any:
    whole = parsed(crs)
    if whole.is_geocentric:
        raise InputError(f"The CRS {whole.name} is neither a plane nor in degrees. Convert it, as with to_crs(4326).")
    return whole.sub_crs_list[0] if whole.sub_crs_list else whole


@lru_cache
def _transformer(source: str, target: str) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(_horizontal(source), _horizontal(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"Places in {name_of(source)} cannot be converted to {name_of(target)}.") from None
