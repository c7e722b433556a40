"""Telling a file's format from its name or, failing that, from its first bytes."""

import posixpath
import re

from spark_fair.errors import InputError
from spark_fair.readers.files import CODECS, InputFile

ON_DRIVER = ("geojson", "npy")  # Spark has no reader for these
KNOWN = ("csv", "json", "parquet", "orc", *ON_DRIVER)

_BY_ENDING = {
    **dict.fromkeys([".csv", ".tsv", ".tab", ".psv"], "csv"),
    **dict.fromkeys([".json", ".jsonl", ".ndjson"], "json"),
    **dict.fromkeys([".parquet", ".parq", ".pq"], "parquet"),
    **dict.fromkeys([".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers"], "workbook"),
    **dict.fromkeys([".geojson", ".geojsonl", ".geojsons"], "geojson"),
    **dict.fromkeys([".shp", ".gpkg", ".kml"], "map"),
    ".npy": "npy",
    ".orc": "orc",
    ".avro": "avro",
    ".zip": "archive",
}
_BY_START = [
    (rb"PAR1[^\t -~]", "parquet"),
    (rb"ORC.{0,60}[\x00-\x08]", "orc"),
    (rb"\x93NUMPY", "npy"),
    (rb"Obj\x01", "avro"),
    (rb"\xd0\xcf\x11\xe0|PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/|mimetype)", "workbook"),
    (rb"PK\x03\x04|7z\xbc\xaf|\xfd7zXZ|.{257}ustar", "archive"),
    (
        rb'(\xef\xbb\xbf)?\s*\{[^{]*("type"\s*:\s*"FeatureCollection"|"features"\s*:\s*\[\s*\{[^[]*"geometry")',
        "geojson",
    ),
    (rb"(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*\"", "json"),
]
_REFUSALS = {
    "workbook": "is a spreadsheet workbook. Save the sheet as CSV and give that file.",
    "archive": "is an archive. Unpack it and give the files inside; gzip, bzip2 and zstd files are read as they are.",
    "map": "is a map file of a kind that is not read. Convert it to GeoParquet or GeoJSON, as with ogr2ogr.",
}


def named_format(path: str) -> str | None:
    """Return the format that the ending of the name shows."""
    stem, ending = posixpath.splitext(path.lower())
    return _BY_ENDING.get(posixpath.splitext(stem)[1] if ending in CODECS else ending)


def detect(files: list[InputFile], given: str | None) -> str:
    """Return the one format of these files, or raise an error that names a format which is not read."""
    first = next((file for file in files if file.size), files[0])
    start = first.head(512)[0]
    shown = next((name for pattern, name in _BY_START if re.match(pattern, start, re.DOTALL)), None)
    named = {name: file for file in files if (name := named_format(file.name))}
    if given is None and len(named) > 1:
        examples = " and ".join(file.path for file in list(named.values())[:2])
        raise InputError(f"The input mixes formats, such as {examples}. Choose files with a glob, such as '*.csv'.")
    by_name = next(iter(named), None)
    found = shown if shown in _REFUSALS else given or (by_name if shown in (None, "json") else None) or shown or "csv"
    if found in _REFUSALS:
        raise InputError(f"{first.path} {_REFUSALS[found]}")
    return found
