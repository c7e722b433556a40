"""Shapefile, GeoPackage, KML, GeoJSON and FlatGeobuf, read by GDAL, with what keeps it from misreading them."""

import json
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element, SubElement, TreeBuilder, tostring
from xml.parsers import expat

import pyarrow as pa

from spark_fair.core.notes import assume
from spark_fair.errors import InputError
from spark_fair.inputs.readers import containers, file_formats, json_files
from spark_fair.inputs.readers.listing import InputFile, readable
from spark_fair.inputs.tables.failures import first_line
from spark_fair.inputs.values.crs import DEGREES
from spark_fair.inputs.values.spatial import geo_metadata

_GEOMETRY = "geometry"
_DEGREE_NAMES = r"CRS:?84$|EPSG:.*\b(4326|4979)$"
_LARGEST_FEATURE = "OGR_GEOJSON_MAX_OBJ_SIZE"  # Its default refuses a detailed coast. 0 is no limit.
_STYLE_TABLES = ("layer_styles", "qgis_projects")  # which QGIS adds to a GeoPackage

MAX_GEOJSON_BYTES = 1 << 30
_GEOJSON_OPTIONS = {"DATE_AS_STRING": "YES", "ARRAY_AS_STRING": "YES"}
# GDAL renumbers ids that come twice or are of two types. After a negative one, it takes them all as a column.
_SPARE_FEATURE = b'"type":"FeatureCollection","features":[{"type":"Feature","id":-1,"properties":{},"geometry":null},'
_FEATURE_TYPE = rb'"type"\s*:\s*"Feature"'
_GEOMETRY_KEY = rb'"geometry"\s*:'
_LONG_NUMBER = re.compile(rb'(:(?<=[^\\]":)\s*)(-?\d{19,})(?=\s*[,}])')
_QUOTED_POINT = re.compile(rb'("coordinates"\s*:\s*\[)\s*"(-?\d+\.?\d*)"\s*,\s*"(-?\d+\.?\d*)"')
_MOST_NAMESAKES = 10  # lists called "features" within other members that may come before the collection's own
_CRS_MEMBER = re.compile(rb'"(?:c|\\u00[46]3)(?:r|\\u00[57]2)(?:s|\\u00[57]3)"\s*:\s*(\{(?:[^{}]|\{[^{}]*\})*)', re.I)


def read(file: InputFile, layer: str | None, encoding: str | None) -> pa.Table:
    """Read one layer. Its geometry becomes a last column of WKB, with the metadata of GeoParquet."""
    import pyogrio

    ending = file_formats.map_ending(file)
    with _on_disk(file, ending, _flat_kml(file, layer) if ending == ".kml" else None) as path:
        present = [name for name, _ in pyogrio.list_layers(path) if name not in _STYLE_TABLES]
        # A Shapefile names its one layer after the file, which may be a temporary copy.
        wanted = None if ending in (".shp", ".dbf", ".kml") else layer
        chosen = containers.choose_layer(wanted, present, "layer", file.path)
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
    content, stated = _prepared_geojson(file, encoding)
    with _on_disk(file, ".geojson", content) as path:
        described, table = _read_layer(f"GeoJSON:{path}", **_GEOJSON_OPTIONS)
    table = _with_geometry(_restored_properties(table), described, stated or described["crs"] or DEGREES)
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
        found = file.place.parent.children(lambda name: file_formats.is_sidecar(name, file.place.name))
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


def _prepared_geojson(file: InputFile, encoding: str | None) -> tuple[bytes, str | None]:
    """Return the file as one collection in UTF-8 that begins with a spare feature, and any name of its CRS.

    Of a feature a line, GDAL would turn text into dates and skip a line that is cut short. It would round whole numbers
    beyond 64 bits, drop a point whose numbers are in quotes, take a CRS that it does not know for WGS 84, and fetch one
    that is a link.
    """
    text = json_files.text_of(file, encoding, MAX_GEOJSON_BYTES)
    if text is None:
        raise InputError(
            f"{file.path} is over the {MAX_GEOJSON_BYTES >> 30} GB limit on GeoJSON. Convert it to GeoParquet."
        )
    text = text.replace(b"\x1e", b"\n").strip()  # RFC 8142 leads each line with 0x1E.
    text = _with_types(text)
    lists = islice(re.finditer(rb'"features"\s*:\s*\[(?=\s*\{)', text), _MOST_NAMESAKES)
    if head := next((each for each in lists if _depth(text[: each.start()]) == 1), None):
        text = text[: head.start()] + _SPARE_FEATURE + text[head.end() :]
    else:
        features = re.sub(rb"\}\s*\n\s*\{", b"},{", text)
        text = b"{" + _SPARE_FEATURE + (features[1:] if features.startswith(b"[") else features + b"]") + b"}"
    text = _LONG_NUMBER.sub(lambda at: at[0] if _fits_64_bits(at[2]) else b'%s"%s"' % at.groups(), text)
    text = _QUOTED_POINT.sub(rb"\1\2,\3", text)

    members = set(_CRS_MEMBER.findall(text))
    if any(re.search(rb'(?i)"(link|url|href)"|\\u', member) for member in members):
        raise InputError(f"The crs of {file.path} has no name. Convert the file to degrees, as with ogr2ogr.")
    names = {name.decode() for member in members for name in re.findall(rb'"name"\s*:\s*"([^"]+)"', member)}
    names |= {name.decode() for name in re.findall(rb'"crs"\s*:\s*"([^"]+)"', text[: head.start() if head else 0])}
    return text, min(names).replace("\\/", "/") if len(names) == 1 else None


