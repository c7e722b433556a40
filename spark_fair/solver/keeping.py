"""First centers that keep the problem's rule on how many may be new. Every search goes on keeping it from there."""

import numpy as np

from spark_fair.core.spelling import spelled
from spark_fair.data.net import NOTHING
from spark_fair.data.problem import Problem
from spark_fair.passes.measures import Goal

_CLOSED_AT_ONCE = 1 / 8  # This share of the surplus closes in one step; more is quicker, and may close neighbours.


def centers_at(problem: Problem, places: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
    """Return a full set of centers at or near `places` that keeps the rule, and the sites that are exactly in place."""
    centers, homes = problem.start_at(places, goal)
    return conformed(problem, centers, homes), homes


def conformed(problem: Problem, centers: np.ndarray, wanted: np.ndarray = NOTHING) -> np.ndarray:
    """Return as many centers that keep the rule, which are the given ones if they do.

    Of those outside the kept sites, the `wanted` ones stay first, and then those that are farthest from any kept site.
    The kept sites that would be missed most take the places of the others.
    """
    kept = problem.kept
    if kept.room(centers) >= 0:
        return centers
    net = problem.net()
    outside = centers[~kept.holds(centers)]
    gaps = net.served(kept.sites, net.home_rows()[outside])
    staying = outside[np.lexsort((-gaps, ~np.isin(outside, wanted)))[: kept.most_outside]]
    opened = np.append(kept.sites, staying)
    rows = np.arange(net.row_count)
    to_fixed = np.minimum(net.nearest(NOTHING)[1], 2 * problem.longest)
    while (surplus := len(opened) - len(centers)) > 0:
        cells, first = net.nearest(opened)
        rises = np.minimum(net.ranked(opened, rows, 2), to_fixed) - np.minimum(first, to_fixed)
        losses = np.bincount(cells, problem.rows.weight * rises, len(opened) + 1)[:-1]
        least_missed = np.lexsort((losses, np.isin(opened, centers)))
        opened = np.delete(opened, least_missed[: max(int(_CLOSED_AT_ONCE * surplus), 1)])
    return opened


def under_rule(problem: Problem) -> str:
    """Return the words that a message about some centers needs if only so many may be new, after a space."""
    return f" under {spelled('max_opened', problem.max_opened)}" if problem.kept.is_firm else ""
