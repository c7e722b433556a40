"""The record of how the cost fell and the bound rose during a search."""

from dataclasses import replace

import numpy as np

from spark_fair.core.stages import Progress

_MOST_POINTS = 50  # This limits the size of a result: a longer trace is thinned.


def progress(effort: float, cost: float, alpha_met: bool, bound: float) -> Progress:
    """Return a point of a trace, in which the infinite bound of an infeasible α is None."""
    return Progress(effort, cost, alpha_met, bound if bound < np.inf else None)


def checked_trace(points: list[Progress], cost: float, alpha_met: bool, bound: float) -> tuple[Progress, ...]:
    """Return a trace of the net's `points` that ends at the given figures, which were checked on all rows.

    The net can flatter both the cost and the bound, so no earlier point is allowed to be better than the last.
    """
    last_at_each_effort = list({point.effort: point for point in points}.values())
    *earlier, last = last_at_each_effort
    trace = []
    highest = 0.0
    for point in earlier[:: len(earlier) // _MOST_POINTS + 1]:
        highest = max(highest, bound if point.bound is None else min(point.bound, bound))
        point = progress(point.effort, point.cost, point.alpha_met and alpha_met, highest)
        trace.append(replace(point, cost=max(point.cost, cost)) if point.alpha_met else point)
    return (*trace, progress(last.effort, cost, alpha_met, bound))
