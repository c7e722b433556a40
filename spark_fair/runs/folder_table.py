"""A `--table` that is a folder of Parquet files."""

import pyarrow as pa
import pyarrow.parquet as pq

from spark_fair.errors import StoreError
from spark_fair.runs.table import DatedTable, schema_of
from spark_fair.runs.table_columns import GEO, ends_in_labels, sources
from spark_fair.storage.dated_table import check_table_folder, data_in, newest_partition, replace_partition
from spark_fair.storage.location import Location
from spark_fair.storage.parquet_files import batches_in, schema_in, write_empty
from spark_fair.storage.publishing import SUCCESS
from spark_fair.tables.values.spatial import GEO_HEADER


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
        from spark_fair.tables.frames.transfer import write_parquet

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
