"""The figures of a result under the keys of `summary.json` and `to_dict`. `docs/outputs.md` defines each key."""

from collections.abc import Mapping, Sized
from typing import Any

from spark_fair.assignment import ServedRows, keys_of
from spark_fair.inputs.job import Job
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.roads.road_table import RoadTable
from spark_fair.model import Model
from spark_fair.request import Request
from spark_fair.results.naming import Names
from spark_fair.results.result import (
    IF_LOST,
    AuditResult,
    Backup,
    Changes,
    Comparison,
    FitResult,
    Loads,
    Outliers,
    Result,
)
from spark_fair.settings import taken_by
from spark_fair.storage.summary_format import as_json, summary_of

Summary = dict[str, Any]

_LISTED_ROWS = 10
_COMPARED = (
    *("cost", "mean_distance", "fairness", "fairness_before", "fairness_after"),
    *("better_weight", "worse_weight", "largest_increase", "total_weight"),
)
_OF_EVERY_RESULT = (
    *("k", "algorithm", "cost", "mean_distance", "fairness", "fairness_witnessed"),
    *("total_weight", "dropped", "warnings"),
)
_OF_A_FIT = (
    *("alpha", "alpha_met", "alpha_feasible", "cost_lower_bound", "min_alpha_lower_bound", "optimal"),
    *("fixed_clusters", "unreachable_weight", "fresh_mean_distance"),
    *("objective", "objective_value", "objective_bound", "objective_optimal"),
    *("slack", "cost_before_slack", "limit", "k_lower_bound", "k_without_alpha", "time_limit_reached"),
)


def settings_of(request: Request, model: Model | None) -> dict[str, Any]:
    """List what a request says, apart from its data. `model` is as for `open_job`."""
    settings = {name: getattr(request.settings, name) for name in taken_by(request.command)}
    settings |= dict.fromkeys(request.left_open)
    if request.grid:
        settings |= vars(request.grid)
    settings |= {name: value for name, value in vars(request.reading).items() if name != "metric"}
    settings |= {name: getattr(request, name) for name in ("within", "group", "site_id", "unit", "accept", "name_rows")}
    if request.command in ("fit", "audit"):
        settings["backup"] = request.backup or None  # which a retry takes to be the same as a summary without the key
    if request.command == "audit" and not request.settings.has_capacities:
        settings["objective"] = None
    if request.data.roads is not None:
        settings |= {"roads": request.data.roads, **vars(request.travel(model))}
    return settings | request.columns_to_add(model)


def summary_for_caller(job: Job, figures: Summary) -> Summary:
    """Assemble the summary that a result holds, which has no date and no files."""
    settled = {name: getattr(job.settings, name) for name in job.request.left_open}
    settings = settings_of(job.request, None) | settled | {"weight": job.inputs.columns.weight}
    settings["demand"] = job.inputs.columns.demand
    record = {"command": job.request.command, "settings": as_json(settings), "left_open": list(settled)}
    return summary_of(job.context.stages, record, figures)


def figures_of(job: Job, result: Result, names: Names) -> Summary:
    """List the figures of a fit or an audit. `names` holds the ids of the rows that it lists."""
    figures = {
        "rows": result.rows,
        **model_figures(result.model, job),
        **{name: getattr(result, name) for name in _OF_EVERY_RESULT},
        "sites": len(job.siting.sites.points) if job.siting.sites else None,
        "worst_rows": _listed(result.worst, names, has_ratios=True),
        "farthest_rows": _listed(result.farthest, names, has_ratios=False),
        "comparison": comparison_figures(result.comparison),
        **backup_figures(result.backup),
        **load_figures(result.loads, result.loads_before),
        **share_figures(result.outliers, result.within_distance, result.groups),
    }
    if isinstance(result, FitResult):
        return figures | _fit_figures(result)
    assert isinstance(result, AuditResult)
    return figures | _audit_figures(result)


def reading_figures(job: Job) -> Summary:
    """List how distances are measured and, if they are from a table, the number of its sites."""
    table = job.inputs.table
    return {
        "metric": job.inputs.metric,
        "table_sites": len(table.matrix.sites) if isinstance(table, MatrixTable) else None,
        "features": list(job.inputs.columns.features),
        **({"roads": table.figures} if isinstance(table, RoadTable) else {}),
        "engine": "spark" if table.is_spark else "local",
    }


def model_figures(model: Model, job: Job) -> Summary:
    """List the number of centers, and what their distances are measured on."""
    return {"centers": len(model.centers), **reading_figures(job), "unit": job.unit(model.geometry.spread is not None)}


