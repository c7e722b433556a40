"""Writing `assignments/`, and making sure that it holds the rows and the labels that the run has counted."""

import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.job import Job
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values.decoding import numeric_names
from spark_fair.inputs.values.spatial import Spatial
from spark_fair.inputs.values.tally import Tally
from spark_fair.model import Model
from spark_fair.passes.shortlist import add_each
from spark_fair.publish.course import Draft
from spark_fair.publish.exports.maps import add_geo_header, with_wkb
from spark_fair.results.figures import label_digest
from spark_fair.results.service import Service
from spark_fair.settings import Columns
from spark_fair.storage.locating import literal
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import ASSIGNMENTS, SUCCESS

_SHARE_THE_DISK = (
    "On a cluster, also check that the input and the output are on a file system that all nodes share. "
    "Nothing was published."
)


def write_assignments(
    job: Job, draft: Draft, rows: Table, model: Model, seen: tuple[int, int], digest: int, *, is_rejected: bool
) -> tuple[list[Location], list[Spatial]]:
    """Write the labelled `rows`. Returns the files that hold them, and their geometry columns.

    `seen` is the count and fingerprint of the rows read earlier, and `digest` that of their labels. A rejected result
    keeps its rows in the draft, away from those that were published.
    """
    context = job.context
    folder = draft.folder / ASSIGNMENTS if is_rejected else draft.destination.bulk_folder(ASSIGNMENTS)
    earlier = set(folder.names())
    with context.stage("assign"):
        kept = with_wkb(rows.without(job.unwanted_columns))
        kept.write_parquet(folder.uri)
        context.stages.count_pass()
        for marker in (SUCCESS, f".{SUCCESS}.crc"):  # Spark's own would vouch for a run that may yet fail.
            (folder / marker).delete()
        parts = [folder / name for name in folder.names() if name.startswith("part-") and name not in earlier]
        draft.destination.expect_files()
    if kept.is_spark:  # Rows in this process cannot change, or be written to another disk.
        with context.stage("verify"):
            paths = [literal(place.uri) for place in (parts if earlier else [folder])]
            written = as_table(context.session().read.schema(kept.native().schema).parquet(*paths)).like(kept)
            _check_written(job, written, model, seen, digest)
            context.stages.count_pass()
    if shapes := kept.wkb_columns():
        add_geo_header(folder, parts, shapes)
    return parts, kept.shape_columns()


def _check_written(job: Job, written: Table, model: Model, seen: tuple[int, int], digest: int) -> None:
    """Read the labels back and, if the files hold them, the coordinates and weights that they come from."""
    columns = job.inputs.columns
    labels = [job.request.new_columns[key] for key in ("cluster_column", "distance_column")]
    has_numbers = model.has_coordinates and all(map(written.has, numeric_names(columns)))
    decoder = Service.of(written, model, columns).decoder if has_numbers else None

    def read(batch: pa.RecordBatch) -> tuple[Tally, int]:
        cluster, distance = (column.to_numpy() for column in batch.select(_last_two(batch)).drop_null().columns)
        return decoder(batch).tally if decoder else Tally(len(batch)), label_digest(cluster, distance)

    if decoder:
        tally, found = written.fold(columns, read, add_each, (Tally(), 0), labels)
        tally.check_same(seen, _SHARE_THE_DISK)
    else:
        tally, found = written.fold(Columns(tuple(labels)), read, add_each, (Tally(), 0))
    if (tally.rows, found) != (seen[0], digest):
        raise InputError(
            f"The {tally.rows:,} rows written do not hold the labels of the {seen[0]:,} rows first read. "
            f"The input may have changed during the run. {_SHARE_THE_DISK}"
        )


def _last_two(batch: pa.RecordBatch) -> list[int]:
    return [batch.num_columns - 2, batch.num_columns - 1]
