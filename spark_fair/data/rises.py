"""The row whose ratio of distance to fair radius rises most when one set of centers takes the place of another.

The fairness of each set is one row's ratio, which a change elsewhere leaves as it is. This figure follows the change.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spark_fair.assignment import Assignment, keys_of
from spark_fair.data.problem import Problem
from spark_fair.engines.rows import Block
from spark_fair.passes.measures import ratios


class Rise(NamedTuple):
    """One row's distance in fair radii, `before` and `after` a change."""

    before: float
    after: float


def largest_rise(problem: Problem, before: np.ndarray, after: Assignment) -> Rise | None:
    """Compare the stored centers `before` with an assignment, in one pass. Returns None if no row's ratio rises.

    Where the problem has no exact radii, those of the rows that lose are estimated, as in an audit.
    """
    if after.tolls is None and np.isin(keys_of(before), keys_of(after.centers)).all():
        return None
    estimate = None if problem.algorithm == "exact" else problem.fair_radii
    task = partial(_largest_in, Assignment(after.geometry, before), after, estimate)
    increase, ratio_after, ratio_before = problem.blocks.fold(task, max)
    return Rise(ratio_before, ratio_after) if increase > 0 else None


def _largest_in(
    before: Assignment, after: Assignment, estimate: Callable[[Any], np.ndarray] | None, block: Block
) -> tuple[float, float, float]:
    """Return the largest increase of a ratio in a block, with the ratio after it and before it, which break ties."""
    rows = block.rows
    old, new = (each.serve(rows.raw, rows.matrix and rows.matrix.pairs).distance for each in (before, after))
    losers = np.flatnonzero(new > old)
    if not len(losers):
        return 0.0, 0.0, 0.0
    radii = rows.radius[losers] if estimate is None else estimate(rows.raw[losers])
    old, new = ratios(old[losers], radii), ratios(new[losers], radii)
    increases = np.subtract(new, old, out=np.zeros(len(new)), where=new > old)
    best = np.lexsort((old, new, increases))[-1]
    return float(increases[best]), float(new[best]), float(old[best])
