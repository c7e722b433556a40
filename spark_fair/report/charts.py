"""The charts: the spread of distances, the course of a search, and the trade-offs of a sweep."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from spark_fair.report.drawing import BLUE, GREY, INK, RATIO_COLOURS, RED, panels, to_svg, with_unit
from spark_fair.report.goals import Objective
from spark_fair.report.scene import Scene
from spark_fair.report.sweep_verdict import has_several_opened, has_several_slacks, size_of
from spark_fair.report.wording import Summary, counted, weight_noun, with_few_new

_BINS = 30


def spreads(scene: Scene, summary: Summary, target: float) -> Markup:
    """Draw the histograms of distances and of ratios.

    An estimated ratio is cut off at the proven fairness, and an infinite one counts in the last bar.
    """
    left, right = panels(10.4, 2.8, columns=2)
    cost, fairness = (np.inf if summary[key] is None else summary[key] for key in ("cost", "fairness"))
    sample = scene.sample
    shares = sample.weight / sample.weight.sum()
    farthest = cost if cost < np.inf else sample.distance.max(where=sample.distance < np.inf, initial=0)
    _histogram(left, sample.distance, shares, np.linspace(0, farthest or 1.0, _BINS + 1))
    _mark(left, farthest, "farthest" if farthest == cost and not scene.model.assignment.outliers else "or more", INK)
    left.set_xlabel(with_unit("distance to the center", summary))

    top = np.clip(fairness, target, 10 * target)
    step = target / np.ceil(_BINS * target / top)  # so that the target is the edge of a bar
    edges = step * np.arange(np.ceil(top / step - 1e-9) + 1)
    _histogram(right, np.minimum(sample.ratio, fairness) * (1 - 1e-12), shares, edges, target)
    _mark(right, target, "target" if summary.get("alpha") else "fair radius", RED)
    label = "ratio of distance to fair radius"
    right.set_xlabel(f"{label} (last bar: or more)" if fairness > top else label)
    for axes in (left, right):
        axes.set_ylabel(f"share of {weight_noun(summary) or 'rows'}")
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


def trace_chart(summary: Summary) -> Markup | None:
    """Draw the trace of the search, or return None if there was no search."""
    trace = summary.get("trace", [])
    if len(trace) < 2:
        return None
    effort, cost, bound = (np.array([point[key] for point in trace], float) for key in ("effort", "cost", "bound"))
    is_met = np.array([point["alpha_met"] for point in trace])
    (axes,) = panels(10.4, 3.2, right=2.6)
    axes.plot(effort, cost, color=BLUE, label="the best plan")
    axes.plot(effort[is_met], cost[is_met], "o", color=BLUE)
    if not is_met.all():
        axes.plot(effort[~is_met], cost[~is_met], "o", color=BLUE, markerfacecolor="white", label="target not met")
    axes.plot(effort, bound, ".--", color=GREY, label="proven: none is shorter")
    axes.set(xlabel="work done, in units of effort", ylabel=with_unit("longest distance", summary))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes.grid(color="#e8ebef")
    return to_svg(axes)


Case = dict[str, Any]
Cases = list[Case]

_LEGEND_ENTRIES = 12
_MOST_LABELS = 24  # more would run into each other
_COST_LABEL = "longest distance"


class _Measure(NamedTuple):
    """The figure that a sweep optimised: its key in a case, that of its bound, and its label on an axis."""

    key: str
    bound_key: str
    label: str
    is_share: bool = False

    @staticmethod
    def of(summary: Summary) -> "_Measure":
        objective = Objective(summary)
        if objective.kind == "worst":
            return _Measure("cost", "cost_lower_bound", with_unit(_COST_LABEL, summary))
        label = f"{objective.name} ({objective.unit.strip()})" if objective.unit else objective.name
        return _Measure("objective_value", "objective_bound", label, objective.is_share)

    @property
    def proof(self) -> tuple[str, str]:
        """The style and the legend of its bound."""
        return "--", "proven: none is shorter" if self.key == "cost" else "proven: none is better"


def mean_against_longest(summary: Summary) -> Markup | None:
    """Draw each plan's mean against its longest distance, or return None if fewer than two plans have a mean.

    A line joins the slacks of one k and α or, where there is one slack, the values of α for one k.
    """
    plans = [case for case in summary["cases"] if case["cost"] is not None and case["mean_distance"] is not None]
    if len(plans) < 2:
        return None
    by_slack = has_several_slacks(summary)
    (axes,) = panels(10.4, 4.8, right=2.6)
    for label, cases, colour in _series(plans, _k_and_alpha_label if by_slack else _k_label):
        _draw_plans(axes, sorted(cases, key=lambda case: case["cost"]), "cost", "mean_distance", colour, label)
        if len(plans) <= _MOST_LABELS:
            _label_plans(axes, cases, "slack" if by_slack else "alpha", colour)
    axes.set(xlabel=with_unit("longest distance", summary), ylabel=with_unit("mean distance", summary))
    axes.margins(0.15, 0.1)
    axes.ticklabel_format(useOffset=False)
    return _finish(axes, [])


def trade_off(summary: Summary) -> Markup | None:
    """Draw the goal against fairness, or return None if no plan has a finite one or the sweep is not about α."""
    measure = _Measure.of(summary)
    cases = _least_slack(summary)
    plans = [case for case in cases if None not in (case["fairness"], case[measure.key])]
    if not plans or (
        (has_several_slacks(summary) or has_several_opened(summary)) and len(summary["settings"]["alpha"]) == 1
    ):
        return None
    (axes,) = panels(10.4, 4.8, right=2.6)
    marks = [case["fairness"] for case in plans]
    marks += [case["alpha"] for case in cases if None not in (case["alpha"], case["cost"])]
    low = 0.95 * min(marks)
    high = 1.05 * max(marks) or 1.0
    if high > 5 * low > 0:
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5) if high < 100 * low else (1,)))
    for label, of_one_k, colour in _series(cases, _k_label):
        found = sorted((case for case in of_one_k if case in plans), key=lambda case: case["fairness"])
        _draw_plans(axes, found, "fairness", measure.key, colour, label)
        floor = _fairness_floor(of_one_k)
        if measure.key == "cost":
            _draw_cost_bounds(axes, of_one_k, low, high, floor, colour)
        if floor > low:
            axes.axvline(floor, color=colour, linestyle=":", linewidth=1.4)
    axes.set(xlim=(low, high), xlabel="fairness: the worst ratio of distance to fair radius (lower is fairer)")
    proofs = [measure.proof] if measure.key == "cost" else []
    if _fairness_floor(cases) > low:
        proofs.append((":", "proven: none is fairer"))
    _set_measure(axes, measure)
    return _finish(axes, proofs)


def by_count(summary: Summary) -> Markup | None:
    """Draw the goal against the number of centers, or return None unless there are plans for several k."""
    return _against(summary, "k", "number of centers", _alpha_and_opened_label)


def by_opened(summary: Summary) -> Markup | None:
    """Draw the goal against the number of centers that may be new, or return None unless that varies."""
    return _against(summary, "max_opened", "centers that may be new", _count_and_alpha_label)


def _against(summary: Summary, key: str, name: str, label_of: Callable[[Case], str]) -> Markup | None:
    """Draw the goal and its bound against a whole number, with a line for each label."""
    measure = _Measure.of(summary)
    plans = [case for case in _least_slack(summary) if case[measure.key] is not None]
    if len({case.get(key) for case in plans}) < 2:
        return None
    (axes,) = panels(10.4, 4.2, right=2.6)
    for label, cases, colour in _series(sorted(plans, key=lambda case: case[key]), label_of):
        _draw_plans(axes, cases, key, measure.key, colour, label)
        bounds = np.array([(case[key], case[measure.bound_key]) for case in cases], dtype=float)
        axes.plot(*bounds.T, "_--", color=colour, linewidth=1.1)
    axes.set_xlabel(name)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    _set_measure(axes, measure)
    return _finish(axes, [measure.proof])


def _least_slack(summary: Summary) -> Cases:
    return [case for case in summary["cases"] if case["slack"] == summary["settings"]["slack"][0]]


def _k_label(case: Case) -> str:
    return "no plan found" if case["k"] is None else size_of(case)


def _alpha_label(case: Case) -> str:
    if case.get("auto"):
        return "target chosen by the run"
    return "no fairness target" if case["alpha"] is None else f"target {case['alpha']:.10g}"


def _alpha_and_opened_label(case: Case) -> str:
    return _alpha_label(case) + with_few_new(case.get("max_opened"))


def _count_and_alpha_label(case: Case) -> str:
    count = "the fewest centers" if case.get("auto_k") else counted(case["k"], "center")
    return f"{count}, {_alpha_label(case)}"


def _k_and_alpha_label(case: Case) -> str:
    return f"{_k_label(case)}, {_alpha_label(case)}"


def _fairness_floor(cases: Cases) -> float:
    ruled_out = [case["alpha"] for case in cases if case["alpha_feasible"] is False and case["alpha"]]
    return max(ruled_out + [case["min_alpha_lower_bound"] or 0.0 for case in cases])


def _series(cases: Cases, label_of: Callable[[Case], str]) -> Iterator[tuple[str, Cases, Any]]:
    """Yield each label that some plan has, with the cases of that label and a colour."""
    labels = list(dict.fromkeys(label_of(case) for case in cases if case["cost"] is not None))
    few = [BLUE, "#d9531e", "#2f8f5b", "#7b4ea3", "#b8860b", "#17a2b8", "#7d1128"]
    colours = few if len(labels) <= len(few) else matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(labels)))
    for label, colour in zip(labels, colours, strict=False):
        yield label, [case for case in cases if label_of(case) == label], colour


def _draw_plans(axes: Axes, cases: Cases, across: str, up: str, colour: Any, label: str) -> None:
    points = np.array([(case[across], case[up]) for case in cases]).reshape(-1, 2)
    is_met = np.array([case["alpha_met"] for case in cases], dtype=bool)
    axes.plot(*points.T, color=colour, label=label)
    axes.plot(*points[~is_met].T, "o", color=colour, markerfacecolor="white")
    axes.plot(*points[is_met].T, "o", color=colour)


def _label_plans(axes: Axes, cases: Cases, key: str, colour: Any) -> None:
    """Write each plan's slack or α beside it. Plans with the same figures share a label."""
    by_place: dict[tuple[float, float], list[str]] = {}
    for case in cases:
        value = "∞" if case[key] is None else f"{case[key]:.4g}" if key == "alpha" else f"{100 * case[key]:.4g}%"
        by_place.setdefault((case["cost"], case["mean_distance"]), []).append(value)
    for place, values in by_place.items():
        text = f"{'target' if key == 'alpha' else key} {', '.join(dict.fromkeys(values))}"
        axes.annotate(text, place, xytext=(5, 5), textcoords="offset points", fontsize=8, color=colour)


