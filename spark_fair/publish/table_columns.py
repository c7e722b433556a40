"""The columns of a `--table`, and whether the assignments of a night fit them."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError, OutputError
from spark_fair.inputs.tables.portable import SPARK_SCHEMA, for_spark, retyped
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values.names import listed
from spark_fair.settings import Columns
from spark_fair.storage.dated_table import DATE_COLUMN

if TYPE_CHECKING:
    from pyspark.sql.types import StructType

GEO = b"geo"  # The key under which GeoParquet describes the geometry columns.

# These are null on a night that compares with nothing, or asks for no backup.
_OPTIONAL = re.compile("(plan_)*(nearest_distance|distance_before|second_cluster|second_distance)")
_EXACT_IN_DOUBLE = 2**53  # A double holds every whole number up to this.
_DIGITS = {pa.int8(): 3, pa.int16(): 5, pa.int32(): 10, pa.int64(): 19}
_DIGITS_IN_FLOAT = {pa.float32(): 7, pa.float64(): 15}


def comparable(schema: pa.Schema) -> pa.Schema:
    """Return the schema with one spelling for each type, whichever engine wrote it, and with nulls allowed."""

    def nullable(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_struct(kind):
            return pa.struct([(field.name, field.type) for field in kind])
        return pa.list_(kind.value_type) if pa.types.is_list(kind) else kind

    fields = for_spark(schema.empty_table()).schema
    return pa.schema([(field.name, retyped(field.type, nullable)) for field in fields], schema.metadata)


def from_spark(schema: StructType) -> pa.Schema:
    """Return the types that Spark's columns have in Parquet."""
    from pyspark.sql import types as sql

    from spark_fair.inputs.tables.spark_table import schema_in_arrow

    shapes = ("geometry", "geography")
    fields = [
        sql.StructField(field.name, sql.BinaryType()) if field.dataType.typeName().startswith(shapes) else field
        for field in schema
    ]
    return schema_in_arrow(sql.StructType(fields))


def ends_in_labels(schema: pa.Schema, labels: Sequence[str]) -> bool:
    """Tell whether the last columns are those that a run adds. `labels` names the cluster and the distance."""
    names = [name.lower() for name in schema.names]
    cluster, distance = map(str.lower, labels)
    if cluster not in names:
        return False
    start = names.index(cluster)
    kinds = " ".join(map(str, schema.types[start:]))
    are_labels = re.fullmatch("int32 double( bool)?( double)?( int32 double)?", kinds)
    return names[start + 1 : start + 2] == [distance] and bool(are_labels)


def new_schema(night: pa.Schema, names: Sequence[str]) -> pa.Schema:
    """Return the columns of a new table: those of the `night` that have these names, with their metadata."""
    kept = [field for field in night if field.name in names]
    if DATE_COLUMN in (field.name.lower() for field in kept):
        raise InputError(
            f"The rows have a column {DATE_COLUMN!r}, and {spelled('table')} adds one of that name. "
            f"Rename it, or leave it out with {spelled('keep_columns')}."
        )
    metadata = dict(night.metadata or {})
    if SPARK_SCHEMA in metadata:
        described = json.loads(metadata[SPARK_SCHEMA])
        fields = [field for field in described["fields"] if field["name"] in names]
        metadata[SPARK_SCHEMA] = json.dumps(described | {"fields": fields})
    return with_shapes_of(night, pa.schema(kept, metadata))


def with_shapes_of(night: pa.Schema, table: pa.Schema) -> pa.Schema:
    """Return the table's schema with what the `night` says of those geometry columns that the table has."""
    metadata = {key: value for key, value in (table.metadata or {}).items() if key != GEO}
    stated = _shapes(night)
    pairs = zip(table.names, sources(night, table), strict=True)
    if shapes := {name: stated[source] for name, source in pairs if source in stated}:
        geo = json.loads(night.metadata[GEO])
        primary = geo["primary_column"] if geo["primary_column"] in shapes else next(iter(shapes))
        metadata[GEO] = json.dumps(geo | {"primary_column": primary, "columns": shapes})
    return table.with_metadata(metadata)


