"""Arrow's types as Spark has them, so that both engines write the same table."""

import json
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from spark_fair.errors import InputError

_WIDER = {
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.float16(): pa.float32(),
    pa.date64(): pa.date32(),
    pa.null(): pa.string(),
}
_MOST_DIGITS = 38
_MOST_BYTES = 2**31 - 1  # that a column can hold under the usual offsets
SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"  # where Spark keeps its schema in a Parquet file
SPARK_FIELD = b"spark_fair.spark_field"  # and where an Arrow field carries its part of that


def retyped(kind: pa.DataType, change: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    """Return the type with `change` applied to each type within, from the inside out."""
    if pa.types.is_struct(kind):
        kind = pa.struct([field.with_type(retyped(field.type, change)) for field in kind])
    elif pa.types.is_map(kind):
        kind = pa.map_(retyped(kind.key_type, change), retyped(kind.item_type, change))
    elif pa.types.is_dictionary(kind):
        kind = pa.dictionary(kind.index_type, retyped(kind.value_type, change), kind.ordered)
    elif pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        item = kind.value_field.with_type(retyped(kind.value_type, change))
        kind = pa.large_list(item) if pa.types.is_large_list(kind) else pa.list_(item, getattr(kind, "list_size", -1))
    return change(kind)


def without_extension(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return a column of an extension type as the plain one that stores it."""
    if isinstance(column.type, pa.BaseExtensionType):
        return pa.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
    return column


def without_views(data: pa.Table) -> pa.Table:
    """Turn the views in which Polars holds text into plain text, since few of Arrow's functions take them."""

    def plain_type(kind: pa.DataType) -> pa.DataType:
        return {"string_view": pa.large_string(), "binary_view": pa.large_binary()}.get(str(kind), kind)

    plain = pa.schema([field.with_type(retyped(field.type, plain_type)) for field in data.schema], data.schema.metadata)
    return data if plain.types == data.schema.types else data.cast(plain)


def for_spark(data: pa.Table) -> pa.Table:
    """Return the table with types that Spark reads from Parquet and takes from Arrow. No value changes.

    Spark counts microseconds, so a column of times that needs nanoseconds becomes their number since 1970. Records
    with no fields hold nothing, and are left out as Spark leaves them out.
    """
    fields, columns = [], []
    for field, stored in zip(data.schema, data.columns, strict=True):
        try:
            column = _cast(without_extension(stored))
        except (pa.ArrowException, ValueError) as error:
            raise InputError(
                f"Column {field.name!r} is of type {field.type}, which Spark cannot hold ({error}). "
                "Convert it or leave it out."
            ) from None
        if not _is_empty(column.type):
            fields.append(field.with_type(column.type).with_nullable(True))
            columns.append(column)
    return pa.table(columns, pa.schema(fields))


def spark_schema(schema: pa.Schema) -> dict[str, Any] | None:
    """Return Spark's schema as JSON if some field has a type or metadata of Spark's own, and else None."""
    if not any(SPARK_FIELD in (field.metadata or {}) for field in schema):
        return None
    from pyspark.sql.pandas.types import from_arrow_schema

    def described(field: pa.Field) -> Any:
        if noted := (field.metadata or {}).get(SPARK_FIELD):
            return json.loads(noted)
        return from_arrow_schema(pa.schema([field]), prefer_timestamp_ntz=True)[0].jsonValue()

    return {"type": "struct", "fields": [described(field) for field in schema]}


def is_nanoseconds(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) and kind.unit == "ns"


def is_foreign(field: pa.Field) -> bool:
    """Tell whether Spark, reading this column from Parquet, would fail or differ from `for_spark`."""
    found = []

    def look(kind: pa.DataType) -> pa.DataType:
        is_wide = pa.types.is_decimal(kind) and kind.precision > _MOST_DIGITS
        found.append(is_nanoseconds(kind) or is_wide or pa.types.is_float16(kind) or pa.types.is_time(kind))
        found.append(pa.types.is_null(kind))
        return kind

    retyped(field.type, look)
    return any(found) and not is_nanoseconds(field.type)


def _cast(column: pa.ChunkedArray) -> pa.ChunkedArray:
    def to(unit: str) -> pa.ChunkedArray:
        kind = retyped(column.type, lambda each: _spark_type(each, unit, is_huge))
        return column if kind == column.type or _is_empty(kind) else column.cast(kind)

    is_huge = column.nbytes > _MOST_BYTES
    try:
        return to("us")
    except pa.ArrowInvalid:
        return to("ns")


def _spark_type(kind: pa.DataType, unit: str, is_huge: bool) -> pa.DataType:
    """Return the type in which Spark holds this one. `unit` is "ns" if some time has nanoseconds."""
    if pa.types.is_union(kind) or pa.types.is_interval(kind):
        raise ValueError(f"it has no type like {kind}")
    if pa.types.is_dictionary(kind):
        return kind.value_type
    if pa.types.is_struct(kind):
        return pa.struct([field for field in kind if not _is_empty(field.type)])
    if pa.types.is_timestamp(kind):
        return pa.int64() if kind.unit == unit == "ns" else pa.timestamp("us", kind.tz and "UTC")
    if pa.types.is_duration(kind):
        return pa.int64()
    if pa.types.is_time(kind):
        return pa.string()
    if pa.types.is_decimal(kind):
        return pa.decimal128(kind.precision, kind.scale) if kind.precision <= _MOST_DIGITS else pa.string()
    return _WIDER.get(kind, kind) if is_huge else _narrow(_WIDER.get(kind, kind))


def _narrow(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(kind.value_type)
    if pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        return pa.binary()
    return pa.string() if pa.types.is_large_string(kind) else kind


def _is_empty(kind: pa.DataType) -> bool:
    return _is_empty(kind.value_type) if pa.types.is_list(kind) else pa.types.is_struct(kind) and not kind.num_fields