def _draw_cost_bounds(axes: Axes, cases: Cases, low: float, high: float, floor: float, colour: Any) -> None:
    """Draw the bounds of one k as steps that run to the left: a bound for one α holds for every stricter one."""
    bounded = [case for case in cases if case["cost_lower_bound"] is not None]
    bounded.sort(key=lambda case: case["alpha"] or np.inf)
    if bounded:
        bounds = np.maximum.accumulate([case["cost_lower_bound"] for case in bounded][::-1])[::-1]
        ends = np.maximum([low, *(case["alpha"] or high for case in bounded)], floor)
        axes.step(ends, [bounds[0], *bounds], "--", where="pre", color=colour, linewidth=1.1)


def _set_measure(axes: Axes, measure: _Measure) -> None:
    axes.set_ylabel(measure.label)
    axes.set_ylim(0, 1.04 * axes.get_ylim()[1])
    if measure.is_share:
        axes.set_ylim(0, 1.04)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _finish(axes: Axes, proofs: list[tuple[Any, str]]) -> Markup:
    series = axes.get_legend_handles_labels()[0]
    marks = [
        Line2D([], [], color=GREY, marker="o", linestyle="", label="found, target met"),
        Line2D([], [], color=GREY, marker="o", linestyle="", markerfacecolor="white", label="found, target not met"),
        *(Line2D([], [], color=GREY, linestyle=style, label=label) for style, label in proofs),
    ]
    step = math.ceil(len(series) / _LEGEND_ENTRIES)
    axes.legend(handles=series[::step] + marks, loc="upper left", bbox_to_anchor=(1, 1))
    axes.grid(color="#e8ebef")
    return to_svg(axes)
