"""The net: the rows and sites on the driver, and the one way in which the search and the proof reach distances."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from spark_fair.algorithms.passes.allowance import cut
from spark_fair.algorithms.passes.reach import Goal, ratios
from spark_fair.kernels.cover import Cover, cover_of, heirs
from spark_fair.kernels.meetings import Part

WHOLE: Part = (0, 1)
CALL_WORK = 60_000  # of one call from Python, with the array operations around it
PAIR_WORK = 12  # of entering one pair of a row and a site in a cover
POINT_WORK = 200  # of gathering one point and finding its leaf

_MOST_PARTS = 16  # a smaller share of the net would show too few of the regions that need attention
_SPARE_CENTERS = 5
_MOST_CENTERS = 2000  # beyond this k, keeping points apart would take longer than the swaps
_MOST_STRAIN = 1e9  # stands for infinity, which would hide the weights that are added to it
_SORT_WORK = 60  # for each row

JUST_UNDER = 1 - 1e-11  # times a figure: below it by more than rounding, and by less than any real gain


class Rota:
    """Which part of the net to scan next. Where a whole scan is dear, as in many dimensions, each takes a share."""

    def __init__(self) -> None:
        self._turn, self._step = 0, 1

    def next(self) -> Part:
        self._turn += 1
        return self._turn % self._step, self._step

    def balance(self, part: Part, spent: float, wanted: float) -> None:
        """Scanning `part` has taken `spent` work. Later scans should take about `wanted`."""
        self._step = int(np.clip(spent * part[1] / wanted, 1, _MOST_PARTS))


class Model(NamedTuple):
    """A set cover of some rows by `sites`. Each site that was offered is dominated by `sites[heir]`, or has -1.

    `layout` is how the net has arranged the sites.
    """

    cover: Cover
    sites: np.ndarray
    heir: np.ndarray
    layout: Any


class Net(ABC):
    """Rows and sites are numbered apart. `own_site` is the site nearest to each row, and `free` centers are wanted.

    With outliers, rows whose `masses` add up to 1 may be missed, which is about `spared` of them. A cost of `nowhere`
    means that some row reaches no center. The rows in a ball grow as about the `doubling`-th power of its radius.

    `work` counts what has been spent, in about nanoseconds of one core. It is counted and never timed, so that runs
    repeat. Each thread takes a `view`, which counts for itself and has its own guess at the fair radii.
    """

    width, nowhere, doubling = 0, np.inf, 2

    def __init__(self, own_site: np.ndarray, site_count: int, to_fixed: np.ndarray, free: int) -> None:
        self.own_site, self.radii, self.free, self.work = own_site, np.empty(0), free, 0.0
        self.row_count, self.site_count, self.spared = len(own_site), site_count, 0
        self.masses: np.ndarray | None = None
        self._to_fixed, self._has_fixed, self._stretch = to_fixed, bool((to_fixed < np.inf).any()), 1.0

    def view(self, radii: np.ndarray, stretch: float = 1.0, masses: np.ndarray | None = None) -> Any:
        """With these fair radii and masses, and every reach so many times longer."""
        view = copy(self)
        view.radii, view._stretch, view.work, view.masses = radii * stretch, stretch, 0.0, masses
        view.spared = int(1 / np.minimum(masses[masses > 0], 1).mean()) if masses is not None and masses.any() else 0
        return view

    def in_need(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        """Whether the fixed centers leave each of the rows to the others."""
        return self._to_fixed[rows] > self.reach(goal, rows) if self._has_fixed else np.ones(len(rows), bool)

    def size(self, each: int) -> int:
        """So many for `each` center, and a few more for a small k."""
        return each * (self.free + _SPARE_CENTERS)

    def count(self, each: int) -> int:
        """Like `size`, for points that are compared with each other."""
        return min(self.size(each), each * _MOST_CENTERS)

    def rate(self, centers: np.ndarray, alpha: float = np.inf, rows: np.ndarray | None = None) -> Goal:
        """The fairness and the cost, on all rows or on `rows`. Outliers are spent on `alpha` first."""
        served, among = self.served(centers, rows), slice(None) if rows is None else rows
        ratio = ratios(served, self.radii[among])
        if self.masses is not None:
            masses = self.masses[among]
            is_unfair = ratio > max(alpha, cut(ratio, masses) if alpha < np.inf else 0)
            is_kept = ~is_unfair & (served <= cut(np.where(is_unfair, np.inf, served), masses)) & (masses > 0)
            self.work += _SORT_WORK * len(served)
            served, ratio = served[is_kept], ratio[is_kept]
        return Goal(float(ratio.max(initial=0)), min(float(served.max(initial=0)), self.nowhere))

    def strain(self, goal: Goal, centers: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each row's distance over its reach."""
        with np.errstate(over="ignore"):
            strain = self._lengths(centers, rows) / np.maximum(self.reach(goal, rows), np.finfo(float).tiny ** 0.5)
        return np.minimum(strain, _MOST_STRAIN)

    def served(self, centers: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Each row's distance to its center."""
        return self._lengths(centers, rows)

    def unchanged_below(self, goal: Goal, rows: np.ndarray) -> float:
        """A cost below which `rows` have no more sites in reach than under `goal`."""
        return goal.cost

    @abstractmethod
    def reach(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        """How near each row needs a center, in the net's own lengths."""

    @abstractmethod
    def in_order(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows in an order that suits the cache, and where each first stands in `rows`."""

    @abstractmethod
    def model(self, goal: Goal, rows: np.ndarray, sites: np.ndarray, required: np.ndarray) -> Model:
        """Which of the distinct `sites` cover which `rows`. Dominated sites are left out, unless `required`."""

    @abstractmethod
    def extended(self, model: Model, goal: Goal, rows: np.ndarray) -> Model:
        """With further `rows`, and the same sites."""

    @abstractmethod
    def missed(self, goal: Goal, centers: np.ndarray, most: int, part: Part = WHOLE) -> tuple[np.ndarray, float, bool]:
        """Up to `most` rows that are out of reach, from all over and worst first; the cost; and whether α is met."""

    @abstractmethod
    def loads(
        self, goal: Goal, rows: np.ndarray, prices: np.ndarray, light: float, part: Part
    ) -> tuple[np.ndarray, ...]:
        """The total price that each site covers, NaN outside the `part`; and for each row, the highest that covers it.

        A peak under `light` is given as that.
        """

    @abstractmethod
    def overloaded(self, loads: np.ndarray, above: float, most: int) -> np.ndarray:
        """From the result of `loads`, up to `most` sites from all over, heaviest first."""

    @abstractmethod
    def thinly_covered(
        self, goal: Goal, sites: np.ndarray, shares: np.ndarray, below: float, most: int, part: Part
    ) -> np.ndarray:
        """Up to `most` rows from all over whose sites have less than `below` in shares, thinnest first."""

    @abstractmethod
    def reach_at(self, goal: Goal, sites: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The scale of things at each site: the reach of the nearest of `rows`."""

    @abstractmethod
    def sites_around(self, sites: np.ndarray, steps: np.ndarray, draws: int, seed: int) -> np.ndarray:
        """`draws` sites at about each of the rising `steps`, (sites, scales), from each of `sites`."""

    @abstractmethod
    def closest(self, site: int, sites: np.ndarray) -> int:
        """The place in `sites` of the one that could best stand in for `site`."""

    @abstractmethod
    def rows_apart(self, rows: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        """The first `most` rows, but for each that is within its `apart` of one already taken."""

    @abstractmethod
    def sites_apart(self, sites: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        """Likewise."""

    @abstractmethod
    def _lengths(self, centers: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
        """`served`, in the net's own lengths."""


def undominated(
    starts: np.ndarray, lists: np.ndarray, row_count: int, is_required: np.ndarray
) -> tuple[Cover, np.ndarray, np.ndarray]:
    """From each site's rows: the cover without the dominated sites, those that it keeps, and each site's heir in it."""
    heir = heirs(starts, lists, row_count, np.argsort(-np.diff(starts), kind="stable"), is_required)
    kept = np.flatnonzero(heir == np.arange(len(heir)))
    return cover_of(starts, lists, row_count, kept), kept, np.where(heir < 0, -1, np.searchsorted(kept, heir))


def leaders(scores: np.ndarray, above: float, most: int) -> np.ndarray:
    """The places of up to `most` scores that are `above`, highest first: each the best of a stretch of neighbours."""
    places = np.flatnonzero(scores > above)
    stretch = -(-len(places) // most)
    if stretch > 1:
        stretches = np.append(places, np.full(-len(places) % stretch, places[-1])).reshape(-1, stretch)
        places = stretches[np.arange(len(stretches)), scores[stretches].argmax(axis=1)]
    return places[np.argsort(-scores[places], kind="stable")]


def spread_evenly(items: np.ndarray, most: int) -> np.ndarray:
    return items if len(items) <= most else items[np.linspace(0, len(items) - 1, most).astype(np.int64)]
