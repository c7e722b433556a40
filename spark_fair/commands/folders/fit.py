"""The work of `spark-fair fit` and of `spark_fair.run`: from the input to a published output folder."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from spark_fair.api.figures import Figures, change_figures, fit_figures
from spark_fair.api.fitting import run_fit
from spark_fair.api.job import Job
from spark_fair.api.places.centers import as_previous
from spark_fair.api.places.previous_sites import with_previous_sites
from spark_fair.api.request import Request
from spark_fair.commands.folders.assignments import check_shared
from spark_fair.commands.folders.course import Work, to_folder
from spark_fair.commands.folders.outputs import write_for_readers, write_model_and_proofs, write_service
from spark_fair.core.model import Model
from spark_fair.core.notes import assume
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.pipeline.applying.nearest_center import keys_of
from spark_fair.pipeline.applying.row_ids import Names
from spark_fair.runs.destination import Outcome
from spark_fair.runs.earlier import OtherRun, find_later, find_previous, night_before
from spark_fair.runs.gates import failed_gates, gates_of, row_figures
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values
from spark_fair.runs.weight_gate import weight_gate


def fit_to_folder(run: Run, values: Values, request: Request, engine: str) -> Outcome:
    return to_folder(run, values, request, engine, fill_fit, recorded_for_fit(values))


def recorded_for_fit(values: Values) -> dict[str, Any]:
    """Return what a fit adds to the settings that a retry compares."""
    return {
        name: values[name] for name in ("previous", "previous_as_sites", "keep_columns", "export", *gates_of("fit"))
    }


def fill_fit(work: Work) -> Figures:
    """Fit, apply the gates and write the draft. Returns the figures for its summary."""
    values = work.values
    with work.run.stage("open"):
        previous, later = _other_runs(work)
        gate = weight_gate(work.run, values, previous)
    check_shared(work)
    warnings: list[str] = []
    if previous and values["previous_as_sites"]:
        job, about_sites = with_previous_sites(work.job, previous.model)
        work = work.on(job)
        warnings += about_sites
    result = run_fit(work.job, previous.model if previous else None, numbered_like=later)

    result = replace(result, warnings=(*warnings, *result.warnings))
    for warning in result.warnings:
        work.run.warn(warning)
    failed = failed_gates(
        values,
        max_cost=result.cost,
        max_fairness=result.fairness,
        **row_figures(result.rows, result.dropped),
        max_moved=len(result.changes.moved) if result.changes else None,
    )
    failed += gate.failures(result.total_weight) if gate else []

    old_places = previous.model.centers if previous else None
    service = write_service(
        work, result, result.within_distance, result.groups, is_rejected=bool(failed), also_named=old_places
    )
    with work.run.stage("write"):
        write_model_and_proofs(result, work.draft)
    figures = service.figures | fit_figures(result) | {"changes": None, "failed_gates": failed}
    if previous and result.changes:
        vacated = _vacated(work.job, list(result.changes.moved), previous.model, service.names)
        figures["changes"] = change_figures(result.changes, str(previous.place)) | {"vacated": vacated}
    write_for_readers(work, figures, service)
    return figures


def _other_runs(work: Work) -> tuple[OtherRun | None, Model | None]:
    """Find the run to start from, or else the model of a later one to take cluster numbers from."""
    path = work.values["previous"]
    if not path:
        return None, None
    day = work.values["run_date"]
    if previous := find_previous(work.run, path, day, work.destination):
        return replace(previous, model=as_previous(previous.model, work.job.inputs, work.job.siting.sites)), None
    if earlier := night_before(work.run, work.values):
        raise InputError(
            f"{spelled('previous', path)} holds no finished run from before this one, and yet this is not the first "
            f"night: there is {earlier}. Name the folder of the earlier runs, or leave it out to start afresh."
        )
    afresh = f"{path} holds no finished run from before this one, so this fit starts afresh."
    later = find_later(work.run, path, day, work.destination)
    if later is not None:
        with suppress(InputError):  # a series may have changed its coordinates since
            model = as_previous(later.model, work.job.inputs, work.job.siting.sites)
            assume(f"{afresh} It takes its cluster numbers from {later.place}.")
            return None, model
    assume(afresh)
    return None, None


def _vacated(job: Job, moved: list[int], previous: Model, names: Names) -> list[int]:
    """List the moved clusters whose old place is not a site any more: its row, or its entry in the sites, is gone."""
    if not previous.has_coordinates:
        return []
    old_keys = keys_of(previous.centers[moved])
    if job.siting.sites:
        is_site = np.isin(old_keys, keys_of(job.siting.sites.points)).tolist()
    else:
        is_site = [row is not None and row.lightness < 0 for row in names.at(old_keys)]
    return [cluster for cluster, has_stayed in zip(moved, is_site, strict=True) if not has_stayed]
