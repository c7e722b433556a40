"""A lower bound on the total, from a price on each row: the Lagrangian relaxation of serving each row once.

A site *collects* price less charge from the rows within reach whose demands fit its capacity, fractions allowed. No
plan's total is below the sum of the prices, less the most that k sites collect. Least loads play no part.
"""

from typing import NamedTuple

import numpy as np

from spark_fair.kernels.packing_prices import knapsacks
from spark_fair.solver.capacity.exact import complete
from spark_fair.solver.capacity.packing import Allocation, Budget, Packing

_CLUSTERS_LISTED = 8  # A row lists the sites of about so many clusters. More would free its price, and slow each step.
_MOST_PAIRS = 4_000_000  # In all lists. More would tighten the bound where clusters are large, and take memory.
_MOST_STEPS = 1500  # More would gain hundredths of a per cent.
_MEMORY = 0.8  # The share of the last direction in the next. More would zigzag less, and turn more slowly.
_PATIENCE = 15  # Steps without a gain, before they get shorter. More would converge later, and higher.
_SHRINKING = 0.7  # What then becomes of their length.
_LEAST_LENGTH = 1e-4  # The length, as a share of Polyak's, at which nothing is left to gain.

# Calibrations of counted work, in about nanoseconds.
_PAIR_WORK = 2  # One pair in a step.
_SITE_WORK = 200  # One site in a step.
_STEP_WORK = 100_000  # Starting a step.


class Bound(NamedTuple):
    """A total that no plan is below, and the price of each row, from which anyone can work it out again."""

    total: float
    prices: np.ndarray


def lower_bound(packing: Packing, plan: Allocation, budget: Budget) -> Bound:
    """Raise the bound by subgradient steps toward the total of `plan`, which keeps the rules."""
    n, m = len(packing.weights), len(packing.most)
    lists, ceilings = _cheapest_pairs(packing, min(_CLUSTERS_LISTED * (m // packing.k + 1), _MOST_PAIRS // n + 1))
    demands, most, sites = packing.demands, packing.most, np.arange(m)
    goal = packing.total(plan)
    paid = packing.charges(np.arange(n), plan.distances[:, None])[:, 0]
    scales = packing.weights / (packing.weights.mean() or 1)  # A heavy row's price has farther to go.
    prices = np.minimum((paid + scales * paid.mean()) / 2, ceilings)
    best, direction, length, stalled = Bound(0.0, np.zeros(n)), np.zeros(n), 1.0, 0
    work = 0
    for _ in range(_MOST_STEPS):
        collected, read = knapsacks(*lists, prices, demands, most, sites, np.zeros(n))
        centers, taken = complete(packing, np.argsort(-collected, kind="stable")), np.zeros(n)
        total = float(prices.sum() - knapsacks(*lists, prices, demands, most, centers, taken)[0].sum())
        work += _PAIR_WORK * read + _SITE_WORK * m + _STEP_WORK
        best, stalled = (Bound(total, prices), 0) if total > best.total else (best, stalled + 1)
        if stalled == _PATIENCE:
            length, stalled = length * _SHRINKING, 0
        direction = _MEMORY * direction + np.where(prices < ceilings, 1 - taken, np.minimum(1 - taken, 0))
        norm = (scales * direction**2).sum()
        if not norm or total >= goal or length < _LEAST_LENGTH or work >= budget.work or budget.is_up():
            break
        prices = np.clip(prices + length * (goal - total) / norm * scales * direction, 0, ceilings)
    return best


def _cheapest_pairs(packing: Packing, count: int) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """List up to `count` of the cheapest pairs of each row, by site.

    Returns where each site's pairs start, their rows and their charges; and each row's least charge that is not listed.
    While no price is above that, no other pair pays anything.
    """
    m, parts = len(packing.most), []
    for rows, block in packing.blocks(np.arange(m)):
        charges = packing.charges(rows, block)
        ceilings = np.partition(charges, count, axis=1)[:, count].copy() if count < m else np.full(len(rows), np.inf)
        lines, sites = np.nonzero(charges < ceilings[:, None])
        parts.append((rows[lines].astype(np.int32), sites.astype(np.int32), charges[lines, sites], ceilings))
    rows, sites, charges, ceilings = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(sites, kind="stable")
    return (np.searchsorted(sites[order], np.arange(m + 1)), rows[order], charges[order]), ceilings
