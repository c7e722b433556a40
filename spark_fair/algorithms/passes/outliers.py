"""The best outliers for given centers: first the rows that are too many fair radii away, and then the farthest."""

from collections.abc import Callable
from functools import partial

import numpy as np

from spark_fair.algorithms.passes.allowance import MOST_SPARED, Allowance, cut
from spark_fair.algorithms.passes.reach import ratios
from spark_fair.algorithms.passes.shortlist import Shortlist, add_each
from spark_fair.core.outlier_rule import OutlierRule
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block, Rows

MOST_LISTED = 100_000  # outliers that are left out for their ratio alone, and so are named in the model

_BINS = 4096  # of a histogram of distances: three passes then single out one among a billion
_STRAINED = 4 * MOST_SPARED  # rows that a pass returns by distance, and again by ratio

# Each row's distance to its center.
Serve = Callable[[Block], np.ndarray]


def choose_outliers(
    blocks: Blocks, serve: Serve, allowance: Allowance, alpha: float, suspects: Rows, served: np.ndarray
) -> OutlierRule:
    """`suspects` are the rows of highest ratio, at the distances `served`.

    If those above `alpha` weigh too much, the least ratio that can be reached takes its place.
    """
    ratio, masses = ratios(served, suspects.radius), allowance.masses(suspects)
    is_unfair = ratio > max(alpha, cut(ratio, np.maximum(masses, 1 / MOST_LISTED)))
    keys = suspects.hashes()
    beyond = _cut_over(blocks, partial(_distances, serve, keys[is_unfair]), allowance)
    return OutlierRule(beyond, np.sort(keys[is_unfair & (served <= beyond)]))


def strained_rows(blocks: Blocks, serve: Serve, allowance: Allowance, most: int = _STRAINED) -> Rows:
    """One pass for the rows that may well be outliers: among all for the proof, and in the search's sample."""
    return Rows.join([found.rows for found in blocks.fold(partial(_strained, serve, allowance, most), add_each)])


def _strained(serve: Serve, allowance: Allowance, most: int, block: Block) -> tuple[Shortlist, ...]:
    served, rows = serve(block), block.rows
    return tuple(
        Shortlist.of(rows, where, score[where], most)
        for where in [np.arange(len(rows)), np.flatnonzero(allowance.thinned(rows))][: 1 + allowance.is_thinned]
        for score in (served, ratios(served, rows.radius))
    )


def _distances(serve: Serve, keys: np.ndarray, block: Block) -> np.ndarray:
    return np.where(np.isin(block.rows.hashes(), keys), np.inf, serve(block))


def _cut_over(blocks: Blocks, values: Serve, allowance: Allowance) -> float:
    """`cut` over all rows, by histograms of the values' bits, which rise as the values do."""
    low, high = 0, int(np.float64(np.inf).view(np.int64))
    while low < high:
        above, masses, least, most = blocks.fold(partial(_histogram, values, allowance, low, high), _merge)
        is_over = above + np.cumsum(masses[::-1])[::-1] > 1
        place = np.flatnonzero(is_over & (masses > 0))[-1] if is_over.any() else np.flatnonzero(masses)[0]
        low, high = int(least[place]), int(most[place])
    return float(np.int64(low).view(np.float64))


def _histogram(values: Serve, allowance: Allowance, low: int, high: int, block: Block) -> tuple:
    bits, masses = (values(block) + 0.0).view(np.int64), allowance.masses(block.rows)
    inside = np.flatnonzero((low <= bits) & (bits <= high))
    places, least, most = (bits[inside] - low) // ((high - low) // _BINS + 1), np.full(_BINS, high), np.full(_BINS, low)
    np.minimum.at(least, places, bits[inside])
    np.maximum.at(most, places, bits[inside])
    return masses[bits > high].sum(), np.bincount(places, masses[inside], _BINS), least, most


def _merge(left: tuple, right: tuple) -> tuple:
    return tuple(join(a, b) for join, a, b in zip((np.add, np.add, np.minimum, np.maximum), left, right, strict=True))
