"""The work of `spark-fair audit`: from the input and given centers to a published output folder."""

from spark_fair.api.auditing import ratio_shares, run_audit, with_ratios
from spark_fair.api.figures import Figures, audit_figures
from spark_fair.api.places.centers import for_audit
from spark_fair.api.request import Request
from spark_fair.commands.folders.assignments import check_shared
from spark_fair.commands.folders.course import Work, log_warnings, to_folder
from spark_fair.commands.folders.outputs import write_for_readers, write_service
from spark_fair.commands.folders.summary import digest_of_files, digest_of_model
from spark_fair.runs.destination import Outcome
from spark_fair.runs.earlier import find_fit
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.storage.model_format import read_model


def audit_to_folder(run: Run, values: Values, request: Request, engine: str) -> Outcome:
    """`--centers` names the folder or the model file of a fit, or else a table of sites."""
    path = str(dated(values, "centers"))
    kept = {name: values[name] for name in ("keep_columns", "export")}
    if place := find_fit(run, path, values["run_date"]):
        model = read_model(place)
        recorded = {"centers": str(place), "centers_digest": digest_of_model(model)} | kept
        return to_folder(run, values, request, engine, _fill, recorded, for_audit(model))
    return to_folder(
        run, values, request, engine, _fill, {"centers": path, "centers_digest": digest_of_files(run, path)} | kept
    )


def _fill(work: Work) -> Figures:
    check_shared(work)
    survey = run_audit(work.job)
    log_warnings(survey.warnings)
    with work.run.stage("rate"), with_ratios(work.job, survey) as job, job.inputs.table.cached() as kept:
        rated = job.on(kept)
        shares = ratio_shares(rated, survey)
        service = write_service(work.on(rated), survey, shares.within_distance, shares.groups)
    figures = service.figures | audit_figures(job, survey, shares)
    write_for_readers(work, figures, service)
    return figures
