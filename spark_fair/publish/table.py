"""`--table`: a copy of a run's assignments as one date of a Parquet folder, or of a table in Spark's catalog.

The copy is made from the published result, and made again by every retry. So the table never holds rows that failed
a gate, and a run that was killed while it wrote the table is mended by running it again.
"""

from __future__ import annotations

import re
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import date
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from spark_fair.context import Context
from spark_fair.core.notes import assume
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError, OutputError, SparkFairError, StoreError
from spark_fair.inputs.tables.failures import first_line
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values.names import check_table_name, listed, name_sql, quoted
from spark_fair.inputs.values.spatial import GEO_HEADER
from spark_fair.publish import table_columns
from spark_fair.publish.table_columns import GEO, comparable, ends_in_labels, from_spark, sources
from spark_fair.storage.dated_table import DATE_COLUMN, check_table_folder, data_in, newest_partition, replace_partition
from spark_fair.storage.locating import literal
from spark_fair.storage.location import Location
from spark_fair.storage.parquet_files import batches_in, schema_in, write_empty
from spark_fair.storage.publishing import SUCCESS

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


class FolderTable(DatedTable):
    """A table whose columns are those of its newest partition."""

    def _present_schema(self) -> pa.Schema | None:
        folder = self._run.locate(self.name)
        check_table_folder(folder, self._day, self._has_labels)
        newest = newest_partition(folder)
        return None if newest is None else schema_of(newest)

    def _has_labels(self, part: Location) -> bool:
        """Tell whether a file is laid out as assignments are. Those hold none of the metadata that pandas writes."""
        if not (part.name.startswith(("part-", GEO_HEADER)) and part.name.endswith(".parquet")) or part.is_folder():
            return False
        try:
            schema = schema_in(part)
        except pa.ArrowInvalid:
            return False
        return ends_in_labels(schema, self._labels) and b"pandas" not in (schema.metadata or {})

    def _replace(self, assignments: Location, night: pa.Schema, own: pa.Schema, total_weight: float | None) -> None:
        folder = self._run.locate(self.name)
        copy = _copy_here if assignments.is_local and folder.is_local else self._copy_through_spark
        facts = {"total_weight": total_weight}
        replace_partition(folder, self._day, lambda target: copy(assignments, night, own, target), facts)

    def _copy_through_spark(self, assignments: Location, night: pa.Schema, own: pa.Schema, target: Location) -> None:
        from spark_fair.inputs.tables.spark_table import write_parquet

        rows = self._read_as(assignments, night, own)
        write_parquet(rows, target.uri)
        (target / SUCCESS).delete()
        if self._read(target).count() != rows.count():
            raise StoreError(f"Some rows did not reach {target}. Every node must see that folder.")
        if GEO in (own.metadata or {}):  # which Spark cannot write
            written = schema_in(target / data_in(target)[0])
            metadata = {**(written.metadata or {}), GEO: own.metadata[GEO]}
            write_empty(target / f"{GEO_HEADER}0.parquet", written.with_metadata(metadata))


def _copy_here(assignments: Location, night: pa.Schema, own: pa.Schema, target: Location) -> None:
    """Copy the rows in batches on this machine, which needs no JVM."""
    target.make_folder()
    found = sources(night, own)
    for name in (name for name in data_in(assignments) if name.startswith("part-")):
        with open(str(target / name), "wb") as file, pq.ParquetWriter(file, own) as writer:
            for batch in batches_in(assignments / name):
                columns = [pa.nulls(len(batch)) if source is None else batch[source] for source in found]
                writer.write_table(pa.table(columns, names=own.names).cast(own))


_NAME_PART = re.compile(r"\w+|`[^`]+`")
_NAME = re.compile(rf"({_NAME_PART.pattern})(\.({_NAME_PART.pattern})){{0,2}}")
_MARK = ("written_by", "spark-fair")  # The property, and its value, of a table whose dates we may replace.


class CatalogTable(DatedTable):
    """A table that is ours if it has our mark, or no rows, or is laid out as assignments are."""

    def _present_schema(self) -> pa.Schema | None:
        if not _NAME.fullmatch(self.name):
            raise InputError(
                f"{spelled('table')} must be a name such as db.assignments, or a folder with a slash in it, "
                f"such as ./assignments; got {self.name!r}."
            )
        check_table_name(self.name)
        catalog = self._run.session().catalog
        if not catalog.tableExists(self.name):
            database = ".".join(_NAME_PART.findall(self.name)[:-1])
            if database and not catalog.databaseExists(database):
                raise OutputError(f"The table {self.name} cannot be made, since there is no database {database}.")
            return None
        if [column.name.lower() for column in catalog.listColumns(self.name) if column.isPartition] != [DATE_COLUMN]:
            raise OutputError(f"The table {self.name} is not partitioned by {DATE_COLUMN} alone. Name a new table.")
        rows = self._run.session().table(self.name).drop(DATE_COLUMN)
        own = comparable(from_spark(rows.schema))
        if not (self._is_marked() or ends_in_labels(own, self._labels) or rows.isEmpty()):
            raise OutputError(
                f"The table {self.name} holds rows which spark-fair did not write. Name a new table or, if its dates "
                f"may be replaced, run: {self._marking()}"
            )
        return own

    def _replace(self, assignments: Location, night: pa.Schema, own: pa.Schema, total_weight: float | None) -> None:
        from pyspark.sql import functions as F

        session = self._run.session()
        rows = self._read_as(assignments, night, own)
        if not session.catalog.tableExists(self.name):  # made empty, so that a kill leaves no files without a table
            empty = rows.limit(0).withColumn(DATE_COLUMN, F.lit(self._day))
            empty.write.partitionBy(DATE_COLUMN).saveAsTable(self.name)
        if not self._is_marked() and session.table(self.name).isEmpty():
            session.sql(self._marking())
        view = f"spark_fair_{uuid.uuid4().hex}"
        rows.createTempView(view)
        try:
            date = f"{DATE_COLUMN} = '{self._day}'"
            session.sql(f"INSERT OVERWRITE TABLE {self._sql_name} PARTITION ({date}) SELECT * FROM {view}")
        finally:
            session.catalog.dropTempView(view)

    @property
    def _sql_name(self) -> str:
        return name_sql(*(part.strip("`") for part in _NAME_PART.findall(self.name)))

    def _is_marked(self) -> bool:
        return _MARK in map(tuple, self._run.session().sql(f"SHOW TBLPROPERTIES {self._sql_name}").collect())

    def _marking(self) -> str:
        """Return the statement that marks the table as ours."""
        return f"ALTER TABLE {self._sql_name} SET TBLPROPERTIES ('{_MARK[0]}' = '{_MARK[1]}')"
