"""What a table holds, in a form that is the same for both engines."""

import pyarrow as pa

from spark_fair.inputs.tables.failures import translate_errors
from spark_fair.settings import Columns


def no_spark():
    raise AssertionError("Spark was started")


def records(table):
    if not table.is_spark:
        return table.to_arrow().to_pylist()
    with translate_errors():
        return [row.asDict() for row in table.native().collect()]


def column(table, name):
    return [record[name] for record in records(table)]


def numbers(table, *features, on_invalid="error"):
    """The usable rows' features, as lists."""
    columns = table.resolve(Columns(features))
    rows = records(table)
    batch = pa.RecordBatch.from_pydict({name: [row[name] for row in rows] for name in columns.features})
    decoded = table.decoder(columns)(batch)
    decoded.tally.check(on_invalid)
    return decoded.points.tolist()
