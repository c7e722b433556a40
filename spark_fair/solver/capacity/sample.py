"""The rows and the sites that a search under capacities works on: all rows if they are few, or else a sample."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import add
from typing import Any

import numpy as np

from spark_fair.assignment import Assignment, keys_of
from spark_fair.core.geometry import Geometry
from spark_fair.data.problem import Problem, Trips
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.hashing import waiting_times
from spark_fair.kernels.pairs import Pairs, kept, owners, within
from spark_fair.passes.measures import Charge, ratios
from spark_fair.passes.shortlist import Shortlist, spread_out
from spark_fair.solver.capacity.packing import CANDIDATES, Allocation, Limits, Lookup, Packing
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.totals import totals, whole_unit

_WHOLE_ROWS = 12_000  # Up to this many rows, the search takes all. With more, a sample gets further in the same time.
_CENTER_ROWS = 160  # A sample has this many for each center. More would be truer, and leave time for fewer jumps,
_SAMPLE_ROWS = 8_000, 20_000  # within these numbers in all,
_LEAST_CENTER_ROWS = 20  # but never fewer for each center than this.
_TABLE_PAIRS = 10_000_000  # Up to this many distances are held as a table. More would be quicker, and take memory.
_ROOM = 1.0  # A sample's centers have room for this many of its rows, which are coarser than the true ones.
_HEAVIEST = 0.5  # A row stands for at most this part of an even share of the demand, or it might fit nowhere.
_EXACT_AXES = 8  # In more dimensions than this, sites that are nearly the nearest will do.
_GUARDS = 4  # For each center, in one round. More would save rounds, and slow each.
_GUARD_WEIGHT = 1e-3  # In mean weights. It only makes a guard go to its nearest center.


@dataclass(frozen=True, eq=False)
class Candidates:
    """The sites of a search as a model stores them, with the limits on their loads. `k` of them are to be open.

    The first `fixed_count` must be. `indices` has the problem's own index of each of the others.
    """

    stored: np.ndarray
    most: np.ndarray
    least: np.ndarray
    fixed_count: int
    indices: np.ndarray
    k: int
    _trees: list[Any] = field(default_factory=list, kw_only=True)

    @staticmethod
    def of(problem: Problem) -> "Candidates":
        """Take the fixed centers and the other sites that the driver knows. A site keeps its number as more join."""
        return Candidates.every(problem, problem.site_count if problem.free else 0)

    @staticmethod
    def every(problem: Problem, count: int | None = None) -> "Candidates":
        """Take the fixed centers and the first `count` sites, or all, even if the problem's k leaves none to open."""
        indices = np.arange(problem.site_count if count is None else count)
        indices = indices[~np.isin(keys_of(problem.stored(indices)), keys_of(problem.fixed))]
        stored = np.concatenate([problem.fixed, problem.stored(indices)])
        return Candidates(
            stored, *problem.load_limits(stored), problem.fixed_count, indices, min(problem.k, len(stored))
        )

    def tree(self, geometry: Geometry) -> Any:
        """Return a k-d tree of the embedded sites, which is built once."""
        from scipy.spatial import KDTree

        if not self._trees:
            self._trees.append(KDTree(geometry.embed(self.stored)))
        return self._trees[0]

    def numbers(self, indices: np.ndarray) -> np.ndarray:
        """Return the numbers of the fixed centers, and of the sites that have these `indices` in the problem."""
        free = np.flatnonzero(np.isin(self.indices, indices))
        return np.append(np.arange(self.fixed_count), self.fixed_count + free)

    def free_indices(self, centers: np.ndarray) -> np.ndarray:
        """Return the problem's index of each of these `centers` that is not fixed, rising."""
        return self.indices[np.sort(centers)[self.fixed_count :] - self.fixed_count]


