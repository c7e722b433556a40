"""The problem as the driver sees it: weighted rows, each with a reach, by which any centers can be rated.

On a small ground every choice of centers can be tried. A large one in a plane is cut into regions.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from itertools import chain, combinations

import numpy as np

from spark_fair.data.net import Plane, largeness
from spark_fair.data.problem import Problem
from spark_fair.engines.threads import in_threads
from spark_fair.kernels.columns import flat_reach
from spark_fair.kernels.pairs import owners
from spark_fair.passes.measures import Charge, Goal, ratios
from spark_fair.proof.kept import ANYWHERE, Kept
from spark_fair.solver.cover.regions import Region, patches_of, regions_of

_LONGEST = np.finfo(float).max  # A reach of this takes in every pair that a matrix lists, and no missing one.
_CUT_OFF = 100  # The search charges a row that reaches no center for this many times the longest trip.
TIE_CHARGE = 1e-6  # Under "within", a trip of the mean length adds this to the charge, so that the mean breaks ties.
_LONG_TRIP = 1000  # No trip adds more to it than this many of the mean length.

_MOST_CHOSEN = 20  # To choose more than this among twice as many, there are too many ways even to count.
_RATED = 8  # The choices of least charge are rated exactly, since their totals may differ by rounding alone.

_REGION_CENTERS = 100  # A region has about this many centers; fewer are quicker, and have more borders.


@dataclass(frozen=True, eq=False)
class Choice:
    """Centers, and each held row's nearest one, as `Net.nearest` gives it, with the distance `served`.

    `missed` lists the rows that are out of reach. A lower `rank` is better.
    """

    centers: np.ndarray
    cells: np.ndarray
    served: np.ndarray
    missed: np.ndarray
    is_feasible: bool
    rank: tuple[float, ...]


class Ground:
    """The held rows with `weights` that add up to 1 and stand for all the data. A held row may have a weight of 0.

    The rows that are beyond their `reach` may have `masses` that add up to `room`. Without outliers every mass is 1,
    and there is no room. The centers `start` are known to meet the goal, so they are feasible here whatever is guessed
    of the radii. The centers that `is_locked` marks may not move, and a feasible choice keeps the rule `kept`.

    Where the outliers are many, only a sample of the rows may have a guard, with `thinned_masses` that stand for all.
    `order` lists the rows so that neighbours tend to lie together, and `places` says where each stands in it. `net`
    finds the rows that are out of reach quicker than `rate` does.
    """

    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        charge: Charge,
        weights: np.ndarray,
        start: np.ndarray,
        is_locked: np.ndarray,
        room_share: float = 1.0,
        kept: Kept = ANYWHERE,
    ) -> None:
        net = problem.net()
        self.problem = problem
        self.clock = problem.clock
        self.charge = charge
        self.is_locked = is_locked
        self.kept = kept
        self.order = net.row_order()
        self.home_rows = net.home_rows()
        self.to_fixed = problem.view().to_fixed
        self.cut_off_distance = _CUT_OFF * problem.longest or 1.0
        self.weights = np.append(weights, np.zeros(len(problem.rows) - len(weights)))
        self.places = np.empty(len(self.order), np.int64)
        self.places[self.order] = np.arange(len(self.order))
        self.weights /= self.weights.sum() or 1.0
        self.reach = np.minimum(flat_reach(0.0, net.radii, goal.alpha), _LONGEST)
        self.reach = np.minimum(self.reach, goal.cost)

        cells, served = net.nearest(start)
        self.scale = total(self.weights, np.where(served < np.inf, served, 0.0)) or 1.0
        if problem.allowance is None:
            self.reach = np.maximum(self.reach, served)
            self.masses = self.thinned_masses = np.ones(len(served))
            self.room = 0.0
        else:
            assert net.masses is not None
            self.thinned_masses = net.masses
            self.masses = problem.allowance.masses(problem.rows) if problem.is_complete else net.masses
            self.room = room_share * max(1.0, self.masses[served > self.reach].sum())
        self.is_thinned = problem.allowance is not None and problem.allowance.is_thinned
        self.may_have_guard = (self.to_fixed > self.reach) & (self.thinned_masses > 0)
        self.net = net.view(self.reach)
        self.start = replace(self._choice(start, cells, served), is_feasible=True)

    @property
    def k(self) -> int:
        """The number of centers, the fixed ones included."""
        return len(self.is_locked) + self.problem.fixed_count

    def part(self, region: Region, centers: np.ndarray) -> "Ground":
        """Return the ground of one region of the feasible `centers`, which start there. The net must be a `Plane`."""
        assert isinstance(self.net, Plane)
        rows = region.rows
        part = copy(self)
        part.net = self.net.part(rows, len(region.slots))
        part.is_locked = self.is_locked[region.slots]
        part.order = part.net.row_order()
        part.places = np.argsort(part.order)
        part.home_rows = np.arange(len(rows))
        part.to_fixed = self.to_fixed[rows]
        part.weights = self.weights[rows]
        part.reach = self.reach[rows]
        part.masses = part.thinned_masses = self.masses[rows]
        part.may_have_guard = self.may_have_guard[rows]
        part.start = replace(part.rate(np.searchsorted(rows, centers[region.slots])), is_feasible=True)
        return part

    def rate(self, centers: np.ndarray) -> Choice:
        return self._choice(centers.copy(), *self.net.nearest(centers))

    def charges(self, distances: np.ndarray) -> np.ndarray:
        """Return what the search charges for each distance, which may be infinite."""
        distances = np.minimum(distances, self.cut_off_distance)
        if self.charge.is_share:
            return self.charge(distances) + TIE_CHARGE * np.minimum(distances / self.scale, _LONG_TRIP)
        return self.charge(distances)

    def paid(self, choice: Choice) -> float:
        """Return the mean charge, in which the rows that are cut off count for nothing."""
        return total(self.weights, self.charges(np.where(choice.served < np.inf, choice.served, 0.0)))

    def strain(self, choice: Choice, rows: np.ndarray) -> np.ndarray:
        """Return the distance of each of `rows` over its reach."""
        return ratios(choice.served[rows], self.reach[rows])

    def _choice(self, centers: np.ndarray, cells: np.ndarray, served: np.ndarray) -> Choice:
        missed = np.flatnonzero(served > self.reach)
        is_cut_off = served == np.inf
        mass = float(self.masses[missed].sum())
        cut_off = 0.0
        lengths = served
        if is_cut_off.any():
            cut_off = float(self.weights[is_cut_off].sum())
            lengths = np.where(is_cut_off, 0.0, served)
        rank: tuple[float, ...]
        if self.charge.is_share:
            rank = round(total(self.weights, self.charge(served)), 13), cut_off, total(self.weights, lengths)
        else:
            rank = cut_off, total(self.weights, self.charge(lengths))
        return Choice(centers, cells, served, missed, mass <= self.room and self.kept.room(centers) >= 0, rank)


def total(weights: np.ndarray, values: np.ndarray) -> float:
    """Return the weighted sum. BLAS would split it among threads, and so round it by their number."""
    return float((weights * values).sum())


def enumeration_size(ground: Ground) -> float:
    """Return the number of distances that `best_of_all` compares."""
    moving = int((~ground.is_locked).sum())
    count = ground.net.site_count - int(ground.is_locked.sum())
    if min(moving, count - moving) > _MOST_CHOSEN:
        return math.inf
    return math.comb(count, moving) * moving * len(ground.weights)


def best_of_all(ground: Ground) -> Choice:
    """Return the best feasible choice, which is the start if none is better."""
    centers = ground.start.centers.copy()
    rows = np.arange(len(ground.weights))
    locked = centers[ground.is_locked]
    moving = int((~ground.is_locked).sum())
    sites = np.setdiff1d(np.arange(ground.net.site_count), locked)
    pairs = ground.net.pairs_within(sites, rows, np.full(len(rows), ground.cut_off_distance))
    matrix = np.full((len(sites), len(rows)), np.inf)
    matrix[owners(pairs), pairs.sites] = pairs.lengths
    sets = np.fromiter(chain.from_iterable(combinations(range(len(sites)), moving)), np.int64).reshape(-1, moving)
    served = np.minimum(matrix[sets].min(axis=1), ground.net.nearest(locked)[1])

    is_infeasible = ((served > ground.reach) * ground.masses).sum(axis=1) > ground.room
    is_infeasible |= (~ground.kept.holds(sites))[sets].sum(axis=1) > ground.kept.room(locked)
    paid = (ground.charges(served) * ground.weights).sum(axis=1)
    cut_off = ((served == np.inf) * ground.weights).sum(axis=1)
    keys = (cut_off, paid) if ground.charge.is_share else (paid, cut_off)
    best = ground.start
    for chosen in sets[np.lexsort((*keys, is_infeasible))[:_RATED]]:
        centers[~ground.is_locked] = sites[chosen]
        choice = ground.rate(centers)
        if choice.is_feasible and choice.rank < best.rank:
            best = choice
    return best


# Given a region's ground, centers on it and the region's number, this returns a feasible choice on that ground.
Run = Callable[[Ground, np.ndarray, int], Choice]


class Regions:
    """A cut of the centers of a feasible `choice`, with about the usual k in each region.

    A row belongs to the region of its nearest center under that choice, even if it joins the net later. Each region
    starts at those centers, and keeps its own rows within reach.
    """

    def __init__(self, ground: Ground, choice: Choice, random: np.random.Generator) -> None:
        self._start = choice.centers
        self._count = len(choice.centers) // _REGION_CENTERS
        self._region = patches_of(_plane(ground).places(choice.centers), self._count, random)

    def __len__(self) -> int:
        return self._count

    @staticmethod
    def suit(ground: Ground) -> bool:
        """Return whether the centers are many, lie in a plane, and have no kept sites to share."""
        return isinstance(ground.net, Plane) and largeness(len(ground.is_locked)) > 1 and not len(ground.kept.sites)

    def searched(self, ground: Ground, choice: Choice, run: Run, wanted: np.ndarray | None = None) -> Choice:
        """Replace the centers of `choice` by those of a `run`, in all regions or in those that have a `wanted` row.

        The choice must be the first one, or come from an earlier call.
        """
        cluster = _plane(ground).clusters(Goal(1.0, np.inf), self._start).cluster
        regions = regions_of(self._region, cluster)
        numbers = np.arange(self._count) if wanted is None else np.unique(self._region[cluster[wanted]])

        def search(number: int) -> np.ndarray:
            slots, rows = region = regions[number]
            own = np.searchsorted(rows, choice.centers[slots])
            return rows[run(ground.part(region, self._start), own, number).centers]

        centers = choice.centers.copy()
        for number, found in zip(numbers, in_threads(search, numbers.tolist()), strict=True):
            centers[regions[number].slots] = found
        return ground.rate(centers)


def _plane(ground: Ground) -> Plane:
    assert isinstance(ground.net, Plane)
    return ground.net
