"""The figures of a result as `summary.json` and `to_dict` give them. `docs/outputs.md` defines each key."""

from collections.abc import Mapping, Sized
from typing import Any

from spark_fair.api.job import Job
from spark_fair.api.request import Request
from spark_fair.core.model import Model
from spark_fair.core.served_rows import ServedRows
from spark_fair.core.settings import taken_by
from spark_fair.pipeline.applying.nearest_center import keys_of
from spark_fair.pipeline.applying.row_ids import Names
from spark_fair.pipeline.applying.shares import Shares
from spark_fair.pipeline.results import Changes, Comparison, FitResult, Outliers, Survey
from spark_fair.storage.summary_format import as_json, summary_of
from spark_fair.tables.matrix.table import MatrixTable

Figures = dict[str, Any]

_LISTED_ROWS = 10
_COMPARED = ("cost", "mean_distance", "fairness", "better_weight", "worse_weight", "largest_increase", "total_weight")
_FIT_FIGURES = (
    *("alpha", "alpha_met", "alpha_feasible"),
    *("cost_lower_bound", "min_alpha_lower_bound", "optimal", "fixed_clusters", "warnings"),
    *("total_weight", "mean_distance", "unreachable_weight", "fresh_mean_distance"),
    *("objective", "objective_value", "objective_bound", "objective_optimal"),
    *("slack", "cost_before_slack", "limit", "k_lower_bound", "k_without_alpha"),
    "time_limit_reached",
)


def settings_of(request: Request, model: Model | None) -> dict[str, Any]:
    """List what a request says, apart from its data. `model` is as for `job_of`."""
    settings = {name: getattr(request.settings, name) for name in taken_by(request.command)}
    settings |= dict.fromkeys(request.left_open)
    if request.grid:
        settings |= vars(request.grid)
    settings |= {name: value for name, value in vars(request.reading).items() if name != "metric"}
    settings |= {"within": request.within, "group": request.group, "site_id": request.site_id, "unit": request.unit}
    settings |= {"accept": request.accept, "name_rows": request.name_rows}
    return settings | request.columns_to_add(model)


def summary_for_caller(job: Job, figures: Figures) -> dict[str, Any]:
    """Assemble the summary of a call from Python, which has no date, no files and no gates."""
    settled = {name: getattr(job.settings, name) for name in job.request.left_open}
    settings = settings_of(job.request, None) | settled | {"weight": job.inputs.columns.weight}
    record = {"command": job.request.command, "settings": as_json(settings), "left_open": list(settled)}
    return summary_of(job.stages, record, figures)


def reading_figures(job: Job) -> Figures:
    """List how distances are measured and, if they are from a table, the number of its sites."""
    table = job.inputs.table
    return {
        "metric": job.inputs.metric,
        "table_sites": len(table.matrix.sites) if isinstance(table, MatrixTable) else None,
    }


def model_figures(model: Model, job: Job) -> Figures:
    """List the number of centers, and what their distances are measured on."""
    return {
        "centers": len(model.centers),
        **reading_figures(job),
        "features": list(job.inputs.columns.features),
        "unit": job.unit(model.geometry.spread is not None),
        "engine": "spark" if job.inputs.table.is_spark else "local",
    }


def service_figures(job: Job, found: FitResult | Survey, names: Names) -> Figures:
    """List how the centers of a fit or an audit serve the rows. `names` holds the ids of the rows that it names."""
    return {
        "rows": found.rows,
        **model_figures(found.model, job),
        **{name: getattr(found, name) for name in ("algorithm", "cost", "fairness", "fairness_witnessed", "dropped")},
        "sites": len(job.siting.sites.points) if job.siting.sites else None,
        "worst_rows": _listed(found.worst, names, has_ratios=True),
        "farthest_rows": _listed(found.farthest, names, has_ratios=False),
        "comparison": comparison_figures(found.comparison),
    }


def comparison_figures(comparison: Comparison | None) -> Figures | None:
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
    }


def audit_figures(job: Job, survey: Survey, shares: Shares) -> Figures:
    """List what an audit has beyond the figures of `service_figures`."""
    is_exact = survey.algorithm == "exact"
    return {
        "k": job.settings.k,
        "total_weight": survey.total_weight,
        "mean_distance": shares.mean_distance,
        "within": {f"{radii:g}": share for radii, share in shares.within.items()},
        "accuracy": {
            **dict.fromkeys(("cost", "mean_distance", "distance", "worst_rows", "within_distance"), "exact"),
            "fairness": "exact" if is_exact else "upper bound",
            "fairness_witnessed": "exact" if is_exact else "lower bound",
            **dict.fromkeys(("within", "fair_radius", "ratio"), "exact" if is_exact else "estimate"),
        },
        "warnings": survey.warnings,
    }


def fit_figures(result: FitResult) -> Figures:
    """List what a fit has beyond the figures of `service_figures`."""
    return {
        "k": result.settings.k,
        "epsilon": result.settings.epsilon,
        **{name: getattr(result, name) for name in _FIT_FIGURES},
        "alternative": vars(result.alternative) if result.alternative else None,
        "trace": [vars(point) for point in result.trace],
    }


def share_figures(
    model: Model, outliers: Outliers | None, within_distance: Mapping[float, float], groups: Sized | None
) -> Figures:
    """List the outliers, the shares within distances, and the number of groups."""
    return {
        "outliers": vars(outliers) if model.sparing else None,
        "within_distance": _by_distance(within_distance),
        "groups": None if groups is None else len(groups),
    }


def change_figures(changes: Changes, previous: str | None) -> Figures:
    """List how the centers differ from those of the `previous` run."""
    return {
        "previous": previous,
        "kept": changes.kept,
        "moved": [{"cluster": cluster, "distance": distance} for cluster, distance in sorted(changes.moved.items())],
        "added": changes.added,
        "removed": changes.removed,
    }


def _by_distance(shares: Mapping[float, float]) -> dict[str, float]:
    return {f"{distance:.15g}": share for distance, share in shares.items()}


def _listed(rows: ServedRows, found: Names, *, has_ratios: bool) -> list[dict[str, Any]]:
    held = {"point": rows.points, "weight": rows.weight, "cluster": rows.cluster, "distance": rows.distance}
    if has_ratios:
        held |= {"fair_radius": rows.radius, "ratio": rows.ratio}
    ids = found.ids(keys_of(rows.points)) if rows.ids is None else rows.ids
    return [{"id": id_, **{key: each[row] for key, each in held.items()}} for row, id_ in enumerate(ids[:_LISTED_ROWS])]
