"""`--table`: a copy of a run's assignments as one date of a Parquet folder, or of a table in Spark's catalog.

The copy is made from the published result, and made again by every retry. So the table never holds rows that failed
a gate, and a run that was killed while it wrote the table is mended by running it again.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import date
from typing import TYPE_CHECKING

import pyarrow as pa

from spark_fair.core.notes import assume
from spark_fair.errors import InputError, OutputError, SparkFairError, StoreError
from spark_fair.runs import table_columns
from spark_fair.runs.context import Context
from spark_fair.storage.dated_table import data_in
from spark_fair.storage.locating import literal
from spark_fair.storage.location import Location
from spark_fair.storage.parquet_files import schema_in
from spark_fair.tables.frames.failures import first_line
from spark_fair.tables.frames.table import Table
from spark_fair.tables.frames.wrapping import as_table
from spark_fair.tables.values.names import listed, quoted

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


class DatedTable(ABC):
    """One date of a table that is partitioned by `run_date`. `labels` names the cluster and the distance."""

    def __init__(self, run: Context, name: str, day: date, labels: Sequence[str]) -> None:
        self.name = name
        self._run = run
        self._day = day
        self._labels = labels

    def check(self, rows: Table, night: pa.Schema, named: Sequence[str]) -> None:
        """Raise now if the `rows`, which will be written as `night` says, could not be copied after the work is done.

        `named` lists the columns that a new table gets.
        """
        night = table_columns.comparable(night)
        own = self._schema_for(night, lambda: named)
        table_columns.check_exact(rows, night, own, self.name)
        if left_out := [name for name in named if name not in table_columns.sources(night, own)]:
            assume(f"The table {self.name} keeps its columns, so {listed(left_out)} will be in assignments/ alone.")

    def replace(self, assignments: Location, named: Callable[[], Sequence[str]], total_weight: float | None) -> None:
        """Make the published `assignments` the rows of this date. `named` is called only if the table is new."""
        with self._run.stage("table"):
            try:
                night = schema_of(assignments)
                self._replace(assignments, night, self._schema_for(night, named), total_weight)
            except Exception as error:
                kind = type(error) if isinstance(error, InputError | StoreError) else SparkFairError
                advice = "" if isinstance(error, InputError) else " Run again to write it."
                raise kind(
                    f"The result is in {assignments.parent}, but the table {self.name} was not written: "
                    f"{first_line(error).rstrip('.')}.{advice}"
                ) from error

    @abstractmethod
    def _present_schema(self) -> pa.Schema | None:
        """Return the table's columns without the date, or None if it is new. Raise if it is another program's."""

    @abstractmethod
    def _replace(self, assignments: Location, night: pa.Schema, own: pa.Schema, total_weight: float | None) -> None:
        """Write the assignments, which have the columns `night`, with the table's `own` columns."""

    def _schema_for(self, night: pa.Schema, named: Callable[[], Sequence[str]]) -> pa.Schema:
        """Return the columns that the table has or will get, or raise if the `night` does not fit them."""
        own = self._present_schema()
        if own is None:
            return table_columns.new_schema(night, named())
        if lacking := [name for name in self._labels if name.lower() not in map(str.lower, own.names)]:
            raise OutputError(
                f"The table {self.name} has no columns {listed(lacking)} for the labels. Name a new table."
            )
        table_columns.check_fit(night, own, self.name)
        return table_columns.with_shapes_of(night, own)

    def _read(self, folder: Location) -> DataFrame:
        return self._run.session().read.parquet(literal(folder.uri))

    def _read_as(self, assignments: Location, night: pa.Schema, own: pa.Schema) -> DataFrame:
        """Read the assignments into Spark, with the table's `own` columns and types."""
        from pyspark.sql import functions as F
        from pyspark.sql.pandas.types import from_arrow_type

        rows = self._read(assignments)
        table_columns.check_exact(as_table(rows), night, own, self.name)
        columns = []
        for field, source in zip(own, table_columns.sources(night, own), strict=True):
            column = F.lit(None) if source is None else F.col(quoted(source))
            if source is None or night.field(source).type != field.type or field.type == pa.string():
                column = column.cast(from_arrow_type(field.type))  # as text, too, where Spark has a column of no type
            columns.append(column.alias(field.name))
        return rows.select(columns)


def schema_of(folder: Location) -> pa.Schema:
    """Return the columns of a folder of Parquet files. As for any reader, the first file has the metadata."""
    return table_columns.comparable(schema_in(folder / data_in(folder)[0]))
