"""A table that is a Spark DataFrame, with the ways into it from Arrow and out of it to Parquet."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import reduce
from itertools import accumulate
from operator import add
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as sql
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from spark_fair.engines.adapter import WIDTH_KEY, adapter_of
from spark_fair.engines.spark.session import configured
from spark_fair.errors import InputError
from spark_fair.inputs.tables.failures import translate_errors
from spark_fair.inputs.tables.local_table import ArrowTable
from spark_fair.inputs.tables.portable import for_spark, spark_schema
from spark_fair.inputs.tables.table import LABEL, OTHER, SCALAR, SHAPE, VECTOR, Compute, T, Table
from spark_fair.inputs.values import vectors
from spark_fair.inputs.values.decoding import numeric_names
from spark_fair.inputs.values.names import name_sql, quoted
from spark_fair.settings import Columns

_SCALARS = (sql.NumericType, sql.BooleanType, sql.StringType, sql.NullType, sql.CharType, sql.VarcharType)
_DATES = (sql.DateType, sql.TimestampType, sql.TimestampNTZType)
_ML_VECTOR = "struct<type:tinyint,size:int,indices:array<int>,values:array<double>>"
_PACKED_COLUMNS = 32  # From this many on, features reach Arrow a third faster as one array
_PACKED_TYPES = {sql.DoubleType()}, {sql.FloatType()}
_ROW_BITS = 33  # Spark's increasing ids count a partition's rows in this many low bits.
# An instant as `ids.as_text` writes it. The sum is a time without a zone, so no zone or its daylight saving has a say.
_UTC_TEXT = (
    "regexp_replace(cast(timestamp_ntz'1970-01-01' + unix_micros({0}) * interval '0.000001' second as string) "
    "|| if(unix_micros({0}) % 1000000 = 0, '.', '') || '000000', '([.][0-9]{{6}})0*$', '$1Z')"
)

_PIECE_BYTES = 2 << 20  # The rows travel as serialized batches of about this size, one batch to a cell.
# Rows that come from the driver travel inside tasks, which Spark limits to 128 MB. So no one relation holds more.
_RELATION_BYTES = 96 << 20


class SparkTable(Table):
    """A table whose rows are in Spark. Its functions run on the executors, through the session's adapter."""

    is_spark = True

    def __init__(self, frame: DataFrame) -> None:
        self._frame = frame
        self._spark = adapter_of(frame.sparkSession)

    @classmethod
    def from_arrow(cls, data: pa.Table, session: SparkSession) -> SparkTable:
        """Send a table of this process to Spark."""
        return cls(to_frame(data, session))

    @functools.cached_property
    def _types(self) -> dict[str, sql.DataType]:
        return {field.name: field.dataType for field in self._frame.schema.fields}

    def _path(self, name: str) -> tuple[str, ...]:
        return (name,) if name in self._types else self.path(name)

    def _type(self, path: tuple[str, ...]) -> Any:
        kind: Any = self._types[path[0]]
        for field in path[1:]:
            kind = kind[field].dataType
        return kind

    def _fields(self, path: tuple[str, ...]) -> list[str]:
        return kind.names if isinstance(kind := self._type(path), sql.StructType) else []

    def _quoted(self, name: str) -> str:
        return ".".join(map(quoted, self._path(name)))

    @property
    def columns(self) -> list[str]:
        return self._frame.columns

    @translate_errors()
    def count(self) -> int:
        return self._frame.count()

    @translate_errors()
    def project(self, columns: Columns, extra: Sequence[str] = ()) -> DataFrame:
        names = [*numeric_names(columns), *extra]
        if any(map(self._is_wrapped, names)):
            return self._frame.select(self._input_columns(names))
        count = len(columns.features)
        inputs = [self._input(name, index) for index, name in enumerate(names)]
        if count >= _PACKED_COLUMNS and {self._types.get(name) for name in columns.features} in _PACKED_TYPES:
            inputs[:count] = [f"array({', '.join(map(name_sql, columns.features))}) as c0"]
        return self._frame.selectExpr(inputs)

    @translate_errors()
    def fold(
        self,
        columns: Columns,
        function: Callable[[pa.RecordBatch], T],
        merge: Callable[[T, T], T],
        zero: T,
        extra: Sequence[str] = (),
    ) -> T:
        return self._spark.fold(self.project(columns, extra), function, merge, zero)

    @translate_errors()
    def with_columns(self, columns: Columns, function: Compute, schema: pa.Schema, extra: Sequence[str] = ()) -> Table:
        # A scalar function, not mapInArrow: the other columns never leave the JVM, and keep their types and metadata.
        udf = _batch_udf(self._spark.shipped(function), schema, self._spark.version)
        computed = udf(self._inputs([*numeric_names(columns), *extra]))
        added = {name: computed[f"c{index}"] for index, name in enumerate(schema.names)}
        first = numeric_names(columns)[0]
        sources = self._spark.assembled_columns(self._frame, first) if self._is_wrapped(first) else None
        rows = self._spark.arrow_ready(self._frame, quoted(sources[0]) if sources else self._quoted(first))
        return SparkTable(rows.withColumns(added)).like(self)

    @translate_errors()
    def numbered(self, name: str) -> Table:
        """Count the rows from 0, by shifting Spark's increasing ids. One pass finds where each partition starts."""
        counts = sorted(self._frame.groupBy(F.spark_partition_id()).count().collect())
        starts = accumulate((count for _, count in counts), initial=0)
        shifts = ", ".join(
            f"{part}, {start - (part << _ROW_BITS)}L" for (part, _), start in zip(counts, starts, strict=False)
        )
        number = F.expr(f"monotonically_increasing_id() + map({shifts or '0, 0'})[spark_partition_id()]")
        return SparkTable(self._frame.withColumn(name, number)).like(self)

    def without(self, names: Sequence[str]) -> Table:
        return SparkTable(self._frame.drop(*names)).like(self)

    def write_parquet(self, uri: str) -> None:
        write_parquet(self._frame, uri)

    def is_cheap_to_reread(self) -> bool:
        return self.is_stored or self._spark.is_persisted(self._frame) or self._spark.counts_for_free(self._frame)

    def check_writable(self) -> None:
        unwritable = "interval|void" if self._spark.version < (4, 1) else "interval"
        for field in self._frame.schema:
            if re.search(rf'"(type|\w+Type)":"({unwritable})"|"fields":\[\]', field.json()):
                raise InputError(
                    f"Column {field.name!r} is of type {field.dataType.simpleString()}, which Parquet cannot hold. "
                    "Convert it or leave it out."
                )

    def native(self) -> DataFrame:
        return self._frame

    @contextmanager
    def cached(self) -> Iterator[Table]:
        with self._spark.persisted(self._frame):
            yield self

    def shared(self, value: T) -> AbstractContextManager[Callable[[], T]]:
        return self._spark.shared(value)

    @translate_errors()
    def collected(self) -> Table:
        names = [name for name in self.columns if self._kind(name)[0] != OTHER]
        batches: list[Any] = self.fold(Columns((names[0],)), lambda batch: [batch], add, [], names[1:]) if names else []
        return ArrowTable(pa.Table.from_batches(batches).rename_columns(names) if batches else pa.table({})).like(self)

    def _inputs(self, names: Sequence[str]) -> Column:
        """Return a struct of the columns under safe names, as one SQL text, since a call for each column is slow."""
        if any(map(self._is_wrapped, names)):  # SQL has no unwrap_udt
            return F.struct(*self._input_columns(names))
        return F.expr(f"struct({', '.join(self._input(name, index) for index, name in enumerate(names))})")

    def _input_columns(self, names: Sequence[str]) -> list[Column]:
        return [
            self._vector_input(name, index) if self._is_wrapped(name) else F.expr(self._input(name, index))
            for index, name in enumerate(names)
        ]

    def _vector_input(self, name: str, index: int) -> Column:
        """Return a column of ML vectors as arrays of the plain columns that they were made of, or else packed."""
        sources = self._spark.assembled_columns(self._frame, name)
        if sources is None:
            return _packed(F.col(self._quoted(name))).alias(f"c{index}")
        values = ", ".join(f"cast({name_sql(source)} as double)" for source in sources)
        return F.expr(f"array({values})").alias(f"c{index}", metadata={WIDTH_KEY: len(sources)})

    def _is_wrapped(self, name: str) -> bool:
        return isinstance(self._type(self._path(name)), sql.UserDefinedType) and self.is_vector(name)

    def _input(self, name: str, index: int) -> str:
        kind = self._type(self._path(name))
        source = name_sql(*self._path(name))
        if isinstance(kind, sql.TimestampType):  # Arrow would have to know the session's time zone, such as PST
            return f"{_UTC_TEXT.format(source)} as c{index}"
        if kind.typeName().startswith(("geometry", "geography")):
            return f"st_asbinary({source}) as c{index}"
        is_cast = isinstance(kind, sql.DecimalType | sql.NullType)
        return f"cast({source} as string) as c{index}" if is_cast else f"{source} as c{index}"

    def _kind(self, name: str) -> tuple[str, str]:
        kind = self._type(self._path(name))
        stored = kind.sqlType() if isinstance(kind, sql.UserDefinedType) else kind
        is_array = isinstance(kind, sql.ArrayType) and isinstance(kind.elementType, _SCALARS)
        if is_array or stored.simpleString() == _ML_VECTOR:
            return VECTOR, kind.simpleString()
        if isinstance(kind, sql.StructType | sql.BinaryType) or kind.typeName().startswith(("geometry", "geography")):
            return SHAPE, kind.simpleString()
        if isinstance(kind, _SCALARS):
            return SCALAR, kind.simpleString()
        return LABEL if isinstance(kind, _DATES) else OTHER, kind.simpleString()


