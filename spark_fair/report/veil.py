"""Rows may be people. This takes their ids and exact places out of a report, the closing lines and a log.

Under the setting `name_rows` everything is left as it is. Centers are always shown.
"""

import math
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from spark_fair.assignment import ServedRows
from spark_fair.core.redaction import without_literals
from spark_fair.report.scene import Pins, Scene
from spark_fair.report.wording import Summary


def names_rows(summary: Summary) -> bool:
    """Tell whether the user has asked for the ids and the exact places of rows."""
    return bool(summary["settings"].get("name_rows"))


def veiled_summary(summary: Summary) -> Summary:
    """Return the summary without its lists of rows, and without the values in its filter, which may be ids."""
    if names_rows(summary):
        return summary
    veiled = _without_lists(summary)
    if where := summary.get("input", {}).get("where"):
        veiled["input"]["where"] = without_literals(where)
    return veiled


def _without_lists(content: Any) -> Any:
    """Copy JSON content, with every list of rows left empty, also in the cases of a sweep."""
    if isinstance(content, list):
        return [_without_lists(each) for each in content]
    if not isinstance(content, dict):
        return content
    lists = ("worst_rows", "farthest_rows", "largest_increases")
    return {
        key: [] if key in lists and isinstance(each, list) else _without_lists(each) for key, each in content.items()
    }


_CELLS_ACROSS = 500  # A map has at most this many cells from side to side.
_LEAST_CELL_DEGREES = 1e-4  # about ten metres
_LEAST_CELL_ON_A_PLANE = 10.0  # in the unit of a projection, which is mostly the metre
_DISTANCE_STEPS = 100  # A row's distance is told in at most this many steps up to the longest.


def veiled_scene(scene: Scene, summary: Summary) -> Scene:
    """Return the scene with its rows unnamed, and each moved to the middle of its cell in a grid."""
    if names_rows(summary):
        return scene
    is_drawn = scene.mapped is not None or scene.model.has_coordinates
    cell = _cell(scene) if is_drawn else None

    def moved(points: np.ndarray) -> np.ndarray:
        if cell is None or points.shape[1] != len(cell):
            return points[:, :0]
        middles = (np.floor(points / cell) + 0.5) * cell
        if scene.mapped is not None and scene.model.crs is None:
            middles[:, 0] = middles[:, 0].clip(-90, 90)
        return middles

    def veiled(rows: ServedRows, order: Any = slice(None)) -> ServedRows:
        held = (moved(rows.points), rows.weight, rows.cluster, rows.distance, rows.radius, rows.ratio)
        return ServedRows(*(values[order] for values in held))

    # The rows come in the order of their hashes, which would tell something of their exact places.
    order = None if scene.mapped is None else np.lexsort([scene.mapped.cluster, *moved(scene.mapped.points).T])
    return replace(
        scene,
        sample=veiled(scene.sample),
        worst=veiled(scene.worst),
        farthest=veiled(scene.farthest),
        mapped=scene.mapped and veiled(scene.mapped, order),
        is_diverted=None if scene.is_diverted is None else scene.is_diverted[order],
        row_names=[None] * (0 if order is None else len(order)),
        sites=Pins(scene.sites.places[:0], []) if _has_rows_as_sites(summary) else scene.sites,
        outlier_places=moved(scene.outlier_places),
        groups=None if _is_grouped_by_id(summary) else scene.groups,
        today=scene.today and scene.today._replace(mapped=scene.today.mapped and veiled(scene.today.mapped, order)),
    )


def rough_distances(distances: np.ndarray, summary: Summary) -> np.ndarray:
    """Round the distances of rows up to a coarse step: with those to two centers, exact ones would give a place."""
    longest = summary["cost"] or distances.max(where=np.isfinite(distances), initial=0)
    if names_rows(summary) or not longest:
        return distances
    step = _round_step(longest / _DISTANCE_STEPS)
    rough = np.array([float(f"{value:.12g}") for value in np.ceil(distances / step) * step])
    return np.where(distances <= longest, np.minimum(rough, longest), rough)


def _cell(scene: Scene) -> np.ndarray:
    """Return the size of a cell along each axis. Places get one size for both, and other features one for each."""
    shown = scene.sample if scene.mapped is None else scene.mapped
    points = np.vstack([shown.points, scene.farthest.points, scene.centers.places])
    points = points[np.isfinite(points).all(axis=1)]
    spans = np.ptp(points, axis=0) if len(points) else np.zeros(points.shape[1])
    if scene.mapped is None:
        sizes = np.where(spans > 0, spans, np.abs(points).max(axis=0, initial=0)) / _CELLS_ACROSS
        return np.array([_round_step(size) if size else 1.0 for size in sizes.tolist()])
    least = _LEAST_CELL_ON_A_PLANE
    if scene.model.crs is None and len(points):
        least = _LEAST_CELL_DEGREES
        spans[1] = min(spans[1], np.ptp(points[:, 1] % 360))  # which is less across the date line
    return np.full(2, _round_step(max(spans.max() / _CELLS_ACROSS, least)))


def _round_step(least: float) -> float:
    """Return the first of 1, 2 and 5 times a power of ten that is at least `least`."""
    power = math.floor(math.log10(least))
    return next(step for digit in (1, 2, 5, 10, 20) if (step := float(Decimal(digit).scaleb(power))) >= least)


def _has_rows_as_sites(summary: Summary) -> bool:
    settings = summary["settings"]
    if settings.get("sites"):
        return settings["sites"] == summary.get("input", {}).get("location")
    return bool(settings.get("previous_as_sites")) and not settings.get("sites_digest")


def _is_grouped_by_id(summary: Summary) -> bool:
    settings = summary["settings"]
    return bool(settings.get("id")) and str(settings.get("group")).lower() == settings["id"].lower()
