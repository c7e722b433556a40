"""Parquet, ORC and Feather through Arrow: their rows, and what they say of types that Arrow and Spark see apart."""

import io
import json
import re
from typing import Any

import pyarrow as pa

from spark_fair.inputs.readers.listing import InputFile
from spark_fair.inputs.tables.portable import (
    SPARK_FIELD,
    SPARK_SCHEMA,
    retyped,
    without_extension,
    without_views,
)
from spark_fair.inputs.values.crs import DEGREES
from spark_fair.inputs.values.spatial import geometry_field

_TAIL_BYTES = 8  # of a Parquet file: the length of its footer, and a mark
_SPARK_CRS = (DEGREES, "EPSG:3857", "EPSG:4326", None)  # Spark refuses Parquet's geometry type in most others.
_FOREIGN_GEOMETRY = b"spark_fair.foreign_geometry"
_ONLY_IN_SPARK = r'"type": "(udt"|variant|interval |geo)|Type": "(variant|interval |geo)|"metadata": \{"'


def read(file: InputFile, format_: str) -> pa.Table:
    """Read a whole file."""
    with pa.OSFile(str(file.place)) if file.is_local else pa.BufferReader(file.raw(0, file.size)) as stream:
        if format_ == "feather":
            return _read_feather(stream)
        if format_ == "orc":
            from pyarrow import orc

            return orc.ORCFile(stream).read()
        reader = _parquet(stream)
        table = reader.read()
    table = pa.table(table.columns, _with_geometries(table.schema, reader))
    return _with_spark_fields(_with_instants(table, reader.schema))


def footer(file: InputFile) -> pa.Schema | None:
    """Return the schema of a Parquet file, or None if it is damaged, which reading it will report."""
    length = int.from_bytes(file.raw(max(file.size - _TAIL_BYTES, 0), 4), "little") + _TAIL_BYTES
    try:
        reader = _parquet(io.BytesIO(file.raw(file.size - length, length))) if length <= file.size else None
    except (pa.ArrowException, OSError):
        return None
    return None if reader is None else _with_geometries(reader.schema_arrow, reader)


def is_foreign_geometry(field: pa.Field) -> bool:
    """Tell whether a field of a `footer` has Parquet's own geometry type, in a CRS that Spark does not know."""
    return _FOREIGN_GEOMETRY in (field.metadata or {})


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


def _read_feather(stream: Any) -> pa.Table:
    """Read a Feather file of either version, or a stream of Arrow batches."""
    from pyarrow import feather

    is_stream = stream.read_at(4, 0) == b"\xff\xff\xff\xff"
    stream.seek(0)
    table = pa.ipc.open_stream(stream).read_all() if is_stream else feather.read_table(stream, memory_map=False)
    table.validate(full=True)  # Arrow takes the offsets in such a file on trust
    return without_views(table)


def _with_geometries(schema: pa.Schema, reader: Any) -> pa.Schema:
    """Add the file's own metadata to its schema, and note the CRS of each column of Parquet's geometry types."""
    metadata = {**(schema.metadata or {}), **(reader.metadata.metadata or {})}
    for column in reader.schema:
        at = schema.get_field_index(column.path)
        if at < 0 or not str(column.logical_type).startswith(("Geometry", "Geography")):
            continue
        crs = _stated_crs(json.loads(column.logical_type.to_json()).get("crs"), metadata)
        field = geometry_field(schema[at], crs)
        if crs not in _SPARK_CRS and SPARK_SCHEMA not in metadata:
            field = field.with_metadata({**field.metadata, _FOREIGN_GEOMETRY: b""})
        schema = schema.set(at, field)
    return schema.with_metadata(metadata)


def _stated_crs(text: str | None, metadata: dict[bytes, bytes]) -> str | None:
    """Read a CRS as Parquet writes it: nothing for degrees, `srid:CODE`, `projjson:KEY` in the metadata, or itself."""
    if not text:
        return DEGREES
    kind, _, rest = text.partition(":")
    if kind.lower() == "srid":
        return None if rest == "0" else f"EPSG:{rest}"
    if kind.lower() == "projjson":
        return metadata.get(rest.encode(), b"").decode() or None
    return text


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
