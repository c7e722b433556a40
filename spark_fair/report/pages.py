"""`report.html`: one page that opens offline, for each of fit, audit and sweep.

A page is made from the run's summary and a bounded sample, so its size does not grow with the data. It speaks to a
board: flags, column names and the messages that may hold them stand only in its last section, "Method".

A section is a template that `service.html` includes, with its content from `_service_content`. The map takes a way to
colour its rows from `drawing.colourings`, and the lines of a center from `live_map`.
"""

import math
import re
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR
from functools import partial
from typing import Any

import jinja2
import numpy as np

from spark_fair.report import charts, comparison, goals, loads, still_map, sweep_verdict, veil, verdict, wording
from spark_fair.report.drawing import house_style, shortened
from spark_fair.report.earth import Atlas
from spark_fair.report.live_map import STREET_MAP, WORST_ROWS, live_map
from spark_fair.report.scene import CLOSED, KEPT, OPENED, Scene, idle_centers
from spark_fair.report.wording import Summary

_TABLE_ROWS = 500
_LOSSES = 10  # centers in the table of what a failure would do
_COORDINATES = 4
_PATH_SETTINGS = ("sites", "distances", "fixed_centers", "compare", "centers", "previous")
_FOLDERS = re.compile(r"(?<![^\s(])(?:\w+:)?[/\\]\S*[/\\](?=[^\s/\\])")  # of an absolute path or a URI


def render(summary: Summary, scene: Scene | None = None) -> str:
    """Make the page of a run. Only a sweep has no `scene`."""
    summary = veil.veiled_summary(summary)
    scene = scene and veil.veiled_scene(scene, summary)
    with house_style():
        content = _sweep_content(summary) if scene is None else _service_content(summary, scene)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(_filters(summary))
    settings = summary["settings"]
    item = "place" if content["live"] or summary["metric"] == "haversine" else "row"
    environment.globals.update(
        content,
        summary=summary,
        settings=settings,
        item=item,
        weight=wording.weight_noun(summary),
        names_rows=veil.names_rows(summary),
        is_same=wording.is_same,
        with_few_new=wording.with_few_new,
        served=f"{item} but the outliers" if settings.get("outliers") else item,
        objective=goals.Objective(summary),
        goals=goals,
        loads=loads,
        comparison=comparison,
        sweep_verdict=sweep_verdict,
        verdict=verdict,
    )
    return environment.get_template(f"{summary['command']}.html").render()


def _sweep_content(summary: Summary) -> dict[str, Any]:
    return {
        "live": None,
        "idle_weights": [],
        "mean_against_longest": charts.mean_against_longest(summary),
        "trade_off": charts.trade_off(summary),
        "by_count": charts.by_count(summary),
        "by_opened": charts.by_opened(summary),
        "has_several_slacks": sweep_verdict.has_several_slacks(summary),
    }


def _service_content(summary: Summary, scene: Scene) -> dict[str, Any]:
    """Return what the pages of fit and audit share."""
    target = summary.get("alpha") or 1.0
    model = scene.model
    names = still_map.axis_names(model)
    idle = idle_centers(scene.totals["weight"], scene.fixed_clusters)
    return {
        **_maps(summary, scene, target),
        "scene": scene,
        "spread": charts.spreads(scene, summary, target),
        "trace": charts.trace_chart(summary),
        "groups": None if scene.groups is None else scene.groups.head(_TABLE_ROWS).to_dict("records"),
        "coordinates": names[:_COORDINATES],
        "width": len(names),
        "idle_weights": scene.totals["weight"][idle].tolist() if summary["command"] == "fit" else [],
        "worst": _worst(summary, scene),
        "centers": [_center(scene, cluster) for cluster in range(len(model.centers))[:_TABLE_ROWS]],
        "load_table": _load_table(scene)[:_TABLE_ROWS],
        "missed_most": [_center(scene, cluster) for cluster in _missed_most(scene)],
        "changed": _changed_centers(scene)[:_TABLE_ROWS],
    }


def _maps(summary: Summary, scene: Scene, target: float) -> dict[str, Any]:
    content: dict[str, Any] = {"live": None, "still": None, "view": None, "key": still_map.key_of(scene, target)}
    if atlas := Atlas.of(scene):
        content["live"] = live_map(summary, scene, atlas, target)
        content["still"] = still_map.on_the_earth(scene, summary, atlas, target)
        content["street_map"] = STREET_MAP
        content["beyond"] = _beyond(scene, atlas)
    elif scene.model.has_coordinates and scene.mapped is None:
        content["view"] = view = still_map.choose_view(scene.model, scene.sample.points)
        content["still"] = still_map.on_paper(scene, summary, view, target)
    return content


def _beyond(scene: Scene, atlas: Atlas) -> dict[str, Any] | None:
    """Count the centers and estimate the share of the weight that a map leaves out at first, if it leaves out any."""
    if atlas.opening == atlas.extent or (rows := scene.mapped) is None:
        return None
    share = rows.weight[atlas.is_beyond(rows.points)].sum() / rows.weight.sum()
    return {"centers": int(atlas.is_beyond(scene.centers.places).sum()), "share": float(share)}


def _worst(summary: Summary, scene: Scene) -> list[dict[str, Any]]:
    """List what may be told of the rows served worst without naming them."""
    rows = scene.worst
    distances = veil.rough_distances(rows.distance, summary)
    lines = zip(rows.cluster.tolist(), distances.tolist(), rows.ratio.tolist(), strict=True)
    return [dict(zip(("cluster", "distance", "ratio"), line, strict=True)) for line in lines][:WORST_ROWS]


