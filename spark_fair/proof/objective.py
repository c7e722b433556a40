"""The one gate for bounds on the objective. It checks prices against all the data, and not how they were found.

Each row has a price. A site's load is the weighted total of max(0, price - charge) over the rows that have it within
reach. No centers that keep every reach pay less than the weighted total of the prices, less the loads of the fixed
centers and the highest loads of as many others as may open (Avella, Sassano and Vasil'ev, 2007). If only so many may
open outside some kept sites, only so many of those loads are taken from outside.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spark_fair.engines.rows import Rows
from spark_fair.kernels.median_prices import listed_loads
from spark_fair.kernels.neighbours import Tariff
from spark_fair.kernels.pairs import Pairs
from spark_fair.passes.counts import Counts
from spark_fair.passes.measures import ROUNDING, Charge, reach_of
from spark_fair.proof.kept import ANYWHERE, Kept
from spark_fair.settings import edge

_SUM_ERROR = 1e-10  # of a sum of up to a million terms that are none of them negative
_PAIRS_AT_ONCE = 1 << 22  # that are listed to find exact loads


@dataclass(frozen=True, eq=False)
class Distances:
    """A read-only view of some `rows`, and of their distances to the `site_count` sites where `free` centers may open.

    `counts` are those of all rows. No row's fair radius exceeds its `radius_ceilings`, and `to_fixed` is its distance
    to the nearest fixed center. Both may be infinite.
    """

    rows: Rows
    counts: Counts
    free: int
    site_count: int
    has_outliers: bool
    radius_ceilings: np.ndarray
    to_fixed: np.ndarray
    pairs: Callable[[np.ndarray, np.ndarray, np.ndarray], Pairs]
    """Given distinct sites, rows and their radii, this lists for each site the places of the rows that reach it."""
    load_ceilings: Callable[[np.ndarray, np.ndarray, Tariff], np.ndarray]
    """This gives at least each site's load: the weighted total of max(0, price - charge) over the rows that reach it.

    It takes each row's radius, the weights and the prices in an array of shape (2, rows), and the tariff.
    """
    kept: Kept = ANYWHERE


@dataclass(frozen=True, eq=False)
class ObjectiveProof:
    """These priced rows prove a `bound` on the objective's value. Only `check_objective` makes one.

    A price is for one unit of weight. The bound is a lower one on a mean, and an upper one on a share.
    """

    rows: Rows
    prices: np.ndarray
    bound: float


def check_objective(data: Distances, charge: Charge, alpha: float, limit: float, prices: np.ndarray) -> ObjectiveProof:
    """Work out what `prices`, one for each row, prove for centers within min(`alpha`·r, `limit`) of every row.

    Any prices prove some bound. Those that a fixed center would undercut are lowered first, so that it has no load.
    """
    if len(data.rows) != data.counts.rows or prices.shape != (len(data.rows),):
        raise ValueError("A bound on the objective needs every row, and one price for each.")
    weights = data.rows.weight
    reach = sure_reach(data, alpha, limit)
    to_fixed = data.to_fixed
    prices = np.where(np.isfinite(prices), np.maximum(prices, 0.0), 0.0)
    prices = np.where((to_fixed <= reach) & (to_fixed < np.inf), np.minimum(prices, charge(to_fixed)), prices)
    if charge.is_share and data.has_outliers:  # an outlier pays 1 even if it reaches no center
        prices = np.minimum(prices, 1.0)

    loads = _highest_loads(data, charge, np.minimum(reach, charge.range_of(prices)), np.stack([weights, prices]))
    total = max(math.fsum(weights * prices) * (1 - ROUNDING) - loads * (1 + _SUM_ERROR), 0.0)
    weight = math.fsum(weights)
    bound = max(weight - total, 0.0) / (weight + data.counts.siteless_weight) if charge.is_share else total / weight
    return ObjectiveProof(data.rows[prices > 0], prices[prices > 0], bound)


def sure_reach(data: Distances, alpha: float, limit: float) -> np.ndarray:
    """Return each row's reach, never too short however its radius is known or rounded. Any row may be an outlier."""
    if data.has_outliers:
        return np.full(len(data.rows), np.inf)
    return reach_of(data.radius_ceilings, alpha * (1 + ROUNDING), edge(limit))


def _highest_loads(data: Distances, charge: Charge, radii: np.ndarray, bids: np.ndarray) -> float:
    """Total the highest loads that centers can have which keep the rule on kept sites."""
    count = min(data.free, data.site_count)
    if not count:
        return 0.0
    rows = np.arange(len(radii))
    ceilings = data.load_ceilings(radii, bids, charge.tariff)
    batch = max(_PAIRS_AT_ONCE * count // len(rows) // 4, 1)

    def highest_of(waiting: np.ndarray, most: int) -> np.ndarray:
        """Measure the `waiting` sites exactly, until no other one's ceiling is above the `most` highest loads."""
        highest = np.zeros(most)
        while most and len(waiting := waiting[ceilings[waiting] > highest[0]]):
            sites, waiting = np.split(waiting, [min(batch, most + 16)])
            loads = listed_loads(data.pairs(sites, rows, radii), radii, bids, charge.tariff)
            highest = np.sort(np.append(highest, loads))[-most:]
        return highest

    ranked = np.argsort(-ceilings, kind="stable")
    is_kept = data.kept.holds(ranked)
    outside = highest_of(ranked[~is_kept], min(count, data.kept.most_outside))
    return math.fsum(np.sort(np.append(highest_of(ranked[is_kept], count), outside))[-count:])
