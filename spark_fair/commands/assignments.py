"""From the input to `assignments/`, making sure that it holds the rows that the run saw."""

import numpy as np

from spark_fair.api.inputs import Inputs
from spark_fair.core.model import Model
from spark_fair.engines.connect.session import sees
from spark_fair.errors import InputError
from spark_fair.pipeline.labelling import Summary, label, summarise
from spark_fair.pipeline.shares import Shares, limits_of, total
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values
from spark_fair.storage.centers_file import to_csv
from spark_fair.storage.locating import literal
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import SUCCESS
from spark_fair.tables.frames.table import Table
from spark_fair.tables.frames.wrapping import as_table
from spark_fair.tables.matrix.table import MatrixTable

ASSIGNMENTS = "assignments"


def check_shared(run: Run, data: Inputs, draft: Location) -> None:
    """Refuse now an output that a Spark Connect server would write to a disk of its own."""
    if run.connected is not None and data.table.is_spark:
        (probe := draft / "probe").write_text(draft.name)
        is_seen = sees(run.connected, literal(probe.uri), len(draft.name))
        probe.delete()
        if not is_seen:
            raise InputError(
                "The Spark Connect server cannot see the output folder. Name one that both it and this machine reach, "
                "such as a bucket or a common mount, or use --engine local."
            )


def write_assignments(
    run: Run,
    values: Values,
    data: Inputs,
    model: Model,
    folder: Location,
    seen: tuple[int, int],
    named: np.ndarray | None = None,
) -> Summary:
    """Label every row, and total what was written. `seen` is the count and fingerprint of the rows read earlier."""
    earlier = set(folder.names())
    with run.stage("assign"):
        labelled = label(
            data.table,
            model,
            data.columns,
            **{name: values[name] for name in ("cluster_column", "distance_column", "outlier_column")},
        )
        labelled.write_parquet(folder.uri)
        run.stages.count_pass()
        for marker in (SUCCESS, f".{SUCCESS}.crc"):  # Spark's own would vouch for a run that may yet fail
            (folder / marker).delete()
    with run.stage("verify"):
        totals = summarise(_read_back(run, labelled, folder, earlier), model, data.columns, named)
        run.stages.count_pass()
    if (totals.tally.rows, totals.tally.fingerprint) != seen:
        raise InputError(
            f"The {totals.tally.rows:,} rows written are not the {seen[0]:,} rows first read. Nothing was published. "
            "The input changed during the run or is not deterministic: run on a saved copy of it. "
            "On a cluster, also check that the input and --output are on a file system that all nodes share."
        )
    return totals


def write_shares(
    run: Run,
    values: Values,
    data: Inputs,
    model: Model,
    draft: Location,
    seen: tuple[int, int],
    ratio_column: str | None = None,
) -> Shares | None:
    """The shares that were asked for, with `groups.csv`. An audit, which has ratios, always has some."""
    limits, group = limits_of(values["within"]), values["group"] and data.table.find(values["group"])
    if not (limits or group or ratio_column):
        return None
    with run.stage("rate"):
        shares = total(data.table, model, data.columns, seen, limits, group, ratio_column)
        run.stages.count_pass()
    if shares.groups is not None:
        (draft / "groups.csv").write_text(to_csv(shares.groups))
    return shares


def _read_back(run: Run, labelled: Table, folder: Location, earlier: set[str]) -> Table:
    if not labelled.is_spark or isinstance(labelled, MatrixTable):  # whose pairs are not written
        return labelled
    parts = [folder / name for name in folder.names() if name.startswith("part-") and name not in earlier]
    paths = [literal(part.uri) for part in (parts if earlier else [folder])]
    written = as_table(run.session().read.schema(labelled.native().schema).parquet(*paths))
    return written.like(labelled)
