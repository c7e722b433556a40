"""The work of `spark-fair fit`: from the input to a published output folder."""

import dataclasses
import logging
from typing import Any

from spark_fair.api.centers import check_previous
from spark_fair.api.inputs import Inputs, check_axis_order
from spark_fair.commands.assignments import check_shared
from spark_fair.commands.inputs import described_reading, new_columns, open_inputs, open_siting, other_paths
from spark_fair.commands.options import source_from
from spark_fair.commands.outputs import write_service
from spark_fair.commands.pages import write_report
from spark_fair.commands.summary import change_figures, describe_request, fit_figures
from spark_fair.core.settings import Settings
from spark_fair.pipeline.fitting import fit_table
from spark_fair.pipeline.results import FitResult
from spark_fair.readers.source import Source, describe_input
from spark_fair.runs.destination import Destination, Outcome, open_destination
from spark_fair.runs.earlier import find_previous
from spark_fair.runs.gates import failed_gates
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.storage.centers_file import to_csv
from spark_fair.storage.location import Location
from spark_fair.storage.model_format import read_model, write_model
from spark_fair.storage.summary_format import summary_of

log = logging.getLogger(__name__)

_RECORDED = ("previous", "max_cost", "max_fairness")


def fit_to_folder(run: Run, values: Values, settings: Settings, engine: str) -> Outcome:
    fixed_path, has_outliers = dated(values, "fixed_centers"), settings.outliers > 0
    asked = dataclasses.asdict(settings) | described_reading(run, values) | new_columns(values, has_outliers)
    asked |= {name: values[name] for name in _RECORDED}
    if asked["features"] is None:  # the file's geometry may decide
        asked["metric"] = values["metric"]
    digest = fixed_path and describe_input(Source(fixed_path), run.session)["digest"]
    request = describe_request(
        run, "fit", values, source_from(values), **asked, fixed_centers=fixed_path, fixed_centers_digest=digest
    )
    with open_destination(run, values, request, *other_paths(values)) as destination:
        if destination.finished:
            return destination.finished
        with open_inputs(run, values, engine, has_outliers) as data:
            figures = _fit_and_write(
                run, values, data, dataclasses.replace(settings, metric=data.metric), destination, request
            )
        summary = summary_of(run.stages, request, figures)
        return destination.reject(summary) if summary["failed_gates"] else destination.publish(summary)


def _fit_and_write(
    run: Run, values: Values, data: Inputs, settings: Settings, destination: Destination, request: dict[str, Any]
) -> dict[str, Any]:
    """Fill the draft. Returns the figures for its summary."""
    check_axis_order(data.columns.features, data.metric)
    siting, previous, place = open_siting(run, values, data, dated(values, "fixed_centers")), None, None
    with run.stage("open"):
        if (path := values["previous"]) and (place := find_previous(run, path, values["run_date"], destination)):
            check_previous(previous := read_model(place), data)
    data, draft = siting.limit(data), destination.draft
    check_shared(run, data, draft)
    result = fit_table(data.table, data.columns, settings, previous=previous, stages=run.stages, **siting.points)
    for warning in result.warnings:
        log.warning("%s", warning)

    failed = failed_gates(values, cost=result.cost, fairness=result.fairness)
    figures, scene, _ = write_service(run, values, data, siting, result, destination, is_rejected=bool(failed))
    with run.stage("write"):
        write_model(result.model, draft / "model")
        write_proofs(result, draft)
    figures |= fit_figures(result) | {
        "changes": change_figures(result.changes, str(place)) if result.changes else None,
        "failed_gates": failed,
    }
    summary = summary_of(run.stages, request, figures)
    figures["warnings"] += tuple(write_report(run, draft, "render_fit", result, summary, scene))
    return figures


def write_proofs(result: FitResult, folder: Location) -> None:
    (folder / "proof.csv").write_text(to_csv(result.proof))
    if result.min_alpha_proof is not None:
        (folder / "min_alpha_proof.csv").write_text(to_csv(result.min_alpha_proof))
