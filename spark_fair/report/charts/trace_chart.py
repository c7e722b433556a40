"""Cost and bound against work done, which shows whether more effort would pay."""

import numpy as np
from markupsafe import Markup

from spark_fair.report.charts.drawing import BLUE, GREY, panels, to_svg, with_unit
from spark_fair.report.wording import Summary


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
