"""The checks of the bounds that rest on capacities. They test prices against all the data, and not how they were found.

Each row has a price. A site *collects* weight × (price - charge) from the rows within reach whose demands fit its
capacity, fractions allowed. No plan pays less than the weighted total of the prices, less what the fixed centers
collect and the most that as many others as may open do.
"""

import math
from typing import NamedTuple

import numpy as np

from spark_fair.kernels.pairs import owners
from spark_fair.passes.measures import ROUNDING, Charge
from spark_fair.proof.objective import Distances, ObjectiveProof, sure_reach

_SLACK = 1 + 1e-9  # A capacity is widened by this factor, for the rounding of loads, and so is what it collects.
_PAIRS_AT_ONCE = 1 << 21


class Capacities(NamedTuple):
    """The capacities of the `fixed` centers and of a view's `sites`, and its rows' distances `to_fixed`, (n, f)."""

    fixed: np.ndarray
    sites: np.ndarray
    to_fixed: np.ndarray


def fewest_that_hold(fixed: np.ndarray, sites: np.ndarray, demand: float) -> int | None:
    """Return the fewest centers whose capacities hold a `demand`, with all the `fixed` ones, or None if none do."""
    held = np.cumsum(np.concatenate([[fixed.sum()], np.sort(sites)[::-1]])) * _SLACK
    return max(len(fixed) + int((held < demand).sum()), 1) if held[-1] >= demand else None


def check_capacities(
    data: Distances, capacities: Capacities, charge: Charge, alpha: float, limit: float, prices: np.ndarray
) -> ObjectiveProof:
    """Work out what each row's price proves under the capacities and a reach of min(`alpha`·r, `limit`)."""
    if len(data.rows) != data.counts.rows or prices.shape != (len(data.rows),):
        raise ValueError("A bound on the objective needs every row, and one price for each.")
    weights, demands = data.rows.weight, data.rows.demands
    prices = np.where(np.isfinite(prices), np.maximum(prices, 0.0), 0.0)
    radii = np.minimum(sure_reach(data, alpha, limit), charge.range_of(prices))

    def collected(sites: np.ndarray, rows: np.ndarray, lengths: np.ndarray, most: np.ndarray) -> np.ndarray:
        return _knapsacks(sites, weights[rows] * (prices[rows] - charge(lengths)), demands[rows], most * _SLACK)

    rows, centers = np.nonzero(capacities.to_fixed <= radii[:, None])
    by_fixed = collected(centers, rows, capacities.to_fixed[rows, centers], capacities.fixed)
    by_site = np.zeros(data.site_count if data.free else 0)
    step = max(_PAIRS_AT_ONCE // len(weights), 1)
    for first in range(0, len(by_site), step):
        sites = np.arange(first, min(first + step, len(by_site)))
        pairs = data.pairs(sites, np.arange(len(weights)), radii)
        by_site[sites] = collected(owners(pairs), pairs.sites, pairs.lengths, capacities.sites[sites])

    taken = math.fsum(by_fixed) + math.fsum(by_site[data.kept.first_of(np.argsort(-by_site), data.free)])
    total = max(math.fsum(weights * prices) * (1 - ROUNDING) - taken * _SLACK, 0.0)
    return ObjectiveProof(data.rows[prices > 0], prices[prices > 0], total / math.fsum(weights))


def _knapsacks(sites: np.ndarray, gains: np.ndarray, demands: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Return at least the most that each site collects from its pairs, which have these gains and demands.

    For any toll of 0 or more, that is at most toll × capacity plus the total of max(0, gain - toll × demand). The two
    are equal at the gain for a unit of demand of the first pair that no longer fits, so rounding in the search for that
    pair can only weaken the bound.
    """
    sites, gains, demands = sites[gains > 0], gains[gains > 0], demands[gains > 0]
    rates = np.divide(gains, demands, out=np.full(len(gains), np.inf), where=demands > 0)
    order = np.lexsort((-rates, sites))
    sites, gains, demands, rates = sites[order], gains[order], demands[order], rates[order]
    filled = np.cumsum(demands)
    filled -= (filled - demands)[np.searchsorted(sites, sites)]
    is_over = (filled > most[sites]) & (demands > 0)
    tolls = np.zeros(len(most))
    np.maximum.at(tolls, sites[is_over], rates[is_over])
    rest = np.bincount(sites, np.maximum(gains - tolls[sites] * demands, 0), len(most))
    return rest + tolls * np.where(tolls > 0, most, 0)
