"""The net: the rows and sites on the driver, and the one way in which the search and the proof reach distances."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, TypeVar

import numpy as np

from spark_fair.data.covers import CoverModel
from spark_fair.data.parameters import NET
from spark_fair.kernels.meetings import Part
from spark_fair.kernels.pairs import Pairs
from spark_fair.passes.allowance import cut
from spark_fair.passes.measures import Goal, ratios

WHOLE: Part = (0, 1)
NOTHING = np.empty(0, np.int64)

# Calibrations of counted work, in about nanoseconds.
CALL_WORK = 60_000  # One call from Python, with the array operations around it.
PAIR_WORK = 12  # Entering one pair of a row and a site in a cover.
POINT_WORK = 200  # Gathering one point and finding its leaf.
_SORT_WORK = 60  # Sorting one row.
_MOST_PIECES = 32  # Each piece of a scan takes working memory of its own.
_MOST_COMPARED = 2000  # Beyond this k, comparing new points with each other would take longer than the swaps.

# Tolerances for rounding.
JUST_UNDER = 1 - 1e-11  # A figure times this is lower by more than rounding, and by less than any real gain.
LEAST_REACH = np.finfo(float).tiny ** 0.5  # This stands for a reach of 0 in a division.
SURPLUS = 0.001  # Prices must exceed k by this much, since the checker rounds them down.
_MOST_STRAIN = 1e9  # This stands for an infinite strain, which would hide whatever is added to it.

AnyNet = TypeVar("AnyNet", bound="Net")


class Round(NamedTuple):
    """`prices` of `rows` that load no site of the net above 1, and their `total` less what outliers can carry.

    The goal `is_hopeless` if the relaxation meets it with k centers, so that no prices can rule it out.
    """

    rows: np.ndarray
    prices: np.ndarray
    total: float
    is_hopeless: bool = False


class Net(ABC):
    """Rows and sites, each numbered from 0, among which `free` centers are to be opened beside the fixed ones.

    `own_site` is the site nearest to each row, and `to_fixed` its length to the nearest fixed center. With outliers,
    rows whose `masses` add up to 1 may stay uncovered, which is about `outlier_count` rows; without them `masses` is
    None. A row's *strain* is its distance over its reach.

    `work` counts what has been spent, in about nanoseconds of one core. It is counted and never timed, so that runs
    repeat. Each search takes a `view` of its own, which counts for itself and has its own guess at the fair radii.
    """

    width = 0
    """The number of coordinates, or 0 under a matrix."""
    unreachable = np.inf
    """The cost that is reported if some row reaches no center."""
    pair_work: float
    """The work of finding one pair in `pairs_within`."""
    row_work: float
    """The work of finding one row's center in `nearest`."""
    limit = np.inf
    """The rows that are farther than this are the first outliers, since a distance limit comes before α."""

    def __init__(self, own_site: np.ndarray, site_count: int, to_fixed: np.ndarray, free: int) -> None:
        self.own_site = own_site
        self.row_count = len(own_site)
        self.site_count = site_count
        self.free = free
        self.radii = np.empty(0)
        self.masses: np.ndarray | None = None
        self.outlier_count = 0
        self.work = 0.0
        self.to_fixed = to_fixed
        self._has_fixed = bool((to_fixed < np.inf).any())
        self._stretch = 1.0

    def view(self: AnyNet, radii: np.ndarray, stretch: float = 1.0, masses: np.ndarray | None = None) -> AnyNet:
        """Return a view with these fair radii and masses, in which every reach is `stretch` times longer."""
        view = copy(self)
        view.radii = radii * stretch
        view.masses = masses
        view.work = 0.0
        view.outlier_count = 0
        view._stretch = stretch
        if masses is not None and masses.any():
            view.outlier_count = int(1 / np.minimum(masses[masses > 0], 1).mean())
        return view

    def branch(self: AnyNet, free: int | None = None) -> AnyNet:
        """Return the same view with a count of work of its own, and for `free` centers if that is given."""
        view = copy(self)
        view.work = 0.0
        view.free = self.free if free is None else free
        return view

    @property
    def doubling(self) -> int:
        """The power of its radius by which the number of rows in a ball is taken to grow."""
        return 2

    @property
    def piece_count(self) -> int:
        """The number of pieces into which a scan or a model is cut, to be worked on side by side."""
        return min(2 * self.free // NET.large_k, _MOST_PIECES) if largeness(self.free) > 1 else 1

    def spend(self, work: float) -> None:
        """Count work that was done for this view."""
        self.work += work

    def per_center(self, count: int) -> int:
        """Return the total of `count` items for each center, with some more for a small k."""
        return count * (self.free + NET.extra_centers)

    def per_center_compared(self, count: int) -> int:
        """Return `per_center(count)`, but limited for a very large k, for items that are compared with each other."""
        return min(self.per_center(count), count * _MOST_COMPARED)

    def masses_of(self, rows: np.ndarray) -> np.ndarray | None:
        """Return the masses of `rows`, or None if there are no outliers."""
        return None if self.masses is None else self.masses[rows]

    def can_leave_out(self, rows: np.ndarray) -> bool:
        """Return whether all of `rows` can be outliers at once. Without outliers that means that there are none."""
        if self.masses is None:
            return len(rows) == 0
        return bool(self.masses[rows].sum() <= 1)

    def needs_center(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        """Return a mask of the `rows` that have no fixed center in reach."""
        if not self._has_fixed:
            return np.ones(len(rows), bool)
        return self.to_fixed[rows] > self.reach(goal, rows)

    def rate(self, centers: np.ndarray, alpha: float = np.inf, rows: np.ndarray | None = None) -> Goal:
        """Return the fairness and the cost of `centers`, over all rows or over `rows`.

        The outliers are first the rows beyond the net's `limit`, then those that miss `alpha`, and then the farthest.
        """
        served = self.served(centers, rows)
        among = slice(None) if rows is None else rows
        ratio = ratios(served, self.radii[among])
        if self.masses is not None:
            masses = self.masses[among]
            if alpha < np.inf:
                alpha = max(alpha, cut(np.where(served > self.limit, np.inf, ratio), masses))
            is_unfair = ratio > alpha
            is_far = served > cut(np.where(is_unfair, np.inf, served), masses)
            is_kept = ~is_unfair & ~is_far & (masses > 0)
            self.spend(_SORT_WORK * len(served))
            served = served[is_kept]
            ratio = ratio[is_kept]
        return Goal(float(ratio.max(initial=0)), min(float(served.max(initial=0)), self.unreachable))

    def strain(self, goal: Goal, centers: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the strain of each of `rows`, which is above 1 for those that are out of reach."""
        with np.errstate(over="ignore"):
            strain = self._lengths(centers, rows) / np.maximum(self.reach(goal, rows), LEAST_REACH)
        return np.minimum(strain, _MOST_STRAIN)

    def served(self, centers: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the distance to the nearest center, fixed ones included, for all rows or for `rows`."""
        return self._lengths(centers, rows)

    def unchanged_below(self, goal: Goal, rows: np.ndarray) -> float:
        """Return a cost below which `rows` have no more sites in reach than they have under `goal`."""
        return goal.cost

    @abstractmethod
    def reach(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        """Return how near each of `rows` needs a center, in the net's own lengths."""

    @abstractmethod
    def in_order(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct `rows` in an order that suits the cache, and where each first stands in `rows`."""

    @abstractmethod
    def model(self, goal: Goal, rows: np.ndarray, sites: np.ndarray, required: np.ndarray) -> CoverModel:
        """Find which of the distinct `sites` cover which `rows`. Dominated sites are left out, unless `required`."""

    @abstractmethod
    def extended(self, model: CoverModel, goal: Goal, rows: np.ndarray) -> CoverModel:
        """Return `model` with further `rows`, and the same sites."""

    @abstractmethod
    def missed(self, goal: Goal, centers: np.ndarray, most: int, part: Part = WHOLE) -> tuple[np.ndarray, float, bool]:
        """Scan a `part` of the net for rows that `centers` leave out of reach.

        Returns up to `most` such rows, from all over and the most strained first; the longest distance; and whether
        every row meets the goal's α. Outliers are not allowed for.
        """

    @abstractmethod
    def loads(
        self, goal: Goal, rows: np.ndarray, prices: np.ndarray, light: float, part: Part
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each site's load under the `prices` of `rows`, and for each row the highest load in its reach.

        The loads are in the order that `overloaded` expects, and NaN outside the `part`. A row's highest load is given
        as `light` if it is less.
        """

    @abstractmethod
    def overloaded(self, loads: np.ndarray, above: float, most: int) -> np.ndarray:
        """Return up to `most` sites whose `loads` are `above` a limit, from all over and the heaviest first."""

    @abstractmethod
    def thinly_covered(
        self, goal: Goal, sites: np.ndarray, shares: np.ndarray, below: float, most: int, part: Part
    ) -> np.ndarray:
        """Return up to `most` rows for which the `shares` of the `sites` in reach add up to less than `below`.

        They are from all over a `part` of the net, and the most thinly covered come first.
        """

    @abstractmethod
    def sites_around(
        self, goal: Goal, sites: np.ndarray, rows: np.ndarray, scales: np.ndarray, draws: int, seed: int
    ) -> np.ndarray:
        """Draw `draws` sites around each of `sites` at each of the rising `scales`.

        Where the net has a use for that, a scale is a share of the reach of the nearest of `rows`.
        """

    @abstractmethod
    def closest(self, site: int, sites: np.ndarray) -> int:
        """Return the place in `sites` of the one that could best stand in for `site`."""

    @abstractmethod
    def rows_apart(self, rows: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        """Take up to `most` of `rows` in order, skipping each that lies within its `apart` of one already taken."""

    # The search for a least total measures true distances, and counts its own work.

    @abstractmethod
    def nearest(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's nearest center, as a place in `centers`, and its distance.

        The place is `len(centers)` if a fixed center is as near, or if the row reaches none.
        """

    @abstractmethod
    def ranked(self, centers: np.ndarray, rows: np.ndarray, rank: int) -> np.ndarray:
        """Return the distance from each of `rows` to the `rank`-th nearest of `centers`, or infinity if it has none."""

    @abstractmethod
    def pairs_within(self, sites: np.ndarray, rows: np.ndarray, radii: np.ndarray) -> Pairs:
        """List for each of the distinct `sites` the rising places of the `rows` that have it within their radius."""

    @abstractmethod
    def row_order(self) -> np.ndarray:
        """Return the rows in an order in which neighbours tend to lie near each other."""

    @abstractmethod
    def home_rows(self) -> np.ndarray:
        """Return the row that is nearest to each site."""

    @abstractmethod
    def _lengths(self, centers: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
        """Return the distance to the nearest center, in the net's own lengths, for all rows or for `rows`."""


def largeness(center_count: int) -> float:
    """Return 1 up to `large_k`, and beyond that a factor that rises to `most_largeness`.

    A goal is met only when no cluster at all has a violated row, so more centers need more rounds of row generation.
    """
    if center_count <= NET.large_k:
        return 1.0
    return min(float(np.sqrt(2 * center_count / NET.large_k)), NET.most_largeness)


def leaders(scores: np.ndarray, above: float, most: int) -> np.ndarray:
    """Return the places of up to `most` scores that are `above` a limit, highest first.

    If there are more, each is the best of a stretch of neighbours, so that they come from all over.
    """
    places = np.flatnonzero(scores > above)
    length = -(-len(places) // most)
    if length > 1:
        padding = np.full(-len(places) % length, places[-1])
        stretches = np.append(places, padding).reshape(-1, length)
        places = stretches[np.arange(len(stretches)), scores[stretches].argmax(axis=1)]
    return places[np.argsort(-scores[places], kind="stable")]


class Clusters(NamedTuple):
    """Each row's `cluster`, the place of its nearest free center. A cluster `is_needy` if a row is out of reach."""

    cluster: np.ndarray
    is_needy: np.ndarray


class Plane(Net):
    """A net in at most two dimensions, where most centers of a compact set lie inside it. Row i is site i."""

    @abstractmethod
    def places(self, sites: np.ndarray) -> np.ndarray:
        """Return the coordinates of `sites`."""

    @abstractmethod
    def clusters(self, goal: Goal, centers: np.ndarray) -> Clusters:
        """Return the clusters of the distinct `centers`."""

    @abstractmethod
    def centred(self, goal: Goal, centers: np.ndarray) -> np.ndarray:
        """Move each of the distinct `centers` to the row of its cluster at which the highest strain is least."""

    @abstractmethod
    def part(self, rows: np.ndarray, free: int) -> "Plane":
        """Return a net of its own for these `rows` and for `free` centers."""


def grouped(numbers: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `places` and `starts`, so that n < `count` stands in `numbers` at `places[starts[n] : starts[n + 1]]`."""
    places = np.argsort(numbers.astype(np.min_scalar_type(count)), kind="stable")  # Short integers sort in linear time.
    return places, np.append(0, np.cumsum(np.bincount(numbers, minlength=count)))