def _packed(vector: Column) -> Column:
    """Return an ML vector in the packed form that `values.vectors` reads.

    Spark hands a list that is null, as the indices of a dense vector are, ten times slower to Python, and each further
    list costs as much again as the values.
    """
    parts = F.unwrap_udt(vector)
    is_dense = parts["type"] == 1
    entries = F.when(is_dense, parts["values"]).otherwise(
        F.concat(parts["indices"].cast("array<double>"), parts["values"])
    )
    size = F.when(~is_dense, parts["size"]).otherwise(vectors.DENSE)
    return F.struct(*(part.alias(name) for part, name in zip((size, entries), vectors.PACKED_FIELDS, strict=True)))


def _batch_udf(function: Compute, schema: pa.Schema, version: tuple[int, ...]) -> Callable[[Column], Column]:
    """Turn `function` into a Spark function from a struct to a struct.

    Unless both the server, of that `version`, and its client are Spark 4.1 or later, the batches pass through pandas.
    """
    names = [f"c{index}" for index in range(len(schema))]
    returned = from_arrow_schema(pa.schema(zip(names, schema.types, strict=True)))

    def over_arrow(rows: Any) -> Any:
        return pa.StructArray.from_arrays(list(function(pa.RecordBatch.from_struct_array(rows))), names)

    def over_pandas(rows: Any) -> Any:
        batch = pa.RecordBatch.from_pandas(rows, preserve_index=False, nthreads=1)
        return pa.table(list(function(batch)), names=names).to_pandas()

    # Spark picks the kind of function from its annotations, which must be classes.
    if version >= (4, 1) and hasattr(F, "arrow_udf"):
        over_arrow.__annotations__ = {"rows": pa.Array, "return": pa.Array}
        return F.arrow_udf(over_arrow, returned)  # type: ignore[call-overload]
    import pandas as pd

    over_pandas.__annotations__ = {"rows": pd.DataFrame, "return": pd.DataFrame}
    return F.pandas_udf(over_pandas, returned)  # type: ignore[call-overload]


