"""A sweep, from an opened job to a plan for each case, and from there to a published folder."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from spark_fair.context import Context
from spark_fair.data.problem import Problem
from spark_fair.errors import InfeasibleError, TooFewOpenedError
from spark_fair.inputs.job import Job
from spark_fair.job.describing import describe, with_audited_fairness
from spark_fair.job.problems import Problems, check_opened, loading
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
    """Make a plan for each k, α, slack and `max_opened`, from one read of the data."""
    grid = job.request.grid
    assert grid is not None
    opened: Sequence[int | None] = grid.max_opened or (None,)
    check_opened(job.siting, grid.k[-1] if AUTO in grid.k else grid.k[0], opened[-1])  # which is the loosest case
    found: dict[Case, FitResult | InfeasibleError] = {}
    baselines: dict[Case, Baseline | None] = {}
    with loading(job, grid.k, job.siting.beside_rows) as loaded:
        problems = Problems(job, loaded)
        for k in grid.k:
            for case, problem, result in _for_each_rule(job, problems, k, grid):
                found[case] = result
                if problem is not None and isinstance(result, FitResult):
                    baselines[case] = problems.today(problem, result.alpha, result.model)
        fits = {case: result for case, result in found.items() if isinstance(result, FitResult)}
        audited = with_audited_fairness(job, loaded, list(fits.values()), list(baselines.values()))
    if fits:
        found |= dict(zip(fits, completed(job, list(fits.values()), audited), strict=True))
    length = 4 if len(opened) > 1 else 3 if len(grid.slack) > 1 else 2
    return sweep_result(job, {case[:length]: found[case] for case in product(grid.k, grid.alpha, grid.slack, opened)})


_Solved = Iterator[tuple[Case, Problem | None, FitResult | InfeasibleError]]
_Starts = dict[float | str, np.ndarray]


def _for_each_rule(job: Job, problems: Problems, k: int | str, grid: Grid) -> _Solved:
    """Solve the cases of one k for each `max_opened`. These rise, so each may begin at the plans of the one before."""
    starts: _Starts = {}
    for max_opened in grid.max_opened or (None,):
        settings = replace(job.settings, k=k, max_opened=max_opened)
        solved: Iterable[tuple[Case, Problem | None, FitResult | InfeasibleError]]
        try:
            check_opened(job.siting, k, max_opened)
        except TooFewOpenedError as error:
            solved = [(case, None, error) for case in product([k], grid.alpha, grid.slack)]
        else:
            solved = _at_chosen_ks(problems, settings, grid) if k == AUTO else _at(problems, settings, grid, starts)
        for case, problem, result in solved:
            yield (*case, max_opened), problem, result


def _at(problems: Problems, settings: Settings, grid: Grid, starts: _Starts) -> _Solved:
    """Solve the cases of the k of `settings` from the `starts`, and put the places of their plans there."""
    k = settings.k
    forks = {alpha: problems.at(k, settings.max_opened).fork() for alpha in grid.alpha}
    for (alpha, slack), plan in sweeping.sweep(forks, settings, grid.slack, starts).items():
        if isinstance(plan, InfeasibleError):
            yield (k, alpha, slack), None, plan
            continue
        if slack == grid.slack[0]:
            starts[alpha] = forks[alpha].places(plan.solution.centers)
        yield (k, alpha, slack), forks[alpha], describe(forks[alpha], plan, replace(settings, alpha=alpha, slack=slack))


def _at_chosen_ks(problems: Problems, settings: Settings, grid: Grid) -> _Solved:
    """Solve the cases whose k is "auto". They share the search for the k of an infinite α."""
    choice = problems.k_choice(settings.max_opened)
    for alpha in grid.alpha:
        for slack in grid.slack:
            try:
                chosen = choice.choose(alpha)
                asked = replace(settings, k=chosen.k, alpha=alpha, slack=slack)
                problem = problems.at(chosen.k, settings.max_opened)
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
    """Name a case as in k20-alpha1.2, k20-alpha1.2-slack0.1 or k20-alpha1.2-slack0-max_opened3, as its key is long."""
    return "-".join(f"{name}{value}".removesuffix(".0") for name, value in zip(CASE_NAMES, case, strict=False))
