"""The core: the few rows of the net that bind, and what the swap search has learnt about them and about sites.

The exact p-center solvers of Gaar and Sinnl (2022), and of Ales, Duran-Mateluna and Elloumi, keep such a core too.
"""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from spark_fair.data.net import NOTHING, Net, largeness
from spark_fair.kernels.meetings import Part
from spark_fair.passes.measures import Goal

_ROWS = 50  # A core of more rows for each center overlooks less of the net, and makes every swap dearer.
_ROWS_PER_OUTLIER = 8  # More rows for each outlier judge better whom to leave out, and slow each swap.
_NEW_ROWS = 7  # Adding more rows for each center at a time saves scans of the net, but crowds out rows that bind.
CANDIDATES = 20  # New rows are picked among this many for each center; more spread better, and are slower to compare.
_APART = 0.3  # New rows lie this share of their reach apart; nearer ones ask the same, and farther ones leave gaps.
_MOST_PARTS = 16  # A dear scan is cut into up to this many parts; more are quicker, but each shows fewer gaps.
_ELITE = 20  # This many sites for each center that swaps have opened are tried again; more dilute the fresh ones.
_NEW_ELITE = 7  # One run of swaps adds up to this many for each center; more forget the older ones sooner.
FIRST_OUTLIER_WEIGHT = 10.0  # A usual row is at first given up at this weight; more tries hopeless rows for longer.


class Core:
    """Some `rows` of the net, with `weights` that grow while a row stays uncovered.

    `elite` are the sites that recent swaps opened. With outliers, no weight grows beyond `outlier_weight` times its
    row's mass. A net only grows, so a core stays good for any later view of it, and for any goal.
    """

    def __init__(self) -> None:
        self.rows = NOTHING
        self.weights = NOTHING
        self.elite = NOTHING
        self.outlier_weight = 0.0

    def copy(self) -> "Core":
        """Return a core that starts out the same, for another search."""
        return deepcopy(self)

    def part(self, rows: np.ndarray) -> "Core":
        """Return the core for a part of the net with these rising `rows`, which are its sites too."""
        part = Core()
        is_inside = np.isin(self.rows, rows, kind="table")
        part.rows = np.searchsorted(rows, self.rows[is_inside])
        part.weights = self.weights[is_inside]
        part.elite = np.searchsorted(rows, self.elite[np.isin(self.elite, rows, kind="table")])
        return part

    def take_back(self, row_sets: Sequence[np.ndarray], parts: Sequence["Core"]) -> None:
        """Replace what is known of each of the `row_sets` by what its core among the `parts` has learnt."""
        lent = np.concatenate(row_sets)
        self._keep(np.flatnonzero(~np.isin(self.rows, lent, kind="table")))
        self.elite = self.elite[~np.isin(self.elite, lent, kind="table")]
        pairs = list(zip(row_sets, parts, strict=True))
        self.rows = np.concatenate([self.rows, *(rows[part.rows] for rows, part in pairs)])
        self.weights = np.concatenate([self.weights, *(part.weights for part in parts)])
        self.elite = np.concatenate([*(rows[part.elite] for rows, part in pairs), self.elite])

    def mean_weights(self, cluster: np.ndarray, count: int) -> np.ndarray:
        """Return the mean weight, or 0, of the core's rows in each of `count` clusters, given each row's `cluster`."""
        own = cluster[self.rows]
        return np.bincount(own, self.weights, count) / np.maximum(np.bincount(own, minlength=count), 1)

    def hardest(self, count: int) -> np.ndarray:
        """Return the `count` rows that have been uncovered most often."""
        return self.rows[np.argsort(-self.weights, kind="stable")[:count]]

    def add(self, net: Net, goal: Goal, violated: np.ndarray) -> np.ndarray:
        """Add a few of the `violated` rows, at the usual weight. Returns their places in `rows`."""
        known = len(self.rows)
        unknown = violated[~np.isin(violated, self.rows, kind="table")]
        new = rows_to_add(net, goal, unknown, _NEW_ROWS, sample_size=2 * net.outlier_count)
        usual = int(np.median(self.weights)) if known else 1
        self.rows = np.append(self.rows, new)
        self.weights = np.append(self.weights, np.full(len(new), usual))
        if net.masses is not None:
            least = FIRST_OUTLIER_WEIGHT * max(net.outlier_count, 1)
            self.outlier_weight = max(self.outlier_weight, least)
            self.weights = np.clip(self.outlier_weight * net.masses[self.rows], 1, self.weights).astype(np.int64)
        return np.arange(known, len(self.rows))

    def prune(self, net: Net, goal: Goal, centers: np.ndarray) -> np.ndarray:
        """Drop the least strained rows if the core is too large. Returns the rows that `centers` leave uncovered."""
        if not len(self.rows):
            return NOTHING
        strain = net.strain(goal, centers, self.rows)
        uncovered = self.rows[strain > 1]
        # Among many centers, a goal is seldom met while rows that were dropped keep coming back.
        most = net.per_center(round(_ROWS * largeness(net.free)))
        most += _ROWS_PER_OUTLIER * net.outlier_count
        if len(self.rows) > most:
            self._keep(np.argsort(-strain, kind="stable")[: most - net.per_center(_NEW_ROWS)])
        self._keep(net.in_order(self.rows)[1])
        return uncovered

    def set_weights(self, places: np.ndarray, weights: np.ndarray, outlier_weight: float) -> None:
        """Record the weights with which a run of swaps has left the rows at `places`."""
        self.weights[places] = weights
        self.outlier_weight = outlier_weight

    def add_elite(self, net: Net, sites: np.ndarray, openings: np.ndarray) -> None:
        """Put the `sites` that a run of swaps has opened most often at the head of the elite."""
        used = np.flatnonzero(openings)
        favourites = sites[used[np.argsort(-openings[used], kind="stable")]]
        elite = np.append(favourites[: net.per_center(_NEW_ELITE)], self.elite)
        firsts = np.sort(np.unique(elite, return_index=True)[1])
        self.elite = elite[firsts[: net.per_center(_ELITE)]]

    def _keep(self, places: np.ndarray) -> None:
        self.rows = self.rows[places]
        self.weights = self.weights[places]


class PartialScans:
    """Chooses the part of the net to scan next. Where a whole scan is dear, as in many dimensions, parts take turns."""

    def __init__(self) -> None:
        self._turn = 0
        self._parts = 1

    def next_part(self) -> Part:
        """Return the part whose turn it is."""
        self._turn += 1
        return self._turn % self._parts, self._parts

    def resize(self, spent: float, wanted: float) -> None:
        """Size the parts so that a scan takes about the `wanted` work, given what the last one has `spent`."""
        self._parts = int(np.clip(spent * self._parts / wanted, 1, _MOST_PARTS))


def rows_to_add(net: Net, goal: Goal, violated: np.ndarray, per_center: int, sample_size: int) -> np.ndarray:
    """Pick `per_center` of the `violated` rows, which come worst first, that stand for the rest by lying apart.

    An even sample of `sample_size` rows is added. With outliers that is needed, since the weight of the rows counts.
    """
    candidates = spread_evenly(violated, net.per_center_compared(CANDIDATES))
    apart = _APART * net.reach(goal, candidates)
    picked = net.rows_apart(candidates, apart, net.per_center_compared(per_center))
    return np.append(picked, np.setdiff1d(spread_evenly(violated, sample_size), picked))


def spread_evenly(items: np.ndarray, most: int) -> np.ndarray:
    """Return up to `most` of `items`, at even intervals."""
    if len(items) <= most:
        return items
    return items[np.linspace(0, len(items) - 1, most).astype(np.int64)]
