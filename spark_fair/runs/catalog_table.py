"""A `--table` that is in Spark's catalog."""

import re
import uuid

import pyarrow as pa

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError, OutputError
from spark_fair.runs.table import DatedTable
from spark_fair.runs.table_columns import comparable, ends_in_labels, from_spark
from spark_fair.storage.dated_table import DATE_COLUMN
from spark_fair.storage.location import Location
from spark_fair.tables.values.names import quoted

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
        return ".".join(quoted(part.strip("`")) for part in _NAME_PART.findall(self.name))

    def _is_marked(self) -> bool:
        return _MARK in map(tuple, self._run.session().sql(f"SHOW TBLPROPERTIES {self._sql_name}").collect())

    def _marking(self) -> str:
        """Return the statement that marks the table as ours."""
        return f"ALTER TABLE {self._sql_name} SET TBLPROPERTIES ('{_MARK[0]}' = '{_MARK[1]}')"
