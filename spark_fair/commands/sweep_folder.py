"""The work of `spark-fair sweep`: from the input to a published output folder."""

import dataclasses
import hashlib
import logging
from typing import Any

import numpy as np

from spark_fair.api.inputs import Inputs, check_axis_order
from spark_fair.api.sites import Siting
from spark_fair.api.sweeping import SweepResult, checked_grid, result_of, warnings_of
from spark_fair.commands.fit_folder import write_proofs
from spark_fair.commands.inputs import described_reading, open_inputs, open_siting, other_paths
from spark_fair.commands.options import source_from
from spark_fair.commands.outputs import write_centers
from spark_fair.commands.pages import write_report
from spark_fair.commands.summary import describe_request, model_figures
from spark_fair.core.settings import AUTO, Settings
from spark_fair.errors import InfeasibleError
from spark_fair.pipeline.fitting import Case, sweep_table
from spark_fair.pipeline.row_ids import Names, name_rows
from spark_fair.pipeline.shares import limits_of
from spark_fair.runs.destination import Destination, Outcome, open_destination
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.storage.centers_file import to_csv
from spark_fair.storage.location import Location
from spark_fair.storage.model_format import write_model
from spark_fair.storage.summary_format import summary_of

log = logging.getLogger(__name__)


def sweep_to_folder(run: Run, values: Values, settings: Settings, engine: str) -> Outcome:
    (ks, alphas), fixed_path = checked_grid(settings, values["k"], values["alpha"]), dated(values, "fixed_centers")
    with open_inputs(run, values, engine, has_outliers=False) as data:
        check_axis_order(data.columns.features, data.metric)
        siting, settings = open_siting(run, values, data, fixed_path), dataclasses.replace(settings, metric=data.metric)
        asked = dataclasses.asdict(settings) | described_reading(run, values) | {"k": ks, "alpha": alphas}
        del asked["stability"]
        digest = siting.fixed and hashlib.sha256(siting.fixed.points.tobytes()).hexdigest()
        request = describe_request(
            run, "sweep", values, source_from(values), **asked, fixed_centers=fixed_path, fixed_centers_digest=digest
        )
        with open_destination(run, values, request, *other_paths(values)) as destination:
            if destination.finished:
                return destination.finished
            data = siting.limit(data)
            outcomes = sweep_table(data.table, data.columns, settings, ks, alphas, stages=run.stages, **siting.points)
            result = result_of(outcomes, data, limits_of(values["within"]))
            if not result.fits:
                failure = outcomes[ks[-1], alphas[-1]]
                assert isinstance(failure, InfeasibleError)
                raise failure
            return _publish(run, result, data, siting, destination, request)


def _publish(
    run: Run, result: SweepResult, data: Inputs, siting: Siting, destination: Destination, request: dict[str, Any]
) -> Outcome:
    with run.stage("write"):
        _write_fits(run, result, data, siting, destination.draft)
        (destination.draft / "sweep.csv").write_text(to_csv(result.table))
    figures = _figures(result, data)
    for warning in figures["warnings"]:
        log.warning("%s", warning)
    figures["warnings"] += write_report(
        run, destination.draft, "render_sweep", summary_of(run.stages, request, figures)
    )
    return destination.publish(summary_of(run.stages, request, figures))


def _write_fits(run: Run, result: SweepResult, data: Inputs, siting: Siting, draft: Location) -> None:
    """A folder for each case with centers. One more pass finds the ids of all of them, if ids are wanted."""
    models, found = [fit.model for fit in result.fits.values()], Names()
    if data.columns.id is not None:
        found = name_rows(data.table, data.columns, models[0], np.vstack([model.centers for model in models]))
        run.stages.count_pass()
    for case, fit in result.fits.items():
        folder = draft / "fits" / _folder_name(case)
        write_centers(data, siting, fit.model, found, folder)
        write_model(fit.model, folder / "model")
        write_proofs(fit, folder)


def _folder_name(case: Case) -> str:
    return f"k{case[0]}-alpha{case[1]}".removesuffix(".0")


def _figures(result: SweepResult, data: Inputs) -> dict[str, Any]:
    first = next(iter(result.fits.values()))
    common = model_figures(first.model, data)
    del common["centers"]
    cases = result.table.astype(object).where(result.table.notna(), None).to_dict("records")
    for case in cases:
        asked = case["k"], AUTO if case.get("auto") else case["alpha"]
        case["folder"] = f"fits/{_folder_name(asked)}" if asked in result.fits else None
    return {"rows": first.rows, **common, "cases": cases, "dropped": first.dropped, "warnings": warnings_of(result)}
