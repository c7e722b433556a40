"""`spark_fair.run`: what the command `fit` does for a file, for data that a Python program holds."""

from __future__ import annotations

import inspect
import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import pyarrow as pa

from spark_fair.api.arguments import job_from
from spark_fair.api.figures import settings_of
from spark_fair.api.fitting import fit, warn_caller
from spark_fair.api.job import Job
from spark_fair.api.request import formats_of, request_of
from spark_fair.commands.folders.course import publish
from spark_fair.commands.folders.fit import fill_fit, recorded_for_fit
from spark_fair.commands.folders.inputs import unwanted_columns
from spark_fair.commands.folders.summary import digest_of_points
from spark_fair.core.model import Model
from spark_fair.core.notes import taking_notes
from spark_fair.engines.lineage import files_behind
from spark_fair.errors import InputError
from spark_fair.kernels.hashing import row_hashes
from spark_fair.runs.context import CallersContext
from spark_fair.runs.destination import FRAME
from spark_fair.runs.gates import check_gates, raise_if_rejected
from spark_fair.runs.values import today
from spark_fair.storage.model_format import read_model
from spark_fair.storage.summary_format import as_json
from spark_fair.tables.frames.failures import translate_errors
from spark_fair.tables.values import ids


@dataclass(frozen=True, eq=False)
class RunResult:
    """A published run. `summary` is the content of its summary.json, and `was_done` says that this call was a retry."""

    folder: str
    was_done: bool
    summary: dict[str, Any] = field(repr=False)
    model: Model = field(repr=False)


def run(
    data: Any,
    k: int | str,
    alpha: float | str | None = None,
    *,
    output: str | os.PathLike[str],
    run_date: date | str | None = None,
    overwrite: bool = False,
    previous: str | os.PathLike[str] | None = None,
    table: str | os.PathLike[str] | None = None,
    keep_columns: Sequence[str] | str | None = None,
    export: Sequence[str] | str | None = None,
    max_cost: float | None = None,
    max_fairness: float | None = None,
    min_rows: int | None = None,
    max_dropped: float | None = None,
    max_moved: int | None = None,
    max_weight_change: float | None = None,
    cluster_column: str = "cluster",
    distance_column: str = "distance",
    outlier_column: str = "outlier",
    **arguments: Any,
) -> RunResult:
    """Fit `data`, label its rows and publish the folder `output`, as the command `spark-fair fit` does for a file.

    `output` may hold `{date}`, which `run_date` fills, and `previous` may be a folder of such runs. Each argument
    means what the flag of its name does in `docs/nightly.md`, and the further `arguments` are those of `fit`. A Spark
    DataFrame is persisted for the length of the call.

    A retry of a finished date does no fit if the settings, and the rows' coordinates, weights and ids, are the same.
    Raises GateError if a gate fails, after the evidence is written, and otherwise what `fit` raises.
    """
    given = dict(locals())
    of_fit = inspect.signature(fit).bind(data, k, alpha, **arguments)
    of_fit.apply_defaults()
    given = {**of_fit.arguments, **given}
    values: dict[str, Any] = given | {name: _path(given[name], name) for name in ("output", "previous", "table")}
    values |= {"run_date": _day(run_date), "has_run_date": run_date is not None, "keep_columns": _listed(keep_columns)}
    values["export"] = formats_of(export)
    request = request_of("fit", given)
    check_gates("fit", values)
    with taking_notes(request.accept):
        job, _ = job_from(request, given)
        job.inputs.table.without(unwanted_columns(job, values["keep_columns"])).check_writable()
        frames = [each for each in given.values() if hasattr(type(each), "inputFiles")]
        read_paths = [file for frame in frames for file in files_behind(frame)]
        context = CallersContext(
            job.stages, job.inputs.table.native().sparkSession if job.inputs.table.is_spark else None
        )
        with translate_errors(), job.inputs.table.cached():
            settings = settings_of(request, None) | {"metric": job.settings.metric, "weight": job.inputs.columns.weight}
            for name, listed in (("sites", job.siting.sites), ("fixed_centers", job.siting.fixed)):
                settings[f"{name}_digest"] = digest_of_points(listed.points) if listed else None
            if given["compare"] is not None and job.siting.today:
                settings["compare_digest"] = digest_of_points(job.siting.today.points)
            record = {
                "command": "fit",
                "run_date": values["run_date"].isoformat(),
                "settings": as_json(settings | recorded_for_fit(values)),
                "left_open": [],
                "input": {
                    "location": "a table from Python",
                    "format": FRAME,
                    "where": None,
                    "columns": job.inputs.table.columns,
                    "digest": _digest(job),
                },
            }
            outcome = publish(context, values, record, read_paths, lambda: nullcontext(job), fill_fit)
    warn_caller(outcome.summary["warnings"])
    raise_if_rejected(outcome.summary)
    return RunResult(str(outcome.place), outcome.was_done, outcome.summary, read_model(outcome.place))


def _digest(job: Job) -> str:
    """Digest the rows' coordinates or distances, their weights and their ids, in one pass and in any order."""
    table = job.inputs.table
    columns = job.inputs.columns
    decoder = table.decoder(columns, job.inputs.metric)

    def digest(batch: pa.RecordBatch) -> int:
        numbers = decoder(batch)
        total = numbers.tally.fingerprint + numbers.tally.rows
        if columns.id is not None:
            names = ids.hashes_of(ids.as_text(batch.columns[-1]).fill_null(""))[numbers.valid]
            total += int((names * row_hashes(numbers.points)).sum())
        return total

    with job.stages.stage("open"):
        total = table.fold(columns, digest, int.__add__, 0, [] if columns.id is None else [columns.id])
        job.stages.count_pass()
    return f"{total % 2**64:016x}"


def _day(run_date: date | str | None) -> date:
    if run_date is None:
        return today()
    if isinstance(run_date, date):
        return run_date.date() if isinstance(run_date, datetime) else run_date
    try:
        return datetime.strptime(run_date, "%Y-%m-%d").date()
    except (TypeError, ValueError):
        raise InputError(f"run_date must be a date, or text such as '2025-01-31'; got {run_date!r}.") from None


def _path(given: Any, name: str) -> str | None:
    if given is None and name != "output":
        return None
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} must be a path; got {type(given).__name__}.")
    return os.fspath(given) if isinstance(given, str) else os.path.abspath(given)  # which, for a table, has a slash


def _listed(names: Sequence[str] | str | None) -> tuple[str, ...] | None:
    if names is None:
        return None
    return (names,) if isinstance(names, str) else tuple(names)
