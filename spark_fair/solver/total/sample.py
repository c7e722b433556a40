"""Weights with which the rows on the driver stand for all the data."""

from functools import partial
from operator import add

import numpy as np

from spark_fair.data.problem import Problem, Trips
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.hashing import waiting_times
from spark_fair.solver.total.totals import Totals


def standing_weights(problem: Problem, centers: np.ndarray, found: Totals, salt: int) -> np.ndarray:
    """Return the weights of the held rows if those are all, or else those of a fine grid's cells, or of a sample.

    In a sample, a row's chance is half by its weight and half by its part of the distance `found` for `centers`.
    """
    if problem.is_complete:
        return problem.rows.weight
    cell_weights = problem.cell_weights
    if cell_weights is not None and len(cell_weights) >= problem.sample_size:
        return cell_weights
    by_weight = problem.sample_size / 2 / found.weight
    by_distance = problem.sample_size / 2 / found.distance if found.distance else 0.0
    parts = problem.blocks.fold(partial(_drawn, problem.trips(centers), by_weight, by_distance, salt), add)
    rows = problem.add(Rows.join([rows for rows, _ in parts]))
    weights = np.zeros(len(problem.rows))
    weights[rows] = np.concatenate([weights for _, weights in parts])
    return problem.rows.weight if problem.is_complete else weights


def _drawn(
    trips: Trips, by_weight: float, by_distance: float, salt: int, block: Block
) -> list[tuple[Rows, np.ndarray]]:
    rows = block.rows
    distances = trips(block)[1]
    chances = np.minimum(rows.weight * (by_weight + by_distance * np.where(distances < np.inf, distances, 0.0)), 1.0)
    drawn = np.flatnonzero(np.exp(-waiting_times(rows.hashes(), salt)) <= chances)
    return [(rows[drawn], rows.weight[drawn] / chances[drawn])]
