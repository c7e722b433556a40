"""The map that needs no script: for print, for a reader who has scripts off, and for rows that are no places."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from scipy.linalg import block_diag
from scipy.sparse.linalg import svds

from spark_fair.model import Model
from spark_fair.report.drawing import (
    CHANGE_KEY,
    GREY,
    INK,
    RED,
    change_classes,
    panels,
    ratio_classes,
    ratio_key,
    shortened,
    to_svg,
)
from spark_fair.report.earth import Atlas
from spark_fair.report.scene import CENTER, FIXED, KEPT, OPENED, Scene
from spark_fair.report.wording import Summary

_TINY = 1e-6  # against coordinates of up to 1


@dataclass(frozen=True)
class View:
    """A way to draw rows on paper. `place` takes rows, (n, d) in the input's units, to (n, 2).

    `aspect` is the length on paper of one unit up over one unit across, or None if the two cannot be compared.
    """

    place: Callable[[np.ndarray], np.ndarray]
    labels: tuple[str, str]
    aspect: float | None
    caption: str


def axis_names(model: Model) -> list[str]:
    """Name the coordinates of a model in plain words. The page's last section says which columns they are."""
    if not model.has_coordinates:
        return []
    if model.geometry.metric == "haversine":
        return ["Latitude", "Longitude"]
    if model.crs is not None:
        return ["Easting", "Northing"]
    return [f"Feature {axis + 1}" for axis in range(model.centers.shape[1])]


def choose_view(model: Model, sample: np.ndarray) -> View:
    """Choose the view that suits a `sample` of the rows."""
    geometry = model.geometry
    width = sample.shape[1]
    names = axis_names(model)
    if width == 1:
        return View(
            lambda rows: np.column_stack([rows[:, 0], model.nearest(rows)[1]]),
            (names[0], "distance to the center"),
            None,
            "The rows lie on a line, so height shows their distance.",
        )
    if width > 2 or geometry.metric == "angular":
        return _principal_plane(geometry.embed, sample)
    if geometry.spread is None:
        return View(lambda rows: rows, (names[0], names[1]), 1.0, "Both axes have the same scale.")
    aspect = float(geometry.spread[0] / geometry.spread[1])
    return View(lambda rows: rows, (names[0], names[1]), aspect, "A standard deviation is as long on both axes.")


def _principal_plane(embed: Callable[[np.ndarray], np.ndarray], sample: np.ndarray) -> View:
    """Project on two principal components. Only those are computed, as a full decomposition could take minutes."""
    points = embed(sample)
    mean = points.mean(axis=0)
    points = points - mean
    points /= np.abs(points).max() or 1.0
    # The solver needs over two rows and columns, and some spread. A tiny block in the corner gives it that.
    padded = block_diag(points, _TINY * np.eye(3))
    _, values, axes = svds(padded, k=2, v0=np.random.default_rng(0).standard_normal(min(padded.shape)))
    plane = axes[np.argsort(-values), : points.shape[1]].T
    total = np.vdot(points, points)
    shown = np.vdot(values, values) / total if total else 1
    return View(
        lambda rows: (embed(rows) - mean) @ plane,
        ("first principal component", "second principal component"),
        1.0,
        f"A projection of {sample.shape[1]:,} dimensions that shows {shown:.0%} "
        "of their variance. Rows that look close may be far apart.",
    )


_NUMBERED_CENTERS = 50  # More numbers would run together.
_MARGIN = 0.06  # The map shows this share more than the places on each side.
_SEA = "#e3eef6"
_LAND = "#fafaf7"
_GREEN = "#0b7a3e"
# The marker, its fill and the colour of its number. The script of the live map and its key use the same.
_LOOKS = {
    CENTER: ("o", "white", INK),
    FIXED: ("s", "white", INK),
    KEPT: ("s", "white", INK),
    OPENED: ("o", _GREEN, "white"),
}


def key_of(scene: Scene, target: float) -> tuple[str, Sequence[tuple[str, str]]]:
    """Say what the colours of the still map show, and return their key."""
    return ("Ratio", ratio_key(target)) if change_classes(scene) is None else ("Change", CHANGE_KEY)


