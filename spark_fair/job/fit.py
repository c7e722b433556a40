"""A fit, from an opened job to its result, and from there to a published folder."""

from contextlib import suppress
from dataclasses import replace

from spark_fair.context import Context
from spark_fair.core.notes import assume
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.gates import failed_gates, row_figures
from spark_fair.inputs.doubting import Places, check_names
from spark_fair.inputs.earlier import EarlierFit, find_later, find_previous, night_before
from spark_fair.inputs.job import Job
from spark_fair.inputs.places.earlier_centers import as_previous, with_previous_sites
from spark_fair.job.describing import describe, with_audited_fairness
from spark_fair.job.problems import Problems, check_opened, loading
from spark_fair.model import Model
from spark_fair.publish.course import Draft, publish
from spark_fair.publish.destination import Published
from spark_fair.publish.files import write_result
from spark_fair.publish.weight_gate import weight_gate
from spark_fair.request import Request
from spark_fair.results.completing import completed
from spark_fair.results.labels import labelled
from spark_fair.results.result import FitResult
from spark_fair.results.summary import Summary
from spark_fair.settings import AUTO
from spark_fair.solver.previous import Previous
from spark_fair.solver.solve import solve


def fit(job: Job, previous: Model | None = None, numbered_like: Model | None = None) -> FitResult:
    """Read the rows, choose k if that is asked for, solve, and total the figures of the plan.

    The fit stays near the `previous` model. Without one, it may still take its cluster numbers from `numbered_like`.
    Both have been through `as_previous`. Today's centers affect the fit only under `max_opened`.
    """
    lists = job.siting.beside_rows
    if previous is not None:
        check_names(job.inputs.table, job.inputs.columns, job.inputs.metric, previous)
        lists.append(Places("previous centers", previous.centers))
        if job.request.previous_as_sites:
            job = with_previous_sites(job, previous)
    settings = job.settings
    check_opened(job.siting, settings.k, settings.max_opened)
    with loading(job, [settings.k], lists) as loaded:
        problems = Problems(job, loaded)
        chosen_k = problems.k_choice(settings.max_opened).choose(settings.alpha) if settings.k == AUTO else None
        settings = replace(settings, k=chosen_k.k) if chosen_k else settings
        problem = problems.at(settings.k, settings.max_opened)
        start = Previous(problem.places_in(previous), previous.alpha) if previous else None
        plan = solve(problem, settings, start, chosen_k)
        places = start.places if start else problem.places_in(numbered_like) if numbered_like else None
        result = describe(problem, plan, settings, places, chosen_k)
        baselines = with_audited_fairness(job, loaded, [result], [problems.today(problem, result.alpha, result.model)])
    if previous is None:
        result = replace(result, changes=None)
    return completed(job, [result], baselines, previous)[0]


def publish_fit(request: Request, context: Context) -> Published:
    """Fit, apply the gates and publish the folder, unless a finished run of the same date has done so."""
    return publish(request, context, _write)


def _write(job: Job, draft: Draft) -> Summary:
    with job.context.stage("open"):
        previous, later = _other_runs(job, draft)
        gate = weight_gate(job.request, job.context, previous)
    result = fit(job, previous.model if previous else None, later)
    failed = failed_gates(
        draft.output.gates,
        max_cost=result.cost,
        max_fairness=result.fairness,
        **row_figures(result.rows, result.dropped),
        max_moved=len(result.changes.moved) if result.changes else None,
    )
    failed += gate.failures(result.total_weight) if gate else []
    summary: Summary = result.to_dict() | {"failed_gates": failed}
    if previous is not None:
        summary["changes"]["previous"] = str(previous.place)
    rows = labelled(job, result.model, result.comparison.today.model if result.comparison else None)
    return write_result(job, draft, result, summary, rows)


def _other_runs(job: Job, draft: Draft) -> tuple[EarlierFit | None, Model | None]:
    """Find the run to start from, or else the model of a later one to take cluster numbers from."""
    if not (path := job.request.data.previous):
        return None, None
    context = job.context
    output = draft.output
    if previous := find_previous(context, path, output):
        return replace(previous, model=as_previous(previous.model, job.inputs, job.siting.sites)), None
    if earlier := night_before(context, output):
        raise InputError(
            f"{spelled('previous', path)} holds no finished run from before this one, and yet this is not the first "
            f"night: there is {earlier}. Name the folder of the earlier runs, or leave it out to start afresh."
        )
    afresh = f"{path} holds no finished run from before this one, so this fit starts afresh."
    if later := find_later(context, path, output):
        with suppress(InputError):  # A series may have changed its coordinates since.
            model = as_previous(later.model, job.inputs, job.siting.sites)
            assume(f"{afresh} It takes its cluster numbers from {later.place}.")
            return None, model
    assume(afresh)
    return None, None
