"""Exact fair radii of a few rows by distributed selection: all of them in the same few passes."""

from functools import partial
from operator import add

import numpy as np

from spark_fair.engines.rows import Block
from spark_fair.engines.threads import on_all_cores
from spark_fair.kernels.bands import histograms
from spark_fair.passes.measures import ROUNDING
from spark_fair.passes.shortlist import within
from spark_fair.radii.data import PointData
from spark_fair.radii.histograms import Histograms
from spark_fair.radii.working_set import WorkingSet

_BINS_A_PASS = 1 << 17  # A pass has this many bins for all its rows together,
_BINS_A_ROW = 32, 4096  # within these numbers for each: fewer need more passes, and more would be empty.
_CROWDED_ROWS = (
    5_000_000  # Among so many, a first histogram's bins are full, and their edges say as much as their rows.
)
_EDGE = 1e-6  # A bin's edges are moved out by this share of it, for rounding.


def exact_radii(data: PointData, rows: np.ndarray) -> np.ndarray:
    """Measure the fair radii of some rows of the working set against all the data."""
    working = data.working
    while (is_open := working.low[rows] < working.high[rows]).any():
        narrow(data, rows[is_open])
    return working.high[rows]


def narrow(data: PointData, rows: np.ndarray, enough: np.ndarray | None = None) -> None:
    """Shrink the interval of each row's radius to one bin of a histogram of its distances, in one pass.

    The histogram covers a *band*: the row's interval or, if that has no top, the guide's bracket. If the band misses
    the radius, the interval is the side that is left. Where `enough` is above 0, a new row is only asked whether its
    radius is above that, which is cheaper.
    """
    working = data.working
    low = working.sure_low[rows]
    high = working.high[rows]
    bands = np.column_stack([low, high])
    has_no_top = high == np.inf
    if enough is not None:
        is_asked = ~working.is_measured[rows] & (enough > 0)
        bands[is_asked] = enough[is_asked, None]
        has_no_top &= ~is_asked
    bands[has_no_top] = _likely_bands(working, rows[has_no_top])

    bins = int(np.clip(_BINS_A_PASS // len(rows), *_BINS_A_ROW))
    has_ends = ~has_no_top | (bands[:, 1] == np.inf) | (working.all_rows < _CROWDED_ROWS)
    counted = data.blocks.fold(partial(_count, working.points[rows], bands, bins, has_ends), add)
    tallies = counted.tallies()

    # The radius lies in the first bin at which the ball holds enough weight.
    is_enough = counted.below[:, None] + np.cumsum(tallies[:, :, 0], axis=1) >= data.need
    place = is_enough.argmax(axis=1)
    _, nearest, farthest = tallies[np.arange(len(rows)), place].T
    by_edges = ~has_ends
    nearest[by_edges] = _edge(bands[by_edges], place[by_edges] - _EDGE, bins) * (1 - ROUNDING)
    farthest[by_edges] = _edge(bands[by_edges], place[by_edges] + (1 + _EDGE), bins) * (1 + ROUNDING)

    below_or_above_band = [counted.below >= data.need, ~is_enough[:, -1]]
    new_low = np.select(below_or_above_band, [low, np.nextafter(bands[:, 1], np.inf)], nearest)
    new_high = np.select(below_or_above_band, [np.nextafter(bands[:, 0], 0), high], farthest)
    low, high = working.sure_low[rows], working.high[rows]  # A job that shares the pass may have narrowed these.
    working.record(rows, np.clip(new_low, low, high), np.clip(new_high, low, high))


def _edge(bands: np.ndarray, place: np.ndarray, bins: int) -> np.ndarray:
    """Return the distance that lies `place` bins into each band."""
    first, last = bands.T
    return np.clip(first + (last - first) * place / bins, first, last)


def _likely_bands(working: WorkingSet, rows: np.ndarray) -> np.ndarray:
    """Return the guide's brackets, cut down to what measured rows nearby allow. A narrow band is cheap to count."""
    low, high = working.radii_by_neighbours(np.isin(np.arange(len(working)), rows))
    bracket = on_all_cores(working.guide.bracket, working.rows.raw[rows])
    bands = np.clip(bracket, low[rows, None], high[rows, None])
    bands[working.is_measured[rows] & (bands[:, 1] <= low[rows]), 1] = np.inf  # the bracket has proved too low
    return bands


def _count(points: np.ndarray, bands: np.ndarray, bins: int, has_ends: np.ndarray, block: Block) -> Histograms:
    block = within(block, points, bands[:, 1])
    tallies = Histograms.empty_tallies(len(points), bins)
    below = histograms(block.geometry.space, block.leaves(), block.rows.weight, points, bands, tallies)
    return Histograms.of(below, tallies, has_ends)
