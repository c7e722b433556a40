"""A sweep, from an opened job to a plan for each case, and from there to a published folder."""

from collections.abc import Iterator
from dataclasses import replace

from spark_fair.context import Context
from spark_fair.data.problem import Problem
from spark_fair.errors import InfeasibleError
from spark_fair.inputs.job import Job
from spark_fair.job.describing import describe, with_audited_fairness
from spark_fair.job.problems import Problems, loading
from spark_fair.publish.course import Draft, publish
from spark_fair.publish.destination import Published
from spark_fair.publish.files import write_plan, write_report
from spark_fair.request import Grid, Request
from spark_fair.results.cases import CASE_NAMES, Case, SweepResult, sweep_result
from spark_fair.results.completing import completed
from spark_fair.results.result import Baseline, FitResult
from spark_fair.results.summary import Summary
from spark_fair.settings import AUTO, Settings
from spark_fair.solver import sweep as sweeping
from spark_fair.solver.solve import solve
from spark_fair.storage.centers_file import to_csv


def sweep(job: Job) -> SweepResult:
    """Make a plan for each k, α and slack. The data is read once, and radii are computed once for each k."""
    grid = job.request.grid
    assert grid is not None
    found: dict[Case, FitResult | InfeasibleError] = {}
    baselines: dict[Case, Baseline | None] = {}
    with loading(job, grid.k, job.siting.beside_rows) as loaded:
        problems = Problems(job, loaded)
        for k in grid.k:
            solved = _at_chosen_ks(problems, job.settings, grid) if k == AUTO else _at(k, problems, job.settings, grid)
            for case, problem, result in solved:
                found[case] = result
                if problem is not None and isinstance(result, FitResult):
                    baselines[case] = problems.today(problem, result.alpha)
        fits = {case: result for case, result in found.items() if isinstance(result, FitResult)}
        audited = with_audited_fairness(job, loaded, list(fits.values()), list(baselines.values()))
    if fits:
        found |= dict(zip(fits, completed(job, list(fits.values()), audited), strict=True))
    cases = [(k, alpha, slack) for k in grid.k for alpha in grid.alpha for slack in grid.slack]
    return sweep_result(job, {(case if len(grid.slack) > 1 else case[:2]): found[case] for case in cases})


_Solved = Iterator[tuple[Case, Problem | None, FitResult | InfeasibleError]]


def _at(k: int, problems: Problems, settings: Settings, grid: Grid) -> _Solved:
    forks = {alpha: problems.at(k).fork() for alpha in grid.alpha}
    for (alpha, slack), plan in sweeping.sweep(forks, replace(settings, k=k), grid.slack).items():
        asked = replace(settings, k=k, alpha=alpha, slack=slack)
        result = plan if isinstance(plan, InfeasibleError) else describe(forks[alpha], plan, asked)
        yield (k, alpha, slack), forks[alpha], result


def _at_chosen_ks(problems: Problems, settings: Settings, grid: Grid) -> _Solved:
    """Solve the cases whose k is "auto". They share the search for the k of an infinite α."""
    choice = problems.k_choice()
    for alpha in grid.alpha:
        for slack in grid.slack:
            try:
                chosen = choice.choose(alpha)
                asked = replace(settings, k=chosen.k, alpha=alpha, slack=slack)
                problem = problems.at(chosen.k)
                plan = solve(problem, asked, None, chosen)
            except InfeasibleError as error:
                yield (AUTO, alpha, slack), None, error
            else:
                yield (AUTO, alpha, slack), problem, describe(problem, plan, asked, None, chosen)


def publish_sweep(request: Request, context: Context) -> Published:
    """Sweep and publish the folder, unless a finished run of the same date has done so."""
    return publish(request, context, _write)


def _write(job: Job, draft: Draft) -> Summary:
    result = sweep(job)
    if not result.fits:
        raise list(result.failures.values())[-1]  # which is that of the loosest case
    summary = result.to_dict()
    with job.context.stage("write"):
        (draft.folder / "sweep.csv").write_text(to_csv(result.table))
        for case, row in zip(result.cases, summary["cases"], strict=True):
            row["folder"] = f"fits/{_folder_name(case)}" if case in result.fits else None
            if case in result.fits:
                write_plan(job, result.fits[case], draft.folder / row["folder"])
    for warning in summary["warnings"]:
        job.context.warn(warning)
    return write_report(draft, summary)


def _folder_name(case: Case) -> str:
    """Name a case as in k20-alpha1.2, or k20-alpha1.2-slack0.1 among several slacks."""
    return "-".join(f"{name}{value}".removesuffix(".0") for name, value in zip(CASE_NAMES, case, strict=False))