def on_the_earth(scene: Scene, summary: Summary, atlas: Atlas, target: float) -> Markup:
    """Draw places over the outlines of countries."""
    (axes,) = panels(10.4, 6.6)
    axes.set_position((0, 0, 1, 0.95))
    outlines = atlas.outlines
    axes.set(facecolor=_SEA, xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    for rings, colour in ((outlines.land, _LAND), (outlines.lakes, _SEA)):
        axes.add_collection(
            PolyCollection(rings, facecolor=colour, edgecolor="#a9bfd0", linewidth=0.4, rasterized=True)
        )
    for lines, width in ((outlines.states, 0.4), (outlines.countries, 0.9)):
        axes.add_collection(LineCollection(lines, color="#8a939d", linewidth=width, rasterized=True))

    assert scene.mapped is not None
    classes = change_classes(scene)
    if classes is None:
        classes = ratio_classes(scene.mapped.ratio, summary, target)
    _draw_rows(axes, atlas.place(scene.mapped.points), classes, key_of(scene, target)[1])
    west, south, east, north = atlas.opening
    stretch = 1 / max(np.cos(np.radians((south + north) / 2)), 0.2)
    shape = 10.4 / (0.95 * 6.6) * stretch  # degrees across for each degree up
    half = (0.5 + _MARGIN) * max(north - south, (east - west) / shape, 1e-3)
    middle = (south + north) / 2
    across = (west + east) / 2
    axes.set(xlim=(across - half * shape, across + half * shape), ylim=(middle - half, middle + half))
    _draw_pins(axes, scene, summary, atlas.place)
    return to_svg(axes)


def on_paper(scene: Scene, summary: Summary, view: View, target: float) -> Markup:
    """Draw sampled rows that are no places, coloured by ratio."""
    (axes,) = panels(10.4, 6.0)
    shown = (scene.sample, scene.farthest, scene.worst)
    classes = ratio_classes(np.concatenate([rows.ratio for rows in shown]), summary, target)
    _draw_rows(axes, view.place(np.vstack([rows.points for rows in shown])), classes, ratio_key(target))
    _draw_pins(axes, scene, summary, view.place)
    axes.set(xlabel=view.labels[0], ylabel=view.labels[1])
    if view.aspect:
        axes.set_aspect(view.aspect, adjustable="datalim")
    return to_svg(axes)


def _draw_rows(axes: Axes, places: np.ndarray, classes: np.ndarray, key: Sequence[tuple[str, str]]) -> None:
    size = np.clip(220 / np.sqrt(len(places)), 2.6, 7)
    for index, (colour, _) in enumerate(key):
        axes.plot(*places[classes == index].T, "o", color=colour, markersize=size, markeredgewidth=0, rasterized=True)


def _draw_pins(axes: Axes, scene: Scene, summary: Summary, place: Any) -> None:
    """Draw the unused sites, the outliers, the centers and the row served worst."""
    for points, marker, colour in ((scene.sites.places, "+", GREY), (scene.outlier_places, "1", RED)):
        if len(points):
            width = np.clip(170 / np.sqrt(len(points)), 2.5, 6)
            axes.plot(
                *place(points).T, marker, color=colour, markersize=width, markeredgewidth=width / 6, rasterized=True
            )
    _draw_centers(axes, place(scene.centers.places), scene.kinds)
    if scene.today is not None and len(scene.closed):
        closed = place(scene.today.centers.places[scene.closed])
        size = np.clip(80 / np.sqrt(len(closed)), 4, 11)
        axes.plot(*closed.T, "X", color=RED, markeredgecolor="white", markersize=size, zorder=2.9)
    if len(scene.worst.points) and summary["fairness"] != 0:
        name = next((row["id"] for row in summary["worst_rows"]), None)
        _point_out(axes, place(scene.worst.points[:1])[0], name)


def _draw_centers(axes: Axes, places: np.ndarray, kinds: np.ndarray) -> None:
    """Number all centers if they are few, or else the new ones if those are, and draw the others small."""
    is_numbered = np.isin(kinds, (OPENED, CENTER)) | (len(kinds) <= _NUMBERED_CENTERS)
    if is_numbered.sum() > _NUMBERED_CENTERS:
        is_numbered[:] = False
    size = float(np.clip(70 / np.sqrt(len(places)), 1.5, 6))
    for kind, (marker, fill, _) in _LOOKS.items():
        small = places[(kinds == kind) & ~is_numbered]
        axes.plot(
            *small.T,
            marker,
            color=INK,
            markerfacecolor=fill,
            markersize=size,
            markeredgewidth=size / 6,
            rasterized=True,
        )
    # Each is on a layer of its own, so that numbers do not run together.
    for layer, number in enumerate(np.flatnonzero(is_numbered & np.isfinite(places).all(axis=1)), 3):
        marker, fill, ink = _LOOKS[kinds[number]]
        x, y = places[number]
        axes.plot(x, y, marker, color=INK, markerfacecolor=fill, markersize=12.5 if number < 100 else 15, zorder=layer)
        label = axes.text(x, y, str(number), color=ink, ha="center", va="center_baseline", fontsize=6.5)
        label.set(zorder=layer + 0.5, clip_on=True)


def _point_out(axes: Axes, place: np.ndarray, name: str | None) -> None:
    """Ring the row served worst, and put its label above the map, where it hides nothing."""
    label = "served worst" if name is None else f"served worst: {shortened(name, 40)}"
    if not axes.get_autoscale_on() and not axes.viewLim.contains(*place):
        label += " (beyond the edge of this map)"
    axes.plot(*place, "o", markersize=10, markerfacecolor="none", color="white", markeredgewidth=5, zorder=98)
    ring = axes.plot(*place, "o", markersize=10, markerfacecolor="none", color=RED, markeredgewidth=1.8, zorder=99)
    axes.legend(ring, [label], loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, handletextpad=0.2)
