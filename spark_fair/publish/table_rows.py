"""What a run will put into its `--table`, as far as that is known before the work."""

from collections.abc import Mapping

import pyarrow as pa

from spark_fair.context import Context
from spark_fair.inputs.job import Job
from spark_fair.inputs.tables.local_table import ArrowTable
from spark_fair.inputs.tables.portable import for_spark
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values.decoding import numeric_names
from spark_fair.inputs.values.spatial import geoparquet_metadata
from spark_fair.publish.table import CatalogTable, DatedTable, FolderTable
from spark_fair.publish.table_columns import from_spark
from spark_fair.request import Request
from spark_fair.storage.dated_table import is_in_catalog

_LABEL_TYPES = {"cluster_column": pa.int32(), "distance_column": pa.float64(), "outlier_column": pa.bool_()}


def table_of(request: Request, context: Context) -> DatedTable | None:
    """Return the table that the run is to write, if there is one."""
    if not (request.output and (name := request.output.table)):
        return None
    kind = CatalogTable if is_in_catalog(name) else FolderTable
    labels = request.new_columns["cluster_column"], request.new_columns["distance_column"]
    return kind(context, name, request.output.run_date, labels)


def check_table(table: DatedTable, job: Job) -> None:
    """Raise now if the labelled rows will not fit the table."""
    rows = job.inputs.table.without(job.unwanted_columns)
    table.check(rows, _written_schema(job, rows, _labels(job)), named_columns(job))


def named_columns(job: Job) -> list[str]:
    """List the columns of a new table: those to keep or else those that the run was told of, and the labels."""
    rows = job.inputs.table
    if job.request.keep_columns is None:
        columns = job.inputs.columns
        told = [*numeric_names(columns), columns.id, job.group, *(job.request.reading.places or ())]
        wanted = {name if name in rows.columns else rows.path(name)[0] for name in filter(None, told) if rows.has(name)}
    else:
        wanted = set(rows.columns) - set(job.unwanted_columns)
    return [*(name for name in rows.columns if name in wanted), *_labels(job)]


def _labels(job: Job) -> dict[str, pa.DataType]:
    labels = {name: _LABEL_TYPES[key] for key, name in job.new_columns.items()}
    labels |= {name: pa.float64() for name in (job.nearest_column, job.before_column) if name}
    return labels | dict(zip(job.second_columns, (pa.int32(), pa.float64()), strict=False))


def _written_schema(job: Job, rows: Table, labels: Mapping[str, pa.DataType]) -> pa.Schema:
    """Return the columns that `assignments/` will have. Geometries become WKB, and text that was read as numbers."""
    inputs = job.inputs
    stored = for_spark(rows.to_arrow()).schema if isinstance(rows, ArrowTable) else from_spark(rows.native().schema)
    shapes = rows.shape_columns()
    changed = {each.column: pa.binary() for each in shapes}
    if inputs.table.is_text:
        scalars = inputs.table.decoder(inputs.columns, inputs.metric).scalars
        changed |= {name: pa.float64() for name in scalars if name != inputs.columns.id}
    fields = [(field.name, changed.get(field.name, field.type)) for field in stored]
    return pa.schema([*fields, *labels.items()], geoparquet_metadata(shapes) if shapes else None)