def to_frame(data: pa.Table, session: SparkSession) -> DataFrame:
    """Send a table to Spark as Arrow's own bytes, which keeps every type and null, and the order of the rows."""
    data = for_spark(data)
    names = data.column_names
    schema = _schema_in_spark(data.schema)
    arrow_schema = schema_in_arrow(schema)
    data = data.rename_columns(schema.names).cast(arrow_schema)

    def unpack(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            yield from (pa.ipc.read_record_batch(piece.as_buffer(), arrow_schema) for piece in batch.column(0))

    relations = [session.createDataFrame(pieces, "piece binary") for pieces in _in_pieces(data)]
    return reduce(lambda left, right: left.union(right), relations).mapInArrow(unpack, schema).toDF(*names)


@translate_errors()
def write_parquet(frame: DataFrame, uri: str) -> None:
    """Add Parquet files to a folder, with times in microseconds as Arrow writes them."""
    with configured(frame.sparkSession, "spark.sql.parquet.outputTimestampType", "TIMESTAMP_MICROS"):
        frame.write.parquet(uri, mode="append")


def schema_in_arrow(schema: sql.StructType) -> pa.Schema:
    """Return Arrow's types for Spark's columns, with instants in UTC."""
    zone = {"timezone": "UTC"} if "timezone" in inspect.signature(to_arrow_schema).parameters else {}
    return to_arrow_schema(schema, **zone)  # type: ignore[arg-type]


def _schema_in_spark(schema: pa.Schema) -> sql.StructType:
    """Return Spark's types for the columns, under the safe names c0, c1, ..., with any vectors and metadata."""
    renamed = pa.schema(field.with_name(f"c{index}") for index, field in enumerate(schema))
    converted = from_arrow_schema(renamed, prefer_timestamp_ntz=True)
    if (noted := spark_schema(schema)) is not None:
        for field, original in zip(converted, sql.StructType.fromJson(noted), strict=True):
            if isinstance(original.dataType, sql.UserDefinedType):
                field.dataType = original.dataType
            field.metadata = original.metadata
    return converted


def _in_pieces(data: pa.Table) -> Iterator[list[tuple[bytes]]]:
    """Give the rows of each relation in turn. There is always one, though it may be empty."""
    rows_per_piece = max(_PIECE_BYTES * len(data) // max(data.nbytes, 1), 1)
    pieces: list[tuple[bytes]] = []
    size = 0
    for batch in data.to_batches(max_chunksize=rows_per_piece):
        piece = batch.serialize().to_pybytes()
        if pieces and size + len(piece) > _RELATION_BYTES:
            yield pieces
            pieces = []
            size = 0
        pieces.append((piece,))
        size += len(piece)
    yield pieces
