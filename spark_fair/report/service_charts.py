"""How centers serve the rows: the map, and the spread of distances and ratios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from spark_fair.report.drawing import BLUE, GREY, INK, RED, panels, shortened, to_svg, with_unit
from spark_fair.report.projection import View
from spark_fair.report.scene import Scene
from spark_fair.report.wording import Summary, figure

if TYPE_CHECKING:
    from spark_fair.pipeline.results import FitResult, Survey

# Classes of ratio, by their upper ends as multiples of the target: blue up to it, and warm beyond.
_STEPS = np.array([0.5, 0.75, 1.0, 1.5, 2.0])
_COLOURS = ("#a9cdea", "#5b9bd1", "#1f5596", "#f2a93b", "#d9531e", "#7d1128")
_NUMBERED_CENTERS = 50
_BINS = 30
_MOST_SITES = 5000  # more would hide the rows


def colour_key(target: float) -> list[tuple[str, str]]:
    """The colour and the label of each class."""
    ends = [figure(float(end)) for end in _STEPS * target]
    return list(zip(_COLOURS, [*(f"up to {end}" for end in ends), f"over {ends[-1]}"], strict=True))


def service_map(found: FitResult | Survey, summary: Summary, scene: Scene, view: View, target: float) -> Markup:
    """Draw sampled rows coloured by ratio, with the centers, the unused sites and the outliers."""
    (axes,) = panels(6.4, 6.0)
    shown = (found.sample, found.farthest, found.worst)
    places = view.place(np.vstack([rows.points for rows in shown]))
    classes = _classes(
        np.minimum(np.concatenate([rows.ratio for rows in shown]), np.inf if found.model.sparing else found.fairness),
        target,
    )
    size = np.clip(170 / np.sqrt(len(places)), 2.6, 7)
    for index, colour in enumerate(_COLOURS):
        axes.plot(*places[classes == index].T, "o", color=colour, markersize=size, markeredgewidth=0, rasterized=True)
    sites = scene.site_places[:: len(scene.site_places) // _MOST_SITES + 1]
    for points, marker, colour in ((sites, "+", GREY), (scene.outlier_places, "x", RED)):
        if len(points):
            width = np.clip(170 / np.sqrt(len(points)), 2.5, 6)
            axes.plot(
                *view.place(points).T,
                marker,
                color=colour,
                markersize=width,
                markeredgewidth=width / 6,
                rasterized=True,
            )
    _draw_centers(axes, view.place(scene.center_places), summary.get("fixed_clusters", []))
    if len(found.worst.points) and found.fairness > 0:
        _point_out(axes, view.place(found.worst.points[:1])[0], summary["worst_rows"][0]["id"])
    axes.set(xlabel=shortened(view.labels[0]), ylabel=shortened(view.labels[1]))
    if view.aspect:
        axes.set_aspect(view.aspect, adjustable="datalim")
    return to_svg(axes)


def spreads(found: FitResult | Survey, summary: Summary, target: float) -> Markup:
    """Draw the histograms of distances and of ratios.

    An estimated ratio is cut off at the proven fairness, and an infinite one counts in the last bar.
    """
    upper, lower = panels(4.0, 6.0, rows=2)
    sample = found.sample
    weight = summary["settings"]["weight"]
    shares = sample.weight / sample.weight.sum()
    farthest = found.cost if found.cost < np.inf else sample.distance.max(where=sample.distance < np.inf, initial=0)
    _histogram(upper, sample.distance, shares, np.linspace(0, farthest or 1.0, _BINS + 1))
    _mark(upper, farthest, "farthest" if farthest == found.cost and not found.model.sparing else "or more", INK)
    upper.set_xlabel(with_unit("distance to the nearest center", summary))

    top = np.clip(found.fairness, target, 10 * target)
    step = target / np.ceil(_BINS * target / top)  # so that the target is the edge of a bar
    edges = step * np.arange(np.ceil(top / step - 1e-9) + 1)
    _histogram(lower, np.minimum(sample.ratio, found.fairness) * (1 - 1e-12), shares, edges, target)
    _mark(lower, target, "target" if summary.get("alpha") else "fair radius", RED)
    label = "ratio of distance to fair radius"
    lower.set_xlabel(f"{label} (last bar: or more)" if found.fairness > top else label)
    for axes in (upper, lower):
        axes.set_ylabel(f"share of {shortened(weight or 'rows', 22)}")
    return to_svg(upper)


def _classes(ratios: np.ndarray, target: float) -> np.ndarray:
    return np.searchsorted(_STEPS * target * (1 + 1e-12), ratios)


def _draw_centers(axes: Axes, places: np.ndarray, fixed: list[int]) -> None:
    disc: dict[str, Any] = {"color": INK, "markerfacecolor": "white", "linestyle": ""}
    if len(places) <= _NUMBERED_CENTERS:
        for number, (x, y) in enumerate(places):  # each on a layer of its own, so that numbers do not run together
            if not np.isfinite(x + y):
                continue
            marker = "s" if number in fixed else "o"
            axes.plot(x, y, marker=marker, markersize=12.5, zorder=3 + number, **disc)
            axes.text(x, y, str(number), ha="center", va="center_baseline", fontsize=6.5, zorder=3.5 + number)
        return
    size = float(np.clip(70 / np.sqrt(len(places)), 1.5, 6))
    is_fixed = np.isin(np.arange(len(places)), fixed)
    for marker, rows in (("o", ~is_fixed), ("s", is_fixed)):
        axes.plot(*places[rows].T, marker=marker, markersize=size, markeredgewidth=size / 5, rasterized=True, **disc)


def _point_out(axes: Axes, place: np.ndarray, name: str | None) -> None:
    """Ring the row served worst, and put its label above the map, where it hides nothing."""
    label = "served worst" if name is None else f"served worst: {shortened(name, 40)}"
    axes.plot(*place, "o", markersize=10, markerfacecolor="none", color="white", markeredgewidth=5, zorder=98)
    ring = axes.plot(*place, "o", markersize=10, markerfacecolor="none", color=RED, markeredgewidth=1.8, zorder=99)
    axes.legend(ring, [label], loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, handletextpad=0.2)


def _histogram(axes: Axes, values: np.ndarray, shares: np.ndarray, edges: np.ndarray, target: float = np.inf) -> None:
    heights = np.histogram(np.minimum(values, edges[-1]), edges, weights=shares)[0]
    is_beyond = (edges[:-1] + edges[1:]) / 2 > target
    for colour, bars in ((BLUE, ~is_beyond), (_COLOURS[3], is_beyond)):
        axes.stairs(heights * bars, edges, fill=True, color=colour, linewidth=0)
    axes.set_xlim(0, 1.04 * edges[-1])
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _mark(axes: Axes, value: float, label: str, colour: str) -> None:
    axes.axvline(value, color=colour, linewidth=1, linestyle="--")
    side = "right" if value > 0.8 * axes.get_xlim()[1] else "center"
    axes.text(value, 1.02, label, transform=axes.get_xaxis_transform(), ha=side, color=colour)
