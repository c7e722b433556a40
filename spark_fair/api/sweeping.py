"""`sweep`: how many centers are needed, and what does fairness cost?"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from spark_fair.api.arguments import job_from
from spark_fair.api.center_ids import completed
from spark_fair.api.fitting import warn_caller
from spark_fair.api.job import Job
from spark_fair.api.request import request_of
from spark_fair.core.settings import AUTO, Settings, taken_by
from spark_fair.errors import InfeasibleError
from spark_fair.pipeline.fitting import Case, sweep_table
from spark_fair.pipeline.results import FitResult
from spark_fair.pipeline.shares import column_for, shares_of

Outcome = FitResult | InfeasibleError

_MOST_WARNINGS = 5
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


@dataclass(frozen=True, eq=False)
class SweepResult:
    """`table` has a row for each k and α, both rising. `fits[k, alpha]` is there if the case has centers.

    The case "auto" comes last for its k, and its row has the chosen α and True in a column `auto`.
    """

    table: pd.DataFrame
    fits: dict[Case, FitResult] = field(repr=False)


def sweep(
    data: Any,
    k: int | Iterable[int],
    alpha: float | str | Iterable[float | str] = Settings.alpha,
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
    **settings: Any,
) -> SweepResult:
    """A fit for each pair of `k` and `alpha`, from one read of the data. A case with no solution is a row of the table.

    The other arguments are those of `fit`, without `previous`, `stability` and `group`.
    """
    given = dict(locals()) | settings
    if unknown := settings.keys() - taken_by("sweep"):
        raise TypeError(f"sweep() got an unexpected keyword argument {min(unknown)!r}")
    job, ordered = job_from(request_of("sweep", given), given)
    with job.inputs.held():
        result = result_of(run_sweep(job), job.request.within)
        fits = completed(list(result.fits.values()), job, ordered)
    warn_caller(warnings_of(result))
    return replace(result, fits=dict(zip(result.fits, fits, strict=True)))


def run_sweep(job: Job) -> dict[Case, Outcome]:
    """The work that the function `sweep` and the command share: solve each case, and total its shares in one pass."""
    inputs = job.inputs
    grid = job.request.grid
    assert grid is not None
    outcomes = sweep_table(
        inputs.table, inputs.columns, job.settings, grid.k, grid.alpha, stages=job.stages, **job.siting.points
    )
    fits = {case: outcome for case, outcome in outcomes.items() if isinstance(outcome, FitResult)}
    if fits and (within := job.request.within):
        with job.stages.stage("rate"):
            shares = shares_of(inputs.table, [fit.model for fit in fits.values()], inputs.columns, within)
            job.stages.count_pass()
        for (case, fit), row in zip(fits.items(), shares.tolist(), strict=True):
            outcomes[case] = replace(fit, within_distance=dict(zip(within, row, strict=True)))
    return outcomes


def result_of(outcomes: Mapping[Case, Outcome], within: Sequence[float]) -> SweepResult:
    """Lay out the cases as a table, with a column of shares for each distance of `within`."""
    table = pd.DataFrame([_row(case, outcome, within) for case, outcome in outcomes.items()]).astype(_FIGURES)
    is_auto = [case[1] == AUTO for case in outcomes]
    if any(is_auto):
        table["auto"] = is_auto
    return SweepResult(table, {case: outcome for case, outcome in outcomes.items() if isinstance(outcome, FitResult)})


def warnings_of(result: SweepResult) -> list[str]:
    """The first few distinct warnings. Neighbouring cases tend to say the same with other figures."""
    return list(dict.fromkeys(warning for fit in result.fits.values() for warning in fit.warnings))[:_MOST_WARNINGS]


def _row(case: Case, outcome: Outcome, within: Sequence[float]) -> dict[str, Any]:
    k, alpha = case[:2]
    row: dict[str, Any] = {"k": k, "alpha": math.nan if alpha == AUTO else alpha}
    row |= {name: getattr(outcome, name, None) for name in _FIGURES}
    row |= {column_for(distance): math.nan for distance in within}
    if isinstance(outcome, FitResult):
        row["alpha"] = outcome.alpha
        return row | {column_for(distance): share for distance, share in outcome.within_distance.items()}
    return row | {"alpha_met": False, "alpha_feasible": False if outcome.is_proven else None}
