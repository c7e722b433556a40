"""The work of `spark-fair sweep`: from the input to a published output folder."""

from typing import Any

import numpy as np

from spark_fair.api.request import Request
from spark_fair.api.sweeping import CASE_NAMES, SweepResult, result_of, run_sweep, warnings_of
from spark_fair.commands.folders.course import Figures, Work, log_warnings, to_folder
from spark_fair.commands.folders.outputs import write_centers, write_model_and_proofs
from spark_fair.commands.folders.summary import model_figures
from spark_fair.errors import InfeasibleError
from spark_fair.pipeline.fitting import Case
from spark_fair.pipeline.row_ids import Names, name_rows
from spark_fair.runs.destination import Outcome
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values
from spark_fair.storage.centers_file import to_csv


def sweep_to_folder(run: Run, values: Values, request: Request, engine: str) -> Outcome:
    return to_folder(run, values, request, engine, _fill, {})


def _fill(work: Work) -> Figures:
    outcomes = run_sweep(work.job)
    result = result_of(outcomes, work.job.request)
    if not result.fits:
        loosest = list(outcomes.values())[-1]
        assert isinstance(loosest, InfeasibleError)
        raise loosest
    with work.run.stage("write"):
        _write_fits(work, result)
        (work.draft / "sweep.csv").write_text(to_csv(result.table))

    first = next(iter(result.fits.values()))
    figures = {
        "rows": first.rows,
        **model_figures(first.model, work.job.inputs),
        "cases": _cases(result, list(outcomes)),
        "dropped": first.dropped,
        "time_limit_reached": any(fit.time_limit_reached for fit in result.fits.values()),
        "warnings": warnings_of(result),
    }
    del figures["centers"]
    log_warnings(warnings_of(result))
    work.write_report("render_sweep", figures)
    return figures


def _write_fits(work: Work, result: SweepResult) -> None:
    """Write a folder for each case with centers. One more pass finds the ids of all of them, if ids are wanted."""
    inputs = work.job.inputs
    models = [fit.model for fit in result.fits.values()]
    found = Names()
    if inputs.columns.id is not None:
        first = next(iter(result.fits.values()))
        centers = np.vstack([model.centers for model in models])
        found = name_rows(inputs.table, inputs.columns, first.model, centers, (first.rows, first.fingerprint))
        work.run.stages.count_pass()
    for case, fit in result.fits.items():
        folder = work.draft / "fits" / _folder_name(case)
        write_centers(work.job, fit.model, found, folder)
        write_model_and_proofs(fit, folder)


def _folder_name(case: Case) -> str:
    """Name a case as in k20-alpha1.2, or k20-alpha1.2-slack0.1 among several slacks."""
    parts = [f"{name}{value}".removesuffix(".0") for name, value in zip(CASE_NAMES, case, strict=False)]
    return "-".join(parts)


def _cases(result: SweepResult, cases: list[Case]) -> list[dict[str, Any]]:
    """The rows of the table, which are in the order of `cases`, each with its folder."""
    rows = result.table.astype(object).where(result.table.notna(), None).to_dict("records")
    for case, row in zip(cases, rows, strict=True):
        row["folder"] = f"fits/{_folder_name(case)}" if case in result.fits else None
    return rows
