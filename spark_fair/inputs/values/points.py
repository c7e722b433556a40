"""A place in one column: WKB, WKT, GeoJSON, a record, "lat, lon", or degrees with minutes and seconds."""

import json
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.values import crs, names, numerals, vectors
from spark_fair.inputs.values.spatial import CENTROID

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_PLAIN = r"\d+(?:[.,]\d+)?"
_SHAPE = r"^(?i:srid=|[a-z]{5,}\s*(z|m|zm)?\s*(\(|empty))|^0[01][0-9a-fA-F]{16,}$|^\{"
_PAIRS = (
    rf"^\(?\s*(?P<y>{_NUMBER})°?(?:\s*[,;]\s*|\s+)(?P<x>{_NUMBER})°?\s*\)?$",
    rf"^\(?\s*(?P<y>[+-]?{_PLAIN})°?(?:\s*;\s*|,?\s+)(?P<x>[+-]?{_PLAIN})°?\s*\)?$",
)
_LAYOUTS = ("{angle}{side}", "{side}{angle}", "{sign}{angle}")
_DECIMAL_COMMA = r"^[+-]?\d+,(\d{4,}|0\d+)$"  # one number, and no pair


def read_points(column: pa.Array, name: str, is_degrees: bool, takes_centroids: bool = False) -> np.ndarray:
    """Return shape (rows, 2): latitude and longitude if `is_degrees`, or else x and y. NaN marks a missing point.

    A shape that is no point is an error, unless the caller `takes_centroids`.
    """
    shapes = _Shapes(name, is_degrees, takes_centroids)
    if pa.types.is_struct(column.type):
        found = _from_records(column, shapes)
    elif "binary" in str(column.type):
        found = shapes.points(_from_wkb(column))
    else:
        found = _from_text(numerals.tidy(column.cast(pa.string())), shapes)
    return found[:, ::-1] if is_degrees else found


def is_empty(column: pa.Array) -> np.ndarray:
    """Mark the shapes that have no coordinates, such as POINT EMPTY."""
    if "binary" in str(column.type):
        import shapely

        return shapely.is_empty(_from_wkb(column))
    if "string" in str(column.type):
        return _matches(column.fill_null(""), r"(?i)^[a-z ]+ empty\s*$")
    return np.zeros(len(column), bool)


def read_angles(text: pa.Array, sides: str) -> np.ndarray:
    """Read one angle a row, in degrees, minutes and seconds. `sides` are its two hemispheres, "NS" or "EW"."""
    found = np.full(len(text), np.nan)
    text = pc.utf8_upper(numerals.tidy(text))
    for layout in _LAYOUTS:
        values, side = _angle_in(pc.extract_regex(text, f"^{_laid_out(layout, '1')}$"), "1")
        found = np.where(_matches(side, f"^[{sides}+-]?$"), values, found)
    return found


@dataclass(frozen=True)
class _Shapes:
    """Turns the Shapely geometries of the column `name` into points."""

    name: str
    is_degrees: bool
    takes_centroids: bool

    def points(self, shapes: np.ndarray) -> np.ndarray:
        """Return the x and y of each shape, (n, 2), with NaN for one that is missing or empty."""
        import shapely

        for code in np.unique(shapely.get_srid(shapes)):
            if self.is_degrees and code > 0 and crs.plane_of(f"EPSG:{code}"):
                raise InputError(
                    f"Column {self.name!r} is projected, in EPSG:{code}. Use {spelled('metric', 'euclidean')}."
                )
        is_extended = shapely.get_num_coordinates(shapes) > 1  # so a MultiPoint of one point is a point
        if is_extended.any():
            if not self.takes_centroids:
                raise self.not_points(shapes[is_extended][0].geom_type)
            shapes = shapes.copy()
            inner = _inner_points_in_degrees if self.is_degrees else _inner_points
            shapes[is_extended] = inner(shapes[is_extended])
        found = np.full((len(shapes), 2), np.nan)
        coordinates, rows = shapely.get_coordinates(shapes, return_index=True)
        found[rows] = coordinates
        return found

    def not_points(self, shape: str) -> InputError:
        """Make the error for a kind of `shape` that is no point."""
        return InputError(
            f"Column {self.name!r} holds a {shape}, and only points can be used. To take the centroid of each shape, "
            f"use {spelled('point', CENTROID)}. For each point of a MultiPoint, use GeoPandas' explode() first."
        )


