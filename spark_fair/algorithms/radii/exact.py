"""Exact fair radii of a few rows by distributed selection: all of them in the same few passes."""

from functools import partial
from operator import add

import numpy as np

from spark_fair.algorithms.passes.reach import ROUNDING
from spark_fair.algorithms.radii.data import PointData
from spark_fair.algorithms.radii.histograms import Histograms
from spark_fair.algorithms.radii.working_set import WorkingSet
from spark_fair.engines.rows import Block
from spark_fair.engines.threads import on_all_cores
from spark_fair.kernels.bands import histograms

_BINS_A_PASS = 1 << 17  # over all rows
_CROWDED_ROWS = 5_000_000  # among so many, a first histogram's bins are full, and their edges say as much as their rows
_EDGE = 1e-6  # of a bin, for rounding
_BINS_A_ROW = 32, 4096  # fewer bins need more passes, and more would be empty


def exact_radii(data: PointData, rows: np.ndarray) -> np.ndarray:
    working = data.working
    while (is_open := working.low[rows] < working.high[rows]).any():
        narrow(data, rows[is_open])
    return working.high[rows]


def narrow(data: PointData, rows: np.ndarray, enough: np.ndarray | None = None) -> None:
    """One pass that shrinks the rows' intervals to one bin of a histogram, from its nearest row to its farthest.

    An interval with no top takes its band from the guide. If that misses, the interval is the side that is left.
    Where `enough` is above 0, a new row is only asked whether its radius is above that, which is cheaper.
    """
    working = data.working
    low, high = working.sure_low[rows], working.high[rows]
    bands, is_open = np.column_stack([low, high]), high == np.inf
    if enough is not None:
        is_asked = ~working.is_measured[rows] & (enough > 0)
        bands[is_asked], is_open = enough[is_asked, None], is_open & ~is_asked
    bands[is_open] = _likely_bands(working, rows[is_open])
    bins = int(np.clip(_BINS_A_PASS // len(rows), *_BINS_A_ROW))
    has_ends = ~is_open | (bands[:, 1] == np.inf) | (working.all_rows < _CROWDED_ROWS)
    counted = data.blocks.fold(partial(_count, working.points[rows], bands, bins, has_ends), add)
    below, tallies = counted.below, counted.tallies()

    is_enough = below[:, None] + np.cumsum(tallies[:, :, 0], axis=1) >= data.need
    _, nearest, farthest = tallies[np.arange(len(rows)), (place := is_enough.argmax(axis=1))].T
    for end, side in ((nearest, -_EDGE), (farthest, 1 + _EDGE)):
        first, last = bands[~has_ends].T
        end[~has_ends] = np.clip(first + (last - first) * (place[~has_ends] + side) / bins, first, last)
        end[~has_ends] *= 1 + np.sign(side) * ROUNDING
    misses = [below >= data.need, ~is_enough[:, -1]]
    new_low = np.minimum(np.select(misses, [low, np.nextafter(bands[:, 1], np.inf)], nearest), high)
    working.record(rows, new_low, np.maximum(np.select(misses, [np.nextafter(bands[:, 0], 0), high], farthest), low))


def _likely_bands(working: WorkingSet, rows: np.ndarray) -> np.ndarray:
    """The guide's bracket, cut down to what measured rows nearby allow. A narrow band is cheap to count."""
    low, high = working.radii_by_neighbours(np.isin(np.arange(len(working)), rows))
    bracket = on_all_cores(working.guide.bracket, working.rows.raw[rows])
    bands = np.clip(bracket, low[rows, None], high[rows, None])
    bands[working.is_measured[rows] & (bands[:, 1] <= low[rows]), 1] = np.inf  # the bracket has proved too low
    return bands


def _count(points: np.ndarray, bands: np.ndarray, bins: int, has_ends: np.ndarray, block: Block) -> Histograms:
    tallies = Histograms.empty_tallies(len(points), bins)
    below = histograms(block.geometry.space, block.leaves(), block.rows.weight, points, bands, tallies)
    return Histograms.of(below, tallies, has_ends)
