"""Shapefile, GeoPackage, KML, GeoJSON and FlatGeobuf, read by GDAL through pyogrio."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.readers import formats
from spark_fair.inputs.readers.containers import geojson_text, kml, layers
from spark_fair.inputs.readers.files import InputFile, readable
from spark_fair.inputs.tables.frames.failures import first_line
from spark_fair.inputs.tables.values.crs import DEGREES
from spark_fair.inputs.tables.values.spatial import geo_metadata

_GEOMETRY = "geometry"
_DEGREE_NAMES = r"CRS:?84$|EPSG:.*\b(4326|4979)$"
_LARGEST_FEATURE = "OGR_GEOJSON_MAX_OBJ_SIZE"  # Its default refuses a detailed coast. 0 is no limit.
_STYLE_TABLES = ("layer_styles", "qgis_projects")  # which QGIS adds to a GeoPackage


def read(file: InputFile, layer: str | None, encoding: str | None) -> pa.Table:
    """Read one layer. Its geometry becomes a last column of WKB, with the metadata of GeoParquet."""
    import pyogrio

    ending = formats.map_ending(file)
    with _on_disk(file, ending, kml.flattened(file, layer) if ending == ".kml" else None) as path:
        present = [name for name, _ in pyogrio.list_layers(path) if name not in _STYLE_TABLES]
        # A Shapefile names its one layer after the file, which may be a temporary copy.
        wanted = None if ending in (".shp", ".dbf", ".kml") else layer
        chosen = layers.choose(wanted, present, "layer", file.path)
        described, table = _read_layer(
            path, layer=chosen, encoding=encoding or _code_page(file), return_fids=ending == ".gpkg"
        )
        stated = described["crs"]
        if "Undefined geographic SRS" in str(stated):  # Older GDAL writes this for any layer without a CRS.
            bounds = pyogrio.read_info(path, layer=chosen, force_total_bounds=True)["total_bounds"] or ()
            stated = (
                DEGREES if all(abs(end) <= most for end, most in zip(bounds, (180, 90) * 2, strict=False)) else None
            )
    return _with_geometry(table, described, stated)


def read_geojson(file: InputFile, encoding: str | None) -> pa.Table:
    """Read a collection of features, or a feature a line, as `read` does a layer."""
    content, stated = geojson_text.prepared(file, encoding)
    with _on_disk(file, ".geojson", content) as path:
        described, table = _read_layer(f"GeoJSON:{path}", **geojson_text.OPTIONS)
    table = _with_geometry(geojson_text.restored(table), described, stated or described["crs"] or DEGREES)
    if table.columns[-1].null_count == len(table):
        raise InputError(f"{file.path} holds no GeoJSON features with a geometry.")
    return table


def _read_layer(path: str, **options: Any) -> tuple[dict[str, Any], pa.Table]:
    from pyogrio.raw import read_arrow

    described, table = read_arrow(path, **options)
    table.validate(full=True)
    return described, table


def _with_geometry(table: pa.Table, described: dict[str, Any], stated: str | None) -> pa.Table:
    if described["geometry_type"] is None:
        return table
    shapes = table.columns[-1]
    table = table.remove_column(table.num_columns - 1)
    name = described["geometry_name"] or _GEOMETRY
    while name.lower() in map(str.lower, table.column_names):
        name += "_"
    stated = DEGREES if re.search(_DEGREE_NAMES, str(stated)) else stated
    return table.append_column(name, shapes).replace_schema_metadata(geo_metadata(name, stated))


def _code_page(file: InputFile) -> str | None:
    """Return the encoding of a Shapefile whose .cpg names it as ArcGIS does, such as "ANSI 1252", which GDAL misses."""
    said = b"".join(other.raw(0, other.size) for other in sidecars(file) if other.name.lower().endswith(".cpg"))
    found = re.fullmatch(rb"(?i)\s*(?:ANSI|OEM)\s*(\d{3,4})\s*", said)
    return found and f"cp{int(found[1])}"


def sidecars(file: InputFile) -> list[InputFile]:
    """List the files beside a Shapefile that hold its index, its columns, its CRS and its encoding."""
    if not file.name.lower().endswith(".shp"):
        return []
    with readable(file.path):
        found = file.place.parent.children(lambda name: formats.is_sidecar(name, file.place.name))
    return [InputFile(each.path, each.size, each.modified, each.place) for each in sorted(found, key=lambda e: e.path)]


@contextmanager
def _on_disk(file: InputFile, ending: str, content: bytes | None) -> Iterator[str]:
    """Yield a plain local path of the file, or of `content` in its place. Within this, GDAL's errors are ours."""
    import pyogrio

    with _plain_path(file, ending, content) as path, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Measured .* geometry types|Several features with id|OGRGeoJSON")
        largest = pyogrio.get_gdal_config_option(_LARGEST_FEATURE)
        pyogrio.set_gdal_config_options({_LARGEST_FEATURE: 0})
        try:
            yield path
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, OSError) as error:
            said = first_line(error).replace(path, file.path)
            raise InputError(f"{file.path} is truncated, or is not a valid map file: {said}") from error
        except (UnicodeError, pa.ArrowInvalid) as error:
            raise InputError(
                f"The text in {file.path} does not decode. Name its encoding with --encoding, or in a .cpg file."
            ) from error
        finally:
            pyogrio.set_gdal_config_options({_LARGEST_FEATURE: largest})


@contextmanager
def _plain_path(file: InputFile, ending: str, content: bytes | None) -> Iterator[str]:
    """Yield a local path under the `ending` that the content calls for.

    GDAL has many more drivers, some of which open the files and addresses that a file names. So it gets only content
    that is known to be a map, and no path that it could take for a URI or an archive.
    """
    others = sidecars(file)
    if ending == ".shp":
        missing = {".shx", ".dbf"} - {other.name[-4:].lower() for other in others}
        if missing:
            raise InputError(f"{file.path} lacks its {min(missing)} file. A Shapefile needs all of its parts together.")
    path = str(file.place)
    if content is None and file.is_local and not file.codec and path.endswith(ending) and not set(path) & set("!#?;"):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="spark-fair-", ignore_cleanup_errors=True) as folder:
        for other in others:
            Path(folder, "map" + other.name[-4:].lower()).write_bytes(other.raw(0, other.size))
        copy = Path(folder, "map" + ending)
        copy.write_bytes(content or file.head()[0])
        yield str(copy)
