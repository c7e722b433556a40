"""A matrix of distances in compressed-row form. No result depends on the order of a row's pairs."""

from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import kernel
from spark_fair.kernels.ranks import select


class Pairs(NamedTuple):
    """The pairs of a matrix of distances, row by row. A pair that is absent is unreachable.

    Row i reaches the sites `sites[starts[i] : starts[i + 1]]`, which are int32, at the same slice of `lengths`.
    """

    starts: np.ndarray
    sites: np.ndarray
    lengths: np.ndarray


def owners(pairs: Pairs) -> np.ndarray:
    """Return the row of each pair."""
    return np.repeat(np.arange(len(pairs.starts) - 1), np.diff(pairs.starts))


def kept(pairs: Pairs, is_kept: np.ndarray) -> Pairs:
    """Return the same rows with only the pairs where `is_kept`, which has one value for each pair, is true."""
    if is_kept.all():
        return pairs
    return Pairs(np.append(0, np.cumsum(is_kept))[pairs.starts], pairs.sites[is_kept], pairs.lengths[is_kept])


def within(pairs: Pairs, rows: np.ndarray, reach: np.ndarray | float = np.inf) -> Pairs:
    """Return the pairs of `rows`, in that order, that are no longer than the `reach` of each, or one for all."""
    return _within(pairs, np.array(rows, np.int64), np.array(np.broadcast_to(reach, len(rows)), np.float64))


@kernel
def _within(pairs: Pairs, rows: np.ndarray, reach: np.ndarray) -> Pairs:
    room = 1
    for row in rows:
        room += pairs.starts[row + 1] - pairs.starts[row]
    starts = np.empty(len(rows) + 1, np.int64)
    sites = np.empty(room, np.int32)
    lengths = np.empty(room)
    used = np.uint64(0)
    starts[0] = 0
    for i in range(len(rows)):
        for at in range(np.uint64(pairs.starts[rows[i]]), np.uint64(pairs.starts[rows[i] + 1])):
            sites[used] = pairs.sites[at]
            lengths[used] = pairs.lengths[at]
            used += np.uint64(pairs.lengths[at] <= reach[i])
        starts[i + 1] = used
    return Pairs(starts, sites[: starts[-1]], lengths[: starts[-1]])


@kernel
def transposed(pairs: Pairs, places: np.ndarray, count: int) -> Pairs:
    """Swap rows and sites, so that the result lists the rows of each of `count` sites, in rising order.

    Site s becomes number `places[s]`, and is left out if that is -1.
    """
    # This is a counting sort. `starts[p + 1]` is first where list p begins, and moves to its end as it is filled.
    starts = np.zeros(count + 2, np.int64)
    for site in pairs.sites:
        starts[places[site] + 2] += places[site] >= 0
    for place in range(count):
        starts[place + 2] += starts[place + 1]
    rows = np.empty(starts[-1], np.int32)
    lengths = np.empty(starts[-1])
    for row in range(len(pairs.starts) - 1):
        for at in range(np.uint64(pairs.starts[row]), np.uint64(pairs.starts[row + 1])):
            after = places[pairs.sites[at]] + 1
            if after:
                slot = starts[after]
                rows[slot] = row
                lengths[slot] = pairs.lengths[at]
                starts[after] = slot + 1
    return Pairs(starts[:-1], rows, lengths)


@kernel
def nearest_open(pairs: Pairs, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find each row's nearest open site. `slots`, (m,), numbers the open sites from 0, and is -1 for the others.

    Returns that site's slot and its distance, both (n,), or -1 and infinity where a row reaches none. Ties go to the
    lower slot.
    """
    row_count = len(pairs.starts) - 1
    winners = np.empty(row_count, np.int64)
    distances = np.empty(row_count)
    for row in range(row_count):
        winner = np.int64(-1)
        best = np.inf
        for at in range(np.uint64(pairs.starts[row]), np.uint64(pairs.starts[row + 1])):
            slot = slots[pairs.sites[at]]
            length = pairs.lengths[at]
            if slot >= 0 and (length < best or (length == best and slot < winner)):
                winner = slot
                best = length
        winners[row] = winner
        distances[row] = best
    return winners, distances


@kernel
def first_mentions(pairs: Pairs, site_count: int) -> np.ndarray:
    """For each pair, return the index of the first pair with the same row and site. That is its own unless repeated."""
    firsts = np.empty(len(pairs.sites), np.int64)
    seen_at = np.zeros(site_count, np.int64)  # one more than the index, so that 0 means never
    for row in range(len(pairs.starts) - 1):
        for at in range(pairs.starts[row], pairs.starts[row + 1]):
            site = pairs.sites[at]
            if seen_at[site] <= pairs.starts[row]:
                seen_at[site] = at + 1
            firsts[at] = seen_at[site] - 1
    return firsts


@kernel
def holding_radii(pairs: Pairs, masses: np.ndarray, need: float) -> np.ndarray:
    """For each row, find the least distance within which its sites hold `need` of the whole-number `masses`, (m,).

    Returns shape (n,), with infinity where all the sites that a row reaches hold less.
    """
    radii = np.empty(len(pairs.starts) - 1)
    lengths = np.empty(len(masses))
    weights = np.empty(len(masses))
    for row in range(len(radii)):
        first = pairs.starts[row]
        count = pairs.starts[row + 1] - first
        total = 0.0
        for j in range(count):
            lengths[j] = pairs.lengths[first + j]
            weights[j] = masses[pairs.sites[first + j]]
            total += weights[j]
        radii[row] = select(lengths, weights, count, need) if total >= need else np.inf
    return radii


@kernel
def unshared(
    pairs: Pairs, queue: np.ndarray, reach: np.ndarray, claim: np.ndarray, site_count: int, most: int
) -> np.ndarray:
    """Go through the rows of `queue`, and take up to `most` that share no site with a row already taken.

    A taken row claims the sites within its `claim`. A later row is passed over if a claimed site is within its
    `reach`. Both arrays are indexed as `queue` is. Returns the rows that were taken.
    """
    taken = np.empty(most, np.int64)
    is_claimed = np.zeros(site_count, np.int64)
    count = 0
    for place in range(len(queue)):
        if count == most:
            break
        row = queue[place]
        first = pairs.starts[row]
        last = pairs.starts[row + 1]
        is_shared = False
        for at in range(first, last):
            if is_claimed[pairs.sites[at]] and pairs.lengths[at] <= reach[place]:
                is_shared = True
                break
        if not is_shared:
            for at in range(first, last):
                is_claimed[pairs.sites[at]] += pairs.lengths[at] <= claim[place]
            taken[count] = row
            count += 1
    return taken[:count]
