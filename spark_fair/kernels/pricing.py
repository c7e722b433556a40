"""Near-optimal prices for the linear relaxation of a set cover, by multiplicative primal and dual steps.

Rows have prices and sites have shares. A site's *load* is the total price of its rows, and a row's *cover* is the total
share of its sites. At the optimum no load is above 1, and no cover is below 1.
"""

import math
from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import inner, kernel
from spark_fair.kernels.cover import Cover

_LEAST_AMOUNT = 5e-324  # Only an amount of 0 is less.
_ITEM_WORK = 12  # This calibrates counted work: a step for one row or one site takes as long as reading so many pairs.


class PriceRates(NamedTuple):
    """How `balance_prices` moves prices and shares."""

    steps: int
    share_rate: float
    """The most by which the logarithm of a share changes in a step."""
    fade: float
    """The part of that logarithm which is lost in each step."""
    outlier_rate: float
    """The power of the outliers' mass by which their price is multiplied in a step."""
    faint_price: float
    """A lower price counts as 0, which makes most steps sparse, but it can grow back."""
    faint_share: float
    """A lower share counts as 0, but it can grow back."""
    depth: float
    """No price or share falls more than this factor below the faint one."""


@kernel
def balance_prices(
    cover: Cover,
    prices: np.ndarray,
    log_shares: np.ndarray,
    rates: PriceRates,
    masses: np.ndarray,
    outlier_price: float,
) -> tuple[np.ndarray, np.ndarray, int, float]:
    """Open more of each site whose load is above 1, and lower the price of each row whose cover is above 1.

    It changes `prices` and `log_shares` in place. Returns the mean prices and the mean shares over the later half of
    the steps, the work done, and the new `outlier_price`. Shares fade a little and prices look one step ahead, or else
    the two would circle the optimum for ever.

    With outliers, whose `masses` may add up to 1, no price exceeds `outlier_price` times its row's mass, and that price
    follows the mass which the rows at the limit leave uncovered. Without outliers `masses` is empty.
    """
    loads = np.empty(len(log_shares))
    shares = np.empty(len(log_shares))
    covers = np.empty(len(prices))
    last_covers = np.empty(len(prices))
    mean_shares = np.zeros(len(log_shares))
    mean_prices = np.zeros(len(prices))
    faint_log_share = math.log(rates.faint_share)
    least_log_share = math.log(rates.faint_share / rates.depth)
    least_price = rates.faint_price / rates.depth
    first_counted = rates.steps // 2
    work = rates.steps * _ITEM_WORK * (len(loads) + len(prices))

    for step in range(rates.steps):
        weight = 1 / (rates.steps - first_counted) if step >= first_counted else 0.0
        work += _spread(prices, rates.faint_price, cover.site_starts, cover.sites, loads)
        for site in range(len(loads)):
            pull = rates.share_rate * (loads[site] - 1) / (loads[site] + 1)
            log_shares[site] = max((1 - rates.fade) * log_shares[site] + pull, least_log_share)
            shares[site] = math.exp(log_shares[site]) if log_shares[site] > faint_log_share else 0.0
            mean_shares[site] += weight * shares[site]

        work += _spread(shares, rates.faint_share, cover.row_starts, cover.rows, covers)
        left_out = 0.0
        for row in range(len(prices)):
            now = covers[row] + rates.faint_share
            next_cover = now * now / last_covers[row] if step else now
            last_covers[row] = now
            price = prices[row] / _at_most_twofold(math.sqrt(next_cover))
            price = min(max(price, least_price), 2.0)  # At 1 a row fills a site alone; above, it still forces one open.
            if len(masses) and price >= min(outlier_price * masses[row], 2.0):
                price = min(outlier_price * masses[row], price)
                left_out += masses[row] * max(1 - now, 0.0)
            prices[row] = price
            mean_prices[row] += weight * price
        if len(masses):
            outlier_price *= _at_most_twofold(left_out) ** rates.outlier_rate
    return mean_prices, mean_shares, work, outlier_price


@kernel
def feasible_prices(cover: Cover, prices: np.ndarray, faint_price: float) -> np.ndarray:
    """Return prices under which no load is above 1, by dividing each by the highest load among its row's sites.

    That is done twice: the first turn removes the overloads, and the second takes up the room which that has made.
    """
    result = np.where(prices >= faint_price, prices, 0.0)
    loads = np.empty(len(cover.row_starts) - 1)
    for _ in range(2):
        _spread(result, faint_price, cover.site_starts, cover.sites, loads)
        for row in range(len(result)):
            if result[row] < faint_price:
                result[row] = 0.0
                continue
            peak = 0.0
            for at in range(cover.site_starts[row], cover.site_starts[row + 1]):
                peak = max(peak, loads[cover.sites[at]])
            if peak > 0:
                result[row] /= peak
    return result


@kernel
def spread(amounts: np.ndarray, starts: np.ndarray, members: np.ndarray, count: int) -> np.ndarray:
    """Return for each of `count` members the sum of the `amounts` whose list holds it, as for `_spread`."""
    totals = np.empty(count)
    _spread(amounts, _LEAST_AMOUNT, starts, members, totals)
    return totals


@inner
def _at_most_twofold(factor: float) -> float:
    """Limit a factor, so that one step at most halves or doubles a value."""
    return min(max(factor, 0.5), 2.0)


@inner
def _spread(amounts: np.ndarray, faint: float, starts: np.ndarray, members: np.ndarray, totals: np.ndarray) -> int:
    """Set `totals` to the sum of the amounts whose list holds each member. Returns the number of pairs read.

    The i-th amount's list is `members[starts[i] : starts[i + 1]]`. Amounts below `faint` are skipped.
    """
    work = 0
    for member in range(len(totals)):
        totals[member] = 0.0
    for source in range(len(amounts)):
        amount = amounts[source]
        if amount >= faint:
            work += starts[source + 1] - starts[source]
            for at in range(np.uint64(starts[source]), np.uint64(starts[source + 1])):
                totals[np.uint64(members[at])] += amount
    return work
