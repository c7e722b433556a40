"""How centers serve the rows: the spread of distances and of ratios."""

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from spark_fair.report.charts.drawing import BLUE, INK, RED, panels, shortened, to_svg, with_unit
from spark_fair.report.maps.colours import RATIO_COLOURS
from spark_fair.report.scene import Scene
from spark_fair.report.wording import Summary

_BINS = 30


def spreads(scene: Scene, summary: Summary, target: float) -> Markup:
    """Draw the histograms of distances and of ratios.

    An estimated ratio is cut off at the proven fairness, and an infinite one counts in the last bar.
    """
    left, right = panels(10.4, 2.8, columns=2)
    cost, fairness = (np.inf if summary[key] is None else summary[key] for key in ("cost", "fairness"))
    sample = scene.sample
    weight = summary["settings"]["weight"]
    shares = sample.weight / sample.weight.sum()
    farthest = cost if cost < np.inf else sample.distance.max(where=sample.distance < np.inf, initial=0)
    _histogram(left, sample.distance, shares, np.linspace(0, farthest or 1.0, _BINS + 1))
    _mark(left, farthest, "farthest" if farthest == cost and not scene.model.assignment.outliers else "or more", INK)
    left.set_xlabel(with_unit("distance to the nearest center", summary))

    top = np.clip(fairness, target, 10 * target)
    step = target / np.ceil(_BINS * target / top)  # so that the target is the edge of a bar
    edges = step * np.arange(np.ceil(top / step - 1e-9) + 1)
    _histogram(right, np.minimum(sample.ratio, fairness) * (1 - 1e-12), shares, edges, target)
    _mark(right, target, "target" if summary.get("alpha") else "fair radius", RED)
    label = "ratio of distance to fair radius"
    right.set_xlabel(f"{label} (last bar: or more)" if fairness > top else label)
    for axes in (left, right):
        axes.set_ylabel(f"share of {shortened(weight or 'rows', 22)}")
    return to_svg(left)


def _histogram(axes: Axes, values: np.ndarray, shares: np.ndarray, edges: np.ndarray, target: float = np.inf) -> None:
    heights = np.histogram(np.minimum(values, edges[-1]), edges, weights=shares)[0]
    is_beyond = (edges[:-1] + edges[1:]) / 2 > target
    for colour, bars in ((BLUE, ~is_beyond), (RATIO_COLOURS[3], is_beyond)):
        axes.stairs(heights * bars, edges, fill=True, color=colour, linewidth=0)
    axes.set_xlim(0, 1.04 * edges[-1])
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _mark(axes: Axes, value: float, label: str, colour: str) -> None:
    axes.axvline(value, color=colour, linewidth=1, linestyle="--")
    side = "right" if value > 0.8 * axes.get_xlim()[1] else "center"
    axes.text(value, 1.02, label, transform=axes.get_xaxis_transform(), ha=side, color=colour)
