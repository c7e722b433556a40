"""Widening the paper's working set until it stands for the data: all rows if they are few, or else a cover of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_fair.algorithms.passes.counts import Counts
from spark_fair.algorithms.points.grid import MASS, grid_cover
from spark_fair.algorithms.points.wide_net import WIDE_AXES
from spark_fair.algorithms.radii.data import PointData
from spark_fair.algorithms.radii.estimator import RadiusEstimator
from spark_fair.algorithms.radii.working_set import first_rows
from spark_fair.engines.rows import Rows
from spark_fair.engines.threads import on_all_cores

_MOST_ROWS = 300_000  # up to here all rows are taken, which spares every further pass
_MOST_COORDINATES = 3_200_000  # a meeting with a larger net would take too long
_PART_ROWS, _CENTER_ROWS = 100_000, 500  # of a net that cannot hold all rows: so many, or so many for each center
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
    most = min(_MOST_ROWS, _MOST_COORDINATES // counts.width)
    if asked or counts.rows <= most:
        return asked or counts.rows
    return min(most, max(most * _PART_ROWS // _MOST_ROWS, _CENTER_ROWS * k))


def widen(problem: PointData, counts: Counts, size: int, cost: float, salt: int) -> Widened:
    """Take in rows up to about `size`, for centers of about `cost`.

    In a plane, radii are counted on the net, each row with the weight of its cell. If the net has all the rows, that
    is exact. In more dimensions such a count is dear, and the sample's estimate stands in.
    """
    working, space = problem.working, problem.working.space
    is_plane = working.points.shape[1] - (space.sphere > 0) <= _PLANE_AXES
    if is_plane and not working.is_complete and size < counts.rows and cost > 0:
        cells, mesh = grid_cover(problem.blocks, counts.weight, size, cost)
        working.add(cells.rows)
        need = MASS / problem.k
        guide = RadiusEstimator.of(problem.geometry, Rows(cells.rows.raw, cells.masses), None, need, working.sites)
        working.follow(replace(guide, error=need * _GRID_ERROR * (len(cells.rows) / problem.k) ** -0.75))
        return Widened(not working.estimator.is_exact, mesh)
    if not working.is_complete and len(working) < size:
        working.add(first_rows(problem.blocks, counts, size, salt))
    if working.estimator.is_exact:
        return Widened()
    if working.is_complete and (is_plane or len(working) <= 2 * len(working.estimator.weights)):
        exact = RadiusEstimator.of(problem.geometry, working.rows, None, problem.need, working.sites)
        radii = on_all_cores(exact.estimate, working.rows.raw)
        working.record(np.arange(len(working)), radii, radii)
        return Widened()
    return Widened(working.points.shape[1] < WIDE_AXES)  # in more, r′ is within a few per cent of r
