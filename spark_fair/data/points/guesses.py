"""The fair radii of the net's rows: guesses at those that are not known, and the measuring of those that matter."""

import numpy as np

from spark_fair.data.parameters import NET
from spark_fair.engines.threads import on_all_cores
from spark_fair.passes.reach import Goal
from spark_fair.passes.solution import PRECISION
from spark_fair.radii.data import PointData
from spark_fair.radii.estimator import RadiusEstimator
from spark_fair.radii.exact import narrow
from spark_fair.radii.working_set import WorkingSet


def guessed_radii(working: WorkingSet, needs_estimates: bool, for_proof: bool = False) -> np.ndarray:
    """Return radii that err on the safe side, which is high for the proof and low for the search.

    An estimate is corrected by a quantile of the factors by which the estimates of the known radii were off.
    """
    has_radius = _has_radius(working)
    safe = working.high if for_proof else working.low
    if has_radius.all():
        return safe
    estimates = working.estimates(np.arange(len(working))) if needs_estimates else working.rows.radius
    known = has_radius & (estimates > 0)
    factors = np.append(working.low[known] / estimates[known], 1.0)
    factor = np.quantile(factors, 1 - NET.tail if for_proof else NET.tail)
    # A ball that ends at a gap in the data can be off by any factor, which says little about the others.
    factor = np.clip(factor, 1 - NET.error, 1 + NET.error)
    return np.where(has_radius, safe, np.clip(estimates * factor, working.low, working.high))


def doubtful(working: WorkingSet, goal: Goal, rows: np.ndarray) -> np.ndarray:
    """Return those of `rows` whose reach under `goal` may be set by a radius that is not yet known."""
    if goal.alpha == np.inf:
        return rows[:0]
    rows = np.unique(rows)
    return rows[~_has_radius(working)[rows] & (working.low[rows] < goal.cost / goal.alpha)]


def measure_radii(data: PointData, goal: Goal, rows: np.ndarray) -> None:
    """Measure the radii of those of `rows` that are doubtful under `goal`."""
    rows = doubtful(data.working, goal, rows)
    if len(rows):
        narrow(data, rows)


def measure_all_radii(data: PointData) -> None:
    """Measure every radius on the driver, which must hold all rows."""
    working = data.working
    exact = RadiusEstimator.of(data.geometry, working.rows, None, data.need, working.sites)
    radii = on_all_cores(exact.estimate, working.rows.raw)
    working.record(np.arange(len(working)), radii, radii)


def _has_radius(working: WorkingSet) -> np.ndarray:
    """Return a mask of the rows whose radius is known as precisely as the fairness is stated."""
    return working.high <= (1 + PRECISION) * working.low
