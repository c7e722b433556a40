"""The passes of the search for a least total: exact totals, a sample that stands for all rows, and last moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from spark_fair.assignment import Assignment
from spark_fair.data.problem import Problem, Trips, given_trips
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.hashing import waiting_times
from spark_fair.kernels.sums import column_sums
from spark_fair.passes.measures import Charge
from spark_fair.passes.shortlist import add_each
from spark_fair.solver.total.ground import Choice, Ground
from spark_fair.solver.total.sampling import nearest_sites

_ROOM = 1024  # A cluster's total may be this many times the total of all, and still be counted in 64 bits.


@dataclass(frozen=True, eq=False)
class Totals:
    """Weighted sums for some centers. The rows of `siteless_weight` reach no site, and no mean counts them.

    Those of `cut_off_weight` reach a site but no center. `distance` adds up the trips of the rows that do reach one,
    whose weight is `served_weight`. `charged` adds up their charges, or under "within" the weight that is within.
    `center_weights` holds the weight that each center serves, the fixed ones first. No trip is longer than
    `longest`.
    """

    charge: Charge
    longest: float
    center_weights: np.ndarray
    siteless_weight: float
    served_weight: float
    cut_off_weight: float
    distance: float
    charged: float

    @property
    def weight(self) -> float:
        return math.fsum([self.served_weight, self.siteless_weight, self.cut_off_weight])

    @property
    def mean_distance(self) -> float | None:
        """Return the weighted mean distance, or None if a row is cut off."""
        return self._mean(self.distance)

    @property
    def value(self) -> float | None:
        """Return the mean, the mean square, or the share within. A mean is None if a row is cut off."""
        return self.charged / self.weight if self.charge.is_share else self._mean(self.charged)

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better. No saving in distance makes up for cutting a row off."""
        if self.charge.is_share:
            return -self.charged, self.cut_off_weight, self.distance
        return self.cut_off_weight, self.charged

    def _mean(self, total: float) -> float | None:
        return None if self.cut_off_weight or not self.served_weight else total / self.served_weight


def totals(problem: Problem, centers: np.ndarray, charge: Charge) -> Totals:
    """Add up the trips to `centers` in one pass. The result does not depend on how the rows are split into blocks."""
    return _totals(problem, problem.trips(centers), problem.fixed_count + len(centers), charge)


def given_totals(problem: Problem, assignment: Assignment, charge: Charge) -> Totals:
    """Add up the trips to the centers that an assignment gives the rows, in one pass."""
    return _totals(problem, partial(given_trips, assignment), len(assignment.centers), charge)


def _totals(problem: Problem, trips: Trips, count: int, charge: Charge) -> Totals:
    unit = whole_unit(problem.counts.weight)
    task = partial(_block_sums, trips, charge, count, unit)
    longest, units, parts = problem.blocks.fold(task, add_each)
    return Totals(
        charge, max(longest), units * unit, problem.counts.siteless_weight, *map(math.fsum, np.concatenate(parts).T)
    )


def whole_unit(total: float) -> float:
    """Return a power of two in which parts of `total` can be counted as 64-bit integers, and added in any order."""
    return math.ldexp(1.0, max(math.frexp(total)[1] - 61, -1074))


def _block_sums(trips: Trips, charge: Charge, count: int, unit: float, block: Block) -> tuple:
    centers, distances = trips(block)
    weights = block.rows.weight
    is_served = distances < np.inf
    served_weights = weights * is_served
    lengths = np.where(is_served, distances, 0.0)
    terms = (
        served_weights,
        weights * ~is_served,
        weights * lengths,
        served_weights * (1 - charge(lengths) if charge.is_share else charge(lengths)),
    )
    units = np.zeros(count + 1, np.int64)  # the last is for the rows that reach no center
    np.add.at(units, centers, np.rint(weights / unit).astype(np.int64))
    return [float(distances.max())], units[:count], [np.hstack([column_sums(term.reshape(-1, 1)) for term in terms])]


def standing_weights(
    problem: Problem, centers: np.ndarray, found: Totals | None, salt: int
) -> Callable[[], np.ndarray]:
    """Find the weights of the held rows if those are all, or else those of a fine grid's cells, or of a sample.

    In a sample, a row's chance is half by its weight and half by its part of the distance to `centers`, whose totals
    may have been `found` already. The function that is returned gives the weights, and only then does the sample join
    the net.
    """
    cell_weights = problem.cell_weights
    if problem.is_complete:
        return lambda: problem.rows.weight
    if cell_weights is not None and len(cell_weights) >= problem.sample_size:
        return lambda: cell_weights
    found = found or totals(problem, centers, Charge())
    by_weight = problem.sample_size / 2 / found.weight
    by_distance = problem.sample_size / 2 / found.distance if found.distance else 0.0
    parts = problem.blocks.fold(partial(_drawn, problem.trips(centers), by_weight, by_distance, salt), add)

    def joined() -> np.ndarray:
        rows = problem.add(Rows.join([rows for rows, _ in parts]))
        weights = np.zeros(len(problem.rows))
        weights[rows] = np.concatenate([weights for _, weights in parts])
        return problem.rows.weight if problem.is_complete else weights

    return joined


def _drawn(
    trips: Trips, by_weight: float, by_distance: float, salt: int, block: Block
) -> list[tuple[Rows, np.ndarray]]:
    rows = block.rows
    distances = trips(block)[1]
    chances = np.minimum(rows.weight * (by_weight + by_distance * np.where(distances < np.inf, distances, 0.0)), 1.0)
    drawn = np.flatnonzero(np.exp(-waiting_times(rows.hashes(), salt)) <= chances)
    return [(rows[drawn], rows.weight[drawn] / chances[drawn])]


def best_nearby(ground: Ground, choice: Choice, size: int) -> np.ndarray:
    """Find in one pass, for each center, the one of its `size` nearest sites at which its cluster pays least."""
    problem = ground.problem
    shortlists = nearest_sites(ground, choice, size)
    stays = ground.is_locked | ground.kept.holds(choice.centers)
    shortlists[stays] = choice.centers[stays, None]
    unit = whole_unit(_ROOM * problem.counts.weight * ground.paid(choice))
    totals = problem.blocks.fold(problem.shortlist_totals(choice.centers, shortlists, ground.charge, unit), add)
    return shortlists[np.arange(len(shortlists)), totals.argmin(axis=1)]
