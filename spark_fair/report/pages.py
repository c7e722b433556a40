"""`report.html`: one page that opens offline, for each of fit, audit and sweep.

A page is made from the run's summary and a bounded sample, so its size does not grow with the data.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from spark_fair.report import goals, service_charts, sweep_charts, sweep_verdict, verdict, wording
from spark_fair.report.drawing import house_style, shortened
from spark_fair.report.projection import choose_view
from spark_fair.report.scene import Scene
from spark_fair.report.trace_chart import trace_chart
from spark_fair.report.wording import Summary

if TYPE_CHECKING:
    from spark_fair.pipeline.results import FitResult, Survey

_TABLE_ROWS = 500
_COORDINATES = 4


def render_fit(summary: Summary, result: FitResult, scene: Scene) -> str:
    with house_style():
        trace = trace_chart(summary)
    service = _service(result, summary, scene, summary["alpha"] or 1.0)
    return _page("fit.html", summary, trace=trace, has_k_proof=result.k_proof is not None, **service)


def render_audit(summary: Summary, survey: Survey, scene: Scene) -> str:
    return _page("audit.html", summary, **_service(survey, summary, scene, 1.0))


def render_sweep(summary: Summary) -> str:
    with house_style():
        charts = {
            "mean_against_longest": sweep_charts.mean_against_longest(summary),
            "trade_off": sweep_charts.trade_off(summary),
            "by_count": sweep_charts.by_count(summary),
        }
    return _page(
        "sweep.html",
        summary,
        best_shares=sweep_verdict.best_share_lines(summary),
        has_several_slacks=sweep_verdict.has_several_slacks(summary),
        **charts,
    )


def _service(found: FitResult | Survey, summary: Summary, scene: Scene, target: float) -> dict[str, Any]:
    """What the pages of fit and audit share. Ratios are coloured against `target`."""
    model = found.model
    centers = scene.centers
    placed = found.sample.points[np.isfinite(found.sample.points).all(axis=1)]
    view = choose_view(model, placed) if scene.have_places and len(placed) else None
    width = model.centers.shape[1] if model.has_coordinates else 0
    with house_style():
        charts = {
            "map": view and service_charts.service_map(found, summary, scene, view, target),
            "spread": service_charts.spreads(found, summary, target),
        }
    names = centers.columns[1:-3]  # the id, if there is one, and the coordinates
    shown = names[: len(names) - width + min(width, _COORDINATES)]
    return charts | {
        "view": view,
        "scene": scene,
        "groups": None if scene.groups is None else scene.groups.head(_TABLE_ROWS).to_dict("records"),
        "key": service_charts.colour_key(target),
        "sampled": len(found.sample.points),
        "id_name": names[0] if len(names) > width else None,
        "coordinates": list(shown[len(names) - width :]),
        "width": width,
        "total_weight": centers["cluster_weight"].sum(),
        "centers": centers.head(_TABLE_ROWS)[["cluster", *shown, *centers.columns[-3:]]].to_dict("records"),
    }


def _page(template: str, summary: Summary, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(_filters(summary))
    item = "place" if summary["unit"] == "km" else "row"
    environment.globals.update(content, summary=summary, settings=summary["settings"], item=item)
    served = f"{item} but the outliers" if summary["settings"].get("outliers") else item
    environment.globals.update(served=served, outlier_lines=verdict.outlier_lines(summary))
    environment.globals.update(goals=goals, objective=goals.Objective(summary))
    return environment.get_template(template).render()


def _filters(summary: Summary) -> Mapping[str, Any]:
    """The filters of the templates. What was achieved is rounded up and a lower bound down, so each stays true."""
    return {
        "figure_up": lambda value: wording.figure(None if value == math.inf else value, ROUND_CEILING),
        "figure_down": lambda value: wording.figure(value, ROUND_FLOOR),
        "distance": lambda value: wording.length(None if value == math.inf else value, summary),
        "distance_up": lambda value: wording.length(None if value == math.inf else value, summary, ROUND_CEILING),
        "distance_down": lambda value: wording.length(value, summary, ROUND_FLOOR),
        "counted": wording.counted,
        "share": lambda value: "–" if math.isnan(value) else wording.percent(value),
        "amount": lambda value: f"{value:,.0f}" if 1000 <= value < 1e15 else wording.figure(value),
        "coordinate": lambda value: "?" if value is None else f"{value:.7g}",
        "short": shortened,
    }
