"""The objective of given centers, exactly, over all rows and the outliers too."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from spark_fair.data.problem import Problem, Trips
from spark_fair.engines.rows import Block
from spark_fair.kernels.sums import column_sums
from spark_fair.passes.charge import Charge
from spark_fair.passes.shortlist import add_each


@dataclass(frozen=True, eq=False)
class Totals:
    """Weighted sums for some centers. The rows of `siteless_weight` reach no site, and no mean counts them.

    Those of `cut_off_weight` reach a site but no center. `distance` adds up the trips of the rows that do reach one,
    whose weight is `served_weight`. `charged` adds up their charges, or under "within" the weight that is within.
    `center_weights` holds the weight that is nearest to each center, the fixed ones first. No trip is longer than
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
    unit = whole_unit(problem.counts.weight)
    task = partial(_block_sums, problem.trips(centers), charge, problem.fixed_count + len(centers), unit)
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
