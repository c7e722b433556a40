"""The one gate for bounds on the objective. It checks prices against all the data, and not how they were found.

Each row has a price. A site's load is the weighted total of max(0, price - charge) over the rows that have it within
reach. No centers that keep every reach pay less than the weighted total of the prices, less the loads of the fixed
centers and the highest loads of as many others as may open (Avella, Sassano and Vasil'ev, 2007).
"""

import math
from dataclasses import dataclass

import numpy as np

from spark_fair.algorithms.median.charge import Charge
from spark_fair.algorithms.median.demand import Demand
from spark_fair.algorithms.passes.reach import ROUNDING, reach_of
from spark_fair.engines.rows import Rows
from spark_fair.kernels.median_prices import listed_loads

_SUM_ERROR = 1e-10  # of a sum of up to a million terms that are none of them negative
_PAIRS_AT_ONCE = 1 << 22  # that are listed to find exact loads


@dataclass(frozen=True, eq=False)
class ObjectiveProof:
    """The rows of positive price, and a `bound` on the objective's value. Only `check_objective` makes one.

    A price is for one unit of weight. The bound is a lower one on a mean, and an upper one on a share.
    """

    rows: Rows
    prices: np.ndarray
    bound: float


def check_objective(demand: Demand, charge: Charge, alpha: float, limit: float, prices: np.ndarray) -> ObjectiveProof:
    """The bound that `prices`, one for each row, prove for centers within min(`alpha`·r, `limit`) of every row.

    Any prices prove some bound. Those that a fixed center would undercut are lowered first, so that it has no load.
    """
    if not demand.problem.is_complete or prices.shape != (len(demand.rows),):
        raise ValueError("A bound on the objective needs every row, and one price for each.")
    weights, reach = demand.rows.weight, sure_reach(demand, alpha, limit)
    to_fixed, has_site = demand.nearest(np.empty(0, np.int64))[1], demand.floors() < np.inf
    prices = np.where(np.isfinite(prices), np.maximum(prices, 0.0), 0.0)
    prices = np.where((to_fixed <= reach) & (to_fixed < np.inf), np.minimum(prices, charge(to_fixed)), prices)
    if not charge.is_share:
        prices = prices * has_site
    elif demand.problem.allowance is not None:  # an outlier pays 1 even if it reaches no center
        prices = np.minimum(prices, 1.0)

    loads = _highest_loads(demand, charge, np.minimum(reach, charge.range_of(prices)), np.stack([weights, prices]))
    total = max(math.fsum(weights * prices) * (1 - ROUNDING) - loads * (1 + _SUM_ERROR), 0.0)
    bound = max(1 - total / math.fsum(weights), 0.0) if charge.is_share else total / math.fsum(weights[has_site])
    return ObjectiveProof(demand.rows[prices > 0], prices[prices > 0], bound)


def sure_reach(demand: Demand, alpha: float, limit: float) -> np.ndarray:
    """Each row's reach, never too short however its radius is known or rounded. Any row may be an outlier."""
    if demand.problem.allowance is not None:
        return np.full(len(demand.rows), np.inf)
    return reach_of(demand.radius_ceilings, alpha * (1 + ROUNDING), limit * (1 + ROUNDING))


def _highest_loads(demand: Demand, charge: Charge, radii: np.ndarray, bids: np.ndarray) -> float:
    """The total of the highest loads. Sites are measured exactly until no other one's ceiling is above those."""
    count = min(demand.problem.free, demand.site_count)
    if not count:
        return 0.0
    rows = np.arange(len(radii))
    ceilings = demand.load_ceilings(radii, bids, charge.tariff)
    waiting, highest = np.argsort(-ceilings, kind="stable"), np.zeros(count)
    batch = max(_PAIRS_AT_ONCE * count // len(rows) // 4, 1)
    while len(waiting := waiting[ceilings[waiting] > highest[0]]):
        sites, waiting = np.split(waiting, [min(batch, count + 16)])
        loads = listed_loads(demand.pairs(sites, rows, radii), radii, bids, charge.tariff)
        highest = np.sort(np.append(highest, loads))[-count:]
    return math.fsum(highest)
