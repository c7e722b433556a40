"""GeoJSON: a FeatureCollection, or a Feature a line. The properties become columns, beside the geometry."""

import json
import re
from typing import Any, NamedTuple

import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.readers import json_files
from spark_fair.readers.files import InputFile
from spark_fair.tables.values.spatial import DEGREES, geo_metadata

MAX_BYTES = 1 << 30  # A collection is one JSON value, and is parsed whole.
_GEOMETRY = "geometry"
_DEGREE_NAMES = r"CRS:?84$|EPSG:.*\b4326$"


class _Feature(NamedTuple):
    """A feature in little memory. Its `shape` is a point's coordinates, or the JSON text of any other geometry."""

    id: Any
    properties: dict[str, Any]
    shape: list[float] | str | None


def parse(file: InputFile, encoding: str | None) -> pa.Table:
    """Read a whole file, into a table with the metadata of GeoParquet.

    If all geometries are points, their column is a record of type and coordinates. Otherwise it holds their JSON.
    """
    text = json_files.text_of(file, encoding, MAX_BYTES)
    if text is None:
        raise InputError(f"{file.path} is over the {MAX_BYTES >> 30} GB limit on GeoJSON. Convert it to GeoParquet.")
    values = json_files.values_in(text.replace(b"\x1e", b""), file.path, _compacted)  # RFC 8142 leads lines with 0x1E
    del text
    features = [feature for value in values for feature in _features_in(value)]
    if not all(isinstance(feature, _Feature) for feature in features) or not any(each.shape for each in features):
        raise InputError(f"{file.path} holds no GeoJSON features with a geometry.")

    columns = {}
    if any(feature.id is not None for feature in features):
        columns["id"] = json_files.column_of([feature.id for feature in features])
    columns |= json_files.columns_of([feature.properties for feature in features])
    name = _GEOMETRY
    while name in columns:
        name += "_"
    columns[name] = _geometries([feature.shape for feature in features], file.path)
    crs = _crs(values[0].get("crs") if isinstance(values[0], dict) else None, file.path)
    return pa.table(columns, metadata=geo_metadata(name, crs))


def _compacted(value: dict[str, Any]) -> Any:
    """Turn a feature into a `_Feature` as soon as it is parsed, since a polygon takes much memory as lists."""
    if value.get("type") != "Feature" or _GEOMETRY not in value:
        return value
    return _feature(value)


def _feature(value: dict[str, Any]) -> _Feature:
    geometry = value.get(_GEOMETRY)
    shape = None
    if isinstance(geometry, dict):
        coordinates = geometry.get("coordinates")
        if geometry.get("type") == "Point":
            shape = coordinates
        elif geometry.get("type") == "MultiPoint" and isinstance(coordinates, list) and len(coordinates) == 1:
            shape = coordinates[0]
        else:
            shape = json.dumps(geometry, separators=(",", ":"))
    properties = value.get("properties")
    return _Feature(value.get("id"), properties if isinstance(properties, dict) else {}, shape)


def _features_in(value: Any) -> list[Any]:
    """List the features of a collection, of an array, or the one that `value` is. Some writers leave out their type."""
    listed = value.get("features", [value]) if isinstance(value, dict) else value
    if not isinstance(listed, list):
        listed = [listed]
    return [_feature(each) if isinstance(each, dict) else each for each in listed]


def _geometries(shapes: list[Any], path: str) -> pa.Array:
    if any(isinstance(shape, str) for shape in shapes):
        return json_files.column_of(
            [json.dumps({"type": "Point", "coordinates": each}) if isinstance(each, list) else each for each in shapes]
        )
    coordinates = json_files.column_of(shapes)
    if not pa.types.is_list(coordinates.type) or pa.types.is_nested(coordinates.type.value_type):
        raise InputError(f"{path} holds a Point whose coordinates are not a list of numbers.")
    kinds = pa.repeat("Point", len(shapes))
    return pa.StructArray.from_arrays([kinds, coordinates], ["type", "coordinates"], mask=coordinates.is_null())


def _crs(member: Any, path: str) -> Any:
    """Read the `crs` of a collection. The standard has dropped it, but GDAL still writes it for a projection."""
    if member is None:
        return DEGREES
    said = (member.get("properties") or {}) if isinstance(member, dict) else {"name": member}
    name = said.get("name")
    if not name and said.get("code"):
        name = f"EPSG:{said['code']}"
    if not name:
        raise InputError(f"The crs of {path} has no name. Convert the file to degrees, as with ogr2ogr -t_srs CRS84.")
    return DEGREES if re.search(_DEGREE_NAMES, str(name)) else name
