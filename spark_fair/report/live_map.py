"""What the script of the map gets: Leaflet's own files, and the scene as JSON.

Every sentence is made here, by the rules of `wording`. The script only places text, and never reads it as markup.
"""

import base64
import hashlib
import math
import re
from collections.abc import Sequence
from decimal import ROUND_CEILING
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from spark_fair.report import loads
from spark_fair.report.drawing import colourings, shortened
from spark_fair.report.earth import WORLD, Atlas, Outlines, outlines_in
from spark_fair.report.scene import CLOSED, Scene
from spark_fair.report.veil import names_rows, rough_distances
from spark_fair.report.verdict import against_radius
from spark_fair.report.wording import Summary, amount, figure, length, row_name, small_percent, unit_suffix, weight_noun

STREET_MAP = "https://tile.openstreetmap.org"
WORST_ROWS = 10  # as many as a summary lists

_DECIMALS = 5  # of a degree, which is about a metre
_MOST_NAME = 40  # characters of a row's name


class LiveMap(NamedTuple):
    """The `scripts` and the `style` to put in the page, the `content` that they show, and the scripts' `hashes`."""

    scripts: list[Markup]
    style: Markup
    content: dict[str, Any]
    hashes: str


def live_map(summary: Summary, scene: Scene, atlas: Atlas, target: float) -> LiveMap:
    """Prepare the map of a scene whose rows are places. Ratios are coloured against `target`."""
    leaflet = files("xstatic.pkg.leaflet") / "data"
    own = files("spark_fair.report") / "templates" / "map.js"
    # Leaflet's script ends in a link to its source map, and its style has links to pictures that are not used.
    scripts = [
        re.sub(r"//# sourceMappingURL=.*", "", file.read_text("utf-8")) for file in (leaflet / "leaflet.js", own)
    ]
    style = re.sub(r"[\w-]+: url\(.*?\);", "", (leaflet / "leaflet.css").read_text("utf-8"))
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    content = {
        "extent": list(atlas.extent),
        "opening": list(atlas.opening),
        "outlines": [_packed(outlines_in(WORLD)), _packed(atlas.outlines)],
        "streets": STREET_MAP + "/{z}/{x}/{y}.png",
        "unit": unit_suffix(summary),
        "rows": _rows(summary, scene, atlas),
        "colourings": colourings(summary, scene, target),
        "centers": _centers(summary, scene, atlas) + _closed_centers(summary, scene, atlas),
        "sites": _pins(atlas.place(scene.sites.places), [_name(name) or "Unused site" for name in scene.sites.names]),
        "outliers": _pins(atlas.place(scene.outlier_places), ["Outlier"] * len(scene.outlier_places)),
        "worst": _worst(summary, scene, atlas),
    }
    return LiveMap([*map(Markup, scripts)], Markup(style), content, " ".join(f"'sha256-{each}'" for each in digests))


def _packed(outlines: Outlines) -> dict[str, Any]:
    """Write each line as whole steps from one point to the next, which takes a third of the room."""
    lines = {
        name: [
            np.diff(np.rint(points / outlines.step).astype(int), axis=0, prepend=0).ravel().tolist()
            for points in getattr(outlines, name)
        ]
        for name in ("land", "lakes", "countries", "states")
    }
    return {"box": list(outlines.box), "step": outlines.step, **lines}


def _rows(summary: Summary, scene: Scene, atlas: Atlas) -> dict[str, Any]:
    rows = scene.mapped
    assert rows is not None
    content = {
        "at": _coordinates(atlas.place(rows.points)),
        "names": [*map(_name, scene.row_names)],
        "cluster": rows.cluster.tolist(),
        "distance": _distances(rows.distance, summary),
        "is_rough": not names_rows(summary),
    }
    if scene.today is not None and scene.today.mapped is not None:
        content |= {
            "today": scene.today.mapped.cluster.tolist(),
            "before": _distances(scene.today.mapped.distance, summary),
        }
    return content


