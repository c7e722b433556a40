"""The work of `spark-fair fit`: from the input to a published output folder."""

from spark_fair.api.fitting import run_fit
from spark_fair.api.request import Request
from spark_fair.commands.assignments import check_shared
from spark_fair.commands.folder import Figures, Work, log_warnings, to_folder
from spark_fair.commands.outputs import write_model_and_proofs, write_service
from spark_fair.commands.summary import change_figures, fit_figures
from spark_fair.runs.destination import Outcome
from spark_fair.runs.earlier import find_previous
from spark_fair.runs.gates import failed_gates
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values
from spark_fair.storage.model_format import read_model

_RECORDED = ("previous", "max_cost", "max_fairness")


def fit_to_folder(run: Run, values: Values, request: Request, engine: str) -> Outcome:
    return to_folder(run, values, request, engine, _fill, {name: values[name] for name in _RECORDED})


def _fill(work: Work) -> Figures:
    values = work.values
    with work.run.stage("open"):
        place = None
        if values["previous"]:
            place = find_previous(work.run, values["previous"], values["run_date"], work.destination)
        previous = read_model(place) if place else None
    check_shared(work)
    result = run_fit(work.job, previous)
    log_warnings(result.warnings)

    failed = failed_gates(values, cost=result.cost, fairness=result.fairness)
    figures, scene = write_service(work, result, result.within_distance, result.groups, is_rejected=bool(failed))
    with work.run.stage("write"):
        write_model_and_proofs(result, work.draft)
    figures |= fit_figures(result)
    figures["changes"] = change_figures(result.changes, str(place)) if result.changes else None
    figures["failed_gates"] = failed
    work.write_report("render_fit", figures, result, scene)
    return figures
