"""The work of `spark-fair audit`: from the input and given centers to a published output folder."""

import hashlib
import logging
from dataclasses import replace
from typing import Any

from spark_fair.api.auditing import audit_settings, centers_of
from spark_fair.api.inputs import Inputs
from spark_fair.api.sites import Siting
from spark_fair.commands.assignments import check_shared
from spark_fair.commands.inputs import described_reading, new_columns, open_inputs, open_siting, other_paths
from spark_fair.commands.options import source_from
from spark_fair.commands.outputs import write_service
from spark_fair.commands.pages import write_report
from spark_fair.commands.summary import describe_request
from spark_fair.core.settings import Settings
from spark_fair.pipeline.fitting import survey_table
from spark_fair.pipeline.ratios import rated
from spark_fair.runs.destination import Destination, Outcome, open_destination
from spark_fair.runs.earlier import find_run
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.storage.location import Location
from spark_fair.storage.model_format import MODEL_FILE, read_model
from spark_fair.storage.summary_format import summary_of

log = logging.getLogger(__name__)

_SETTINGS = (
    "k",
    "metric",
    "scale",
    "algorithm",
    "delta",
    "sample",
    "seed",
    "working_set",
    "engine",
    "on_invalid",
    "outliers",
)


def audit_to_folder(run: Run, values: Values, settings: Settings, engine: str) -> Outcome:
    path, model, has_outliers = str(dated(values, "centers")), None, settings.outliers > 0
    if place := _find_fit(run, path, values):
        model, path = read_model(place), str(place)
    with open_inputs(run, values, engine, has_outliers, model) as data:
        siting = open_siting(run, values, data, None if model else path)
        siting = replace(siting, fixed=centers_of(model, data)) if model else siting
        points = siting.points["fixed"]
        settings = audit_settings(settings, len(points), model, data, values["k"], values["scale"])
        asked = {name: getattr(settings, name) for name in _SETTINGS} | described_reading(run, values)
        asked |= new_columns(values, has_outliers) | {
            "centers": path,
            "centers_digest": hashlib.sha256(points.tobytes()).hexdigest(),
        }
        request = describe_request(run, "audit", values, source_from(values), **asked)
        with open_destination(run, values, request, path, *other_paths(values)) as destination:
            if destination.finished:
                return destination.finished
            figures = _audit_and_write(run, values, siting.limit(data), siting, settings, destination, request)
            return destination.publish(summary_of(run.stages, request, figures))


def _find_fit(run: Run, path: str, values: Values) -> Location | None:
    """The fit that `path` names, or None if it names a table of sites."""
    place = find_run(run, path, values["run_date"])
    return place if place and (place.is_folder() or place.name == MODEL_FILE) else None


def _audit_and_write(
    run: Run,
    values: Values,
    data: Inputs,
    siting: Siting,
    settings: Settings,
    destination: Destination,
    request: dict[str, Any],
) -> dict[str, Any]:
    """Fill the draft. Returns the figures for its summary."""
    points, names = siting.points, (values["radius_column"], values["ratio_column"])
    check_shared(run, data, draft := destination.draft)
    survey = survey_table(data.table, data.columns, settings, points["fixed"], sites=points["sites"], stages=run.stages)
    for warning in survey.warnings:
        log.warning("%s", warning)
    with run.stage("rate"), rated(data.table, survey, data.columns, *names) as table, table.cached() as kept:
        figures, scene, shares = write_service(
            run, values, replace(data, table=kept), siting, survey, destination, names[1]
        )
    assert shares is not None
    is_exact = survey.algorithm == "exact"
    figures |= {
        "k": settings.k,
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
    figures["warnings"] += tuple(
        write_report(run, draft, "render_audit", survey, summary_of(run.stages, request, figures), scene)
    )
    return figures
