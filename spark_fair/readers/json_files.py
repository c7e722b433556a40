"""JSON input: one object to a line, one array of objects, or objects that each span lines."""

import json
import logging
import re
from typing import NamedTuple

import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.readers import charsets
from spark_fair.readers.files import InputFile

log = logging.getLogger(__name__)

_BLOCK_BYTES = 16 << 20
_SAMPLE_BYTES = 1 << 20


class Shape(NamedTuple):
    """How a JSON file is laid out. `keys` are the fields of the first record, if that fills one line."""

    encoding: str
    is_array: bool
    keys: list[str] | None


def shape_of(file: InputFile, encoding: str | None) -> Shape:
    data, is_whole = file.head(_SAMPLE_BYTES)
    text, encoding = charsets.to_utf8(data, is_whole, encoding, file.path)
    return _shape(text or data.removeprefix(b"\xef\xbb\xbf"), encoding)  # the sample may end inside the first line


def parse(file: InputFile, encoding: str | None) -> pa.Table:
    """Read a whole JSON file, with a row for each object."""
    text = text_of(file, encoding)
    if not text.strip():
        return pa.table({})
    shape = _shape(text, "utf-8")
    if not shape.is_array:
        return parse_objects(text, is_lines=shape.keys is not None)
    return records_of(parse_objects(b'{"rows":' + text + b"}", is_lines=False, depth=2)["rows"], file.path)


def text_of(file: InputFile, encoding: str | None) -> bytes:
    text, found = charsets.to_utf8(*file.head(), encoding, file.path)
    if found == charsets.GUESS and encoding is None:
        log.warning("%s %s", file.path, charsets.GUESS_NOTE)
    return text


def records_of(lists: pa.ChunkedArray, path: str) -> pa.Table:
    rows = lists.combine_chunks().flatten()
    if not pa.types.is_struct(rows.type):
        raise InputError(f"{path} holds no records. JSON input needs one object for each row.")
    return pa.table(rows.flatten(), [field.name for field in rows.type])


def parse_objects(text: bytes, *, is_lines: bool, depth: int = 1) -> pa.Table:
    """Parse JSON objects. Text stays text even if it looks like a date, and fields below `depth` are sorted."""
    from pyarrow import json as arrow_json

    def read(text: bytes, schema: pa.Schema | None = None) -> pa.Table:
        size = arrow_json.ReadOptions(block_size=_BLOCK_BYTES if is_lines else len(text) + 1)
        rules = arrow_json.ParseOptions(explicit_schema=schema, newlines_in_values=not is_lines)
        return arrow_json.read_json(pa.BufferReader(text), size, rules)

    table = None
    while table is None:
        try:
            table = read(text)
        except pa.ArrowInvalid as error:
            before = text
            text = _with_mixed_field_as_text(text, str(error))
            if text == before:
                raise
    as_text = pa.schema(_as_spark_has_it(pa.struct(table.schema), depth))
    return table if as_text == table.schema else read(text, as_text)


def _shape(text: bytes, encoding: str) -> Shape:
    line = re.search(rb"\S[^\r\n]*\s*", text)
    if line is None:
        return Shape(encoding, False, [])
    is_array = line[0].startswith(b"[")
    if is_array and line.end() == len(text):
        return Shape(encoding, True, None)
    try:
        first = json.loads(line[0])
    except (ValueError, RecursionError):
        return Shape(encoding, is_array, None)
    return Shape(encoding, False, list(first) if isinstance(first, dict) else None)


def _with_mixed_field_as_text(text: bytes, complaint: str) -> bytes:
    """Quote the bare values of a field that Arrow found to have several types. Spark reads such a field as text too."""
    mixed = re.search(r"Column\((?:/\w+/\[\])?(?:/properties)?/(.*)\) changed from", complaint)
    if mixed is None:
        return text
    keys = "|".join(re.escape(json.dumps(mixed[1], ensure_ascii=is_ascii)) for is_ascii in (False, True))
    return re.sub(rf"((?:{keys})\s*:\s*)(-?[0-9][-+.0-9eE]*|true|false|NaN|-?Infinity)".encode(), rb'\1"\2"', text)


def _as_spark_has_it(kind: pa.DataType, depth: int) -> pa.DataType:
    if pa.types.is_struct(kind):
        fields = list(kind) if depth > 0 else sorted(kind, key=lambda field: field.name)
        return pa.struct([field.with_type(_as_spark_has_it(field.type, depth - 1)) for field in fields])
    if pa.types.is_list(kind):
        return pa.list_(_as_spark_has_it(kind.value_type, depth))
    return pa.string() if pa.types.is_timestamp(kind) else kind
