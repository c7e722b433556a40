"""What a map file says of its geometry column, and what its coordinate reference system means for distances."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError

DEGREES = "OGC:CRS84"  # the default of GeoParquet and GeoJSON


def geo_library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"Reading this geometry needs {name}, on every node: pip install 'spark-fair[geo]'.") from None


@dataclass(frozen=True, eq=False)
class Spatial:
    """A geometry column. `stated` is its CRS in any form that pyproj reads, or None if it is unknown."""

    column: str
    stated: Any

    def metric(self, asked: str | None) -> str:
        if self.stated is None and asked is None:
            raise InputError(
                f"Column {self.column!r} has no CRS. Set one, or say what it holds: {spelled('metric', 'haversine')} "
                f"for degrees, or {spelled('metric', 'euclidean')} for a plane."
            )
        if asked == "haversine" and self.plane:
            raise InputError(f"Column {self.column!r} is projected, in {self.plane}. Leave out {spelled('metric')}.")
        return asked or ("euclidean" if self.plane else "haversine")

    @property
    def plane(self) -> str | None:
        """This is the CRS if it is a projected one, and otherwise None."""
        return None if self._crs is None or self._crs.is_geographic else self._crs.to_string()

    @property
    def unit(self) -> str | None:
        return self._crs.axis_info[0].unit_name if self.plane else None

    @property
    def is_mercator(self) -> bool:
        operation = self._crs.coordinate_operation if self.plane else None
        method = operation.method_name if operation else ""
        return "Mercator" in method and not any(word in method for word in ("Transverse", "Oblique"))

    def check_like(self, plane: str | None, metric: str, whose: str) -> None:
        """Refuse coordinates that are known to mean something else than the others'."""
        is_other = self.plane != plane and (None in (self.plane, plane) or not self._crs.equals(plane, True))
        if self.stated is not None and is_other and (plane is not None or metric == "haversine"):
            raise InputError(
                f"Column {self.column!r} is in {self.plane or 'degrees'}, and {whose} in {plane or 'degrees'}. "
                "Convert it first, as with GeoPandas' to_crs."
            )

    @cached_property
    def _crs(self) -> Any:
        if self.stated is None or (isinstance(self.stated, str) and self.stated == DEGREES):
            return None
        pyproj = geo_library("pyproj")
        try:
            crs = pyproj.CRS.from_user_input(self.stated)
        except pyproj.exceptions.CRSError as error:
            raise InputError(f"The CRS of column {self.column!r} cannot be read: {str(error)[:200]}.") from None
        if crs.is_geocentric or (crs.is_geographic and not crs.axis_info[0].unit_name.lower().startswith("deg")):
            raise InputError(f"The CRS {crs.name} is neither a plane nor in degrees. Convert it, as with to_crs(4326).")
        return crs


def spatial_of(metadata: Mapping[bytes, bytes] | None) -> Spatial | None:
    """Read the geometry column from the metadata of a GeoParquet file."""
    try:
        geo = json.loads((metadata or {})[b"geo"])
        return Spatial(geo["primary_column"], geo["columns"][geo["primary_column"]].get("crs", DEGREES))
    except (KeyError, TypeError, ValueError, AttributeError):
        return None


def geo_metadata(column: str, crs: Any) -> dict[str, str]:
    """Write the metadata that `spatial_of` reads."""
    return {"geo": json.dumps({"primary_column": column, "columns": {column: {"crs": crs}}})}


def common_spatial(found: Mapping[str, Spatial | None]) -> Spatial | None:
    """Return the geometry column of several files, given by their paths, which must agree."""
    (path, first), *others = found.items()
    for other_path, other in others:
        if first is None or other is None or first.stated is None or other.stated is None:
            is_alike = (first and vars(first)) == (other and vars(other))
        else:
            is_alike = first.column == other.column and (first.stated == other.stated or first.plane == other.plane)
        if not is_alike:
            raise InputError(f"{path} and {other_path} differ in their CRS or geometry column. Convert them to one.")
    return first
