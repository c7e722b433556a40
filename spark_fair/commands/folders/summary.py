"""What the commands put in `summary.json`: the request, and the figures of a result."""

import hashlib
import re
from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from spark_fair.api.inputs import Inputs
from spark_fair.api.job import Job
from spark_fair.api.request import Request
from spark_fair.commands.folders.inputs import source_from
from spark_fair.core.model import Model
from spark_fair.core.settings import taken_by
from spark_fair.pipeline.labelling import Summary
from spark_fair.pipeline.results import Changes, FitResult
from spark_fair.readers.source import Source, describe_input
from spark_fair.runs.context import Context
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.storage.model_format import model_to_json
from spark_fair.storage.summary_format import as_json

FURTHER_FILES = ("sites", "distances", "fixed_centers")

# Words that mark a secret, in an option's name or within its value, and a password in a URI.
_SECRET = re.compile(
    r"secret|password|pwd|token|credential|(access|account|api|private)[._-]?key|://[^/@]*:[^/@]*@", re.I
)
_FIT_FIGURES = (
    *("alpha", "alpha_met", "alpha_feasible"),
    *("cost_lower_bound", "min_alpha_lower_bound", "optimal", "fixed_clusters", "warnings"),
    *("total_weight", "mean_distance", "unreachable_weight", "fresh_mean_distance"),
    *("objective", "objective_value", "objective_bound", "objective_optimal"),
    *("slack", "cost_before_slack", "limit", "k_lower_bound", "k_without_alpha"),
    "time_limit_reached",
)


def record_of(
    run: Run, values: Values, request: Request, model: Model | None, more: Mapping[str, Any]
) -> dict[str, Any]:
    """Describe what a run was asked to do, without reading a row. A retry compares this with the finished run.

    A setting that is left open is None here. `more` is what the command adds to the settings.
    """
    source = source_from(values)
    settings = settings_of(request, model)
    for name in FURTHER_FILES:
        path = dated(values, name)
        settings |= {name: path, f"{name}_digest": digest_of_files(run, path) if path else None}
    return {
        "command": request.command,
        "run_date": values["run_date"].isoformat(),
        "settings": as_json({**settings, **more, "option": reader_options(source.options)}),
        "left_open": list(request.left_open),
        "input": describe_input(source, run.session),
    }


def unpruned_input(run: Context, values: Values) -> dict[str, Any]:
    """Describe the input by the files of all its partitions, whichever of them `--where` picks."""
    source = source_from(values)
    return describe_input(replace(source, where=None), run.session) | {"where": source.where}


def settings_of(request: Request, model: Model | None) -> dict[str, Any]:
    """List what a request says, apart from its data. `model` is as for `job_of`."""
    settings = {name: getattr(request.settings, name) for name in taken_by(request.command)}
    settings |= dict.fromkeys(request.left_open)
    if request.grid:
        settings |= vars(request.grid)
    settings |= {name: value for name, value in vars(request.reading).items() if name != "metric"}
    settings |= {"within": request.within, "group": request.group, "site_id": request.site_id}
    return settings | request.columns_to_add(model)


def settled_record(record: Mapping[str, Any], job: Job) -> dict[str, Any]:
    """Return the record with the values that the opened input gave to the settings that were left open."""
    settled = {name: getattr(job.settings, name) for name in job.request.left_open}
    return {**record, "settings": record["settings"] | settled}


def digest_of_files(run: Run, path: str) -> str | None:
    """A digest of the names, sizes and times of the files at `path`, or None if it names no files."""
    return describe_input(Source(path), run.session)["digest"]


def digest_of_model(model: Model) -> str:
    return hashlib.sha256(model_to_json(model).encode()).hexdigest()


def digest_of_points(points: np.ndarray) -> str:
    return hashlib.sha256(points.tobytes()).hexdigest()


def reader_options(options: Mapping[str, str]) -> dict[str, str]:
    """The options without their secrets."""
    return {key: "(hidden)" if _SECRET.search(f"{key}={value}") else value for key, value in options.items()}


def model_figures(model: Model, data: Inputs) -> dict[str, Any]:
    unit = data.table.unit(data.columns)
    if model.geometry.spread is not None:
        unit = "scaled"
    return {
        "centers": len(model.centers),
        "features": list(data.columns.features),
        "unit": {"haversine": "km", "angular": "radians"}.get(model.geometry.metric, unit),
        "engine": "spark" if data.table.is_spark else "local",
    }


def fit_figures(result: FitResult) -> dict[str, Any]:
    return {
        "k": result.settings.k,
        "epsilon": result.settings.epsilon,
        **{name: getattr(result, name) for name in _FIT_FIGURES},
        "alternative": vars(result.alternative) if result.alternative else None,
        "trace": [vars(point) for point in result.trace],
    }


def share_figures(
    model: Model, totals: Summary, within_distance: Mapping[float, float], groups: Sized | None
) -> dict[str, Any]:
    return {
        "outliers": vars(totals.outliers) if model.sparing else None,
        "within_distance": {f"{distance:.15g}": share for distance, share in within_distance.items()},
        "groups": None if groups is None else len(groups),
    }


def change_figures(changes: Changes, previous: str) -> dict[str, Any]:
    return {
        "previous": previous,
        "kept": changes.kept,
        "moved": [{"cluster": cluster, "distance": distance} for cluster, distance in sorted(changes.moved.items())],
        "added": changes.added,
        "removed": changes.removed,
    }