def _inner_points(shapes: np.ndarray) -> np.ndarray:
    """Return the centroid of each shape or, where that lies outside it, a point on its surface."""
    import shapely

    points = shapely.centroid(shapes)
    is_outside = ~shapely.intersects_xy(shapes, shapely.get_x(points), shapely.get_y(points))
    points[is_outside] = shapely.point_on_surface(shapes[is_outside])
    return points


def _inner_points_in_degrees(shapes: np.ndarray) -> np.ndarray:
    """Return `_inner_points`, where a shape that is narrower across the date line than around the earth crosses it."""
    import shapely

    def width(some: np.ndarray) -> np.ndarray:
        west, _, east, _ = shapely.bounds(some).T
        return east - west

    wide = np.flatnonzero(width(shapes) > 180)
    turned = shapely.transform(shapes[wide], lambda xy: xy + [360, 0] * (xy[:, :1] < 0))
    crosses = (width(turned) > 0) & (width(turned) < 180)
    wide = wide[crosses]
    shapes[wide] = turned[crosses]
    points = _inner_points(shapes)
    points[wide] = shapely.transform(points[wide], lambda xy: xy - [360, 0] * (xy[:, :1] > 180))
    return points


def _from_records(column: pa.Array, shapes: _Shapes) -> np.ndarray:
    """Read x and y from records: of a latitude and a longitude, or of a type and coordinates as in GeoJSON."""
    name = shapes.name
    fields = {
        names.axis_of(field.name, loosely=True) or field.name: part
        for field, part in zip(column.type, column.flatten(), strict=True)
    }
    if {"lat", "lon"} <= fields.keys():
        return np.column_stack([_numbers(fields[axis]) for axis in ("lon", "lat")])
    if not {"type", "coordinates"} <= fields.keys():
        raise InputError(
            f"Column {name!r} holds no points. Name its fields with {spelled('lat')} and {spelled('lon')}."
        )
    if set(pc.unique(fields["type"]).drop_null().to_pylist()) - {"Point"}:
        return _from_text(pa.array([json.dumps(each) if each else None for each in column.to_pylist()]), shapes)
    found = np.full((len(column), 2), np.nan)
    is_filled = vectors.lengths(fields["coordinates"]) >= 2
    filled = fields["coordinates"].filter(is_filled)
    found[is_filled] = np.column_stack([_numbers(pc.list_element(filled, axis)) for axis in range(2)])
    return found


def _from_text(text: pa.Array, shapes: _Shapes) -> np.ndarray:
    """Read x and y from text, trying each way of writing on the rows that the earlier ones left."""
    found = np.full((len(text), 2), np.nan)
    left = np.flatnonzero(~_matches(text.fill_null(""), f"^$|{_DECIMAL_COMMA}"))
    for pattern in _PAIRS:
        parts = pc.extract_regex(text.take(left), pattern)
        read = np.column_stack([_numbers(pc.struct_field(parts, axis)) for axis in "xy"])
        found[left] = read if shapes.is_degrees else read[:, ::-1]
        left = left[np.isnan(read).any(axis=1)]
    is_shape = _matches(text.take(left), _SHAPE)
    if is_shape.any():
        found[left[is_shape]] = shapes.points(_parsed_shapes(text.take(left[is_shape])))
    if shapes.is_degrees and not is_shape.all():
        found[left[~is_shape]] = _from_angles(text.take(left[~is_shape]))
    return found


def _parsed_shapes(text: pa.Array) -> np.ndarray:
    """Parse WKT with or without an SRID, hexadecimal WKB and GeoJSON. Text that is none of these gives None."""
    import shapely

    parts = pc.extract_regex(text, r"(?is)^(?:srid=(?P<code>\d{1,9});)?(?P<shape>.*)")
    written = parts.field("shape").to_numpy(zero_copy_only=False)
    is_hex = _matches(text, "^0")
    is_json = _matches(text, r"^\{")
    is_wkt = ~(is_hex | is_json)
    shapes = np.empty(len(text), object)
    shapes[is_hex] = shapely.from_wkb(written[is_hex], "ignore")
    shapes[is_json] = shapely.from_geojson(written[is_json], "ignore")
    shapes[is_wkt] = shapely.from_wkt(written[is_wkt], "ignore")
    codes = np.nan_to_num(_numbers(parts.field("code"))).astype(np.intc)
    shapes[codes > 0] = shapely.set_srid(shapes[codes > 0], codes[codes > 0])
    return shapes


