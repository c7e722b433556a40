"""What each row pays at given centers under tolls, with fines beyond its reach, and where that sends it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from spark_fair.assignment import Assignment
from spark_fair.engines.rows import Rows
from spark_fair.passes.measures import Goal
from spark_fair.solver.capacity.packing import Limits, Packing
from spark_fair.solver.capacity.search import stretched

_JITTER = 0.003  # In mean rates. Tolls cannot part rows that tie exactly, as whole minutes do, unless this does.
_CLOSE = 0.05  # In mean rates. A fine on a second choice that is dearer by more would change nothing.

# Fines for a pair out of reach, in units of the longest trip's rate. A rule that comes first has the higher ones.
_STEP = 0.01  # So far beyond a reach, the part of a fine that grows with the square is 1.
_MOST_STEPS = 30  # It grows no further than here.
_ALPHA_FINE = 100, 5  # At once, and the factor for the part that grows.
_LIMIT_FINE = 20_000
_MISSING_FINE = 100_000  # More would leave the flow too few digits for the rates within reach.


@dataclass(frozen=True, eq=False)
class Rates:
    """What a unit of weight pays at each center of `nearest`: its distance to the `power`, and fines out of reach.

    `mean` and `longest` are what the sample's rows pay, on average and at most. `radii` gives rows their fair radii.
    """

    nearest: Assignment
    power: int
    goal: Goal
    limit: float
    mean: float
    longest: float
    radii: Callable[[Rows], np.ndarray]

    def fined(self, rows: Rows) -> np.ndarray:
        """Return the rates of a few rows at all centers, (n, k)."""
        return np.concatenate([rates for _, rates in self._fined(rows)])

    def choices(self, rows: Rows, tolls: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's best center under the tolls, its second best, and by at least how much that is dearer.

        Fines are worked out only for the rows to which the best, or a close second, may be out of reach.
        """
        best, second, margins = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64), np.empty(len(rows))
        hashes, shares = rows.hashes(), rows.demands / rows.weight
        extremes = np.multiply.outer([shares.min(), shares.max()], tolls)
        bounds = np.array([extremes.min(axis=0), extremes.max(axis=0) + _JITTER * self.mean])
        lengths = np.empty(len(rows))
        for some, clusters, table in self.nearest.contests(
            rows.raw, rows.matrix and rows.matrix.pairs, self.power, bounds, places=2
        ):
            priced = self._plain(hashes[some], clusters, table) + np.multiply.outer(shares[some], tolls[clusters])
            one, other, margins[some] = _best_two(priced)
            lines = np.arange(len(some))
            lengths[some] = np.maximum(
                table[lines, one], np.where(margins[some] < _CLOSE * self.mean, table[lines, other], 0)
            )
            best[some], second[some] = clusters[one], clusters[other]
        doubts = np.flatnonzero(lengths > np.minimum(stretched(rows.radius, self.goal.alpha), self.goal.cost))
        for some, rates in self._fined(rows[doubts]):
            some = doubts[some]
            best[some], second[some], margins[some] = _best_two(rates + np.multiply.outer(shares[some], tolls))
        return best, second, margins

    def packing(self, rows: Rows, factors: np.ndarray, limits: Limits) -> Packing:
        """State the problem of giving out a few rows, each of which counts so many times."""
        table = self.fined(rows)
        return fixed_packing(lambda some: table[some], factors * rows.weight, factors * rows.demands, limits)

    def _plain(self, hashes: np.ndarray, clusters: np.ndarray, table: np.ndarray) -> np.ndarray:
        """Return the rates of rows with these hashes and these distances to `clusters`, without fines."""
        multipliers = np.random.default_rng(0).integers(2**32, size=len(self.nearest.centers), dtype=np.uint32) | 1
        rates = np.multiply.outer(hashes.astype(np.uint32), multipliers[clusters]) * (_JITTER * self.mean / 2**32)
        rates += table**self.power
        return np.where(table < np.inf, rates, _MISSING_FINE * self.longest) if table.max() == np.inf else rates

    def _fined(self, rows: Rows) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the places of the rows, some at a time, with their rates at all centers."""
        hashes, every = rows.hashes(), np.arange(len(self.nearest.centers))
        reach = stretched(self.radii(rows), self.goal.alpha) if self.goal.alpha < np.inf else np.full(len(rows), np.inf)
        for some, table in self.nearest.tables(rows.raw, rows.matrix and rows.matrix.pairs):
            fines = _LIMIT_FINE * (table > self.limit) + _growing(table, self.goal.cost)
            fines += (table > reach[some, None]) * (
                _ALPHA_FINE[0] + _ALPHA_FINE[1] * _growing(table, reach[some, None])
            )
            plain = np.minimum(self._plain(hashes[some], every, table), _MISSING_FINE * self.longest)
            yield some, plain + self.longest * fines


def fixed_packing(
    rates: Callable[[np.ndarray], np.ndarray], weights: np.ndarray, demands: np.ndarray, limits: Limits
) -> Packing:
    """State a problem whose centers are all fixed, and whose rows pay these rates in place of distances."""
    k = len(limits.most)
    reach = np.full(len(weights), np.inf)
    return Packing(lambda rows, sites: rates(rows)[:, sites], weights, demands, reach, *limits, k, fixed=np.arange(k))


def _growing(table: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """Return the part of the fine for each distance that grows with the square of its excess over the reach."""
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = (table / reach - 1) / _STEP
    return np.fmin(np.fmax(steps, 0), _MOST_STEPS) ** 2


def _best_two(priced: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the places of the two least values in each line, and their difference. This overwrites `priced`."""
    lines, best = np.arange(len(priced)), priced.argmin(axis=1)
    least = priced[lines, best]
    priced[lines, best] = np.inf
    second = priced.argmin(axis=1)
    return best, second, priced[lines, second] - least
