"""Moving an Arrow table into Spark, and a Spark DataFrame into Parquet files like those that Arrow writes."""

import inspect
from collections.abc import Iterable, Iterator
from functools import reduce

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as sql
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from spark_fair.engines.spark.session import configured
from spark_fair.inputs.tables.frames.failures import translate_errors
from spark_fair.inputs.tables.frames.portable import for_spark, spark_schema

_PIECE_BYTES = 2 << 20  # The rows travel as serialized batches of about this size, one batch to a cell.
# Rows that come from the driver travel inside tasks, which Spark limits to 128 MB. So no one relation holds more.
_RELATION_BYTES = 96 << 20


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
