"""What a run will put into its `--table`, as far as that is known before the work."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from spark_fair.api.job import Job
from spark_fair.commands.folders.inputs import unwanted_columns
from spark_fair.runs.catalog_table import CatalogTable
from spark_fair.runs.context import Context
from spark_fair.runs.folder_table import FolderTable
from spark_fair.runs.table import DatedTable
from spark_fair.runs.table_columns import from_spark
from spark_fair.runs.values import Values, dated
from spark_fair.storage.dated_table import is_in_catalog
from spark_fair.tables.frames.local import ArrowTable
from spark_fair.tables.frames.portable import for_spark
from spark_fair.tables.frames.table import Table
from spark_fair.tables.values.decoding import numeric_names
from spark_fair.tables.values.spatial import geoparquet_metadata

_LABEL_TYPES = {"cluster_column": pa.int32(), "distance_column": pa.float64(), "outlier_column": pa.bool_()}


def table_of(run: Context, values: Values) -> DatedTable | None:
    """Return the table that the run is to write, if there is one."""
    if not (name := dated(values, "table")):
        return None
    kind = CatalogTable if is_in_catalog(name) else FolderTable
    return kind(run, name, values["run_date"], (values["cluster_column"], values["distance_column"]))


def check_table(table: DatedTable, job: Job, settings: Mapping) -> None:
    """Raise now if the labelled rows will not fit the table. `settings` are those that the summary records."""
    rows = job.inputs.table.without(unwanted_columns(job, settings["keep_columns"]))
    table.check(rows, _written_schema(job, rows, _labels(job, settings)), named_columns(job, settings))


def named_columns(job: Job, settings: Mapping) -> list[str]:
    """List the columns of a new table: those to keep or else those that the run was told of, and the labels."""
    rows = job.inputs.table
    kept: Sequence[str] | None = settings["keep_columns"]
    if kept is None:
        columns = job.inputs.columns
        told = [*numeric_names(columns), columns.id, job.group, *(job.request.reading.places or ())]
        wanted = {name if name in rows.columns else rows.path(name)[0] for name in filter(None, told) if rows.has(name)}
    else:
        wanted = set(rows.columns) - set(unwanted_columns(job, kept))
    return [*(name for name in rows.columns if name in wanted), *_labels(job, settings)]


def _labels(job: Job, settings: Mapping) -> dict[str, pa.DataType]:
    labels = {settings[key]: kind for key, kind in _LABEL_TYPES.items() if key in settings}
    return labels | ({job.before_column: pa.float64()} if job.before_column else {})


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