def _center(scene: Scene, cluster: int) -> dict[str, Any]:
    totals = {name: float(values[cluster]) for name, values in scene.totals.items()}
    return totals | {
        "cluster": cluster,
        "name": scene.centers.names[cluster],
        "is_fixed": cluster in scene.fixed_clusters,
        "point": scene.model.centers[cluster, :_COORDINATES].tolist() if scene.model.has_coordinates else [],
        "share": totals["weight"] / scene.totals["weight"].sum(),
    }


def _missed_most(scene: Scene) -> list[int]:
    """List the clusters whose failure would lengthen the longest distance most, and then the mean, if that is known."""
    if "cost_if_lost" not in scene.totals:
        return []
    return np.lexsort([-scene.totals["mean_distance_if_lost"], -scene.totals["cost_if_lost"]])[:_LOSSES].tolist()


def _changed_centers(scene: Scene) -> list[dict[str, Any]]:
    """List the opened and the closed centers, and then the kept ones whose catchment changes, the most first."""
    before = scene.weights_before
    if scene.today is None or before is None:
        return []
    after = scene.totals["weight"]
    kinds = scene.kinds
    order = np.argsort(-np.abs(after - before), kind="stable")
    order = order[(kinds[order] == OPENED) | ~np.isclose(after, before, rtol=1e-9, atol=0)[order]]
    lines = [(kinds[at], at, scene.centers.names[at], before[at], after[at]) for at in order.tolist()]
    lines += [(CLOSED, None, scene.today.centers.names[at], scene.today.weights[at], 0.0) for at in scene.closed]
    lines.sort(key=lambda line: (OPENED, CLOSED, KEPT).index(line[0]))
    return [dict(zip(("kind", "cluster", "name", "before", "after"), line, strict=True)) for line in lines]


def _filters(summary: Summary) -> Mapping[str, Any]:
    """The filters of the templates. What was achieved is rounded up and a lower bound down, so each stays true."""
    return {
        "figure_up": lambda value: wording.figure(_finite(value), ROUND_CEILING),
        "figure_down": lambda value: wording.figure(value, ROUND_FLOOR),
        "ratio": lambda value: wording.ratio(
            _finite(value), summary.get("alpha"), is_met=summary.get("alpha_met", False)
        ),
        "given_distance": lambda value: wording.given_length(value, summary),
        "distance_up": lambda value: wording.length(_finite(value), summary, ROUND_CEILING),
        "distance_down": lambda value: wording.length(value, summary, ROUND_FLOOR),
        "below_cost": lambda bound: wording.bound_on(summary["cost"], bound, partial(wording.length, summary=summary)),
        "below_fairness": lambda bound: wording.bound_on(summary["fairness"], bound, wording.figure),
        "counted": wording.counted,
        "share": lambda value: "–" if math.isnan(value) else wording.percent(value),
        "small_share": wording.small_percent,
        "amount": wording.amount,
        "part_of_whole": lambda weight: wording.part_of_whole(weight, summary["total_weight"], summary),
        "coordinate": lambda value: "?" if value is None else f"{value:.7g}",
        "short": shortened,
        "sentence": lambda text: text[0].upper() + text[1:],
        "file_name": _file_name,
        "without_folders": partial(_without_folders, summary),
    }


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _file_name(path: str) -> str:
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1]


def _without_folders(summary: Summary, text: str) -> str:
    """Leave only the last part of each path in a message, since a page is passed on to other people."""
    known = [summary.get("input", {}).get("location"), *map(summary["settings"].get, _PATH_SETTINGS)]
    for path in sorted(filter(None, known), key=len, reverse=True):
        text = text.replace(path, _file_name(path)) if len(path) > 1 else text
    return _FOLDERS.sub("", text)


def _load_table(scene: Scene) -> list[dict[str, Any]]:
    """List each center's load and limits, the fullest first, and then today's load of each that the plan closes."""
    totals = scene.totals
    if "load" not in totals:
        return []
    today = scene.today
    before = np.full(len(totals["load"]), np.nan)
    closed = []
    if today is not None and today.loads is not None:
        before[today.clusters[today.clusters >= 0]] = today.loads["load"][today.clusters >= 0]
        closed = [
            _load_line(
                None, today.centers.names[at], {"capacity": today.loads["capacity"][at]}, today.loads["load"][at]
            )
            for at in scene.closed.tolist()
        ]
    filled = np.divide(totals["load"], totals["capacity"], out=np.zeros(len(before)), where=totals["capacity"] > 0)
    order = np.lexsort([-totals["load"], -filled]).tolist()
    figures = ({name: values[at] for name, values in totals.items()} | {"filled": filled[at]} for at in order)
    return [
        _load_line(at, scene.centers.names[at], each, before[at]) for at, each in zip(order, figures, strict=True)
    ] + closed


def _load_line(cluster: int | None, name: str | None, figures: dict[str, Any], before: float) -> dict[str, Any]:
    """Make a line of the table, with None for each figure that its center lacks."""
    numbers = dict.fromkeys(("load", "filled", "min_load", "sent", "received"), math.nan) | figures | {"before": before}
    known = {key: float(value) if math.isfinite(value) else None for key, value in numbers.items()}
    return known | {"cluster": cluster, "name": name, "was_over": bool(before > figures["capacity"])}
