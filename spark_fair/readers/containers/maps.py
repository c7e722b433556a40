"""Shapefile, GeoPackage, KML and FlatGeobuf, read by GDAL through pyogrio."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.readers import formats
from spark_fair.readers.containers import layers
from spark_fair.readers.files import InputFile, readable
from spark_fair.tables.frames.failures import first_line
from spark_fair.tables.values.extras import optional_library
from spark_fair.tables.values.spatial import geo_metadata

_GEOMETRY = "geometry"
_STYLE_TABLES = ("layer_styles", "qgis_projects")  # which QGIS adds to a GeoPackage


def read(file: InputFile, layer: str | None, encoding: str | None) -> pa.Table:
    """Read one layer. Its geometry becomes a last column of WKB, with the metadata of GeoParquet."""
    pyogrio = optional_library("pyogrio", file.path)
    with _on_disk(file) as path, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Measured .* geometry types")
        try:
            present = [name for name, _ in pyogrio.list_layers(path) if name not in _STYLE_TABLES]
            # A Shapefile names its one layer after the file, which may be a temporary copy.
            is_unnamed = path.endswith((".shp", ".dbf"))
            chosen = present[0] if is_unnamed else layers.choose(layer, present, "layer", file.path)
            described, table = pyogrio.raw.read_arrow(path, layer=chosen, encoding=encoding)
            table.validate(full=True)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, OSError) as error:
            said = first_line(error).replace(path, file.path)
            raise InputError(f"{file.path} is truncated, or is not a valid map file: {said}") from error
        except (UnicodeError, pa.ArrowInvalid) as error:
            raise InputError(
                f"The text in {file.path} does not decode. Name its encoding with --encoding, or in a .cpg file."
            ) from error
    if described["geometry_type"] is None:
        return table
    stored = described["geometry_name"] or "wkb_geometry"
    shapes = table[stored]
    table = table.drop_columns([stored])
    name = described["geometry_name"] or _GEOMETRY
    while name.lower() in map(str.lower, table.column_names):
        name += "_"
    return table.append_column(name, shapes).replace_schema_metadata(geo_metadata(name, described["crs"]))


def sidecars(file: InputFile) -> list[InputFile]:
    """List the files beside a Shapefile that hold its index, its columns, its CRS and its encoding."""
    if not file.name.lower().endswith(".shp"):
        return []
    with readable(file.path):
        found = file.place.parent.children(lambda name: formats.is_sidecar(name, file.place.name))
    return [InputFile(each.path, each.size, each.modified, each.place) for each in sorted(found, key=lambda e: e.path)]


@contextmanager
def _on_disk(file: InputFile) -> Iterator[str]:
    """Yield a plain local path of the file, under the ending that its content calls for.

    GDAL has many more drivers, some of which open the files and addresses that a file names. So it gets only content
    that is known to be a map, and no path that it could take for a URI or an archive.
    """
    ending = formats.map_ending(file)
    others = sidecars(file)
    if ending == ".shp":
        missing = {".shx", ".dbf"} - {other.name[-4:].lower() for other in others}
        if missing:
            raise InputError(f"{file.path} lacks its {min(missing)} file. A Shapefile needs all of its parts together.")
    path = str(file.place)
    if file.is_local and not file.codec and path.endswith(ending) and not set(path) & set("!#?;"):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="spark-fair-", ignore_cleanup_errors=True) as folder:
        for other in others:
            Path(folder, "map" + other.name[-4:].lower()).write_bytes(other.raw(0, other.size))
        copy = Path(folder, "map" + ending)
        copy.write_bytes(file.head()[0])
        yield str(copy)
