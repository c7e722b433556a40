"""From the input to `assignments/`, making sure that it holds the rows that the run saw."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from spark_fair.commands.exports.maps import add_geo_header, with_wkb
from spark_fair.commands.folders.course import ASSIGNMENTS, Work
from spark_fair.core.model import Model
from spark_fair.engines.adapters import adapter_of
from spark_fair.errors import InputError, OutputError
from spark_fair.pipeline.applying.labelling import Summary, label_digest, summarise
from spark_fair.pipeline.results import Comparison
from spark_fair.runs.context import Context
from spark_fair.storage.centers_file import to_csv
from spark_fair.storage.locating import literal
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import SUCCESS
from spark_fair.tables.frames.table import Table
from spark_fair.tables.frames.wrapping import as_table
from spark_fair.tables.matrix.table import MatrixTable
from spark_fair.tables.values.spatial import Spatial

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


class Written(NamedTuple):
    """The `totals` of the labelled rows, the files that hold them, and their geometry columns."""

    totals: Summary
    parts: list[Location]
    shapes: list[Spatial]


def write_assignments(
    work: Work,
    model: Model,
    seen: tuple[int, int],
    *,
    named: np.ndarray | None = None,
    described: Sequence[str] = (),
    comparison: Comparison | None = None,
    is_rejected: bool = False,
) -> Written:
    """Label every row, and total what was written.

    `seen` is the count and fingerprint of the rows read earlier, and `named` and `described` are as for `summarise`.
    A rejected result keeps its rows in the draft, away from those that were published.
    """
    run = work.run
    folder = work.draft / ASSIGNMENTS if is_rejected else work.destination.bulk_folder(ASSIGNMENTS)
    earlier = set(folder.names())
    with run.stage("assign"):
        labelled = work.job.labelled(model, comparison=comparison)
        kept = with_wkb(labelled.without(work.unwanted_columns))
        kept.write_parquet(folder.uri)
        run.stages.count_pass()
        for marker in (SUCCESS, f".{SUCCESS}.crc"):  # Spark's own would vouch for a run that may yet fail
            (folder / marker).delete()
        parts = [folder / name for name in folder.names() if name.startswith("part-") and name not in earlier]
        work.destination.expect_files()
    with run.stage("verify"):
        total = partial(
            summarise, model=model, columns=work.job.inputs.columns, seen=seen, named=named, described=described
        )
        run.stages.count_pass()
        if kept.is_spark:
            written = _read_back(run, kept, parts if earlier else [folder])
            totals = _verified(work, written, total, seen[0], isinstance(labelled, MatrixTable))
        else:
            totals = total(labelled)
    if shapes := kept.wkb_columns():
        add_geo_header(folder, parts, shapes)
    return Written(totals, parts, kept.shape_columns())


def _verified(work: Work, written: Table, total: Callable[..., Summary], count: int, has_matrix: bool) -> Summary:
    """Total the rows that Spark has written, and make sure that they are the `count` rows that the run saw."""
    if not (work.unwanted_columns or has_matrix):
        return total(written, remedy=_SHARE_THE_DISK)
    # The files lack what their labels come from, so compare the labels with those of the input.
    totals = total(work.job.inputs.table)
    names = work.job.request.new_columns
    work.run.stages.count_pass()
    rows, digest = label_digest(written, names["cluster_column"], names["distance_column"])
    if (rows, digest) != (count, totals.label_digest):
        raise InputError(
            f"The {rows:,} rows written do not hold the labels of the {count:,} rows first read. "
            f"The input may have changed during the run. {_SHARE_THE_DISK}"
        )
    return totals


def write_groups(work: Work, groups: pd.DataFrame | None) -> None:
    if groups is not None:
        (work.draft / "groups.csv").write_text(to_csv(groups))


def _read_back(run: Context, labelled: Table, places: list[Location]) -> Table:
    """Open the files that Spark has just written, or their folder."""
    paths = [literal(place.uri) for place in places]
    written = as_table(run.session().read.schema(labelled.native().schema).parquet(*paths))
    return written.like(labelled)
