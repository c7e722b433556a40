"""Joining a long table of distances to its rows on Spark. The shuffle moves packed pieces, not pairs."""

from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_fair.engines.adapters import adapter_of
from spark_fair.inputs.tables.frames.spark import SparkTable
from spark_fair.inputs.tables.frames.table import Table
from spark_fair.inputs.tables.matrix.pair_lists import PairList
from spark_fair.inputs.tables.values import ids
from spark_fair.settings import Columns

_KEY = "spark_fair_key"
_ID = "spark_fair_id"


def with_lists(table: Table, id_column: str, pairs: PairList, as_numbers: bool, name: str) -> Table:
    """Add a column `name` that holds each row's pairs as packed pieces, or null for a row without any."""
    schema = pa.schema([(_KEY, pa.string()), (_ID, pa.string())])
    rows = table.with_columns(Columns((id_column,)), partial(_keys, as_numbers), schema).native()
    lines = pairs.table.project(pairs.columns, pairs.ends)
    lines = adapter_of(lines.sparkSession).arrow_ready(lines)
    pieces = lines.mapInArrow(pairs.packer(as_numbers), f"{_KEY} string, {_ID} string, piece binary")
    if as_numbers:
        _check_spellings(pieces if table.stores_numbers(id_column) else rows)
    lists = pieces.groupBy(_KEY).agg(F.collect_list("piece").alias(name))
    # Spark cannot know the size of the lists, and must never bring them to the driver to broadcast them.
    return SparkTable(rows.join(lists.hint("merge"), _KEY, "left").drop(_KEY, _ID)).like(table)


def _keys(as_numbers: bool, batch: pa.RecordBatch) -> list[pa.Array]:
    text = ids.as_text(batch.column(0))
    return [ids.key_of(text, as_numbers), text]


def _check_spellings(frame: DataFrame) -> None:
    """Refuse two ids, such as 7 and 007, that differ as text and are matched as one number."""
    spellings = frame.groupBy(_KEY).agg(F.min(_ID).alias("one"), F.max(_ID).alias("other"))
    if found := spellings.where("one != other").head():
        raise ids.clash(found.one, found.other)
