"""The cases of a sweep, as a table and as a summary."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from spark_fair.errors import InfeasibleError, LimitError, TooFewOpenedError
from spark_fair.inputs.job import Job
from spark_fair.report.comparison import changed_names
from spark_fair.report.scene import Presentation, Presented
from spark_fair.results.catchments import catchment_warning
from spark_fair.results.groups import column_for
from spark_fair.results.result import FitResult
from spark_fair.results.summary import Summary, comparison_figures, load_figures, reading_figures, summary_for_caller
from spark_fair.settings import AUTO

# A sweep's key for one fit: (k, alpha), or (k, alpha, slack) if there are several slacks. With several values of
# max_opened it has all four.
Case = tuple[Any, ...]

CASE_NAMES = ("k", "alpha", "slack", "max_opened")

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
    """The plans of a sweep. `table` has a row for each k, α, slack and `max_opened`, all rising.

    `fits[k, alpha]` is there if the case has centers; with several slacks the key is `(k, alpha, slack)`, and with
    several of `max_opened` it is `(k, alpha, slack, max_opened)`. A case "auto" comes last. Its row has the number that
    was chosen, and True in a column `auto` for α or `auto_k` for k.
    `cases` holds the key of each row, and `failures` the error of each case without centers.
    """

    table: pd.DataFrame
    fits: dict[Case, FitResult] = field(repr=False)
    failures: dict[Case, InfeasibleError] = field(repr=False)
    cases: tuple[Case, ...] = field(repr=False)
    presentation: Presentation | None = field(default=None, repr=False)


def sweep_result(job: Job, outcomes: Mapping[Case, FitResult | InfeasibleError]) -> SweepResult:
    """Lay out the cases as a table. The columns for "auto" and for limits are there only where they apply."""
    request = job.request
    assert request.grid is not None
    types: dict[str, Any] = {"k": int, "alpha": float, **_FIGURES}
    types |= {column_for(distance): float for distance in request.within}
    if AUTO in request.grid.alpha:
        types["auto"] = bool
    types |= {"slack": float, **_OBJECTIVE_FIGURES}
    if request.settings.distance_limit is not None or request.settings.has_capacities:
        types |= {"limit_met": "boolean", "workable_k": "Int64"}
    if AUTO in request.grid.k:
        types |= {"k": "Int64", "auto_k": bool, "k_lower_bound": "Int64"}

    if request.settings.has_capacities:
        types |= dict.fromkeys(("largest_load", "least_load", "diverted_weight"), float)
    if any(isinstance(outcome, FitResult) and outcome.comparison for outcome in outcomes.values()):
        types |= dict.fromkeys(_COMPARED, float)

    shared: dict[str, Any] = {"slack": request.grid.slack[0]}
    if request.grid.max_opened:
        types |= {"max_opened": int, "max_opened_met": bool, "opened": object, "closed": object}
        shared["max_opened"] = request.grid.max_opened[0]

    rows = [shared | _row(case, outcome, types) for case, outcome in outcomes.items()]
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    fits = {case: outcome for case, outcome in outcomes.items() if isinstance(outcome, FitResult)}
    failures = {case: outcome for case, outcome in outcomes.items() if isinstance(outcome, InfeasibleError)}
    result = SweepResult(table, fits, failures, tuple(outcomes))
    return replace(result, presentation=Presentation(summary_for_caller(job, _figures(job, result))))


def _figures(job: Job, result: SweepResult) -> Summary:
    rows = result.table.astype(object).where(result.table.notna(), None).to_dict("records")
    for case, row in zip(result.cases, rows, strict=True):
        fit = result.fits.get(case)
        row["limit"] = fit and fit.limit
        row["comparison"] = fit and comparison_figures(fit.comparison)
        if job.settings.has_capacities:
            row["loads"] = fit and load_figures(fit.loads, fit.loads_before)["loads"]
    first = next(iter(result.fits.values()), None)
    return {
        "rows": first and first.rows,
        "total_weight": first and first.total_weight,
        **reading_figures(job),
        "unit": job.unit(job.settings.scale != "none"),
        "sites": len(job.siting.sites.points) if job.siting.sites else None,
        "cases": rows,
        "dropped": first.dropped if first else {},
        "time_limit_reached": any(fit.time_limit_reached for fit in result.fits.values()),
        "warnings": _warnings(result),
    }


def _warnings(result: SweepResult) -> list[str]:
    """The first few distinct warnings. Neighbouring cases tend to say the same with other figures."""
    idle = {case: warning for case, fit in result.fits.items() if (warning := catchment_warning(fit))}
    every = (warning for fit in result.fits.values() for warning in fit.warnings)
    distinct = [warning for warning in dict.fromkeys(every) if warning not in idle.values()]
    if not idle:
        return distinct[:_MOST_WARNINGS]
    case, warning = next(iter(idle.items()))
    name = ", ".join(f"{setting} = {value}" for setting, value in zip(CASE_NAMES, case, strict=False))
    others = f" In all, {len(idle):,} cases have such centers." if len(idle) > 1 else ""
    return [*distinct[:_MOST_WARNINGS], f"In the case {name}: {warning}{others}"]


def _row(case: Case, outcome: FitResult | InfeasibleError, names: Iterable[str]) -> dict[str, Any]:
    asked = dict(zip(CASE_NAMES, case, strict=False))
    row = {name: getattr(outcome, name) for name in names if hasattr(outcome, name)}
    row |= {name: value for name, value in asked.items() if value != AUTO}
    row |= {"auto": asked["alpha"] == AUTO, "auto_k": asked["k"] == AUTO}
    row["max_opened_met"] = not isinstance(outcome, TooFewOpenedError)
    if isinstance(outcome, FitResult):
        shares = {column_for(distance): share for distance, share in outcome.within_distance.items()}
        compared = {name: getattr(outcome.comparison, name) for name in _COMPARED if outcome.comparison}
        return row | shares | compared | changed_names(comparison_figures(outcome.comparison)) | {"limit_met": True}
    if isinstance(outcome, TooFewOpenedError):
        return row | {"alpha_met": False}
    if isinstance(outcome, LimitError):  # which says nothing of α
        return row | {"alpha_met": False, "limit_met": False}
    return row | {"alpha_met": False, "alpha_feasible": False if outcome.is_proven else None}
