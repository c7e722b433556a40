"""The one gate for bounds on the objective. It checks prices against all the data, and not how they were found.

Each row has a price. A site's load is the weighted total of max(0, price - charge) over the rows that have it within
reach. No centers that keep every reach pay less than the weighted total of the prices, less the loads of the fixed
centers and the highest loads of as many others as may open (Avella, Sassano and Vasil'ev, 2007).
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from spark_fair.engines.rows import Rows
from spark_fair.kernels.median_prices import listed_loads
from spark_fair.kernels.neighbours import Tariff
from spark_fair.kernels.pairs import Pairs
from spark_fair.passes.charge import Charge
from spark_fair.passes.counts import Counts
from spark_fair.passes.reach import ROUNDING, reach_of
from spark_fair.settings import edge

_SUM_ERROR = 1e-10  # of a sum of up to a million terms that are none of them negative
_PAIRS_AT_ONCE = 1 << 22  # that are listed to find exact loads


class Distances(Protocol):
    """What the check needs: every row, and its distances to the `site_count` sites where `free` centers may open."""

    @property
    def rows(self) -> Rows: ...

    @property
    def counts(self) -> Counts: ...

    @property
    def free(self) -> int: ...

    @property
    def site_count(self) -> int: ...

    @property
    def has_outliers(self) -> bool: ...

    @property
    def radius_ceilings(self) -> np.ndarray: ...

    def to_fixed(self) -> np.ndarray: ...

    def pairs(self, sites: np.ndarray, rows: np.ndarray, radii: np.ndarray) -> Pairs: ...

    def load_ceilings(self, radii: np.ndarray, bids: np.ndarray, tariff: Tariff) -> np.ndarray: ...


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
    to_fixed = data.to_fixed()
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
    """Total the highest loads. Sites are measured exactly until no other one's ceiling is above those."""
    count = min(data.free, data.site_count)
    if not count:
        return 0.0
    rows = np.arange(len(radii))
    ceilings = data.load_ceilings(radii, bids, charge.tariff)
    waiting = np.argsort(-ceilings, kind="stable")
    highest = np.zeros(count)
    batch = max(_PAIRS_AT_ONCE * count // len(rows) // 4, 1)
    while len(waiting := waiting[ceilings[waiting] > highest[0]]):
        sites, waiting = np.split(waiting, [min(batch, count + 16)])
        loads = listed_loads(data.pairs(sites, rows, radii), radii, bids, charge.tariff)
        highest = np.sort(np.append(highest, loads))[-count:]
    return math.fsum(highest)
