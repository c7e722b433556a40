"""What sites can collect from prices on rows, within their capacities: a fractional knapsack for each."""

import numpy as np

from spark_fair.kernels.compiled import kernel, outlined

_PAYER_WORK = 15  # A calibration of counted work: one row that would pay, in pairs read.


@kernel
def knapsacks(
    starts: np.ndarray,
    rows: np.ndarray,
    charges: np.ndarray,
    prices: np.ndarray,
    demands: np.ndarray,
    most: np.ndarray,
    sites: np.ndarray,
    taken: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Return the most that each of `sites` can collect, and add the share that it takes of each row to `taken`, (n,).

    A site collects a row's price less its charge, from rows whose demands fit its capacity, fractions allowed. The
    pairs of site j are `rows` and `charges` from `starts[j]` to `starts[j + 1]`. Also returns the work, in pairs read.
    """
    collected, work = np.zeros(len(sites)), 0
    payers, gains = np.empty(len(prices) + 1, np.int64), np.empty(len(prices) + 1)
    for place, site in enumerate(sites):
        count = 0
        for pair in range(starts[site], starts[site + 1]):
            row = rows[np.uint64(pair)]
            gain = prices[np.uint64(row)] - charges[np.uint64(pair)]
            payers[count], gains[count] = row, gain
            count += gain > 0
        collected[place] = _fill(payers[:count], gains, demands, most[site], taken)
        work += starts[site + 1] - starts[site] + _PAYER_WORK * count
    return collected, work


@outlined
def _fill(payers: np.ndarray, gains: np.ndarray, demands: np.ndarray, room: float, taken: np.ndarray) -> float:
    """Fill one knapsack with the rows that gain most for their demand, and return its gain. The lists are used up.

    As in quickselect, each round settles the rows on one side of a pivot (Balas and Zemel, 1980).
    """
    collected, count, pivot = 0.0, len(payers), 0.0
    while count:
        above = level = 0.0
        for payer in range(count):
            demand = demands[payers[payer]]
            above += demand * (gains[payer] / demand > pivot)
            level += demand * (gains[payer] / demand == pivot)
        left = 0
        for payer in range(count):
            row, gain = payers[payer], gains[payer]
            rate = gain / demands[row]
            if above <= room and rate >= pivot:
                share = 1.0 if rate > pivot or level <= room - above else (room - above) / level
                collected += share * gain
                taken[row] += share
            elif rate > pivot or above + level < room:
                payers[left], gains[left] = row, gain
                left += 1
        if above <= room:
            room -= above + level
        count, pivot = left, gains[left // 2] / demands[payers[left // 2]]
    return collected
