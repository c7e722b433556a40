"""Widening the paper's working set until it stands for the data: all rows if they are few, or else a cover of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_fair.data.parameters import NET
from spark_fair.data.points.grid import MASS, grid_cover
from spark_fair.data.points.guesses import measure_all_radii
from spark_fair.data.points.plane_net import is_plane
from spark_fair.data.points.wide_net import WIDE_AXES
from spark_fair.engines.rows import Rows
from spark_fair.passes.counts import Counts
from spark_fair.passes.first_rows import first_rows
from spark_fair.radii.data import PointData
from spark_fair.radii.estimator import RadiusEstimator
from spark_fair.radii.source import most_driver_rows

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
