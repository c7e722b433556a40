"""Which rows given centers leave out: first those that miss α, and then the farthest, while the allowance lasts."""

from collections.abc import Callable
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from spark_fair.assignment import OutlierRule
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.passes.allowance import MOST_SPARED, Allowance, cut
from spark_fair.passes.measures import ratios
from spark_fair.passes.shortlist import Shortlist, add_each

MOST_LISTED = 100_000  # At most this many outliers are left out for their ratio alone, since the model names each.

_BINS = 4096  # With this many bins, three passes single out one distance among a billion.
_STRAINED = 4 * MOST_SPARED  # A pass returns this many rows by distance, and as many again by ratio.

# A task that gives each row of a block its distance to its center.
Serve = Callable[[Block], np.ndarray]


def choose_outliers(
    blocks: Blocks, serve: Serve, allowance: Allowance, alpha: float, suspects: Rows, served: np.ndarray, limit: float
) -> OutlierRule:
    """Spend the allowance on the rows beyond `limit`, then on those above `alpha`, and the rest on the farthest.

    `suspects` are the rows of highest ratio, at the distances `served`. If those above `alpha` weigh too much, the
    least ratio that can be reached takes its place.
    """
    ratio = ratios(served, suspects.radius)
    masses = np.maximum(allowance.masses(suspects), 1 / MOST_LISTED)
    is_near = served <= limit
    far_mass = blocks.fold(partial(_mass_beyond, serve, allowance, limit), add) if limit < np.inf else 0.0
    is_unfair = ratio > max(alpha, cut(np.append(np.inf, ratio[is_near]), np.append(far_mass, masses[is_near])))
    keys = suspects.hashes()
    beyond = cut_over(blocks, partial(_infinite_for, keys[is_unfair], serve), allowance)
    return OutlierRule(beyond, np.sort(keys[is_unfair & (served <= beyond)]))


def strained_rows(blocks: Blocks, serve: Serve, allowance: Allowance, most: int = _STRAINED) -> Rows:
    """Fetch the rows that may well be outliers, in one pass: among all for the proof, and in the search's sample."""
    shortlists = blocks.fold(partial(_strained, serve, allowance, most), add_each)
    return Rows.join([shortlist.rows for shortlist in shortlists])


def cut_over(blocks: Blocks, values: Serve, allowance: Allowance) -> float:
    """Return the least of the rows' values above which they fit in the allowance.

    Each pass makes a histogram of the values' bits, which rise as the values do, and the next looks into one bin.
    """
    low = 0
    high = int(np.float64(np.inf).view(np.int64))
    while low < high:
        counted = blocks.fold(partial(_histogram, values, allowance, low, high), _merge)
        is_filled = counted.masses > 0
        is_over = counted.above + np.cumsum(counted.masses[::-1])[::-1] > 1
        place = np.flatnonzero(is_over & is_filled)[-1] if is_over.any() else np.flatnonzero(is_filled)[0]
        low = int(counted.least[place])
        high = int(counted.most[place])
    return float(np.int64(low).view(np.float64))


def _strained(serve: Serve, allowance: Allowance, most: int, block: Block) -> tuple[Shortlist, ...]:
    rows = block.rows
    served = serve(block)
    groups = [np.arange(len(rows))]
    if allowance.is_thinned:
        groups.append(np.flatnonzero(allowance.thinned(rows)))
    scores = served, ratios(served, rows.radius)
    return tuple(Shortlist.of(rows, group, score[group], most) for group in groups for score in scores)


def _mass_beyond(serve: Serve, allowance: Allowance, limit: float, block: Block) -> float:
    return float(allowance.masses(block.rows)[serve(block) > limit].sum())


def _infinite_for(keys: np.ndarray, serve: Serve, block: Block) -> np.ndarray:
    return np.where(np.isin(block.rows.hashes(), keys), np.inf, serve(block))


class _Histogram(NamedTuple):
    """The mass `above` a range of bits; and for each bin in it, its mass and its least and highest bits."""

    above: float
    masses: np.ndarray
    least: np.ndarray
    most: np.ndarray


def _histogram(values: Serve, allowance: Allowance, low: int, high: int, block: Block) -> _Histogram:
    bits = (values(block) + 0.0).view(np.int64)
    masses = allowance.masses(block.rows)
    inside = np.flatnonzero((low <= bits) & (bits <= high))
    bins = (bits[inside] - low) // ((high - low) // _BINS + 1)
    least = np.full(_BINS, high)
    most = np.full(_BINS, low)
    np.minimum.at(least, bins, bits[inside])
    np.maximum.at(most, bins, bits[inside])
    return _Histogram(masses[bits > high].sum(), np.bincount(bins, masses[inside], _BINS), least, most)


def _merge(left: _Histogram, right: _Histogram) -> _Histogram:
    return _Histogram(
        left.above + right.above,
        left.masses + right.masses,
        np.minimum(left.least, right.least),
        np.maximum(left.most, right.most),
    )
