"""The problem as the driver sees it: weighted rows, each with a reach, by which any centers can be rated."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from spark_fair.data.net import Plane
from spark_fair.data.problem import Problem
from spark_fair.kernels.columns import flat_reach
from spark_fair.passes.charge import Charge
from spark_fair.passes.reach import Goal, ratios
from spark_fair.solver.cover.regions import Region

_LONGEST = np.finfo(float).max  # A reach of this takes in every pair that a matrix lists, and no missing one.
_CUT_OFF = 100  # The search charges a row that reaches no center for this many times the longest trip.
TIE_CHARGE = 1e-6  # Under "within", a trip of the mean length adds this to the charge, so that the mean breaks ties.
_LONG_TRIP = 1000  # No trip adds more to it than this many of the mean length.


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
    of the radii. The centers that `is_locked` marks may not move.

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
    ) -> None:
        net = problem.net()
        self.problem = problem
        self.clock = problem.clock
        self.charge = charge
        self.is_locked = is_locked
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
        return Choice(centers, cells, served, missed, mass <= self.room, rank)


def total(weights: np.ndarray, values: np.ndarray) -> float:
    """Return the weighted sum. BLAS would split it among threads, and so round it by their number."""
    return float((weights * values).sum())