def _restored_properties(table: pa.Table) -> pa.Table:
    """Drop the spare feature, and give the properties the types that they would have in a JSON file."""
    table = table.slice(1)
    if "id" in table.column_names and table["id"].null_count == len(table):
        table = table.drop_columns(["id"])
    return pa.table([_typed(*each) for each in zip(table.schema, table.columns, strict=True)], table.column_names)


def _typed(field: pa.Field, column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    if "arrow.json" in f"{field.type}{field.metadata}":
        return json_files.column_of(list(map(_nested, column.to_pylist())))
    return column.cast(pa.int64()) if pa.types.is_integer(field.type) else column


def _nested(text: str | None) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(text) if text and text[0] in "[{" else text
    return text


def _with_types(text: bytes) -> bytes:
    """Call each feature a Feature if some are not, since GDAL would pass over those."""
    typed, shapes, described = (
        len(re.findall(key, text)) for key in (_FEATURE_TYPE, _GEOMETRY_KEY, rb'"properties"\s*:')
    )
    if typed and typed >= min(shapes, described - len(_CRS_MEMBER.findall(text))):
        return text
    text = re.sub(_FEATURE_TYPE, b'"type":"Feature"', text, flags=re.IGNORECASE)
    return re.sub(_GEOMETRY_KEY, b'"type":"Feature","geometry":', text)


def _depth(text: bytes) -> int:
    """Count the objects that are open at the end of some JSON."""
    bare = re.sub(rb'"(?:[^"\\]|\\.)*"', b"", text)
    return bare.count(b"{") - bare.count(b"}")


def _fits_64_bits(digits: bytes) -> bool:
    return len(digits.lstrip(b"-")) == 19 and abs(int(digits)) < 2**63


def _flat_kml(file: InputFile, folder: str | None) -> bytes:
    """Return KML with one layer: the places within the folders of that name, or else all places.

    GDAL makes a layer of each folder, without the places in its subfolders.
    """
    root = _parsed_kml(file)
    folders = _within([root], "Folder", "Document")
    names = [_name_of(each) or PurePosixPath(file.name).stem for each in folders]
    chosen = [root]
    if folder is not None:
        folder = containers.choose_layer(folder, list(dict.fromkeys(names)), "layer", file.path)
        chosen = [each for each, name in zip(folders, names, strict=True) if name == folder]
    filled = [each for each in _within(chosen, "Folder", "Document") if "Placemark" in map(_kind_of, each)]
    if len(filled) > 1:
        assume(f"The places in {len(filled):,} folders of {file.name} were read as one table.")
    flat = Element(root.tag, root.attrib)
    document = SubElement(flat, root.tag.removesuffix("kml") + "Document")
    document.extend([*_within([root], "Schema"), *_within(chosen, "Placemark")])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(flat, "utf-8")


def _parsed_kml(file: InputFile) -> Element:
    """Parse without namespaces, as GDAL does, since Google Earth writes prefixes that it does not declare."""
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(file.head()[0].lstrip(), True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{file.path} is truncated, or is not valid KML: {error}") from None
    return builder.close()


def _within(elements: list[Element], *kinds: str) -> list[Element]:
    return list(dict.fromkeys(each for element in elements for each in element.iter() if _kind_of(each) in kinds))


def _kind_of(element: Element) -> str:
    return element.tag.rpartition(":")[2]


def _name_of(element: Element) -> str:
    return next(((each.text or "").strip() for each in element if _kind_of(each) == "name"), "")
