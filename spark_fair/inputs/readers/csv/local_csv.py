"""Parsing CSV text with Arrow. Every column is text, and an empty field is null."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spark_fair.errors import InputError
from spark_fair.inputs.readers.charsets import line_at
from spark_fair.inputs.readers.csv.layout import Layout, Text
from spark_fair.inputs.readers.csv.quoting import standardise
from spark_fair.inputs.tables.frames.failures import first_line

RAGGED_REMEDY = (
    "The file is truncated, or a text holds a separator without quotes around it. "
    "If the layout was misjudged, set --delimiter or --skip-rows."
)
_SAMPLE_BYTES = 1 << 18
_BLOCK_BYTES = 16 << 20


def parse(text: Text) -> pa.Table:
    """Parse all rows of a whole file, less the blank ones and repeats of the header."""
    layout = text.layout
    ragged = []
    body = standardise(text.body, layout.delimiter, layout.quoting, text.path, text.lines_above)

    def on_ragged(row: Any) -> str:
        if not row.text.strip(f' \t"{layout.delimiter}\x1a'):
            return "skip"
        ragged.append(row)
        return "error"

    try:
        table = _read(body, layout, on_ragged)
    except pa.ArrowInvalid as error:
        if not ragged:
            raise InputError(f"Cannot read {text.path} as CSV: {first_line(error)}") from error
        row = ragged[0]
        found = re.search(rb"(?<![^\r\n])" + re.escape(row.text.encode()) + rb"(?![^\r\n])", body)
        line = text.lines_above + (line_at(body, found.start()) if found else row.number)
        fields = "1 field" if row.actual_columns == 1 else f"{row.actual_columns} fields"
        raise InputError(
            f"{text.path}, line {line:,}: {fields} where the table has {row.expected_columns}. {RAGGED_REMEDY}"
        ) from error

    table = _without(table, [""] * table.num_columns)
    for repeat in layout.repeatable:
        table = _without(table, [*repeat, *[""] * table.num_columns][: table.num_columns])
    if layout.is_padded:
        trimmed = (pc.utf8_trim(column, " ") for column in table.columns)
        table = pa.table([pc.if_else(pc.equal(column, ""), None, column) for column in trimmed], table.column_names)
    return table


def parse_sample(text: Text) -> pa.Table:
    """Parse the first rows and the last, which differ in a sorted file. They are the same on every engine."""
    start = text.body[:_SAMPLE_BYTES]
    if len(text.body) > _SAMPLE_BYTES:
        start = start[: max(start.rfind(b"\n"), start.rfind(b"\r")) + 1]
        start += text.last_rows if start.count(b'"') % 2 == 0 else b""
    if text.layout.is_padded:
        start = re.sub(rb' +"', b'"', start)
    return _read(start, text.layout, lambda _row: "skip")


def _read(body: bytes, layout: Layout, on_ragged: Callable[[Any], str]) -> pa.Table:
    return pyarrow.csv.read_csv(
        pa.BufferReader(body or b"\n"),
        pyarrow.csv.ReadOptions(column_names=layout.names, use_threads=False, block_size=_BLOCK_BYTES),
        pyarrow.csv.ParseOptions(
            delimiter=layout.delimiter,
            quote_char=False if layout.quoting.is_plain else '"',
            newlines_in_values=b'"' in body,
            invalid_row_handler=on_ragged,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(layout.names, pa.string()), null_values=[""], strings_can_be_null=True
        ),
    )


def _without(table: pa.Table, fields: Sequence[str]) -> pa.Table:
    """Drop the rows that hold exactly these fields, spaces aside."""
    is_same = pa.scalar(True)
    for column, field in zip(table.columns, fields, strict=True):
        is_same = pc.and_(is_same, pc.equal(pc.utf8_trim(column, " ").fill_null(""), field))
        if not pc.any(is_same).as_py():
            return table
    return table.filter(pc.invert(is_same))
