"""What a map file says of its geometry column, and what its coordinate reference system means for distances."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.values import crs
from spark_fair.inputs.values.crs import DEGREES

CENTROID = "centroid"  # As the name of a point, this stands for the centroid of the geometry, unless a column has it.
GEO_HEADER = "geo-metadata-"  # This sorts before "part-", and readers take the metadata from the first file.

_EXTENSION = b"ARROW:extension:name"
_EXTENSION_METADATA = b"ARROW:extension:metadata"
_NOTED_CRS = b"spark_fair.crs"
_NOT_ON_EARTH = "LOCAL_CS|ENGCRS|EngineeringCRS|Undefined geographic SRS"  # as a GeoPackage says that it has no CRS


@dataclass(frozen=True, eq=False)
class Spatial:
    """A geometry column. `stated` is its CRS in any form that pyproj reads, or None if it is unknown.

    `others` are the table's further geometry columns, each with a CRS of its own. `target` is the CRS to which the
    points are converted as they are read, if any. The column itself never changes.
    """

    column: str
    stated: Any
    others: tuple["Spatial", ...] = ()
    target: str | None = None

    def __post_init__(self) -> None:
        text = json.dumps(self.stated) if isinstance(self.stated, dict) else str(self.stated)
        object.__setattr__(self, "stated", None if self.stated is None or re.search(_NOT_ON_EARTH, text) else text)

    @property
    def every(self) -> list["Spatial"]:
        """These are all geometry columns of the table, this one first."""
        return [replace(self, others=()), *self.others]

    def preferring(self, column: str) -> "Spatial":
        """Return the description in which `column` is the one in use, if it is a geometry column."""
        found = primary_of(self.every, column)
        return found if found is not None and found.column == column else self

    def read_in(self, target: str) -> "Spatial":
        """Return the description under which the points are read in the CRS `target`, if their own is known."""
        return replace(self, target=None if self.stated is None or crs.is_same(self.stated, target) else target)

    def metric(self, asked: str | None) -> str:
        """Return the metric that was `asked` for, or else the one that the CRS calls for."""
        if self.stated is None and asked is None:
            raise InputError(
                f"Column {self.column!r} has no CRS. Set one, or say what it holds: {spelled('metric', 'haversine')} "
                f"for degrees, or {spelled('metric', 'euclidean')} for a plane."
            )
        return asked or ("euclidean" if self.plane else "haversine")

    @property
    def plane(self) -> str | None:
        """This is the CRS in which the points are read if it is a projected one, and otherwise None."""
        return self.stated and crs.plane_of(self.target or self.stated)

    @property
    def unit(self) -> str | None:
        return self.plane and crs.unit_of(self.plane)

    def crs_entry(self) -> dict[str, Any]:
        """Return the CRS as GeoParquet states it: not at all for the usual degrees, and as null if it is unknown."""
        if self.stated is None:
            return {"crs": None}
        return {} if self.stated in (DEGREES, "EPSG:4326") else {"crs": crs.parsed(self.stated).to_json_dict()}


def primary_of(found: Sequence[Spatial], primary: str | None) -> Spatial | None:
    """Describe a table's geometry columns as one: the `primary` column, or else "geometry", or else the first."""
    ranked = sorted(found, key=lambda each: (each.column != primary, each.column != "geometry"))
    return replace(ranked[0], others=tuple(ranked[1:])) if ranked else None


def spatial_of(schema: pa.Schema) -> Spatial | None:
    """Read the geometry columns from the metadata of GeoParquet, or else from that of each field."""
    found = {field.name: described for field in schema if (described := _spatial_of_field(field)) is not None}
    try:
        geo = json.loads((schema.metadata or {})[b"geo"])
        primary = geo["primary_column"]
        found |= {name: Spatial(name, column.get("crs", DEGREES)) for name, column in geo["columns"].items()}
    except (KeyError, TypeError, ValueError, AttributeError):
        primary = None
    return primary_of([each for each in found.values() if each.column in schema.names], primary)


def geo_metadata(column: str, stated: Any) -> dict[str, str]:
    """Write the metadata of a schema that `spatial_of` reads."""
    return {"geo": json.dumps({"primary_column": column, "columns": {column: {"crs": stated}}})}


def geoparquet_metadata(columns: Sequence[Spatial]) -> dict[bytes, bytes]:
    """Write the metadata of GeoParquet for columns of WKB. The first is the primary one."""
    described = {each.column: {"encoding": "WKB", "geometry_types": [], **each.crs_entry()} for each in columns}
    return {
        b"geo": json.dumps({"version": "1.0.0", "primary_column": columns[0].column, "columns": described}).encode()
    }


def in_degrees(points: np.ndarray, plane: str | None) -> np.ndarray:
    """Return latitudes and longitudes, (n, 2), for points that are those already or are x and y in a `plane`."""
    return points if plane is None else crs.converted(points, plane, DEGREES)[:, ::-1]


def geometry_field(field: pa.Field, stated: str | None) -> pa.Field:
    """Mark a field as a geometry in the CRS `stated`, for `spatial_of`."""
    return field.with_metadata({**(field.metadata or {}), _NOTED_CRS: json.dumps(stated)})


def common_spatial(found: Mapping[str, Spatial | None]) -> Spatial | None:
    """Return the geometry columns of several files, given by their paths, which must agree.

    Spark cannot write that metadata. So in a folder that it has filled, an empty file holds it for all the others.
    """
    is_header = {path: os.path.basename(path).startswith(GEO_HEADER) for path in found}
    if any(is_header.values()):
        found = {path: spatial for path, spatial in found.items() if spatial is not None or is_header[path]}
    (path, first), *others = found.items()
    for other_path, other in others:
        ours = first.every if first else []
        theirs = other.every if other else []
        if len(ours) != len(theirs) or not all(map(_is_alike, ours, theirs)):
            raise InputError(f"{path} and {other_path} differ in their CRS or geometry column. Convert them to one.")
    return first


def _is_alike(one: Spatial, other: Spatial) -> bool:
    if one.column != other.column or (one.stated is None) != (other.stated is None):
        return False
    return one.stated == other.stated or crs.is_same(one.stated, other.stated)


def _spatial_of_field(field: pa.Field) -> Spatial | None:
    """Describe a field that `geometry_field` has marked, or one of a GeoArrow type, registered or not."""
    metadata = field.metadata or {}
    if _NOTED_CRS in metadata:
        return Spatial(field.name, json.loads(metadata[_NOTED_CRS]))
    name = metadata.get(_EXTENSION, b"").decode(errors="replace")
    described = metadata.get(_EXTENSION_METADATA)
    if isinstance(field.type, pa.ExtensionType):
        name = field.type.extension_name
        described = field.type.__arrow_ext_serialize__()
    if not name.startswith("geoarrow."):
        return None
    try:
        return Spatial(field.name, json.loads(described or "{}").get("crs"))
    except (ValueError, AttributeError):
        return Spatial(field.name, None)
