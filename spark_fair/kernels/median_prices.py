"""Prices for the Lagrangian relaxation of the weighted p-median, by primal-dual steps on sparse pairs."""

from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import inner, kernel, vectorised
from spark_fair.kernels.medians import Median
from spark_fair.kernels.neighbours import Tariff, charge_of
from spark_fair.kernels.pairs import Pairs

_PROJECTION_STEPS = 60
_CROWD = 2.0  # a row that more sites than this offer to serve takes shorter steps, since they all answer to its price


class Steps(NamedTuple):
    """In each of `number` steps, prices move by `rows` times the lack of service, and shares by `site` times loads."""

    rows: np.ndarray
    site: float
    number: int


class Budget(NamedTuple):
    """Shares add up to `k`, and those of the sites after the first `kept` to no more than `most_outside`."""

    k: int
    kept: int
    most_outside: int


@kernel
def ascend(
    median: Median, weights: np.ndarray, budget: Budget, prices: np.ndarray, shares: np.ndarray, steps: Steps
) -> np.ndarray:
    """Move the rows' `prices` and the sites' `shares`, within their `budget`, toward the saddle point, in place.

    Shares are extrapolated as by Chambolle and Pock (2011). Returns the mean prices of the later half of the steps.
    """
    service, mean, moved = np.empty((len(prices), 2)), np.zeros(len(prices)), np.empty(len(shares))
    shift, counted = 0.0, steps.number - steps.number // 2
    for step in range(steps.number):
        for site in range(len(shares)):
            moved[site] = shares[site] + steps.site * _load(median, weights, prices, site)
        shift = _shift_to_total(moved, budget.k, shift)
        if budget.most_outside < budget.k:
            _limit_outside(moved, budget, shift)
        for row in range(len(prices)):
            service[row, 0] = service[row, 1] = 0.0
        for site in range(len(shares)):
            share = min(max(moved[site] - shift, 0.0), 1.0)
            ahead, shares[site] = 2 * share - shares[site], share
            if ahead != 0:
                for at in range(np.uint64(median.starts[site]), np.uint64(median.starts[site + 1])):
                    row = median.rows[at]
                    is_offered = median.charges[at] <= prices[row]
                    service[row, 0] += ahead if is_offered else 0.0
                    service[row, 1] += 1.0 if is_offered else 0.0
        part = 1 / counted if step >= steps.number - counted else 0.0
        for row in range(len(prices)):
            move = steps.rows[row] * (1 - service[row, 0]) * _CROWD / max(service[row, 1], _CROWD)
            prices[row] = min(max(prices[row] + move, 0.0), median.fallback[row])
            mean[row] += part * prices[row]
    return mean


@kernel
def listed_loads(by_site: Pairs, radii: np.ndarray, bids: np.ndarray, tariff: Tariff) -> np.ndarray:
    """Each site's weighted total of max(0, price - charge), over its rows that are at most their radius away.

    `bids`, (2, rows), holds the rows' weights and their prices.
    """
    loads = np.zeros(len(by_site.starts) - 1)
    for site in range(len(loads)):
        load = 0.0
        for at in range(np.uint64(by_site.starts[site]), np.uint64(by_site.starts[site + 1])):
            row, length = np.uint32(by_site.sites[at]), by_site.lengths[at]
            gain = bids[0, row] * (bids[1, row] - charge_of(tariff, length))
            load += gain if (gain > 0) & (length <= radii[row]) else 0.0
        loads[site] = load
    return loads


@vectorised
def _load(median: Median, weights: np.ndarray, prices: np.ndarray, site: int) -> float:
    load = 0.0
    for at in range(np.uint64(median.starts[site]), np.uint64(median.starts[site + 1])):
        gain = prices[median.rows[at]] - median.charges[at]
        load += weights[median.rows[at]] * (gain if gain > 0 else 0.0)
    return load


@kernel
def _limit_outside(moved: np.ndarray, budget: Budget, shift: float) -> None:
    """If the `shift` would leave the sites outside too much, move their values down and those of the kept ones up."""
    inside, outside = moved[: budget.kept], moved[budget.kept :]
    total = 0.0
    for value in outside:
        total += min(max(value - shift, 0.0), 1.0)
    if total > budget.most_outside:
        for values, wanted in ((inside, budget.k - budget.most_outside), (outside, budget.most_outside)):
            further = _shift_to_total(values, wanted, shift) - shift
            for site in range(len(values)):
                values[site] -= further


@inner
def _shift_to_total(values: np.ndarray, total: int, guess: float) -> float:
    """What to take from each value so that, cut to the range from 0 to 1, they add up to `total`.

    Newton's method, with bisection where that leaves the bracket.
    """
    low, high, shift = np.inf, -np.inf, guess
    for value in values:
        low, high = min(low, value - 1), max(high, value)
    for _ in range(_PROJECTION_STEPS):
        excess, slope = -float(total), 0.0
        for value in values:
            excess += min(max(value - shift, 0.0), 1.0)
            slope += 0 < value - shift < 1
        if abs(excess) < 1e-6:
            break
        if excess > 0:
            low = max(low, shift)
        else:
            high = min(high, shift)
        shift += excess / slope
        if not low < shift < high:
            shift = (low + high) / 2
    return shift
