"""From each site to the rows that have it within a radius of their own: the pairs, or a ceiling on its load."""

import math
from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import inner, kernel, outlined, vectorised
from spark_fair.kernels.leaves import RUN, Leaves, run_spans
from spark_fair.kernels.pairs import Pairs
from spark_fair.kernels.space import EUCLIDEAN, PAD, Space, distance
from spark_fair.kernels.tiles import PRODUCT_WIDTH, Frame, list_marks, load_tile, new_tile, row_keys

_FIRST_PAIRS = 1 << 18  # room for so many is made at first, and doubled as needed


class Tariff(NamedTuple):
    """The charge for a distance d is `linear`·d + `square`·d², and `step` more if d is above `edge`."""

    linear: float
    square: float
    step: float
    edge: float


@kernel
def near_pairs(space: Space, sites: Leaves, rows: np.ndarray, radii: np.ndarray) -> Pairs:
    """For each site, in the order of its leaves, the rising `rows` that are at most their radius away."""
    tile, spans, ceilings = new_tile(rows), run_spans(space, sites), np.empty(len(rows), np.float32)
    everyone, nearby, many = np.arange(len(rows)), np.empty(len(rows), np.int64), np.int64(0)
    flat, chords, unit = Space(space.kind, 0.0), _chords(space, radii), space.sphere or 1.0
    starts, used = np.zeros(len(sites.order) + 1, np.int64), np.int64(0)
    found, lengths = np.empty(_FIRST_PAIRS, np.int32), np.empty(_FIRST_PAIRS)
    for leaf in range(len(sites.radii)):
        if leaf % RUN == 0:
            many = _near(flat, sites, leaf, spans[leaf // RUN] / unit, rows, chords, everyone, nearby)[0]
        count, extent = _near(flat, sites, leaf, sites.radii[leaf] / unit, rows, chords, nearby[:many], tile.chosen)
        frame = load_tile(space, tile, rows, count, sites, leaf, extent * unit)
        doubt = _doubt(space, frame, rows.shape[1])
        _fill_ceilings(space, frame, doubt, chords, tile.chosen[:count], ceilings)
        for at in range(sites.starts[leaf], sites.starts[leaf + 1]):
            if used + count > len(found):
                found, lengths = _longer(found, used, used + count), _longer(lengths, used, used + count)
            if count:
                _mark_up_to(tile.keys[row_keys(space, tile, frame, sites, at, count)], ceilings, tile.marks)
            for place in tile.found[: list_marks(tile.marks, count, tile.found)]:
                row = tile.chosen[place]
                found[used], lengths[used] = row, distance(space, sites.points, sites.order[at], rows, row)
                used += lengths[used] <= radii[row]
            starts[at + 1] = used
    return Pairs(starts, found[:used], lengths[:used])


@kernel
def load_ceilings(
    space: Space, sites: Leaves, rows: np.ndarray, radii: np.ndarray, bids: np.ndarray, tariff: Tariff
) -> np.ndarray:
    """For each site, a little more than its load. `bids`, (2, rows), holds the rows' weights and their prices.

    The load is the weighted total of max(0, price - charge) over the rows that are at most their radius away.
    """
    tile, spans, ceilings = new_tile(rows), run_spans(space, sites), np.empty(len(rows), np.float32)
    everyone, nearby, many = np.arange(len(rows)), np.empty(len(rows), np.int64), np.int64(0)
    flat, chords, unit = Space(space.kind, 0.0), _chords(space, radii), space.sphere or 1.0
    loads, near_bids = np.zeros(len(sites.points)), np.empty_like(bids)
    for leaf in range(len(sites.radii)):
        if leaf % RUN == 0:
            many = _near(flat, sites, leaf, spans[leaf // RUN] / unit, rows, chords, everyone, nearby)[0]
        count, extent = _near(flat, sites, leaf, sites.radii[leaf] / unit, rows, chords, nearby[:many], tile.chosen)
        if count == 0:
            continue
        frame = load_tile(space, tile, rows, count, sites, leaf, extent * unit)
        doubt = _doubt(space, frame, rows.shape[1])
        _fill_ceilings(space, frame, doubt, chords, tile.chosen[:count], ceilings)
        for place in range(count):
            near_bids[0, place], near_bids[1, place] = bids[0, tile.chosen[place]], bids[1, tile.chosen[place]]
        for at in range(sites.starts[leaf], sites.starts[leaf + 1]):
            keys = tile.keys[row_keys(space, tile, frame, sites, at, count)]
            loads[sites.order[at]] = _rough_load(space, frame, keys, ceilings, near_bids, tariff, doubt)
    return loads


@kernel
def shortlist_totals(
    space: Space, rows: np.ndarray, weights: np.ndarray, cells: np.ndarray, shortlists: np.ndarray, tariff: Tariff
) -> np.ndarray:
    """Shape (cells, m): the total charge of each cell's rows at each of its m sites in `shortlists`, (cells, m, d).

    Each row's term is rounded to a whole number, so the order of the rows does not matter. A cell of -1 is no cell.
    """
    totals = np.zeros((shortlists.shape[0], shortlists.shape[1]), np.int64)
    for row in range(len(rows)):
        if cells[row] >= 0:
            _add_charges(space, rows, row, weights[row], shortlists[cells[row]], tariff, totals[cells[row]])
    return totals


@inner
def charge_of(tariff: Tariff, length: float) -> float:
    return length * (tariff.linear + tariff.square * length) + (tariff.step if length > tariff.edge else 0.0)


@inner
def _add_charges(
    space: Space, rows: np.ndarray, row: int, weight: float, sites: np.ndarray, tariff: Tariff, totals: np.ndarray
) -> None:
    for site in range(len(sites)):
        totals[site] += np.int64(weight * charge_of(tariff, distance(space, rows, row, sites, site)) + 0.5)


@kernel
def _chords(space: Space, radii: np.ndarray) -> np.ndarray:
    """The radii as flat lengths, a little too long."""
    chords = np.empty(len(radii))
    for row in range(len(radii)):
        chord = 2 * math.sin(min(radii[row] / (2 * space.sphere), math.pi / 2)) if space.sphere else radii[row]
        chords[row] = chord * (1 + PAD)
    return chords


@kernel
def _longer(values: np.ndarray, used: int, least: int) -> np.ndarray:
    longer = np.empty(2 * least, values.dtype)
    for at in range(used):
        longer[at] = values[at]
    return longer


@outlined
def _near(
    flat: Space,
    sites: Leaves,
    leaf: int,
    span: float,
    rows: np.ndarray,
    radii: np.ndarray,
    among: np.ndarray,
    out: np.ndarray,
) -> tuple[int, float]:
    """List rows `among` that may reach a site within `span` of the pivot. Returns their count and extent."""
    count, extent = np.int64(0), 0.0
    for row in among:
        gap = distance(flat, sites.pivots, leaf, rows, row)
        if gap * (1 - PAD) - span <= radii[row]:
            out[count] = row
            count += 1
            extent = max(extent, gap)
    return int(count), extent


@inner
def _doubt(space: Space, frame: Frame, width: int) -> tuple[float, float]:
    """How far rounding may move a key, and how far a scaled length, beside the frame's relative error.

    A key from a matrix product is a difference of large squares. Otherwise it is made of differences of coordinates,
    which are at most 1 and each rounded once.
    """
    if space.kind == EUCLIDEAN and width >= PRODUCT_WIDTH:
        return 2 * frame.floor, 0.0
    return 0.0, width * 2.0**-23


@inner
def _fill_ceilings(
    space: Space, frame: Frame, doubt: tuple[float, float], chords: np.ndarray, chosen: np.ndarray, out: np.ndarray
) -> None:
    """A key in this frame that is above a row's ceiling is surely beyond its radius."""
    for place in range(len(chosen)):
        length = min(chords[chosen[place]] * frame.scale, 2.0) + doubt[1]
        out[place] = (length * length if space.kind == EUCLIDEAN else length) * (1 + 2 * frame.error) + doubt[0]


@vectorised
def _mark_up_to(keys: np.ndarray, ceilings: np.ndarray, marks: np.ndarray) -> None:
    for j in range(len(keys)):
        marks[j] = keys[j] <= ceilings[j]


@vectorised
def _rough_load(
    space: Space,
    frame: Frame,
    keys: np.ndarray,
    ceilings: np.ndarray,
    bids: np.ndarray,
    tariff: Tariff,
    doubt: tuple[float, float],
) -> float:
    """No length is taken as longer than it is: an arc is the first terms of a series that has no negative one."""
    share, floor, shift, zero = (
        np.float32(1 - 2 * frame.error),
        np.float32(doubt[0]),
        np.float32(doubt[1]),
        np.float32(0),
    )
    unit, bend = (space.sphere or 1.0) / frame.scale, np.float32(1 / frame.scale**2 if space.sphere else 0.0)
    bend = min(bend, np.float32(1e30))
    first, second, third, one = np.float32(1 / 24), np.float32(3 / 640), np.float32(5 / 7168), np.float32(1 - PAD)
    load, is_squared = 0.0, space.kind == EUCLIDEAN
    for j in range(len(keys)):
        key = keys[j] * share - floor
        key = key if key > zero else zero
        square = key * bend
        arc = np.sqrt(key) * (one + square * (first + square * (second + square * third)))
        length = (arc if is_squared else key) - shift
        length = (length if length > zero else zero) * unit
        gain = bids[0, j] * (bids[1, j] - charge_of(tariff, length))
        load += gain if (gain > 0) & (keys[j] <= ceilings[j]) else 0.0
    return load * (1 + PAD)
