"""The set-cover model of a few rows and sites: who covers whom, without the sites that others dominate.

Lists of lists come as two arrays: the rows that site c covers are `lists[starts[c] : starts[c + 1]]`.
"""

from typing import NamedTuple

import numpy as np

from spark_fair.kernels.columns import Pool, measure, narrow
from spark_fair.kernels.compiled import inner, kernel
from spark_fair.kernels.leaves import RUN, Leaves, run_spans
from spark_fair.kernels.space import Space

_WORDS = 4  # of a site's signature, which rules out most pairs before their lists are compared


class Cover(NamedTuple):
    """A set-cover model, listed both ways.

    Site c covers the rows `rows[row_starts[c] : row_starts[c + 1]]`.
    Row p is covered by the sites `sites[site_starts[p] : site_starts[p + 1]]`.
    """

    row_starts: np.ndarray
    rows: np.ndarray
    site_starts: np.ndarray
    sites: np.ndarray


@kernel
def rows_in_reach(space: Space, sites: Leaves, rows: tuple[Pool, Pool, Pool]) -> tuple[np.ndarray, np.ndarray, int]:
    """List the rows that each site covers. Returns `starts` and `lists`, with the sites in leaf order, and the work."""
    whole, near_run, near_leaf = rows
    spans = run_spans(space, sites)
    starts = np.zeros(len(sites.order) + 1, np.int64)
    lists = np.empty(64 * len(sites.order), np.int32)
    used = np.uint64(0)
    run_count = np.int64(0)
    work = 0
    for leaf in range(len(sites.radii)):
        if leaf % RUN == 0:
            run_count = narrow(space, whole, len(whole.ids), sites.pivots[leaf], spans[leaf // RUN], near_run)
            work += 2 * len(whole.ids)
        count = narrow(space, near_run, run_count, sites.pivots[leaf], sites.radii[leaf], near_leaf)
        room = np.int64(used) + count * (sites.starts[leaf + 1] - sites.starts[leaf]) + 1
        work += 2 * run_count + 2 * (room - np.int64(used))
        if room > len(lists):
            longer = np.empty(2 * room, np.int32)
            for at in range(used):
                longer[at] = lists[at]
            lists = longer
        for at in range(sites.starts[leaf], sites.starts[leaf + 1]):
            measure(space, near_leaf.axes, np.int64(0), count, sites.points[sites.order[at]], near_leaf.lengths)
            for j in range(count):
                lists[used] = near_leaf.ids[j]
                used += np.uint64(near_leaf.lengths[0, j] <= near_leaf.reach[j])
            starts[at + 1] = used
    return starts, lists, work


@kernel
def heirs(starts: np.ndarray, lists: np.ndarray, row_count: int, queue: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Find for each site its *heir*: an earlier site of `queue` that covers all its rows, or else the site itself.

    `queue` holds all sites, those with the longest lists first. A site where `is_kept`, (m,), is true is its own heir.
    Any other that covers nothing has the heir -1. Returns shape (m,).
    """
    heir = np.empty(len(queue), np.int64)
    signatures = np.zeros((len(queue), _WORDS), np.uint64)
    marks = np.zeros(row_count, np.int64)  # one more than the last site that was seen to cover each row
    # For each row, `holders` lists the sites so far that cover it and are their own heirs.
    holders = np.empty(starts[-1], np.int32)
    holder_starts = np.zeros(row_count + 1, np.int64)
    holder_counts = np.zeros(row_count, np.int64)
    for at in range(starts[-1]):
        holder_starts[lists[at] + 1] += 1
    for at in range(row_count):
        holder_starts[at + 1] += holder_starts[at]
    for site in queue:
        own = lists[starts[site] : starts[site + 1]]
        rarest = -1  # An heir covers every row of the site, so only the holders of its rarest row are tried.
        fewest = len(queue)
        for j in range(len(own)):
            row = np.uint64(own[j])
            signatures[site, (row >> np.uint64(6)) % np.uint64(_WORDS)] |= np.uint64(1) << (row & np.uint64(63))
            marks[row] = site + 1
            if holder_counts[row] < fewest:
                rarest = own[j]
                fewest = holder_counts[row]
        heir[site] = site if is_kept[site] or len(own) > 0 else -1
        if not is_kept[site] and len(own):
            for at in range(holder_starts[rarest] + fewest - 1, holder_starts[rarest] - 1, -1):
                if _covers_all(starts, lists, signatures, marks, holders[at], site):
                    heir[site] = holders[at]
                    break
        if heir[site] == site:
            for j in range(len(own)):
                row = np.uint64(own[j])
                holders[np.uint64(holder_starts[row] + holder_counts[row])] = site
                holder_counts[row] += 1
    return heir


@inner
def _covers_all(
    starts: np.ndarray, lists: np.ndarray, signatures: np.ndarray, marks: np.ndarray, other: int, site: int
) -> bool:
    """Return whether `other` covers all rows of `site`, which must be marked with `site + 1`."""
    missing = np.uint64(0)
    for word in range(_WORDS):
        missing |= signatures[np.uint64(site), word] & ~signatures[np.uint64(other), word]
    if missing:
        return False
    shared = 0
    for at in range(np.uint64(starts[other]), np.uint64(starts[other + 1])):
        shared += marks[np.uint64(lists[at])] == site + 1
    return shared == starts[site + 1] - starts[site]


@kernel
def lists_of(starts: np.ndarray, lists: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `starts` and `lists` for the sites `kept` alone, numbered in that order."""
    new_starts = np.zeros(len(kept) + 1, np.int64)
    for site in range(len(kept)):
        new_starts[site + 1] = new_starts[site] + starts[kept[site] + 1] - starts[kept[site]]
    new_lists = np.empty(new_starts[-1], np.int32)
    for site in range(len(kept)):
        _copy(lists[starts[kept[site]] : starts[kept[site] + 1]], new_lists[new_starts[site] :], 0)
    return new_starts, new_lists


@kernel
def cover_of(starts: np.ndarray, lists: np.ndarray, row_count: int) -> Cover:
    """Build the model from the lists of the rows that the sites cover. It takes over those arrays."""
    sites = np.empty(starts[-1], np.int32)
    # This is a counting sort. `site_starts[p + 1]` is first where list p begins, and moves to its end as it is filled.
    site_starts = np.zeros(row_count + 2, np.int64)
    for at in range(np.uint64(starts[-1])):
        site_starts[np.uint64(lists[at] + 2)] += 1
    for row in range(row_count):
        site_starts[row + 2] += site_starts[row + 1]
    for site in range(len(starts) - 1):
        for at in range(np.uint64(starts[site]), np.uint64(starts[site + 1])):
            after = np.uint64(lists[at] + 1)
            sites[np.uint64(site_starts[after])] = site
            site_starts[after] += 1
    return Cover(starts, lists[: starts[-1]], site_starts[:-1], sites)


@kernel
def with_rows(cover: Cover, starts: np.ndarray, lists: np.ndarray, count: int) -> Cover:
    """Return the model with `count` more rows. `starts` and `lists` say which of them, from 0, each site covers."""
    old_rows = len(cover.site_starts) - 1
    old_pairs = len(cover.rows)
    added = cover_of(starts, lists, count)
    row_starts = np.zeros(len(starts), np.int64)
    site_starts = np.empty(old_rows + count + 1, np.int64)
    rows = np.empty(old_pairs + starts[-1], np.int32)
    sites = np.empty(old_pairs + starts[-1], np.int32)
    for site in range(len(starts) - 1):
        row_starts[site + 1] = cover.row_starts[site + 1] + starts[site + 1]
        _copy(cover.rows[cover.row_starts[site] : cover.row_starts[site + 1]], rows[row_starts[site] :], 0)
        _copy(lists[starts[site] : starts[site + 1]], rows[cover.row_starts[site + 1] + starts[site] :], old_rows)
    _copy(cover.sites, sites, 0)
    _copy(added.sites, sites[old_pairs:], 0)
    for row in range(old_rows + count + 1):
        site_starts[row] = cover.site_starts[row] if row < old_rows else old_pairs + added.site_starts[row - old_rows]
    return Cover(row_starts, rows, site_starts, sites)


@inner
def _copy(source: np.ndarray, target: np.ndarray, shift: int) -> None:
    """Copy `source` to the front of `target`, adding `shift` to each value."""
    for at in range(len(source)):
        target[at] = source[at] + shift
