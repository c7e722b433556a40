"""Making the paper's working set stand for the data.

It is widened to all rows if they are few, or else to a cover of them. Radii that are not known are guessed, and those
that turn out to matter are measured.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_fair.data.parameters import NET
from spark_fair.data.points.grid import MASS, grid_cover
from spark_fair.data.points.plane_net import is_plane
from spark_fair.data.points.wide_net import WIDE_AXES
from spark_fair.engines.rows import Rows
from spark_fair.engines.threads import on_all_cores
from spark_fair.passes.counts import Counts
from spark_fair.passes.measures import PRECISION, Goal
from spark_fair.passes.sampling import first_rows
from spark_fair.radii.data import PointData
from spark_fair.radii.estimator import RadiusEstimator
from spark_fair.radii.exact import narrow
from spark_fair.radii.source import most_driver_rows
from spark_fair.radii.working_set import WorkingSet

_PARTS = 3  # This limits memory: a net that cannot hold all rows starts with this part of what the driver may hold.
# This calibrates the first bracket around a radius, and so affects only the number of passes. A ball of c cells has
# about √c on its edge, and its count is off by about this many times the root of that.
_GRID_ERROR = 2.5


class Widened(NamedTuple):
    """What kind of net the working set has become.

    It `needs_estimates` unless the radius that each row carries is a good enough guess. `mesh` is the side of a cell
    as a share of the reach there, or 0 if the net is no grid. A grid has `cell_weights`: for each row of the working
    set, the weight of the cell that it stands for, or 0.
    """

    needs_estimates: bool = False
    mesh: float = 0.0
    cell_weights: np.ndarray | None = None


def net_size(counts: Counts, k: int, asked: int | None) -> int:
    """Return the number of rows for the net, which is the size of the working set if one was `asked` for."""
    most = most_driver_rows(counts.width)
    if asked or counts.rows <= most:
        return asked or counts.rows
    return min(most, max(most // _PARTS, NET.rows_per_center * k))


def widen(data: PointData, counts: Counts, size: int, cost: float, salt: int) -> Widened:
    """Add rows to the working set until it has about `size`, and suits centers of about that `cost`.

    In a plane, radii are counted on the net, each row with the weight of its cell. If the net has all the rows, that
    is exact. In more dimensions such a count is dear, and the sample's estimate stands in.
    """
    working = data.working
    is_flat = is_plane(working.space, working.points.shape[1])  # Otherwise a useful grid would keep most of the rows.
    if is_flat and not working.is_complete and size < counts.rows and cost > 0:
        # Halving the cost makes the cells finer where the cost binds, since a row that hides there adds to it in full.
        cells, mesh = grid_cover(data.blocks, counts.weight, size, cost / 2)
        cell_weights = np.bincount(working.add(cells.rows), cells.masses * (counts.weight / MASS), len(working))
        need = MASS / data.k
        guide = RadiusEstimator.of(data.geometry, Rows(cells.rows.raw, cells.masses), None, need, working.sites)
        working.follow(replace(guide, error=need * _GRID_ERROR * (len(cells.rows) / data.k) ** -0.75))
        return Widened(not working.estimator.is_exact, mesh, cell_weights)
    if not working.is_complete and len(working) < size:
        working.add(first_rows(data.blocks, counts, size, salt))
    if working.estimator.is_exact:
        return Widened()
    if working.is_complete and (is_flat or len(working) <= 2 * len(working.estimator.weights)):
        measure_all_radii(data)
        return Widened()
    return Widened(working.points.shape[1] < WIDE_AXES)  # In more, r′ is within a few per cent of r.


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
