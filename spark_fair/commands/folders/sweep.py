"""The work of `spark-fair sweep`: from the input to a published output folder."""

import numpy as np

from spark_fair.api.figures import Figures
from spark_fair.api.places.naming import Naming
from spark_fair.api.request import Request
from spark_fair.api.sweeping import CASE_NAMES, SweepResult, result_of, run_sweep, sweep_figures
from spark_fair.commands.folders.course import Work, log_warnings, to_folder
from spark_fair.commands.folders.outputs import write_centers, write_model_and_proofs
from spark_fair.errors import InfeasibleError
from spark_fair.pipeline.applying.row_ids import Names, name_rows
from spark_fair.pipeline.fitting import Case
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

    figures = sweep_figures(work.job, result, list(outcomes))
    for case, row in zip(outcomes, figures["cases"], strict=True):
        row["folder"] = f"fits/{_folder_name(case)}" if case in result.fits else None
    log_warnings(figures["warnings"])
    work.write_report(figures)
    return figures


def _write_fits(work: Work, result: SweepResult) -> None:
    """Write a folder for each case with centers. One more pass finds the ids of all of them, if ids are wanted."""
    inputs = work.job.inputs
    models = [fit.model for fit in result.fits.values()]
    found = Names()
    if inputs.columns.id is not None:
        first = next(iter(result.fits.values()))
        today = [] if first.comparison is None else [first.comparison.today.model]
        centers = np.vstack([model.centers for model in (*models, *today)])
        found = name_rows(inputs.table, inputs.columns, first.model, centers, (first.rows, first.fingerprint))
        work.run.stages.count_pass()
    for case, fit in result.fits.items():
        folder = work.draft / "fits" / _folder_name(case)
        write_centers(Naming(work.job, found), fit, {}, folder)
        write_model_and_proofs(fit, folder)


def _folder_name(case: Case) -> str:
    """Name a case as in k20-alpha1.2, or k20-alpha1.2-slack0.1 among several slacks."""
    parts = [f"{name}{value}".removesuffix(".0") for name, value in zip(CASE_NAMES, case, strict=False)]
    return "-".join(parts)
