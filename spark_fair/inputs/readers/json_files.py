"""JSON input: one object to a line, one array of objects, or objects that each span lines."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.readers import charsets
from spark_fair.inputs.readers.listing import InputFile

_BLOCK_BYTES = 16 << 20
_SAMPLE_BYTES = 1 << 20
_SPACE = re.compile(r"\s*")


class JsonLayout(NamedTuple):
    """How a JSON file is laid out. `keys` are the fields of the first record, if that fills one line."""

    encoding: str
    is_array: bool
    keys: list[str] | None


def layout_of(file: InputFile, encoding: str | None) -> JsonLayout:
    """Work out how a file is laid out, from its start."""
    data, is_whole = file.head(_SAMPLE_BYTES)
    text, encoding = charsets.to_utf8(data, is_whole, encoding, file.path)
    return _layout(text or data.removeprefix(b"\xef\xbb\xbf"), encoding)  # the sample may end inside the first line


def parse(file: InputFile, encoding: str | None) -> pa.Table:
    """Read a whole JSON file, with a row for each object.

    Arrow reads an object a line, which is fast. Python reads the rest: Arrow takes no field of several types, and some
    of its versions no value of over a megabyte.
    """
    text = text_of(file, encoding)
    if not text or text.isspace():
        return pa.table({})
    if _layout(text, "utf-8").keys is not None:
        with suppress(pa.ArrowInvalid):
            return _parse_lines(text)
    values = _values_in(text, file.path)
    records = list(chain.from_iterable(value if isinstance(value, list) else [value] for value in values))
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{file.path} holds no records. JSON input needs one object for each row.")
    return pa.table(_columns_of(records))


def text_of(file: InputFile, encoding: str | None, most: int | None = None) -> bytes | None:
    """Return the content as UTF-8, or None if it has more than `most` bytes."""
    if most is not None and file.size > most:
        return None
    data, is_whole = file.head(None if most is None else most + 1)
    if not is_whole:
        return None
    return charsets.to_utf8(data, is_whole, encoding, file.path)[0]


def _values_in(content: bytes, path: str) -> list[Any]:
    """Parse the JSON values that follow each other in a text."""
    text = content.decode()
    decoder = json.JSONDecoder()
    values = []
    end = 0
    try:
        while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            value, end = decoder.raw_decode(text, start)
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is truncated, or is not valid json: {error}") from None
    return values


def _columns_of(records: Sequence[dict[str, Any]]) -> dict[str, pa.Array]:
    """Make a column of each key of the records, in the order in which the keys first come."""
    keys = dict.fromkeys(chain.from_iterable(records))
    return {key: column_of([record.get(key) for record in records]) for key in keys}


def column_of(values: list[Any]) -> pa.Array:
    """Make a column of JSON values, typed as Spark types it. Values of several types become their JSON text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {dict}:
        fields = dict(sorted(_columns_of([value or {} for value in values]).items()))
        if not fields:
            return pa.array(values, pa.struct([]))
        return pa.StructArray.from_arrays(list(fields.values()), list(fields), mask=_nulls_among(values))
    if kinds == {list}:
        ends = np.cumsum([0, *(len(value or ()) for value in values)], dtype=np.int32)
        items = column_of(list(chain.from_iterable(filter(None, values))))
        return pa.ListArray.from_arrays(ends, items, mask=_nulls_among(values))
    if len(kinds) <= 1 or kinds == {int, float}:
        with suppress(OverflowError, UnicodeError, pa.ArrowInvalid):  # a whole number too long, or half a character
            return pa.array(values)
    return pa.array([None if value is None else _as_text(value) for value in values], pa.large_string())


def _nulls_among(values: list[Any]) -> pa.Array:
    return pa.array([value is None for value in values], pa.bool_())


def _as_text(value: Any) -> bytes:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return text.encode(errors="replace")


def _parse_lines(text: bytes) -> pa.Table:
    """Parse an object a line. Text stays text even if it looks like a date, and nested fields are sorted."""
    from pyarrow import json as arrow_json

    def read(schema: pa.Schema | None) -> pa.Table:
        size = arrow_json.ReadOptions(block_size=_BLOCK_BYTES)
        return arrow_json.read_json(pa.BufferReader(text), size, arrow_json.ParseOptions(explicit_schema=schema))

    table = read(None)
    wanted = pa.schema(field.with_type(_as_spark_has_it(field.type)) for field in table.schema)
    return table if wanted == table.schema else read(wanted)


def _layout(text: bytes, encoding: str) -> JsonLayout:
    line = re.search(rb"\S[^\r\n]*\s*", text)
    if line is None:
        return JsonLayout(encoding, False, [])
    is_array = line[0].startswith(b"[")
    if is_array and line.end() == len(text):
        return JsonLayout(encoding, True, None)
    try:
        first = json.loads(line[0])
    except (ValueError, RecursionError):
        return JsonLayout(encoding, is_array, None)
    return JsonLayout(encoding, False, list(first) if isinstance(first, dict) else None)


def _as_spark_has_it(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_struct(kind):
        fields = sorted(kind, key=lambda field: field.name)
        return pa.struct([field.with_type(_as_spark_has_it(field.type)) for field in fields])
    if pa.types.is_list(kind):
        return pa.list_(_as_spark_has_it(kind.value_type))
    return pa.string() if pa.types.is_timestamp(kind) else kind
