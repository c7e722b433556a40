"""Widening the paper's working set until it stands for the data: all rows if they are few, or else a cover of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_fair.algorithms.passes.counts import Counts
from spark_fair.algorithms.passes.first_rows import first_rows
from spark_fair.algorithms.points.grid import MASS, grid_cover
from spark_fair.algorithms.points.wide_net import WIDE_AXES
from spark_fair.algorithms.radii.data import PointData
from spark_fair.algorithms.radii.estimator import RadiusEstimator
from spark_fair.algorithms.radii.source import most_driver_rows
from spark_fair.engines.rows import Rows
from spark_fair.engines.threads import on_all_cores

_PARTS = 3  # A net that cannot hold all rows has this part of what the driver could hold,
_CENTER_ROWS = 500  # or so many rows for each center.
_PLANE_AXES = 2  # in more, a grid fine enough to help would keep most of the rows
_GRID_ERROR = 2.5  # of a ball of c cells, the √c on its edge are miscounted: by about this share of c^(1/4) cells


class Widened(NamedTuple):
    """Unless it `needs_estimates`, the radius that each row carries is guess enough.

    `mesh` is the side of the grid over the reach, if there is one.
    """

    needs_estimates: bool = False
    mesh: float = 0.0


def net_size(counts: Counts, k: int, asked: int | None) -> int:
    """The rows of the net. A working set that was `asked` for limits it too."""
    most = most_driver_rows(counts.width)
    if asked or counts.rows <= most:
        return asked or counts.rows
    return min(most, max(most // _PARTS, _CENTER_ROWS * k))


def widen(data: PointData, counts: Counts, size: int, cost: float, salt: int) -> Widened:
    """Take in rows up to about `size`, for centers of about `cost`.

    In a plane, radii are counted on the net, each row with the weight of its cell. If the net has all the rows, that
    is exact. In more dimensions such a count is dear, and the sample's estimate stands in.
    """
    working, space = data.working, data.working.space
    is_plane = working.points.shape[1] - (space.sphere > 0) <= _PLANE_AXES
    if is_plane and not working.is_complete and size < counts.rows and cost > 0:
        cells, mesh = grid_cover(data.blocks, counts.weight, size, cost)
        working.add(cells.rows)
        need = MASS / data.k
        guide = RadiusEstimator.of(data.geometry, Rows(cells.rows.raw, cells.masses), None, need, working.sites)
        working.follow(replace(guide, error=need * _GRID_ERROR * (len(cells.rows) / data.k) ** -0.75))
        return Widened(not working.estimator.is_exact, mesh)
    if not working.is_complete and len(working) < size:
        working.add(first_rows(data.blocks, counts, size, salt))
    if working.estimator.is_exact:
        return Widened()
    if working.is_complete and (is_plane or len(working) <= 2 * len(working.estimator.weights)):
        exact = RadiusEstimator.of(data.geometry, working.rows, None, data.need, working.sites)
        radii = on_all_cores(exact.estimate, working.rows.raw)
        working.record(np.arange(len(working)), radii, radii)
        return Widened()
    return Widened(working.points.shape[1] < WIDE_AXES)  # in more, r′ is within a few per cent of r