def _centers(summary: Summary, scene: Scene, atlas: Atlas) -> list[dict[str, Any]]:
    totals = scene.totals
    before = scene.weights_before
    places = _coordinates(atlas.place(scene.centers.places))
    found = []
    for cluster, (at, name, kind) in enumerate(zip(places, scene.centers.names, scene.kinds.tolist(), strict=True)):
        weight = totals["weight"][cluster]
        lines = [f"Serves {_weight(summary, weight)} ({small_percent(weight / totals['weight'].sum())})"]
        if "load" in totals:
            lines.append(loads.against_capacity(totals["load"][cluster], totals["capacity"][cluster]))
        if before is not None and before[cluster]:
            lines.append(f"Today it serves {_weight(summary, before[cluster])}")
        if "radius" in totals and weight:
            lines.append(f"Mean distance: {length(float(totals['mean_distance'][cluster]), summary, ROUND_CEILING)}")
            lines.append(f"Longest distance: {length(float(totals['radius'][cluster]), summary, ROUND_CEILING)}")
        if "cost_if_lost" in totals:
            cost = float(totals["cost_if_lost"][cluster])
            lost = f"the plan's longest distance is {length(cost, summary, ROUND_CEILING)}" if cost < math.inf else None
            lines.append(f"If it fails, {lost or 'some reach no center'}")
        found.append({"at": at, "name": _name(name), "kind": kind, "cluster": cluster, "lines": lines})
    return found


def _closed_centers(summary: Summary, scene: Scene, atlas: Atlas) -> list[dict[str, Any]]:
    if scene.today is None:
        return []
    pins = scene.today.centers
    return [
        {
            "at": at,
            "name": _name(pins.names[place]),
            "kind": CLOSED,
            "today": place,
            "lines": [f"Today it serves {_weight(summary, scene.today.weights[place])}"],
        }
        for place, at in zip(scene.closed.tolist(), _coordinates(atlas.place(pins.places[scene.closed])), strict=True)
    ]


def _worst(summary: Summary, scene: Scene, atlas: Atlas) -> list[dict[str, Any]]:
    """Mark the row that is farthest from a center, and those of the highest ratios."""
    pins = []
    kinds = (("Farthest", scene.farthest, "farthest_rows", 1), ("Served worst", scene.worst, "worst_rows", WORST_ROWS))
    for title, rows, key, count in kinds:
        shown = np.flatnonzero(rows.distance[:count])
        texts = [title] * len(shown)
        if names_rows(summary):
            texts = [f"{title}: {_described(summary[key][row], summary)}" for row in shown]
        pins += _pins(atlas.place(rows.points[shown]), texts)
    return pins


def _described(row: Summary, summary: Summary) -> str:
    name = row_name(row) if row["id"] is None else _name(row["id"])
    radii = f", {against_radius(row, summary)}" if "ratio" in row else ""
    return f"{name}, {length(row['distance'], summary, ROUND_CEILING)} from a center{radii}"


def _pins(places: np.ndarray, texts: Sequence[str]) -> list[dict[str, Any]]:
    return [{"at": at, "text": text} for at, text in zip(_coordinates(places), texts, strict=True) if at]


def _coordinates(places: np.ndarray) -> list[list[float] | None]:
    """Return each place with its latitude first, as Leaflet takes it, or None if it is not known."""
    return [at if math.isfinite(sum(at)) else None for at in places[:, ::-1].round(_DECIMALS).tolist()]


def _distances(distances: np.ndarray, summary: Summary) -> list[float | None]:
    """Round the distances of rows up, as the longest is."""
    texts = (
        figure(value, ROUND_CEILING) if value < math.inf else None
        for value in rough_distances(distances, summary).tolist()
    )
    return [None if text is None else float(text.replace(",", "")) for text in texts]


def _weight(summary: Summary, weight: float) -> str:
    noun = weight_noun(summary) or "places"
    return f"{amount(weight)} {noun}" if noun.endswith(("s", "children")) else f"a {noun} of {amount(weight)}"


def _name(name: str | None) -> str | None:
    return None if name is None else shortened(name, _MOST_NAME)
