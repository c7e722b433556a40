"""Stops a fit part of the way, for tests of a single algorithm."""

from types import SimpleNamespace

import numpy as np

from spark_fair.core.geometry import Geometry
from spark_fair.core.stages import Stages
from spark_fair.data.matrix.problem import Matrix
from spark_fair.data.points.problem import Points
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.matrix_rows import MatrixRows
from spark_fair.kernels.pairs import Pairs
from spark_fair.paper.choice import prepare
from spark_fair.passes.counts import count_rows
from spark_fair.radii.sites import Sites
from spark_fair.radii.source import PointInput
from spark_fair.settings import Settings


def loaded(points, weights=None, matrix=None):
    blocks = LocalBlocks(
        [SimpleNamespace(points=points, weights=weights, matrix=matrix, demands=None, tally=0)], Stages()
    )
    return SimpleNamespace(
        blocks=blocks, counts=count_rows(blocks, lambda batch: batch)[0], geometry=Geometry("euclidean")
    )


def prepared(points, k, weights=None, fixed=None, sites=None, **settings):
    data = loaded(points, weights)
    geometry = Geometry("euclidean")
    fixed = np.empty((0, points.shape[1])) if fixed is None else fixed
    listed = None if sites is None else Sites.of(geometry, sites, fixed)
    return prepare(PointInput(data.blocks, data.counts, geometry, Settings(k, **settings), fixed, listed))


def point_problem(points, k, weights=None, fixed=None, sites=None, **settings):
    return Points(loaded(points, weights), Settings(k, **settings), fixed, sites)


def matrix_problem(table, k, weights, fixed=(), **settings):
    """The one coordinate of each row is its number in `table`."""
    is_listed = table < np.inf
    starts = np.append(0, np.cumsum(is_listed.sum(axis=1)))
    pairs = Pairs(starts, np.nonzero(is_listed)[1].astype(np.int32), table[is_listed].astype(float))
    numbers = np.arange(len(table))
    rows = MatrixRows(pairs, numbers.astype(bytes), np.empty((len(table), 0)))
    data = loaded(numbers[:, None].astype(float), weights, rows)
    data.table = SimpleNamespace(matrix=SimpleNamespace(sites=range(table.shape[1])))
    return Matrix(data, Settings(k, **settings), np.array(fixed, float)[:, None], None)
