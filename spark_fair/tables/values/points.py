"""A point in one column: WKB, WKT, a record, "lat, lon", or degrees with minutes and seconds."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.tables.values import names, numerals, vectors
from spark_fair.tables.values.spatial import Spatial, geo_library

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_PLAIN = r"\d+(?:[.,]\d+)?"
_WKT_POINT = rf"^(?i:point) ?\( ?(?P<x>{_NUMBER}) (?P<y>{_NUMBER}) ?\)$"
_SHAPE = r"^(?i:srid=|[a-z]{5,}\s*(z|m|zm)?\s*(\(|empty))|^0[01][0-9a-fA-F]{16,}$"
_PAIRS = (
    rf"^\(?\s*(?P<y>{_NUMBER})°?(?:\s*[,;]\s*|\s+)(?P<x>{_NUMBER})°?\s*\)?$",
    rf"^\(?\s*(?P<y>[+-]?{_PLAIN})°?(?:\s*;\s*|,?\s+)(?P<x>[+-]?{_PLAIN})°?\s*\)?$",
)
_DECIMAL_COMMA = r"^[+-]?\d+,(\d{4,}|0\d+)$"  # one number, and no pair
_POINT = 0
_MISSING = -1


def read_points(column: pa.Array, name: str, is_degrees: bool) -> np.ndarray:
    """Return shape (rows, 2): latitude and longitude if `is_degrees`, or else x and y. NaN marks a missing point."""
    if pa.types.is_struct(column.type):
        found = _from_records(column, name)
    elif "binary" in str(column.type):
        found = _from_shapes(
            geo_library("shapely").from_wkb(column.to_numpy(zero_copy_only=False), "ignore"), name, is_degrees
        )
    else:
        found = _from_text(numerals.tidy(column.cast(pa.string())), name, is_degrees)
    return found[:, ::-1] if is_degrees else found


def not_points(name: str, shape: str) -> InputError:
    return InputError(
        f"{name} holds a {shape}, and only points can be used. "
        "Replace each shape by a point first, as with GeoPandas' representative_point(), or explode() for a MultiPoint."
    )


def _from_records(column: pa.Array, name: str) -> np.ndarray:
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
    for shape in set(pc.unique(fields["type"]).drop_null().to_pylist()) - {"Point"}:
        raise not_points(f"Column {name!r}", shape)
    found = np.full((len(column), 2), np.nan)
    is_filled = vectors.lengths(fields["coordinates"]) >= 2
    filled = fields["coordinates"].filter(is_filled)
    found[is_filled] = np.column_stack([_numbers(pc.list_element(filled, axis)) for axis in range(2)])
    return found


def _from_shapes(shapes: np.ndarray, name: str, is_degrees: bool) -> np.ndarray:
    shapely = geo_library("shapely")
    for shape in shapes[~np.isin(shapely.get_type_id(shapes), (_POINT, _MISSING))][:1]:
        raise not_points(f"Column {name!r}", shape.geom_type)
    for code in np.unique(shapely.get_srid(shapes)) if is_degrees else ():
        if code > 0 and Spatial(name, f"EPSG:{code}").plane:
            raise InputError(f"Column {name!r} is projected, in EPSG:{code}. Use {spelled('metric', 'euclidean')}.")
    found = np.full((len(shapes), 2), np.nan)
    coordinates, rows = shapely.get_coordinates(shapes, return_index=True)
    found[rows] = coordinates
    return found


def _from_text(text: pa.Array, name: str, is_degrees: bool) -> np.ndarray:
    """Read x and y from text, trying each way of writing on the rows that the earlier ones left."""
    found = np.full((len(text), 2), np.nan)
    left = np.flatnonzero(~_matches(text.fill_null(""), f"^$|{_DECIMAL_COMMA}"))
    for pattern in (_WKT_POINT, *_PAIRS):
        parts = pc.extract_regex(text.take(left), pattern)
        read = np.column_stack([_numbers(pc.struct_field(parts, axis)) for axis in "xy"])
        found[left] = read if is_degrees or pattern == _WKT_POINT else read[:, ::-1]
        left = left[np.isnan(read).any(axis=1)]
    is_shape = _matches(text.take(left), _SHAPE)
    if is_shape.any():
        found[left[is_shape]] = _from_shapes(_shapes(text.take(left[is_shape])), name, is_degrees)
    if is_degrees and not is_shape.all():
        found[left[~is_shape]] = _from_angles(text.take(left[~is_shape]))
    return found


def _shapes(text: pa.Array) -> np.ndarray:
    shapely = geo_library("shapely")
    is_hex = _matches(text, "^0")
    parts = pc.extract_regex(text, r"(?is)^(?:srid=(?P<code>\d{1,9});)?(?P<shape>.*)")
    shapes = np.empty(len(text), object)
    written = parts.field("shape").to_numpy(zero_copy_only=False)
    shapes[is_hex] = shapely.from_wkb(written[is_hex], "ignore")
    shapes[~is_hex] = shapely.from_wkt(written[~is_hex], "ignore")
    codes = np.nan_to_num(_numbers(parts.field("code"))).astype(np.intc)
    shapes[codes > 0] = shapely.set_srid(shapes[codes > 0], codes[codes > 0])
    return shapes


def _from_angles(text: pa.Array) -> np.ndarray:
    """Read degrees, minutes and seconds. The letters of the hemispheres say which angle is the latitude."""
    found = np.full((len(text), 2), np.nan)
    text = pc.utf8_upper(text)
    for layout in ("{angle}{side}", "{side}{angle}", "{sign}{angle}"):
        angles = [
            layout.format(angle=_angle(n, "sign" in layout), side=rf"\s*(?P<h{n}>[NSEW])\s*", sign=f"(?P<h{n}>[+-]?)")
            for n in "12"
        ]
        parts = pc.extract_regex(text, rf"^\(?\s*{angles[0]}[\s,;/]*{angles[1]}\s*\)?$")
        sides = [pc.struct_field(parts, f"h{n}").fill_null("?") for n in "12"]
        values = []
        for n, side in zip("12", sides, strict=True):
            degrees, minutes, seconds = (np.nan_to_num(_numbers(pc.struct_field(parts, unit + n))) for unit in "dms")
            is_sound = (minutes < 60) & (seconds < 60) & ((degrees % 1 == 0) | (minutes + seconds == 0))
            values.append(
                np.where(is_sound, degrees + minutes / 60 + seconds / 3600, np.nan)
                * np.where(_matches(side, "[SW-]"), -1, 1)
            )
        is_usual = _matches(sides[0], "^[NS+-]?$") & _matches(sides[1], "^[EW+-]?$")
        is_turned = _matches(sides[0], "[EW]") & _matches(sides[1], "[NS]")
        found[is_usual] = np.column_stack(values[::-1])[is_usual]
        found[is_turned] = np.column_stack(values)[is_turned]
    return found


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
