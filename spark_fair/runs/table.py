"""`--table`: a copy of a run's assignments as one date of a Parquet folder, or of a table in Spark's catalog.

The copy is made from the published result, and made again by every retry. So the table never holds rows that failed
a gate, and a run that was killed while it wrote the table is mended by running it again.
"""

from __future__ import annotations

import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError, OutputError, SparkFairError, StoreError
from spark_fair.runs.context import Context
from spark_fair.storage.dated_table import DATE_COLUMN, check_table_folder, is_in_catalog, replace_partition
from spark_fair.storage.locating import literal
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import SUCCESS
from spark_fair.tables.frames.failures import first_line
from spark_fair.tables.values.names import quoted

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_OPTIONAL_COLUMNS = {"distance_before"}  # A table that was made without one goes on without it.
_NAME_PART = re.compile(r"\w+|`[^`]+`")
_NAME = re.compile(rf"({_NAME_PART.pattern})(\.({_NAME_PART.pattern})){{0,2}}")


def table_named(run: Context, name: str, day: date) -> DatedTable:
    return CatalogTable(run, name, day) if is_in_catalog(name) else FolderTable(run, name, day)


class DatedTable(ABC):
    """One date of a table that is partitioned by `run_date`."""

    def __init__(self, run: Context, name: str, day: date) -> None:
        self.name = name
        self._run = run
        self._day = day

    def check(self, columns: Sequence[str]) -> None:
        """Raise now if assignments with these columns could not be written after the work is done."""
        if DATE_COLUMN in map(str.lower, columns):
            raise InputError(
                f"The rows have a column {DATE_COLUMN!r}, and {spelled('table')} adds one of that name. "
                f"Rename it, or leave it out with {spelled('keep_columns')}."
            )
        self._check(columns)

    def replace(self, assignments: Location) -> None:
        """Make the published `assignments` the rows of this date."""
        with self._run.stage("table"):
            try:
                self._replace(assignments)
            except Exception as error:
                kind = type(error) if isinstance(error, InputError | StoreError) else SparkFairError
                raise kind(
                    f"The result is in {assignments.parent}, but the table {self.name} was not written: "
                    f"{first_line(error).rstrip('.')}. Run again to write it."
                ) from error

    @abstractmethod
    def _check(self, columns: Sequence[str]) -> None: ...

    @abstractmethod
    def _replace(self, assignments: Location) -> None: ...

    def _read(self, folder: Location) -> DataFrame:
        return self._run.session().read.parquet(literal(folder.uri))


class FolderTable(DatedTable):
    def _check(self, columns: Sequence[str]) -> None:
        check_table_folder(self._run.locate(self.name), self._day)

    def _replace(self, assignments: Location) -> None:
        self._check([])
        replace_partition(self._run.locate(self.name), self._day, lambda target: self._copy(assignments, target))

    def _copy(self, assignments: Location, target: Location) -> None:
        """Copy the files on this machine if both folders are here, which needs no JVM, or else through Spark."""
        if assignments.is_local and target.is_local:
            target.make_folder()
            for name in assignments.names():
                if name.startswith("part-"):
                    shutil.copyfile(str(assignments / name), str(target / name))
            return
        from spark_fair.tables.frames.transfer import write_parquet

        rows = self._read(assignments)
        write_parquet(rows, target.uri)
        (target / SUCCESS).delete()
        if self._read(target).count() != rows.count():
            raise StoreError(f"Some rows did not reach {target}. Every node must see that folder.")


class CatalogTable(DatedTable):
    def _check(self, columns: Sequence[str]) -> None:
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
            return
        present = catalog.listColumns(self.name)
        if [column.name.lower() for column in present if column.isPartition] != [DATE_COLUMN]:
            raise OutputError(f"The table {self.name} is not partitioned by {DATE_COLUMN} alone. Name a new table.")
        own = {column.name.lower() for column in present}
        if odd := (own ^ {DATE_COLUMN, *map(str.lower, columns)}) - (_OPTIONAL_COLUMNS - own):
            raise OutputError(
                f"The table {self.name} and the assignments have different columns; only one of them has "
                f"{', '.join(sorted(odd))}. Choose the table's with {spelled('keep_columns')}, or name a new table."
            )

    def _replace(self, assignments: Location) -> None:
        from pyspark.sql import functions as F

        session = self._run.session()
        rows = self._read(assignments)
        self._check(rows.columns)
        if not session.catalog.tableExists(self.name):  # made empty, so that a kill leaves no files without a table
            rows.limit(0).withColumn(DATE_COLUMN, F.lit(self._day)).write.partitionBy(DATE_COLUMN).saveAsTable(
                self.name
            )
        wanted = [(name, kind) for name, kind in session.table(self.name).dtypes if name.lower() != DATE_COLUMN]
        rows = rows.select([quoted(name) for name, _ in wanted])
        for (name, kind), (_, own) in zip(wanted, rows.dtypes, strict=True):
            if own != kind:  # Spark would cast it, and so might cut off fractions or leading zeros
                raise OutputError(f"Its column {name!r} is of type {kind}, and that of the assignments is {own}")
        view = f"spark_fair_{uuid.uuid4().hex}"
        rows.createTempView(view)
        try:
            name = ".".join(quoted(part.strip("`")) for part in _NAME_PART.findall(self.name))
            session.sql(f"INSERT OVERWRITE TABLE {name} PARTITION ({DATE_COLUMN} = '{self._day}') SELECT * FROM {view}")
        finally:
            session.catalog.dropTempView(view)