def sources(night: pa.Schema, table: pa.Schema) -> list[str | None]:
    """Return the night's name for each column of the table, which may differ in case, or None if it has none."""
    spellings = {name.lower(): name for name in night.names} | {name: name for name in night.names}
    return [spellings.get(name, spellings.get(name.lower())) for name in table.names]


def check_fit(night: pa.Schema, table: pa.Schema, name: str) -> None:
    """Refuse a night that lacks a column of the table `name`, or has it in another CRS or an unfit type."""
    pairs = list(zip(table, sources(night, table), strict=True))
    if lacking := [own.name for own, source in pairs if source is None and not _OPTIONAL.fullmatch(own.name)]:
        raise OutputError(
            f"The table {name} has the columns {listed(lacking)}, and the assignments do not. "
            f"Keep them in the input and in any {spelled('keep_columns')}, or name a new table."
        )
    for own, source in pairs:
        if source is None:
            continue
        if not _holds(own.type, kind := night.field(source).type):
            raise OutputError(
                f"Column {own.name!r} is of type {own.type} in the table {name}, and of type {kind} in the "
                "assignments. Convert it, or name a new table. Of a text file, the coordinates and the weight are "
                "numbers, and all other columns text."
            )
        if own.name in _shapes(table) and source in _shapes(night):
            _check_crs(_shapes(night)[source], _shapes(table)[own.name], own.name, name)


def check_exact(rows: Table, night: pa.Schema, table: pa.Schema, name: str) -> None:
    """Refuse whole numbers that a column of doubles would round. That takes one pass for each such column."""
    for own, source in zip(table, sources(night, table), strict=True):
        if source is None or (night.field(source).type, own.type) != (pa.int64(), pa.float64()):
            continue
        if rows.fold(Columns((source,)), _largest, max, 0) > _EXACT_IN_DOUBLE:
            raise OutputError(
                f"Column {own.name!r} is of type double in the table {name}, which would round the long whole "
                "numbers of the assignments. Name a new table."
            )


def _largest(batch: pa.RecordBatch) -> int:
    return max(abs(each or 0) for each in pc.min_max(batch[0].cast(pa.int64())).as_py().values())


def _holds(own: pa.DataType, kind: pa.DataType) -> bool:
    """Tell whether a column of type `own` takes values of type `kind`. `check_exact` settles int64 in a double."""
    if own == kind or (own == pa.float64() and kind in (pa.float32(), pa.int64())):
        return True
    if kind in _DIGITS and not pa.types.is_decimal(own):
        return _DIGITS[kind] <= (_DIGITS | _DIGITS_IN_FLOAT).get(own, 0)
    if pa.types.is_decimal(own) and (kind in _DIGITS or pa.types.is_decimal(kind)):
        whole, scale = (_DIGITS[kind], 0) if kind in _DIGITS else (kind.precision - kind.scale, kind.scale)
        return whole <= own.precision - own.scale and scale <= own.scale
    return False


def _shapes(schema: pa.Schema) -> dict[str, dict]:
    return json.loads((schema.metadata or {}).get(GEO, "{}")).get("columns", {})


def _check_crs(night: dict, own: dict, column: str, name: str) -> None:
    """Compare two entries of GeoParquet, in which no CRS means degrees, and null an unknown one."""
    from pyproj import CRS

    ours, theirs = (each.get("crs", "OGC:CRS84") for each in (own, night))
    ours, theirs = (each and CRS.from_user_input(each) for each in (ours, theirs))
    if ours != theirs and not (ours and theirs and ours.equals(theirs, ignore_axis_order=True)):
        ours, theirs = (each.name if each else "no known CRS" for each in (ours, theirs))
        raise OutputError(
            f"Column {column!r} is in {ours} in the table {name}, and in {theirs} in the input. "
            "Convert the input to the table's CRS, or name a new table."
        )
