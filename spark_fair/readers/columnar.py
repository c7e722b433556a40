"""Parquet and ORC through Arrow: their rows, and what their footers say of types that Arrow and Spark see apart."""

import io
import json
import re
from typing import Any

import pyarrow as pa

from spark_fair.readers.files import InputFile
from spark_fair.tables.frames.portable import SPARK_FIELD, SPARK_SCHEMA, retyped, without_extension

_TAIL_BYTES = 8  # of a Parquet file: the length of its footer, and a mark
_ONLY_IN_SPARK = r'"type": "(udt"|variant|interval |geo)|Type": "(variant|interval |geo)|"metadata": \{"'


def read(file: InputFile, format_: str) -> pa.Table:
    with pa.OSFile(file.path) if file.is_local else pa.BufferReader(file.raw(0, file.size)) as stream:
        if format_ == "orc":
            from pyarrow import orc

            return orc.ORCFile(stream).read()
        reader = _parquet(stream)
        table = reader.read()
    return _with_spark_fields(_with_instants(table, reader.schema))


def footer(file: InputFile) -> pa.Schema | None:
    """Return the schema of a Parquet file, or None if it is damaged, which reading it will report."""
    length = int.from_bytes(file.raw(max(file.size - _TAIL_BYTES, 0), 4), "little") + _TAIL_BYTES
    try:
        reader = _parquet(io.BytesIO(file.raw(file.size - length, length))) if length <= file.size else None
    except (pa.ArrowException, OSError):
        return None
    return reader and reader.schema_arrow.with_metadata(reader.metadata.metadata or {})


def is_orc_for_spark(file: InputFile) -> bool:
    """Tell whether an ORC file has times, which Spark reads in its own zone, or types that only Spark knows."""
    from pyarrow import orc

    try:
        described = orc.ORCFile(file.path).schema.to_string(truncate_metadata=False)
    except (pa.ArrowException, OSError):
        return False
    return re.search(r": timestamp|catalyst.type: '(interval|timestamp|.*collate)", described) is not None


def _parquet(stream: Any) -> Any:
    from pyarrow import parquet

    return parquet.ParquetFile(stream, coerce_int96_timestamp_unit="us")


def _with_instants(table: pa.Table, stored: Any) -> pa.Table:
    """Mark Spark's old INT96 timestamps, at any depth, as instants, which the file does not say that they are."""
    leaves = [column.physical_type == "INT96" for column in stored]
    if not any(leaves):
        return table
    is_instant = iter(leaves)

    def change(kind: pa.DataType) -> pa.DataType:
        is_leaf = not kind.num_fields and not pa.types.is_dictionary(kind)
        return pa.timestamp("us", "UTC") if is_leaf and next(is_instant) else kind

    for at, field in enumerate(table.schema):
        column = without_extension(table[at])
        if (kind := retyped(column.type, change)) != column.type:
            table = table.set_column(at, field.with_type(kind), column.cast(kind))
    return table


def _with_spark_fields(table: pa.Table) -> pa.Table:
    """Note on each column what only Spark's own schema knows of it, so that it can be written back."""
    try:
        fields = json.loads((table.schema.metadata or {})[SPARK_SCHEMA])["fields"]
        texts = {field["name"]: json.dumps(field) for field in fields}
    except (KeyError, TypeError, ValueError):
        return table
    for at, field in enumerate(table.schema):
        if re.search(_ONLY_IN_SPARK, text := texts.get(field.name, "")):
            table = table.set_column(at, field.with_metadata({SPARK_FIELD: text}), table[at])
    return table
