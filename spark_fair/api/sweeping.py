"""`sweep`: how many centers are needed, and what does fairness cost?"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from spark_fair.api.arguments import job_from
from spark_fair.api.catchments import catchment_warning
from spark_fair.api.completing import completed
from spark_fair.api.figures import Figures, comparison_figures, reading_figures, summary_for_caller
from spark_fair.api.fitting import warn_caller
from spark_fair.api.job import Job
from spark_fair.api.request import Request, request_of
from spark_fair.core.notes import taking_notes
from spark_fair.core.settings import AUTO, Settings, taken_by
from spark_fair.errors import InfeasibleError, LimitError
from spark_fair.pipeline.applying.shares import column_for, shares_of
from spark_fair.pipeline.fitting import Case, sweep_table
from spark_fair.pipeline.results import FitResult
from spark_fair.report.presentation import Presentation, Presented

Outcome = FitResult | InfeasibleError

CASE_NAMES = ("k", "alpha", "slack")

_MOST_WARNINGS = 5
_COMPARED = ("better_weight", "worse_weight", "largest_increase")
_FIGURES = {
    "cost": float,
    "fairness": float,
    "fairness_witnessed": float,
    "alpha_met": bool,
    "alpha_feasible": "boolean",
    "cost_lower_bound": float,
    "min_alpha_lower_bound": float,
    "workable_alpha": float,
    "algorithm": object,
}
_OBJECTIVE_FIGURES = {
    "mean_distance": float,
    "objective_value": float,
    "objective_bound": float,
    "objective_optimal": "boolean",
    "optimal": "boolean",
}


@dataclass(frozen=True, eq=False)
class SweepResult(Presented):
    """The plans of a sweep. `table` has a row for each k, α and slack, all rising.

    `fits[k, alpha]` is there if the case has centers; with several slacks the key is `(k, alpha, slack)`. A case
    "auto" comes last. Its row has the number that was chosen, and True in a column `auto` for α or `auto_k` for k.
    """

    table: pd.DataFrame
    fits: dict[Case, FitResult] = field(repr=False)
    _presentation: Presentation | None = field(default=None, repr=False)


def sweep(
    data: Any,
    k: int | str | Iterable[int | str],
    alpha: float | str | Iterable[float | str] | None = None,
    *,
    features: Sequence[str] | str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    weight: Any = None,
    metric: str | None = None,
    fixed_centers: Any = None,
    point: str | None = None,
    id: str | None = None,
    sites: Any = None,
    site_id: str | None = None,
    distances: Any = None,
    pair_columns: Sequence[str] | None = None,
    within: float | Sequence[float] | None = None,
    slack: float | Iterable[float] = Settings.slack,
    unreachable: float | None = None,
    site_coordinates: Sequence[str] | str | None = None,
    compare: Any = None,
    unit: str | None = None,
    accept: Sequence[str] | str | None = None,
    name_rows: bool = False,
    **settings: Any,
) -> SweepResult:
    """Fit each `k` with each `alpha` and `slack`, from one read of the data. A case with no solution is a row too.

    The other arguments are those of `fit`, without `previous`, `stability` and `group`.
    """
    given = dict(locals()) | settings
    if unknown := settings.keys() - taken_by("sweep"):
        raise TypeError(f"sweep() got an unexpected keyword argument {min(unknown)!r}")
    request = request_of("sweep", given)
    with taking_notes(request.accept):
        job, ordered = job_from(request, given)
        with job.inputs.held():
            outcomes = run_sweep(job)
            result = result_of(outcomes, job.request)
            fits = completed(list(result.fits.values()), job, ordered)
        presentation = Presentation(summary_for_caller(job, sweep_figures(job, result, list(outcomes))))
    warn_caller(warnings_of(result))
    return replace(result, fits=dict(zip(result.fits, fits, strict=True)), _presentation=presentation)


def run_sweep(job: Job) -> dict[Case, Outcome]:
    """The work that the function `sweep` and the command share: solve each case, and total its shares in one pass."""
    inputs = job.inputs
    grid = job.request.grid
    assert grid is not None
    outcomes = sweep_table(
        inputs.table,
        inputs.columns,
        job.settings,
        grid.k,
        grid.alpha,
        stages=job.stages,
        slacks=grid.slack,
        today=job.today,
        lists=job.siting.beside_rows,
        **job.siting.points,
    )
    fits = {case: outcome for case, outcome in outcomes.items() if isinstance(outcome, FitResult)}
    if fits and (within := job.request.within):
        with job.stages.stage("rate"):
            models = [fit.model for fit in fits.values()]
            first = next(iter(fits.values()))
            shares = shares_of(inputs.table, models, inputs.columns, (first.rows, first.fingerprint), within)
            job.stages.count_pass()
        for (case, fit), row in zip(fits.items(), shares.tolist(), strict=True):
            outcomes[case] = replace(fit, within_distance=dict(zip(within, row, strict=True)))
    return outcomes


def result_of(outcomes: Mapping[Case, Outcome], request: Request) -> SweepResult:
    """Lay out the cases as a table. The columns for "auto" and for a distance limit are there only where they apply."""
    assert request.grid is not None
    types: dict[str, Any] = {"k": int, "alpha": float, **_FIGURES}
    types |= {column_for(distance): float for distance in request.within}
    if AUTO in request.grid.alpha:
        types["auto"] = bool
    types |= {"slack": float, **_OBJECTIVE_FIGURES}
    if request.settings.distance_limit is not None:
        types |= {"limit_met": "boolean", "workable_k": "Int64"}
    if AUTO in request.grid.k:
        types |= {"k": "Int64", "auto_k": bool, "k_lower_bound": "Int64"}

    if any(isinstance(outcome, FitResult) and outcome.comparison for outcome in outcomes.values()):
        types |= dict.fromkeys(_COMPARED, float)

    rows = [{"slack": request.grid.slack[0]} | _row(case, outcome, types) for case, outcome in outcomes.items()]
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    return SweepResult(table, {case: outcome for case, outcome in outcomes.items() if isinstance(outcome, FitResult)})


def sweep_figures(job: Job, result: SweepResult, cases: Sequence[Case]) -> Figures:
    """List the figures of a sweep for its summary. The rows of its table are in the order of `cases`."""
    rows = result.table.astype(object).where(result.table.notna(), None).to_dict("records")
    for case, row in zip(cases, rows, strict=True):
        fit = result.fits.get(case)
        row["limit"] = fit and fit.limit
        row["comparison"] = fit and comparison_figures(fit.comparison)
    first = next(iter(result.fits.values()), None)
    return {
        "rows": first and first.rows,
        "total_weight": first and first.total_weight,
        **reading_figures(job),
        "features": list(job.inputs.columns.features),
        "unit": job.unit(job.settings.scale != "none"),
        "engine": "spark" if job.inputs.table.is_spark else "local",
        "sites": len(job.siting.sites.points) if job.siting.sites else None,
        "cases": rows,
        "dropped": first.dropped if first else {},
        "time_limit_reached": any(fit.time_limit_reached for fit in result.fits.values()),
        "warnings": warnings_of(result),
    }


def warnings_of(result: SweepResult) -> list[str]:
    """The first few distinct warnings. Neighbouring cases tend to say the same with other figures."""
    distinct = list(dict.fromkeys(warning for fit in result.fits.values() for warning in fit.warnings))
    idle = {case: warning for case, fit in result.fits.items() if (warning := catchment_warning(fit))}
    if not idle:
        return distinct[:_MOST_WARNINGS]
    case, warning = next(iter(idle.items()))
    name = ", ".join(f"{setting} = {value}" for setting, value in zip(CASE_NAMES, case, strict=False))
    others = f" In all, {len(idle):,} cases have such centers." if len(idle) > 1 else ""
    return [*distinct[:_MOST_WARNINGS], f"In the case {name}: {warning}{others}"]


def _row(case: Case, outcome: Outcome, names: Iterable[str]) -> dict[str, Any]:
    asked = dict(zip(CASE_NAMES, case, strict=False))
    row = {name: getattr(outcome, name) for name in names if hasattr(outcome, name)}
    row |= {name: value for name, value in asked.items() if value != AUTO}
    row |= {"auto": asked["alpha"] == AUTO, "auto_k": asked["k"] == AUTO}
    if isinstance(outcome, FitResult):
        shares = {column_for(distance): share for distance, share in outcome.within_distance.items()}
        compared = {name: getattr(outcome.comparison, name) for name in _COMPARED if outcome.comparison}
        return row | shares | compared | {"limit_met": True}
    if isinstance(outcome, LimitError):  # which says nothing of α
        return row | {"alpha_met": False, "limit_met": False}
    return row | {"alpha_met": False, "alpha_feasible": False if outcome.is_proven else None}