def comparison_figures(comparison: Comparison | None) -> Summary | None:
    """List today's figures, who gains and who loses, and how many centers change."""
    if comparison is None:
        return None
    kept = int((comparison.clusters >= 0).sum())
    return {
        **{name: getattr(comparison, name) for name in _COMPARED},
        "within_distance": _by_distance(comparison.within_distance),
        "centers": len(comparison.clusters),
        "kept": kept,
        "opened": len(comparison.weights_after) - kept,
        "closed": len(comparison.clusters) - kept,
        "largest_increases": comparison.losers,
        "largest_ratio_increase": comparison.largest_ratio_increase and comparison.largest_ratio_increase._asdict(),
        "opened_centers": [center._asdict() for center in comparison.opened_centers],
        "closed_centers": [center._asdict() for center in comparison.closed_centers],
    }


def backup_figures(backup: Backup | None) -> Summary:
    """List the center whose loss hurts most, and the shares that have two centers nearby."""
    if backup is None or backup.worst is None:
        return {"backup": None, "within_distance_twice": {}}
    if_lost = {name: float(getattr(backup, name)[backup.worst_cluster]) for name in (*IF_LOST, "stranded_weight")}
    return {
        "backup": backup.worst._asdict() | if_lost,
        "within_distance_twice": _by_distance(backup.within_distance_twice),
    }


def load_figures(loads: Loads | None, before: Loads | None = None) -> Summary:
    """List the loads against the capacities, also those of today's centers, and what it costs to keep them."""
    if loads is None:
        return {}
    diverted = float(loads.sent.sum())
    figures = _against_capacities(loads)
    return {
        **{name: figures.pop(name) for name in ("largest_load", "least_load")},
        "diverted_weight": diverted,
        "loads": {
            **figures,
            "mean_detour": loads.total_detour / diverted if diverted else 0.0,
            "longest_detour": loads.longest_detour,
            "today": before and _against_capacities(before),
        },
    }


def _against_capacities(loads: Loads) -> Summary:
    return {
        "largest_load": float(loads.load.max()),
        "least_load": float(loads.load.min()),
        "total_demand": float(loads.load.sum()),
        "total_capacity": float(loads.capacity.sum()),
        "over_capacity": int(loads.is_over.sum()),
        "excess": float((loads.load - loads.capacity)[loads.is_over].sum()),
        "under_min_load": int(loads.is_under.sum()),
    }


def share_figures(outliers: Outliers | None, within_distance: Mapping[float, float], groups: Sized | None) -> Summary:
    """List the outliers, the shares within distances, and the number of groups."""
    return {
        "outliers": outliers and vars(outliers),
        "within_distance": _by_distance(within_distance),
        "groups": None if groups is None else len(groups),
    }


def _fit_figures(result: FitResult) -> Summary:
    return {
        "epsilon": result.settings.epsilon,
        **{name: getattr(result, name) for name in _OF_A_FIT},
        "alternative": result.alternative and vars(result.alternative),
        "trace": [vars(point) for point in result.trace],
        "changes": result.changes and _change_figures(result.changes),
        "failed_gates": [],
    }


def _audit_figures(result: AuditResult) -> Summary:
    is_exact = result.algorithm == "exact"
    return {
        "within": {f"{radii:g}": share for radii, share in result.within.items()},
        "accuracy": {
            **dict.fromkeys(("cost", "mean_distance", "distance", "worst_rows", "within_distance"), "exact"),
            "fairness": "exact" if is_exact else "upper bound",
            "fairness_witnessed": "exact" if is_exact else "lower bound",
            **dict.fromkeys(("within", "fair_radius", "ratio"), "exact" if is_exact else "estimate"),
        },
    }


def _change_figures(changes: Changes) -> Summary:
    """List how the centers differ from the previous ones. A run into a folder fills in the path of those."""
    return {
        "previous": None,
        "kept": changes.kept,
        "moved": [{"cluster": cluster, "distance": distance} for cluster, distance in sorted(changes.moved.items())],
        "added": changes.added,
        "removed": changes.removed,
        **({} if changes.vacated is None else {"vacated": changes.vacated}),
    }


def _by_distance(shares: Mapping[float, float]) -> dict[str, float]:
    return {f"{distance:.15g}": share for distance, share in shares.items()}


def _listed(rows: ServedRows, found: Names, *, has_ratios: bool) -> list[dict[str, Any]]:
    held = {"point": rows.points, "weight": rows.weight, "cluster": rows.cluster, "distance": rows.distance}
    if has_ratios:
        held |= {"fair_radius": rows.radius, "ratio": rows.ratio}
    ids = found.ids(keys_of(rows.points)) if rows.ids is None else rows.ids
    return [{"id": id_, **{key: each[row] for key, each in held.items()}} for row, id_ in enumerate(ids[:_LISTED_ROWS])]
