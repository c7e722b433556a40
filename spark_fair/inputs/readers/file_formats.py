"""Telling a file's format from its name and its first bytes."""

import posixpath
import re
from collections.abc import Sequence

from spark_fair.errors import InputError
from spark_fair.inputs.readers.listing import CODECS, InputFile

CONTAINERS = ("workbook", "map", "archive")  # These may hold several tables.
ON_DRIVER = ("geojson", "npy", "feather", *CONTAINERS)  # Spark has no reader for these.
KNOWN = ("csv", "json", "parquet", "orc", *ON_DRIVER)

_START_BYTES = 2048
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_BESIDE_SHAPEFILE = (*_SIDECARS, ".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".qml", ".xml", ".shp.xml")
_BY_ENDING = {
    **dict.fromkeys([".csv", ".tsv", ".tab", ".psv"], "csv"),
    **dict.fromkeys([".json", ".jsonl", ".ndjson"], "json"),
    **dict.fromkeys([".parquet", ".geoparquet", ".parq", ".pq"], "parquet"),
    **dict.fromkeys([".feather", ".arrow", ".arrows", ".ipc"], "feather"),
    **dict.fromkeys([".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"], "workbook"),
    **dict.fromkeys([".geojson", ".geojsonl", ".geojsons"], "geojson"),
    **dict.fromkeys([".shp", ".dbf", ".gpkg", ".kml", ".fgb"], "map"),
    **dict.fromkeys([".zip", ".kmz"], "archive"),
    ".npy": "npy",
    ".orc": "orc",
    ".avro": "avro",
}
_XML = rb"(\xef\xbb\xbf)?\s*(<\?.*?\?>\s*|<!--.*?-->\s*)*"
_MAP_STARTS = {
    ".shp": rb"\x00\x00\x27\x0a",
    ".gpkg": rb"SQLite format 3\x00.{52}GP",
    ".fgb": rb"fgb\x03fgb",
    ".kml": _XML + rb"<(\w+:)?kml\b(?!.*<(OGR|GDAL))",
}
_BY_START = [
    (rb"PAR1[^\t -~]", "parquet"),
    (rb"ORC.{0,60}[\x00-\x08]", "orc"),
    (rb"\x93NUMPY", "npy"),
    (rb"ARROW1\x00|FEA1\x00|\xff\xff\xff\xff..\x00\x00", "feather"),
    (rb"Obj\x01", "avro"),
    (rb"\xd0\xcf\x11\xe0|PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/|mimetype)", "workbook"),
    (rb"PK\x03\x04|PK\x05\x06", "archive"),
    *((start, "map") for start in _MAP_STARTS.values()),
    (
        rb'(\xef\xbb\xbf)?\s*\{[^{]*("type"\s*:\s*"FeatureCollection"|"features"\s*:\s*\[\s*\{[^[]*"geometry")',
        "geojson",
    ),
    (rb"(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*\"", "json"),
]

_AS_POINTS = "Turn its cells into a table of points first, as with gdal2xyz."
_AS_TABLE = "Save its table as CSV or Parquet."
_AS_MAP = "Convert it to GeoPackage or GeoJSON, as with ogr2ogr."
_AS_ROADS = "For travel times on its roads, give it as --roads, or in Python as roads=."
_UNPACK = "Unpack it and give the files inside. Zip, gzip, bzip2 and zstd files are read as they are."
# The formats that are not read: how each begins, the endings of its name, what it is, and what to do about it.
_UNREAD: list[tuple[bytes | None, str, str, str]] = [
    (rb"II[*+]\x00|MM\x00[*+]", ".tif .tiff", "a TIFF raster", _AS_POINTS),
    (rb"(?i:ncols)\s+\d+\s+(?i:nrows)\s", "", "an ASCII raster", _AS_POINTS),
    (rb"CDF[\x01\x02\x05]|\x89HDF", ".nc .h5 .hdf5", "a NetCDF or HDF file, such as a raster", _AS_TABLE),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|EHFA_HEADER", ".jp2 .img .bil .vrt", "an image or a raster", _AS_POINTS),
    (rb"<stata_dta>", ".dta", "a Stata file", _AS_TABLE),
    (rb"\$FL[23]@", ".sav .zsav", "an SPSS file", _AS_TABLE),
    (None, ".sas7bdat .xpt", "a SAS file", _AS_TABLE),
    (rb"RD[AXB][23]\n|X\n\x00\x00\x00", ".rds .rda .rdata", "an R data file", _AS_TABLE),
    (rb"MATLAB \d", "", "a MATLAB file", _AS_TABLE),
    (rb"\x80[\x02-\x05]", ".pkl .pickle", "a Python pickle, which could run code", _AS_TABLE),
    (None, ".npz", "a bundle of NumPy arrays", "Save the one array with numpy.save."),
    (None, ".numbers", "an Apple Numbers document", "Export it to Excel or CSV."),
    (rb"%PDF-", ".pdf .doc .docx .odt .pptx", "a document", _AS_TABLE),
    (rb"SQLite format 3\x00(?!.{52}GP)|.{8}DUCK[\x00-\x7f]\x00", ".mdb .accdb", "a database", _AS_TABLE),
    (rb"\x00\x00\x00.\n\tOSMHeader|" + _XML + rb"<osm\b", ".pbf .osm", "an OpenStreetMap extract", _AS_ROADS),
    (None, ".gdbtable .gdbtablx .gdbindexes .atx .spx .freelist", "part of an Esri geodatabase", _AS_MAP),
    (rb'\s*\{\s*"type"\s*:\s*"Topology"', ".topojson", "a TopoJSON file", _AS_MAP),
    (None, ".gml .gpx .mif .dxf", "a map file of a kind that is not read", _AS_MAP),
    (None, ".shx .prj .cpg", "one part of a Shapefile", "Give the .shp file beside it."),
    (rb"7z\xbc\xaf|\xfd7zXZ|Rar!\x1a|.{257}ustar", "", "an archive of a kind that is not read", _UNPACK),
    (_XML + rb"(?i:<!doctype html|<html|<table)", "", "a web page", _AS_TABLE),
    (rb"(\xef\xbb\xbf)?\s*<\?xml", "", "an XML file", _AS_TABLE),
]


def named_format(path: str) -> str | None:
    """Return the format that the ending of the name shows."""
    return _BY_ENDING.get(_ending(path))


def is_file_name(location: str) -> bool:
    """Tell whether a location ends as a file's name does, and so is no table in a catalog."""
    return named_format(location) is not None or location.lower().endswith((".txt", ".data", ".gz", ".tif"))


def detect(files: list[InputFile], given: str | None) -> str:
    """Return the one format of these files, or raise an error that names a format which is not read."""
    first = next((file for file in files if file.size), files[0])
    start = first.head(_START_BYTES)[0][:_START_BYTES]
    shown = next((name for pattern, name in _BY_START if re.match(pattern, start, re.DOTALL)), None)
    named = {name: file for file in files if (name := named_format(file.name))}
    if given is None and len(named) > 1:
        examples = " and ".join(file.path for file in list(named.values())[:2])
        raise InputError(f"The input mixes formats, such as {examples}. Choose files with a glob, such as '*.csv'.")
    by_name = next(iter(named), None)
    if given is None:
        _refuse_unread(first, start if shown in (None, "json") else b"")
    if shown in CONTAINERS:
        return by_name if shown == "archive" and by_name == "workbook" else shown
    if given:
        return given
    if by_name == "workbook" and shown is None and _ending(first.name) == ".xls":
        return "csv"  # many sites export tab-separated text under that name
    return (by_name if shown in (None, "json") else None) or shown or "csv"


def map_ending(file: InputFile) -> str:
    """Return the usual ending for the content of a map file."""
    start = file.head(_START_BYTES)[0][:_START_BYTES]
    for ending, pattern in _MAP_STARTS.items():
        if re.match(pattern, start, re.DOTALL):
            return ending
    if _ending(file.name) == ".dbf" and re.match(
        rb"[\x03\x30\x83\x8b].[\x00-\x0c][\x00-\x1f][^<]{28}", start, re.DOTALL
    ):
        return ".dbf"
    raise InputError(f"{file.path} is truncated, or is no Shapefile, GeoPackage, KML or FlatGeobuf file.")


def is_sidecar(name: str, of: str) -> bool:
    """Tell whether the file `name` is a part of the Shapefile `of` that is needed to read it."""
    return of.lower().endswith(".shp") and name[:-4] == of[:-4] and name[-4:].lower() in _SIDECARS


def without_sidecars(paths: Sequence[str]) -> list[str]:
    """Leave out the files that go with some Shapefile among `paths`."""
    stems = [path[:-4] for path in paths if path.lower().endswith(".shp")]
    beside = {stem.lower() + ending for stem in stems for ending in _BESIDE_SHAPEFILE}
    return [path for path in paths if path.lower() not in beside]


def _ending(path: str) -> str:
    """Return the ending of a name in lower case, before that of any compression."""
    stem, ending = posixpath.splitext(path.lower())
    return posixpath.splitext(stem)[1] if ending in CODECS else ending


def _refuse_unread(file: InputFile, start: bytes) -> None:
    for pattern, endings, what, remedy in _UNREAD:
        if _ending(file.name) in endings.split() or (pattern and re.match(pattern, start, re.DOTALL)):
            raise InputError(f"{file.path} is {what}, and cannot be used as it is. {remedy}")
