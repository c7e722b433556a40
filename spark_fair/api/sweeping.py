"""`sweep`: how many centers are needed, and what does fairness cost?"""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from spark_fair.api.arguments import arguments_of
from spark_fair.api.center_ids import completed
from spark_fair.api.coordinates import reading_of
from spark_fair.api.inputs import Inputs, check_axis_order
from spark_fair.core.settings import AUTO, Settings
from spark_fair.errors import InfeasibleError, InputError, SparkFairWarning
from spark_fair.pipeline.fitting import Case, sweep_table
from spark_fair.pipeline.results import FitResult
from spark_fair.pipeline.shares import column_for, limits_of, shares_of

MAX_CASES = 400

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
    if unknown := settings.keys() - (vars(Settings(1)).keys() - {"stability"}):
        raise TypeError(f"sweep() got an unexpected keyword argument {min(unknown)!r}")
    reading = reading_of(
        features, lat, lon, point, metric, id=id, has_distances=distances is not None, pair_columns=pair_columns
    )
    given, limits = (
        arguments_of(data, reading, weight, distances, settings.get("engine", Settings.engine)),
        limits_of(within),
    )
    common = Settings(1, metric=given.metric, within_limit=min(limits, default=None), **settings)
    ks, alphas = checked_grid(common, k, alpha)
    check_axis_order(given.columns.features, given.metric)
    siting = given.siting(sites, site_id, fixed_centers)
    given = siting.limit(given)
    with given.held():
        result = result_of(sweep_table(given.table, given.columns, common, ks, alphas, **siting.points), given, limits)
        result = replace(
            result, fits=dict(zip(result.fits, completed([*result.fits.values()], given, siting), strict=True))
        )
    for warning in warnings_of(result):
        warnings.warn(warning, SparkFairWarning, stacklevel=2)
    return result


def checked_grid(settings: Settings, k: Any, alpha: Any) -> tuple[list[int], list[float | str]]:
    """The distinct values of each, rising. Either may be one number or several."""
    ks, alphas = (
        sorted({getattr(replace(settings, **{name: value}), name) for value in _listed(given)}, key=_auto_last)
        for name, given in (("k", k), ("alpha", alpha))
    )
    if not 1 <= len(ks) * len(alphas) <= MAX_CASES:
        raise InputError(
            f"A sweep takes 1 to {MAX_CASES} cases; got {len(ks):,} values of k and {len(alphas):,} of alpha."
        )
    return ks, alphas


def result_of(
    outcomes: Mapping[Case, FitResult | InfeasibleError], inputs: Inputs, limits: Sequence[float]
) -> SweepResult:
    """One more pass finds the shares within the `limits`, if there are any."""
    fits = {case: outcome for case, outcome in outcomes.items() if isinstance(outcome, FitResult)}
    if limits and fits:
        shares = shares_of(inputs.table, [fit.model for fit in fits.values()], inputs.columns, limits).tolist()
        fits = {
            case: replace(fit, within_distance=dict(zip(limits, row, strict=True)))
            for (case, fit), row in zip(fits.items(), shares, strict=True)
        }
    rows = [
        {"k": k, "alpha": getattr(found, "alpha", math.nan if alpha == AUTO else alpha), **_figures(found)}
        | {
            column_for(limit): fits[k, alpha].within_distance[limit] if (k, alpha) in fits else math.nan
            for limit in limits
        }
        for (k, alpha), found in outcomes.items()
    ]
    table, is_auto = pd.DataFrame(rows).astype(_FIGURES), [alpha == AUTO for _, alpha in outcomes]
    return SweepResult(table.assign(auto=is_auto) if any(is_auto) else table, fits)


def warnings_of(result: SweepResult) -> list[str]:
    """The first few distinct warnings. Neighbouring cases tend to say the same with other figures."""
    return list(dict.fromkeys(warning for fit in result.fits.values() for warning in fit.warnings))[:_MOST_WARNINGS]


def _auto_last(value: float | str) -> tuple[bool, float | str]:
    return value == AUTO, value


def _listed(given: Any) -> Iterable[Any]:
    return given if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _figures(outcome: FitResult | InfeasibleError) -> dict[str, Any]:
    figures = {name: getattr(outcome, name, None) for name in _FIGURES}
    if isinstance(outcome, FitResult):
        return figures
    return figures | {"alpha_met": False, "alpha_feasible": False if outcome.is_proven else None}
