"""From the input to `assignments/`, making sure that it holds the rows that the run saw."""

import numpy as np
import pandas as pd

from spark_fair.commands.folders.course import ASSIGNMENTS, Work
from spark_fair.core.model import Model
from spark_fair.engines.adapters import adapter_of
from spark_fair.errors import InputError, OutputError
from spark_fair.pipeline.labelling import Summary, label_digest, summarise
from spark_fair.runs.context import Context
from spark_fair.storage.centers_file import to_csv
from spark_fair.storage.locating import literal
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import SUCCESS
from spark_fair.tables.frames.table import Table
from spark_fair.tables.frames.wrapping import as_table
from spark_fair.tables.matrix.table import MatrixTable

_SHARE_THE_DISK = (
    "On a cluster, also check that the input and the output are on a file system that all nodes share. "
    "Nothing was published."
)


def check_shared(work: Work) -> None:
    """Refuse now an output that a Spark Connect server would write to a disk of its own."""
    if work.job.inputs.table.is_spark and not (spark := adapter_of(work.run.session())).has_jvm:
        probe = work.draft / "probe"
        probe.write_text(work.draft.name)
        is_seen = spark.sees(literal(probe.uri), len(work.draft.name))
        probe.delete()
        if not is_seen:
            raise OutputError(
                "The Spark Connect server cannot see the output folder. Name one that both it and this machine reach, "
                "such as a bucket or a common mount, or use --engine local."
            )


def write_assignments(
    work: Work, model: Model, seen: tuple[int, int], named: np.ndarray | None = None, *, is_rejected: bool = False
) -> Summary:
    """Label every row, and total what was written.

    `seen` is the count and fingerprint of the rows read earlier, and `named` are further points whose ids are wanted.
    A rejected result keeps its rows in the draft, away from those that were published.
    """
    run = work.run
    folder = work.draft / ASSIGNMENTS if is_rejected else work.destination.bulk_folder(ASSIGNMENTS)
    earlier = set(folder.names())
    with run.stage("assign"):
        labelled = work.job.labelled(model)
        kept = labelled.without(work.unwanted_columns)
        kept.write_parquet(folder.uri)
        run.stages.count_pass()
        for marker in (SUCCESS, f".{SUCCESS}.crc"):  # Spark's own would vouch for a run that may yet fail
            (folder / marker).delete()
        work.destination.expect_files()
    with run.stage("verify"):
        columns = work.job.inputs.columns
        run.stages.count_pass()
        if not kept.is_spark:
            return summarise(labelled, model, columns, seen, named)
        written = _read_back(run, kept, folder, earlier)
        if not (work.unwanted_columns or isinstance(labelled, MatrixTable)):
            return summarise(written, model, columns, seen, named, remedy=_SHARE_THE_DISK)
        # The files lack what their labels come from, so compare the labels with those of the input.
        totals = summarise(work.job.inputs.table, model, columns, seen, named)
        names = work.job.request.new_columns
        run.stages.count_pass()
        rows, digest = label_digest(written, names["cluster_column"], names["distance_column"])
        if (rows, digest) != (seen[0], totals.label_digest):
            raise InputError(
                f"The {rows:,} rows written do not hold the labels of the {seen[0]:,} rows first read. "
                f"The input may have changed during the run. {_SHARE_THE_DISK}"
            )
        return totals


def write_groups(work: Work, groups: pd.DataFrame | None) -> None:
    if groups is not None:
        (work.draft / "groups.csv").write_text(to_csv(groups))


def _read_back(run: Context, labelled: Table, folder: Location, earlier: set[str]) -> Table:
    """Open the files that Spark has just added to `folder`, which held the names `earlier` before."""
    parts = [folder / name for name in folder.names() if name.startswith("part-") and name not in earlier]
    paths = [literal(part.uri) for part in (parts if earlier else [folder])]
    written = as_table(run.session().read.schema(labelled.native().schema).parquet(*paths))
    return written.like(labelled)
