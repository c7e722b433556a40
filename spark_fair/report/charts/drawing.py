"""Matplotlib figures as inline SVG, in which a user's text stays text."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spark_fair.report.wording import Summary, unit_suffix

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
