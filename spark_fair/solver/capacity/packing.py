"""What a search under capacities is given, and what it returns.

Rows are numbered from 0 to n - 1, and sites from 0 to m - 1. A *center* is an open site, and a row's *cluster* is the
place of its center in the list of centers. A center's *load* is the total demand of its rows.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_fair.errors import LimitError

Lookup = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Given the numbers of r rows and of s sites, returns their distances, (r, s), with infinity for a missing pair."""

LOAD_TOLERANCE = 1e-12
"""The share of a limit by which a load may pass it, so that demands of 0.1 and 0.2 fit a capacity of 0.3."""

_BLOCK_PAIRS = 1 << 20  # The distances held at once in a pass. More would save calls, and take memory.
CANDIDATES = 6  # The sites that each row puts forward. More would widen each district's choice, and slow its search.


class Allocation(NamedTuple):
    """k centers, and the one that each row is given."""

    centers: np.ndarray
    """The k open sites."""
    clusters: np.ndarray
    """For each row, the place of its center in `centers`."""
    distances: np.ndarray
    """The distance from each row to that center."""


@dataclass(frozen=True, eq=False)
class Packing:
    """Open exactly k sites, and give each row whole to one within its reach, so that every load is within limits."""

    distances: Lookup
    weights: np.ndarray
    """What each row counts for in the total, (n,)."""
    demands: np.ndarray
    """What each row takes of a capacity, (n,)."""
    reach: np.ndarray
    """The longest distance that each row may be given, (n,). It may be infinite."""
    most: np.ndarray
    """The capacity of each site, (m,). It may be infinite."""
    least: np.ndarray
    """The least load of each site if it is open, (m,)."""
    k: int
    power: int = 1
    """The total is the sum of weight × distance ** power: 1 stands for the mean, and 2 for squares."""
    fixed: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    """The sites that must be open. They count toward k."""
    kept: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    """The sites that do not count toward `most_opened`."""
    most_opened: int | None = None
    """The most centers that may be outside `kept`, or None for any number."""
    nearest: np.ndarray | None = None
    """A few sites for each row, (n, c), nearest first. Without them, a search finds them by a pass over all pairs."""
    index: Callable[[np.ndarray, int], np.ndarray] | None = None
    """Given r rows and a count, this finds so many sites near each, (r, count), quicker than a look at all would."""

    @cached_property
    def is_fixed(self) -> np.ndarray:
        """Whether each site must be open."""
        return np.isin(np.arange(len(self.most)), self.fixed)

    @cached_property
    def is_new(self) -> np.ndarray:
        """Whether each site counts toward `most_opened`."""
        return ~np.isin(np.arange(len(self.most)), self.kept)

    @property
    def most_new(self) -> int:
        """The most centers that may be outside `kept`, as a number."""
        return self.k if self.most_opened is None else self.most_opened

    @cached_property
    def loading(self) -> "Loading":
        """The demands and the limits on loads, in the form in which every search adds and compares them."""
        return Loading.of(self.demands, self.most, self.least)

    def with_nearest(self) -> "Packing":
        """Return the problem with each row's nearest sites filled in, which spares later searches that pass."""
        if self.nearest is not None:
            return self
        found = [smallest(block, CANDIDATES) for _, block in self.blocks(np.arange(len(self.most)))]
        return replace(self, nearest=np.concatenate(found))

    def sites_near(self, row: int, count: int) -> np.ndarray:
        """Return up to `count` sites near a row, nearest first."""
        rows, every = np.array([row]), len(self.most)
        if self.index is not None:
            return self.index(rows, min(count, every))[0]
        return smallest(self.distances(rows, np.arange(every)), count)[0]

    def within(self, reach: np.ndarray | float) -> "Packing":
        """Return the problem in which no row goes farther than `reach` either."""
        return replace(self, reach=np.minimum(self.reach, reach))

    def blocks(self, sites: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield all rows, some at a time, with their distances to `sites`."""
        count, step = len(self.weights), max(1, _BLOCK_PAIRS // len(sites))
        for first in range(0, count, step):
            rows = np.arange(first, min(first + step, count))
            yield rows, self.distances(rows, sites)

    def charges(self, rows: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Return what `rows` add to the total at `distances`, (r, s), with infinity for a pair out of reach."""
        is_near = is_within(distances, self.reach[rows, None])
        return np.where(is_near, self.weights[rows, None] * np.where(is_near, distances, 0) ** self.power, np.inf)

    def plan(self, centers: np.ndarray, clusters: np.ndarray) -> Allocation:
        """Return the plan with these centers and clusters, with its distances looked up."""
        found = [block[np.arange(len(rows)), clusters[rows]] for rows, block in self.blocks(centers)]
        return Allocation(centers, clusters, np.concatenate(found).astype(float))

    def total(self, plan: Allocation) -> float:
        """Return the plan's sum of weight × distance ** power, which is infinite if a row is out of reach."""
        return float(self.charges(np.arange(len(self.weights)), plan.distances[:, None]).sum())

    def loads(self, plan: Allocation) -> np.ndarray:
        """Return the load of each of the plan's centers."""
        return np.bincount(plan.clusters, self.loading.demands, len(plan.centers))

    def excess(self, plan: Allocation) -> np.ndarray:
        """Return how far each center's load is above its capacity or below its least."""
        loads = self.loads(plan)
        over, under = loads - self.loading.most[plan.centers], self.loading.least[plan.centers] - loads
        return np.maximum(over, 0) + np.maximum(under, 0)

    def allows(self, plan: Allocation) -> bool:
        """Tell whether the plan keeps every load within its limits and every row within its reach."""
        return not self.excess(plan).any() and bool(is_within(plan.distances, self.reach).all())


class Limits(NamedTuple):
    """The most and the least load of each center."""

    most: np.ndarray
    least: np.ndarray

    def allow(self, loads: np.ndarray) -> bool:
        """Say whether every load is within them."""
        return bool(((loads <= self.most * (1 + LOAD_TOLERANCE)) & (loads >= self.least * (1 - LOAD_TOLERANCE))).all())

    def tightened(self, margin: float, total: float, k: int) -> "Limits":
        """Move each limit inward by `margin`, but by no more than half the room that `k` centers can spare."""
        spare = min(np.sort(self.most)[-k:].sum() - total, total - np.sort(self.least)[:k].sum() or np.inf)
        margins = np.minimum(min(margin, max(spare, 0) / k / 2), (self.most - self.least).clip(0) / 2)
        return Limits(self.most - margins, self.least + margins * (self.least > 0))

    def after(self, loads: np.ndarray) -> "Limits":
        """Return what is left of them once the centers have these loads."""
        return Limits(np.maximum(self.most - loads, 0), np.maximum(self.least - loads, 0))


class Loading(NamedTuple):
    """Demands and limits as multiples of one small power of two, so that loads add up exactly, in any order."""

    demands: np.ndarray
    most: np.ndarray
    least: np.ndarray
    unit: float

    @classmethod
    def of(cls, demands: np.ndarray, most: np.ndarray, least: np.ndarray) -> "Loading":
        """Round to 51 bits of the total demand. Widen limits by the tolerance, and cut them to possible loads."""
        unit = 2.0 ** (math.frexp(float(demands.sum()))[1] - 51)
        units = np.rint(demands / unit)
        divisor = np.gcd.reduce(units.astype(np.int64)) or 1
        most = np.minimum(np.ceil(most / unit * (1 + LOAD_TOLERANCE)), units.sum()) // divisor * divisor
        least = -(-np.floor(least / unit * (1 - LOAD_TOLERANCE)) // divisor) * divisor
        return cls(units * unit, most * unit, least * unit, unit)


@dataclass(frozen=True)
class Budget:
    """How long a search may go on after its first plan. More work never gives a worse result."""

    work: float
    """The counted work, in about nanoseconds."""
    seed: int = 0
    is_up: Callable[[], bool] = lambda: False
    """Asked between steps. Once it answers True, the search returns the best that it has."""


class NoPlanError(LimitError):
    """No plan was found that keeps every load and reach. It `is_proven` if there can be none.

    `row` is a row that no site can take, if that is the cause. `closest` is the plan that came nearest, or None.
    """

    def __init__(
        self, message: str, is_proven: bool, row: int | None = None, closest: Allocation | None = None
    ) -> None:
        super().__init__(message, None, is_proven)
        self.args = message, is_proven, row, closest  # from which pickle makes it anew
        self.row = row
        self.closest = closest


def added_by(groups: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
    """Add up the lines of `values`, (r, s), by their `groups`, (r,), which are numbers below `count`."""
    from scipy.sparse import csr_array

    lines = np.arange(len(groups))
    return csr_array((np.ones(len(lines)), (groups, lines)), (count, len(lines))) @ values


def is_within(distances: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Tell which distances are within reach. A missing pair never is."""
    return (distances <= reach) & np.isfinite(distances)


def smallest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the columns of the `count` smallest values in each line of `values`, smallest first."""
    count = min(count, values.shape[1])
    # Columns are chosen by value, and ties by place, since the order that a partition leaves depends on the processor.
    last = np.partition(values, count - 1, axis=1)[:, count - 1 : count]
    lines, columns = np.nonzero(values <= last)
    order = np.lexsort((values[lines, columns], lines))
    return columns[order][np.searchsorted(lines, np.arange(len(values)))[:, None] + np.arange(count)]
