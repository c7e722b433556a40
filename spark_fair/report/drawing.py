"""The look that all pictures share: Matplotlib figures as inline SVG, and the colours of the rows on a map."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spark_fair.report.scene import Scene
from spark_fair.report.wording import Summary, figure, length, unit_suffix

INK = "#1c2530"
GREY = "#66717e"
BLUE = "#2b6cb0"
RED = "#b3261e"

_LEAST_RANGE = 1e-6  # of an axis, as a share of its values
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_STYLE: Any = {
    "text.parse_math": False,  # $a$ is a name
    "svg.fonttype": "none",  # the browser sets the text, in any script
    "svg.hashsalt": "spark-fair",
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "text.color": INK,
    "axes.edgecolor": "#b8c0c9",
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-5, 9),
    "axes.formatter.useoffset": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw within this. It sets aside the user's own matplotlibrc, which might send text through TeX."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph |Matplotlib currently does not support")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def panels(width: float, height: float, columns: int = 1, right: float = 0.15) -> list[Axes]:
    """Make axes side by side. Sizes are in inches, and margins are fixed, as a layout engine draws twice."""
    margins = {"left": 0.8 / width, "right": 1 - right / width, "bottom": 0.55 / height, "top": 1 - 0.3 / height}
    grid = Figure((width, height)).subplots(1, columns, squeeze=False, gridspec_kw=margins | {"wspace": 0.2})
    return list(grid[0])


def to_svg(axes: Axes) -> Markup:
    """Write the figure that holds `axes` as SVG. Matplotlib escapes its text."""
    written = io.StringIO()
    figure = axes.figure
    assert isinstance(figure, Figure)
    for each in figure.axes:
        for limits, set_limits in ((each.get_xlim(), each.set_xlim), (each.get_ylim(), each.set_ylim)):
            if _readable(*limits) != limits:
                set_limits(*_readable(*limits))
    figure.savefig(written, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Markup("<svg" + written.getvalue().partition("<svg")[2])


def _readable(low: float, high: float) -> tuple[float, float]:
    """Widen the range of an axis if its ends differ only by rounding, as a cost and its bound may."""
    middle = (low + high) / 2
    if high - low > _LEAST_RANGE * abs(middle):
        return low, high
    return middle - abs(middle) / 20, middle + abs(middle) / 20


def shortened(text: object, most: int = 60) -> str:
    """Cut text to one line of at most `most` characters."""
    line = _CONTROL.sub(" ", str(text))
    return line if len(line) <= most else line[: most - 1] + "…"


def with_unit(label: str, summary: Summary) -> str:
    unit = unit_suffix(summary).strip()
    return f"{label} ({unit})" if unit else label


# Classes of ratio, by their upper ends as multiples of the target: blue up to it, and warm beyond.
_RATIO_STEPS = np.array([0.5, 0.75, 1.0, 1.5, 2.0])
RATIO_COLOURS = ("#a9cdea", "#5b9bd1", "#1f5596", "#f2a93b", "#d9531e", "#7d1128")
CHANGE_KEY = (("#c3cad2", "the same"), ("#1f7fc4", "nearer than today"), ("#d9531e", "farther than today"))
_DIVERTED_KEY = (("#c3cad2", "goes to the nearest center"), ("#d9531e", "passes a nearer center"))
_DISTANCE_COLOURS = ("#b7dcc4", "#6fbfb3", "#3a95b5", "#3568a8", "#4b3a8f", "#2a0b45")
_CLUSTER_COLOURS = ("#4477aa", "#ee6677", "#228833", "#ccbb44", "#66ccee", "#aa3377", "#e69f00", "#999999", "#7b5ea7")


def ratio_key(target: float) -> list[tuple[str, str]]:
    """Return the colour and the label of each class of ratio."""
    ends = [figure(float(end)) for end in _RATIO_STEPS * target]
    return list(zip(RATIO_COLOURS, [*(f"up to {end}" for end in ends), f"over {ends[-1]}"], strict=True))


def ratio_classes(ratios: np.ndarray, summary: Summary, target: float) -> np.ndarray:
    """Return the class of each ratio. An estimate above the proven fairness is known to be too high."""
    if not summary["outliers"] and summary["fairness"] is not None:
        ratios = np.minimum(ratios, summary["fairness"])
    return np.searchsorted(_RATIO_STEPS * target * (1 + 1e-12), ratios)


def change_classes(scene: Scene) -> np.ndarray | None:
    """Return the place in `CHANGE_KEY` of each row of the map, or None if there is no change to show."""
    if scene.today is None or scene.today.mapped is None or scene.mapped is None:
        return None
    after = scene.mapped.distance
    before = scene.today.mapped.distance
    return np.select([after < before, after > before], [1, 2], 0)


def colourings(summary: Summary, scene: Scene, target: float) -> list[dict[str, Any]]:
    """List each way with its `key` and the class of each row. The first is the one that a map opens with."""
    rows = scene.mapped
    assert rows is not None
    longest = rows.distance.max(where=rows.distance < np.inf, initial=0) or 1.0
    ends = MaxNLocator(len(_DISTANCE_COLOURS), steps=[1, 2, 2.5, 5, 10]).tick_values(0, longest)[1:-1]
    ends = ends[: len(_DISTANCE_COLOURS) - 1]
    labels = [*(f"up to {length(float(end), summary)}" for end in ends), "farther"]
    ways = {
        "distance": (list(zip(_DISTANCE_COLOURS, labels, strict=False)), np.searchsorted(ends, rows.distance)),
        "ratio": (ratio_key(target), ratio_classes(rows.ratio, summary, target)),
        "center": ([(colour, "") for colour in _CLUSTER_COLOURS], rows.cluster % len(_CLUSTER_COLOURS)),
    }
    if scene.is_diverted is not None:
        ways["diverted"] = (list(_DIVERTED_KEY), scene.is_diverted.astype(int))
    if (changes := change_classes(scene)) is not None:
        ways = {"change": (list(CHANGE_KEY), changes), **ways}
    return [{"name": name, "key": key, "classes": classes.tolist()} for name, (key, classes) in ways.items()]