@dataclass(frozen=True, eq=False)
class Sample:
    """The held rows with these `indices`, which stand for all rows with these `weights` and `demands`.

    If it `is_whole`, they are all rows. Otherwise *guards* join it: rows that stand for nothing, and only ask to have a
    center within reach. `held_radii` has the fair radius of every held row.
    """

    problem: Problem
    sites: Candidates
    indices: np.ndarray
    weights: np.ndarray
    demands: np.ndarray
    held_radii: np.ndarray
    is_whole: bool

    @staticmethod
    def of(problem: Problem, centers: np.ndarray, needs_radii: bool, salt: int, sites: Candidates | None) -> "Sample":
        """Take all rows, or draw a sample in three passes, in which the rows far from `centers` have a better chance.

        The sites are the problem's, unless others are given.
        """
        size = max(int(np.clip(_CENTER_ROWS * problem.k, *_SAMPLE_ROWS)), _LEAST_CENTER_ROWS * problem.k)
        is_whole = problem.is_complete and problem.counts.rows <= max(size, _WHOLE_ROWS)
        if is_whole:
            indices = np.argsort(problem.rows.hashes())
            weights, demands = problem.rows.weight[indices], problem.rows.demands[indices]
            radii = problem.view(with_exact_radii=needs_radii).radius_ceilings
        else:
            indices, weights, demands = _drawn(problem, centers, min(size, problem.sample_size), salt, sites is None)
            radii = problem.radius_guide()(problem.rows) if needs_radii else problem.rows.radius
        return Sample(problem, sites or Candidates.of(problem), indices, weights, demands, radii, is_whole)

    @cached_property
    def rows(self) -> Rows:
        """The rows themselves, with their own weights."""
        return self.problem.rows[self.indices]

    @property
    def radii(self) -> np.ndarray:
        """The fair radius of each of the rows."""
        return self.held_radii[self.indices]

    def mean(self, values: np.ndarray) -> float:
        """Return the weighted mean of a value for each row. Guards that joined later may lack theirs."""
        return float(np.average(values, weights=self.weights[: len(values)]))

    def assignment(self, centers: np.ndarray) -> Assignment:
        """Return the assignment of rows to the nearest of the sites with these numbers."""
        return Assignment(self.problem.loaded.geometry, self.sites.stored[centers])

    def allocation(self, assignment: Assignment) -> Allocation | np.ndarray:
        """Return what an assignment does with the rows, or only those of its centers that are sites, unless all are."""
        keys, wanted = keys_of(self.sites.stored), keys_of(assignment.centers)
        order = np.argsort(keys)
        centers = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
        if (keys[centers] != wanted).any() or len(np.unique(centers)) != self.sites.k:
            return centers[keys[centers] == wanted]
        clusters, distances, _ = assignment.serve(self.rows.raw, self.rows.matrix and self.rows.matrix.pairs)
        return Allocation(centers, clusters.astype(np.int64), distances)

    def packing(self, rules: Rules, power: int, wariness: float) -> Packing:
        """State the problem for the search, with the distance limit and the kept sites of the `rules`.

        All rows may load a region a little more than a sample does, and the excess would then have to go far. So each
        center keeps room for `wariness` of its rows, if that can be spared.
        """
        sites, total = self.sites, self.demands.sum()
        most, least = sites.most, sites.least
        if not self.is_whole:
            room = _ROOM * total / len(self.demands)
            spare = np.sort(most)[-sites.k :].sum() - total, total - np.sort(least)[: sites.k].sum()
            above, below = (max(room - each / sites.k, 0) for each in spare)
            most, least = most + above, np.maximum(least - below, 0)
            if sites.fixed_count < sites.k and not (above or below):
                most, least = Limits(most, least).tightened(wariness * self.demands.mean(), total, sites.k)
        fixed = np.arange(sites.fixed_count)
        reach = np.full(len(self.indices), rules.limit)
        most_opened = min(rules.kept.most_outside, sites.k)
        rest = sites.k, power, fixed, sites.numbers(rules.kept.sites), most_opened, self._nearest
        index = self._near if self.rows.matrix is None else None
        return Packing(self._lookup, self.weights, self.demands, reach, most, least, *rest, index)

    def with_guards(self, centers: np.ndarray, reach: np.ndarray) -> "Sample":
        """Add some of the held rows that have none of `centers` within their `reach`."""
        if self.is_whole:
            return self
        held = self.problem.rows[: len(reach)]
        clusters, distances = self.assignment(centers).nearest(held.raw, held.matrix and held.matrix.pairs)
        beyond = np.setdiff1d(np.flatnonzero((distances > reach) | (clusters < 0)), self.indices)
        if not len(beyond):
            return self
        order = spread_out(ratios(distances, reach)[beyond], clusters[beyond] + 1, held[beyond].hashes())
        guards = beyond[order[: _GUARDS * self.sites.k]]
        return replace(
            self,
            indices=np.append(self.indices, guards),
            weights=np.append(self.weights, np.full(len(guards), _GUARD_WEIGHT * self.weights.mean())),
            demands=np.append(self.demands, np.zeros(len(guards))),
        )

    def refreshed(self) -> "Sample":
        """Take in the rows, the sites and the radii that the driver has come to know since."""
        problem = self.problem
        sites = Candidates.of(problem) if len(self.sites.indices) else self.sites
        return replace(self, sites=sites, held_radii=problem.radius_guide()(problem.rows))

    @cached_property
    def _lookup(self) -> Lookup:
        raw, pairs = self.rows.raw, self.rows.matrix and self.rows.matrix.pairs
        site_count = len(self.sites.stored)
        if len(raw) * site_count > _TABLE_PAIRS:
            return lambda rows, sites: self.assignment(sites).distances(raw[rows], pairs and within(pairs, rows))
        table = self.assignment(np.arange(site_count)).distances(raw, pairs)
        return lambda rows, sites: table[np.ix_(rows, sites)]

    @cached_property
    def _nearest(self) -> np.ndarray:
        """A few sites near each row, nearest first."""
        if self.rows.matrix is not None:
            return _nearest_listed(self.rows.matrix.pairs, self.sites.stored[:, 0].astype(np.int64))
        return self._near(np.arange(len(self.indices)), min(CANDIDATES, len(self.sites.stored)))

    def _near(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Find `count` sites near each of some rows with coordinates, nearest first."""
        geometry = self.problem.loaded.geometry
        points = geometry.embed(self.rows.raw[rows])
        leeway = 0 if points.shape[1] <= _EXACT_AXES else 2
        return self.sites.tree(geometry).query(points, np.arange(count) + 1, eps=leeway)[1]


def _nearest_listed(pairs: Pairs, sites: np.ndarray) -> np.ndarray:
    """Return the places among `sites` of each row's nearest few. A row that reaches fewer repeats the last."""
    pairs = kept(pairs, np.isin(pairs.sites, sites))
    ranked = pairs.sites[np.lexsort((pairs.sites, pairs.lengths, owners(pairs)))]
    places = np.minimum(pairs.starts[:-1, None] + np.arange(CANDIDATES), pairs.starts[1:, None] - 1)
    order = np.argsort(sites)
    return order[np.searchsorted(sites, ranked[places], sorter=order)]


def priority_sample(rows: Rows, importance: np.ndarray, size: int, salt: int) -> Shortlist:
    """Draw `size` rows, with chances by their `importance` (Duffield, Lund and Thorup, 2007).

    Such samples of all blocks add up to one of all rows, and `inflation` then says how many rows each stands for.
    """
    where = np.flatnonzero(importance > 0)
    return Shortlist.of(rows, where, importance[where] * np.exp(waiting_times(rows[where].hashes(), salt)), size)


def inflation(sample: Shortlist, salt: int) -> np.ndarray:
    """Return one over the chance that each row of a priority sample had."""
    return np.maximum(sample.missed / sample.score * np.exp(waiting_times(sample.rows.hashes(), salt)), 1)


def sums_by(groups: np.ndarray, values: np.ndarray, count: int, total: float) -> np.ndarray:
    """Add up values by group, in whole units of their `total` over all blocks, so that no order matters.

    The group -1 is left out.
    """
    units = np.zeros(count + 1, np.int64)
    np.add.at(units, groups, np.rint(values / whole_unit(total)).astype(np.int64))
    return units[:count]


def _drawn(problem: Problem, centers: np.ndarray, size: int, salt: int, may_move: bool) -> tuple[np.ndarray, ...]:
    """Draw rows, and return their indices and the weights and demands that they stand for.

    Chance alone would leave each center's load several per cent off. So all rows are totalled by the nearest of the
    sample's own sites, and each total is shared among the sample's rows there.
    """
    distance = totals(problem, centers, Charge()).distance
    wholes = problem.counts.weight, problem.total_demand
    rates = 1 / wholes[0], 1 / (wholes[1] or 1), 1 / (distance or 1), 1 / problem.counts.rows
    sample = problem.blocks.fold(partial(_draw, problem.trips(centers), rates, size, salt), add)
    rows, indices = sample.rows, problem.add(sample.rows)
    anchors = np.unique(problem.net().own_site[indices]) if may_move and problem.free else centers
    count = problem.fixed_count + len(anchors)
    stored = np.concatenate([problem.fixed, problem.stored(anchors)])
    groups = Assignment(problem.loaded.geometry, stored).nearest(rows.raw, rows.matrix and rows.matrix.pairs)[0] % count
    sums = problem.blocks.fold(partial(_sums, problem.trips(anchors), count, wholes), add)

    def shared(own: np.ndarray, sums: np.ndarray, total: float) -> np.ndarray:
        drawn = own * inflation(sample, salt)
        shares = drawn * sums[groups] / np.where(drawn > 0, np.bincount(groups, drawn, count)[groups], 1)
        return shares * (total / (shares.sum() or 1))

    weights, demands = map(shared, (rows.weight, rows.demands), sums, wholes)
    return indices, weights, _evened(demands, rows.demands, problem.k)


def _evened(demands: np.ndarray, own: np.ndarray, k: int) -> np.ndarray:
    """Cut the demands that rows stand for to what fits a center, but not below their `own`. Others take the rest."""
    ceilings = np.maximum(own, _HEAVIEST * demands.sum() / k)
    is_light = demands < ceilings
    if not demands[is_light].any():
        return demands
    rest = demands.sum() - ceilings[~is_light].sum()
    return np.where(is_light, demands * (rest / demands[is_light].sum()), ceilings)


def _draw(trips: Trips, rates: tuple[float, ...], size: int, salt: int, block: Block) -> Shortlist:
    rows = block.rows
    lengths = np.nan_to_num(trips(block)[1], posinf=0.0)
    importance = rows.weight * rates[0] + rows.demands * rates[1] + rows.weight * lengths * rates[2] + rates[3] / 2
    return priority_sample(rows, importance, size, salt)


def _sums(trips: Trips, count: int, wholes: tuple[float, float], block: Block) -> np.ndarray:
    groups = trips(block)[0]
    rows = block.rows
    return np.stack([sums_by(groups, rows.weight, count, wholes[0]), sums_by(groups, rows.demands, count, wholes[1])])