def _from_angles(text: pa.Array) -> np.ndarray:
    """Read degrees, minutes and seconds. The letters of the hemispheres say which angle is the latitude."""
    found = np.full((len(text), 2), np.nan)
    text = pc.utf8_upper(text)
    for layout in _LAYOUTS:
        parts = pc.extract_regex(text, rf"^\(?\s*{_laid_out(layout, '1')}[\s,;/]*{_laid_out(layout, '2')}\s*\)?$")
        values, sides = zip(*(_angle_in(parts, n) for n in "12"), strict=True)
        is_usual = _matches(sides[0], "^[NS+-]?$") & _matches(sides[1], "^[EW+-]?$")
        is_turned = _matches(sides[0], "[EW]") & _matches(sides[1], "[NS]")
        found[is_usual] = np.column_stack(values[::-1])[is_usual]
        found[is_turned] = np.column_stack(values)[is_turned]
    return found


def _laid_out(layout: str, n: str) -> str:
    """Return the pattern of angle number `n` with its hemisphere or sign, in one of the `_LAYOUTS`."""
    return layout.format(angle=_angle(n, "sign" in layout), side=rf"\s*(?P<h{n}>[NSEW])\s*", sign=f"(?P<h{n}>[+-]?)")


def _angle_in(parts: pa.Array, n: str) -> tuple[np.ndarray, pa.Array]:
    """Return the values of angle number `n` among the matched `parts`, and its letters or signs, "?" for no match."""
    side = pc.struct_field(parts, f"h{n}").fill_null("?")
    degrees, minutes, seconds = (np.nan_to_num(_numbers(pc.struct_field(parts, unit + n))) for unit in "dms")
    is_sound = (minutes < 60) & (seconds < 60) & ((degrees % 1 == 0) | (minutes + seconds == 0))
    sizes = np.where(is_sound, degrees + minutes / 60 + seconds / 3600, np.nan)
    return np.where(_matches(side, "[SW-]"), -sizes, sizes), side


def _angle(n: str, needs_marks: bool) -> str:
    """Return the pattern of angle number `n`. Without a letter, only the marks show where an angle ends."""
    marks = ["[°º˚]", "['′’´]", "(?:[\"″”]|''|′′|’’)"]
    degree, minute, second = (rf"\s*{mark}\s*" if needs_marks else rf"(?:\s*(?:{mark}|:)\s*|\s+)" for mark in marks)
    last = second if needs_marks else rf"\s*{marks[2]}?"
    if needs_marks:
        return f"(?P<d{n}>{_PLAIN}){degree}(?:(?P<m{n}>{_PLAIN}){minute}(?:(?P<s{n}>{_PLAIN}){last})?)?"
    seconds = rf"(?:{minute}(?P<s{n}>{_PLAIN}){last}|\s*{marks[1]})?"
    return rf"(?P<d{n}>{_PLAIN})(?:{degree}(?P<m{n}>{_PLAIN}){seconds}|\s*{marks[0]})?"


def _numbers(column: pa.Array) -> np.ndarray:
    if "string" in str(column.type):
        return numerals.parse(pc.replace_substring(column, ",", "."))
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def shapes_in(column: pa.Array, name: str) -> np.ndarray:
    """Return Shapely's geometries, or None, for a geometry column of a map file: WKB, GeoJSON, or point records."""
    import shapely

    if "binary" in str(column.type):
        return _from_wkb(column)
    if pa.types.is_struct(column.type):
        return point_shapes(read_points(column, name, is_degrees=False))
    return shapely.from_geojson(column.to_numpy(zero_copy_only=False), "ignore")


def point_shapes(points: np.ndarray) -> np.ndarray:
    """Return a point for each x and y, (n, 2), or None where either is missing."""
    import shapely

    shapes = shapely.points(points)
    shapes[~np.isfinite(points).all(axis=1)] = None
    return shapes


def as_wkb(shapes: np.ndarray) -> pa.Array:
    """Write Shapely's geometries as a column of WKB."""
    import shapely

    return pa.array(shapely.to_wkb(shapes), pa.binary())


def as_wkt(shapes: np.ndarray) -> pa.Array:
    """Write Shapely's geometries as a column of WKT, with all their digits."""
    import shapely

    return pa.array(shapely.to_wkt(shapes, rounding_precision=-1), pa.string())


def _from_wkb(column: pa.Array) -> np.ndarray:
    """Return Shapely's geometries, with None for bytes that are no WKB."""
    import shapely

    return shapely.from_wkb(column.to_numpy(zero_copy_only=False), "ignore")
