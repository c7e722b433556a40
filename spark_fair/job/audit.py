"""An audit, from an opened job to its result, and from there to a published folder."""

import math
from dataclasses import replace

from spark_fair.context import Context
from spark_fair.data.net import NOTHING
from spark_fair.data.problem import Problem
from spark_fair.inputs.earlier import fit_named
from spark_fair.inputs.job import Job
from spark_fair.inputs.places.earlier_centers import for_audit
from spark_fair.inputs.tables.table import Table
from spark_fair.job.describing import service_of, with_audited_fairness
from spark_fair.job.problems import Problems, loading
from spark_fair.model import Model
from spark_fair.passes.measures import Charge, Solution
from spark_fair.publish.course import Draft, publish
from spark_fair.publish.destination import Published
from spark_fair.publish.files import write_result
from spark_fair.request import Request
from spark_fair.results.completing import completed
from spark_fair.results.labels import labelled, rated
from spark_fair.results.result import AuditResult
from spark_fair.results.summary import Summary
from spark_fair.solver.capacity.planning import catchments_of
from spark_fair.solver.total.totals import Totals, given_totals, totals


def audited_model(request: Request, context: Context) -> Model | None:
    """Return the model that supplies the defaults of an audit, if its centers are those of a fit."""
    earlier = fit_named(request.data.centers, context, request.run_date)
    return for_audit(earlier.model) if earlier else None


def audit(job: Job) -> tuple[AuditResult, Table]:
    """Measure how the given centers serve the rows. Also returns the rows with their labels, radii and ratios.

    A fair radius holds 1/k of the weight, and outliers go to α first. Under capacities the catchments are drawn too.
    """
    settings = job.settings
    alpha = float(settings.alpha) if settings.outliers else math.inf
    with loading(job, [settings.k], job.siting.beside_rows) as loaded:
        problems = Problems(job, loaded)
        problem = problems.at(settings.k)
        solution, total, model = (
            _with_catchments(job, problem) if settings.has_capacities else _by_nearest(job, problem, alpha)
        )
        result = AuditResult(**service_of(problem, solution, total, model, is_fit=False), k=settings.k)
        (today,) = with_audited_fairness(job, loaded, [result], [problems.today(problem, alpha, result.model)])
    rows = job.held.enter_context(rated(job, model, result.fairness, problem.fair_radii))
    if job.request.writes_rows:  # The radii are dear, and are needed twice.
        rows = job.held.enter_context(rows.cached())
    return completed(job, [result], [today], rows=rows)[0], labelled(
        job.on(rows), model, today.model if today else None
    )


def _by_nearest(job: Job, problem: Problem, alpha: float) -> tuple[Solution, Totals, Model]:
    with job.context.stage("fairness"):
        solution = problem.evaluate(NOTHING, alpha)
        return solution, totals(problem, NOTHING, Charge()), problem.model(problem.assignment(solution))


def _with_catchments(job: Job, problem: Problem) -> tuple[Solution, Totals, Model]:
    """Draw the catchments that keep the capacities, and measure the trips that they give."""
    own = job.siting.fixed.limits if job.siting.fixed else None
    assignment = catchments_of(problem, job.settings, problem.fixed, *problem.load_limits(problem.fixed, own))
    with job.context.stage("fairness"):
        solution = problem.measure_given(assignment, math.inf)
        total = given_totals(problem, assignment, Charge())
    return solution, total, problem.with_capacities(problem.model(assignment), own)


def audit_for_caller(job: Job) -> AuditResult:
    """Audit, and hand the rows back with the result."""
    result, rows = audit(job)
    return replace(result, assignments=rows.native())


def publish_audit(request: Request, context: Context) -> Published:
    """Audit and publish the folder, unless a finished run of the same date has done so."""
    return publish(request, context, _write, audited_model(request, context))


def _write(job: Job, draft: Draft) -> Summary:
    result, rows = audit(job)
    return write_result(job, draft, result, result.to_dict(), rows)
