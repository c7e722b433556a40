"""GeoJSON: a FeatureCollection, or a Feature a line. The properties become columns, beside the geometry."""

import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.errors import InputError
from spark_fair.readers import json_files
from spark_fair.readers.files import InputFile
from spark_fair.tables.values.points import not_points
from spark_fair.tables.values.spatial import DEGREES, geo_metadata

MAX_BYTES = 1 << 30  # Arrow parses a collection as one object
_GEOMETRY = "geometry"
_OTHER_SHAPE = rb'"type"\s*:\s*"(Multi(?:Point|LineString|Polygon)|LineString|Polygon|GeometryCollection)"'
_DEGREE_NAMES = r"CRS:?84$|EPSG:.*\b4326$"


def parse(file: InputFile, encoding: str | None) -> pa.Table:
    """With the metadata of GeoParquet."""
    text = json_files.text_of(file, encoding).replace(b"\x1e", b"")  # which may lead each line, by RFC 8142
    if len(text) > MAX_BYTES:
        raise InputError(f"{file.path} is over the {MAX_BYTES >> 30} GB limit on GeoJSON. Convert it to GeoParquet.")
    try:
        top = json_files.parse_objects(text, is_lines=False, depth=3)
    except pa.ArrowInvalid:
        if shape := re.search(_OTHER_SHAPE, text):  # their coordinates nest deeper than a point's
            raise not_points(file.path, shape[1].decode()) from None
        raise
    features = json_files.records_of(top["features"], file.path) if "features" in top.column_names else top
    if _GEOMETRY not in features.column_names or not pa.types.is_struct(features[_GEOMETRY].type):
        raise InputError(f"{file.path} holds no GeoJSON features with a geometry.")
    for other in set(pc.unique(pc.struct_field(features[_GEOMETRY], "type")).to_pylist()) - {"Point", None}:
        raise not_points(file.path, other)
    columns = {"id": features["id"]} if "id" in features.column_names else {}
    if "properties" in features.column_names and pa.types.is_struct(kind := features["properties"].type):
        columns |= zip((field.name for field in kind), features["properties"].flatten(), strict=True)
    name = _GEOMETRY + "_" * (_GEOMETRY in columns)
    return pa.table(columns | {name: features[_GEOMETRY]}, metadata=geo_metadata(name, _crs(top, file.path)))


def _crs(top: pa.Table, path: str) -> Any:
    """The standard has dropped this member, but GDAL still writes it for a projection."""
    if "crs" not in top.column_names or (member := top["crs"][0].as_py()) is None:
        return DEGREES
    said = (member.get("properties") or {}) if isinstance(member, dict) else {"name": member}
    name = said.get("name") or (said.get("code") and f"EPSG:{said['code']}")
    if not name:
        raise InputError(f"The crs of {path} has no name. Convert the file to degrees, as with ogr2ogr -t_srs CRS84.")
    return DEGREES if re.search(_DEGREE_NAMES, str(name)) else name
