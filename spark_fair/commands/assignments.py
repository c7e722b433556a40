"""From the input to `assignments/`, making sure that it holds the rows that the run saw."""

import numpy as np
import pandas as pd

from spark_fair.commands.folder import Work
from spark_fair.core.model import Model
from spark_fair.engines.adapters import adapter_of
from spark_fair.errors import InputError
from spark_fair.pipeline.labelling import Summary, summarise
from spark_fair.runs.run import Run
from spark_fair.storage.centers_file import to_csv
from spark_fair.storage.locating import literal
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import SUCCESS
from spark_fair.tables.frames.table import Table
from spark_fair.tables.frames.wrapping import as_table
from spark_fair.tables.matrix.table import MatrixTable

ASSIGNMENTS = "assignments"


def check_shared(work: Work) -> None:
    """Refuse now an output that a Spark Connect server would write to a disk of its own."""
    if work.job.inputs.table.is_spark and not (spark := adapter_of(work.run.session())).has_jvm:
        probe = work.draft / "probe"
        probe.write_text(work.draft.name)
        is_seen = spark.sees(literal(probe.uri), len(work.draft.name))
        probe.delete()
        if not is_seen:
            raise InputError(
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
        labelled.write_parquet(folder.uri)
        run.stages.count_pass()
        for marker in (SUCCESS, f".{SUCCESS}.crc"):  # Spark's own would vouch for a run that may yet fail
            (folder / marker).delete()
    with run.stage("verify"):
        totals = summarise(_read_back(run, labelled, folder, earlier), model, work.job.inputs.columns, named)
        run.stages.count_pass()
    if (totals.tally.rows, totals.tally.fingerprint) != seen:
        raise InputError(
            f"The {totals.tally.rows:,} rows written are not the {seen[0]:,} rows first read. Nothing was published. "
            "The input changed during the run or is not deterministic: run on a saved copy of it. "
            "On a cluster, also check that the input and --output are on a file system that all nodes share."
        )
    return totals


def write_groups(work: Work, groups: pd.DataFrame | None) -> None:
    if groups is not None:
        (work.draft / "groups.csv").write_text(to_csv(groups))


def _read_back(run: Run, labelled: Table, folder: Location, earlier: set[str]) -> Table:
    if not labelled.is_spark or isinstance(labelled, MatrixTable):  # whose pairs are not written
        return labelled
    parts = [folder / name for name in folder.names() if name.startswith("part-") and name not in earlier]
    paths = [literal(part.uri) for part in (parts if earlier else [folder])]
    written = as_table(run.session().read.schema(labelled.native().schema).parquet(*paths))
    return written.like(labelled)
