"""The trade-offs of a sweep: cost against fairness, and cost against the number of centers."""

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from spark_fair.report.drawing import BLUE, GREY, panels, to_svg, with_unit
from spark_fair.report.verdict import Summary

Cases = list[dict[str, Any]]

_LEGEND_ENTRIES = 12


def trade_off(summary: Summary) -> Markup | None:
    """None if no case has a solution of finite fairness."""
    placed = [case["fairness"] for case in summary["cases"] if case["fairness"] is not None]
    if not placed:
        return None
    (axes,) = panels(10.4, 4.8, right=2.6)
    marks = placed + [case["alpha"] for case in summary["cases"] if None not in (case["alpha"], case["cost"])]
    low = 0.95 * min(marks)
    high = 1.05 * max(marks) or 1.0
    if high > 5 * low > 0:
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5) if high < 100 * low else (1,)))
    for k, cases, colour in _series(summary, "k"):
        found = sorted((case for case in cases if case["fairness"] is not None), key=lambda case: case["fairness"])
        _draw_costs(axes, found, "fairness", colour, f"k = {k:,}")
        # A bound for one α also holds for every stricter one, so it is a step that runs to the left.
        bounded = [case for case in cases if case["cost_lower_bound"] is not None]
        bounded.sort(key=lambda case: case["alpha"] or np.inf)
        floor = _fairness_floor(cases)
        if bounded:
            bounds = np.maximum.accumulate([case["cost_lower_bound"] for case in bounded][::-1])[::-1]
            ends = np.maximum([low, *(case["alpha"] or high for case in bounded)], floor)
            axes.step(ends, [bounds[0], *bounds], "--", where="pre", color=colour, linewidth=1.1)
        if floor > low:
            axes.axvline(floor, color=colour, linestyle=":", linewidth=1.4)
    axes.set(xlim=(low, high), xlabel="fairness: the worst ratio of distance to fair radius (lower is fairer)")
    proofs = [("--", "proven: none is cheaper"), (":", "proven: none is fairer")]
    return _finish(axes, summary, proofs if _fairness_floor(summary["cases"]) > low else proofs[:1])


def by_count(summary: Summary) -> Markup | None:
    """None unless there are solutions for several k."""
    if len({case["k"] for case in summary["cases"] if case["cost"] is not None}) < 2:
        return None
    (axes,) = panels(10.4, 4.2, right=2.6)
    for alpha, cases, colour in _series(summary, "alpha"):
        label = "no fairness target" if alpha is None else f"α = {alpha:.10g}"
        _draw_costs(axes, [case for case in cases if case["cost"] is not None], "k", colour, label)
        bounds = np.array([(case["k"], case["cost_lower_bound"]) for case in cases], dtype=float)
        axes.plot(*bounds.T, "_--", color=colour, linewidth=1.1)
    axes.set_xlabel("number of centers, k")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return _finish(axes, summary, [("--", "proven: none is cheaper")])


def _fairness_floor(cases: Cases) -> float:
    ruled_out = [case["alpha"] for case in cases if case["alpha_feasible"] is False and case["alpha"]]
    return max(ruled_out + [case["min_alpha_lower_bound"] or 0.0 for case in cases])


def _series(summary: Summary, key: str) -> Iterator[tuple[Any, Cases, Any]]:
    """Each value of `key` that has a solution, its cases and its colour."""
    values = list(dict.fromkeys(case[key] for case in summary["cases"] if case["cost"] is not None))
    few = [BLUE, "#d9531e", "#2f8f5b", "#7b4ea3", "#b8860b", "#17a2b8", "#7d1128"]
    colours = few if len(values) <= len(few) else matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(values)))
    for value, colour in zip(values, colours, strict=False):
        yield value, [case for case in summary["cases"] if case[key] == value], colour


def _draw_costs(axes: Axes, cases: Cases, across: str, colour: Any, label: str) -> None:
    points = np.array([(case[across], case["cost"]) for case in cases]).reshape(-1, 2)
    is_met = np.array([case["alpha_met"] for case in cases], dtype=bool)
    axes.plot(*points.T, color=colour, label=label)
    axes.plot(*points[~is_met].T, "o", color=colour, markerfacecolor="white")
    axes.plot(*points[is_met].T, "o", color=colour)


def _finish(axes: Axes, summary: Summary, proofs: list[tuple[Any, str]]) -> Markup:
    series = axes.get_legend_handles_labels()[0]
    marks = [
        Line2D([], [], color=GREY, marker="o", linestyle="", label="found, target met"),
        Line2D([], [], color=GREY, marker="o", linestyle="", markerfacecolor="white", label="found, target not met"),
        *(Line2D([], [], color=GREY, linestyle=style, label=label) for style, label in proofs),
    ]
    axes.legend(handles=series[:: -(-len(series) // _LEGEND_ENTRIES)] + marks, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_ylabel(with_unit("cost: the longest distance", summary))
    axes.set_ylim(0, 1.04 * axes.get_ylim()[1])
    axes.grid(color="#e8ebef")
    return to_svg(axes)
