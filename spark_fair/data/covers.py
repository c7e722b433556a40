"""The set covers that a net makes, without dominated sites. A site is dominated if another covers all of its rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spark_fair.kernels.cover import Cover, cover_of, heirs, lists_of


class CoverModel(NamedTuple):
    """A set cover of some rows by the `sites` that no other site dominates.

    The i-th site that was offered is dominated by `sites[heir[i]]`, or has the heir -1 if it covers nothing. `layout`
    is the net's own arrangement of the sites, which it needs to add rows.
    """

    cover: Cover
    sites: np.ndarray
    heir: np.ndarray
    layout: Any

    def rows_without_site(self) -> np.ndarray:
        """Return a mask of the rows that none of the sites covers."""
        return np.diff(self.cover.site_starts) == 0


class Survivors(NamedTuple):
    """The sites `kept` among some, of which the i-th covers the rows `lists[starts[i] : starts[i + 1]]`.

    `heir` has for each of all those sites the place in `kept` of one that dominates it, or -1 if it covers nothing.
    """

    starts: np.ndarray
    lists: np.ndarray
    kept: np.ndarray
    heir: np.ndarray


def survivors(starts: np.ndarray, lists: np.ndarray, row_count: int, is_required: np.ndarray) -> Survivors:
    """Drop the dominated sites, given that site s covers the rows `lists[starts[s] : starts[s + 1]]`."""
    longest_first = np.argsort(-np.diff(starts), kind="stable")
    heir = heirs(starts, lists, row_count, longest_first, is_required)
    kept = np.flatnonzero(heir == np.arange(len(heir)))
    starts, lists = lists_of(starts, lists, kept)
    return Survivors(starts, lists, kept, np.where(heir < 0, -1, np.searchsorted(kept, heir)))


def joint_cover(pieces: Sequence[Survivors], row_count: int) -> tuple[Cover, np.ndarray, np.ndarray]:
    """Put the survivors of consecutive sets of sites together. Returns their cover, and `kept` and `heir` for all."""
    sizes, kept, heir = [np.zeros(1, np.int64)], [], []
    offered = surviving = 0
    for piece in pieces:
        sizes.append(np.diff(piece.starts))
        kept.append(piece.kept + offered)
        heir.append(np.where(piece.heir < 0, -1, piece.heir + surviving))
        offered += len(piece.heir)
        surviving += len(piece.kept)
    lists = pieces[0].lists if len(pieces) == 1 else np.concatenate([piece.lists for piece in pieces])
    return cover_of(np.cumsum(np.concatenate(sizes)), lists, row_count), np.concatenate(kept), np.concatenate(heir)


def undominated(
    starts: np.ndarray, lists: np.ndarray, row_count: int, is_required: np.ndarray
) -> tuple[Cover, np.ndarray, np.ndarray]:
    """Return the `joint_cover` of the `survivors` of one set of sites."""
    return joint_cover([survivors(starts, lists, row_count, is_required)], row_count)
