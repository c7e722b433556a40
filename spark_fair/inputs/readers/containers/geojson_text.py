"""What keeps GDAL from misreading GeoJSON in silence."""

import json
import re
from contextlib import suppress
from itertools import islice
from typing import Any

import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.readers import json_files
from spark_fair.inputs.readers.files import InputFile

MAX_BYTES = 1 << 30
OPTIONS = {"DATE_AS_STRING": "YES", "ARRAY_AS_STRING": "YES"}

# GDAL renumbers ids that come twice or are of two types. After a negative one, it takes them all as a column.
_LEAD = b'"type":"FeatureCollection","features":[{"type":"Feature","id":-1,"properties":{},"geometry":null},'
_TYPE = rb'"type"\s*:\s*"Feature"'
_GEOMETRY = rb'"geometry"\s*:'
_LONG_NUMBER = re.compile(rb'(:(?<=[^\\]":)\s*)(-?\d{19,})(?=\s*[,}])')
_QUOTED_POINT = re.compile(rb'("coordinates"\s*:\s*\[)\s*"(-?\d+\.?\d*)"\s*,\s*"(-?\d+\.?\d*)"')
_MOST_NAMESAKES = 10  # lists called "features" within other members that may come before the collection's own
_CRS = re.compile(rb'"(?:c|\\u00[46]3)(?:r|\\u00[57]2)(?:s|\\u00[57]3)"\s*:\s*(\{(?:[^{}]|\{[^{}]*\})*)', re.I)


def prepared(file: InputFile, encoding: str | None) -> tuple[bytes, str | None]:
    """Return the file as one collection in UTF-8 that begins with a spare feature, and any name of its CRS.

    Of a feature a line, GDAL would turn text into dates and skip a line that is cut short. It would round whole numbers
    beyond 64 bits, drop a point whose numbers are in quotes, take a CRS that it does not know for WGS 84, and fetch one
    that is a link.
    """
    text = json_files.text_of(file, encoding, MAX_BYTES)
    if text is None:
        raise InputError(f"{file.path} is over the {MAX_BYTES >> 30} GB limit on GeoJSON. Convert it to GeoParquet.")
    text = text.replace(b"\x1e", b"\n").strip()  # RFC 8142 leads each line with 0x1E.
    text = _with_types(text)
    lists = islice(re.finditer(rb'"features"\s*:\s*\[(?=\s*\{)', text), _MOST_NAMESAKES)
    if head := next((each for each in lists if _depth(text[: each.start()]) == 1), None):
        text = text[: head.start()] + _LEAD + text[head.end() :]
    else:
        features = re.sub(rb"\}\s*\n\s*\{", b"},{", text)
        text = b"{" + _LEAD + (features[1:] if features.startswith(b"[") else features + b"]") + b"}"
    text = _LONG_NUMBER.sub(lambda at: at[0] if _fits_64_bits(at[2]) else b'%s"%s"' % at.groups(), text)
    text = _QUOTED_POINT.sub(rb"\1\2,\3", text)

    members = set(_CRS.findall(text))
    if any(re.search(rb'(?i)"(link|url|href)"|\\u', member) for member in members):
        raise InputError(f"The crs of {file.path} has no name. Convert the file to degrees, as with ogr2ogr.")
    names = {name.decode() for member in members for name in re.findall(rb'"name"\s*:\s*"([^"]+)"', member)}
    names |= {name.decode() for name in re.findall(rb'"crs"\s*:\s*"([^"]+)"', text[: head.start() if head else 0])}
    return text, min(names).replace("\\/", "/") if len(names) == 1 else None


def restored(table: pa.Table) -> pa.Table:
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
    typed, shapes, described = (len(re.findall(key, text)) for key in (_TYPE, _GEOMETRY, rb'"properties"\s*:'))
    if typed and typed >= min(shapes, described - len(_CRS.findall(text))):
        return text
    text = re.sub(_TYPE, b'"type":"Feature"', text, flags=re.IGNORECASE)
    return re.sub(_GEOMETRY, b'"type":"Feature","geometry":', text)


def _depth(text: bytes) -> int:
    """Count the objects that are open at the end of some JSON."""
    bare = re.sub(rb'"(?:[^"\\]|\\.)*"', b"", text)
    return bare.count(b"{") - bare.count(b"}")


def _fits_64_bits(digits: bytes) -> bool:
    return len(digits.lstrip(b"-")) == 19 and abs(int(digits)) < 2**63
