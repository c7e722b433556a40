"""From a plan for a sample to an assignment of all rows, which stay where they are.

Under tolls, each row goes where its rate plus toll is least. A pass returns the load of each center, and a sample that
favours the rows near a tie. A flow on that sample, which starts from the true loads, corrects the tolls. In the end the
rows nearest to a tie come to the driver, which gives them out so that every load is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from spark_fair.assignment import MOST_LISTED, Assignment, Tolls, keys_of
from spark_fair.data.problem import Problem
from spark_fair.engines.rows import Block, Rows
from spark_fair.errors import InputError
from spark_fair.kernels.hashing import waiting_times
from spark_fair.kernels.pairs import kept
from spark_fair.passes.measures import Goal
from spark_fair.passes.shortlist import Shortlist, add_each
from spark_fair.solver.capacity.flow import transport_near, transport_to
from spark_fair.solver.capacity.packing import Allocation, Budget, Limits, NoPlanError, Packing
from spark_fair.solver.capacity.rates import Rates, fixed_packing
from spark_fair.solver.capacity.sample import Sample, inflation, priority_sample, sums_by
from spark_fair.solver.capacity.search import catchments, usual_work
from spark_fair.solver.total.totals import whole_unit

_CENTER_ROWS = 150  # Each list of a pass has this many rows for a center. More would save passes, and slow flows,
_PASS_ROWS = 4_000, 40_000  # within these numbers in all,
_LEAST_CENTER_ROWS = 10  # but never fewer for each center than this.
_CORRECTIONS = 2  # Before ties are first given out. With fewer, rows at an edge must make up for wrong tolls.
_MOST_PASSES = 7  # After those the lists grow, and this limits them.
_GROWTH = 1.5  # How much they grow in each further pass.
_FOCUS = 0.03  # At first, margins under this share of the mean rate count as ties. Less would overlook larger errors.
_SIFTED = 20  # Of the rows that are far from a tie, the lists of ties are chosen from so many times their length.
_MARGIN = 0.001  # Tolls aim this share of an even load inside the limits, so that their errors seldom break one.
_DETOUR = 10  # In longest rates. A tie that must go where it pays so much more shows that the tolls are still wrong.
_MOST_DETOURS = 3  # After so many passes with one, it is the centers that are wrong.
_SHARPENING = 4  # The second correction looks so many times closer.
_TIES_SHARE = 0.2  # Of the usual work, for giving out the ties. The flow leaves little to gain.


def nearest_if_allowed(problem: Problem, nearest: Assignment, power: int, limits: Limits) -> Assignment | None:
    """Return the assignment of rows to their `nearest` centers with tolls of 0, if that keeps the limits."""
    model, total = _without_tolls(nearest, power), problem.total_demand
    units, listed = problem.blocks.fold(partial(_loads, model, total), add_each)
    return _listing(model, listed) if limits.allow(units * whole_unit(total)) else None


def _without_tolls(assignment: Assignment, power: int) -> Assignment:
    tolls = Tolls(np.zeros(len(assignment.centers)), power, np.empty(0, np.uint64), np.empty(0, np.int32))
    return replace(assignment, tolls=tolls)


def assignment_of(
    sample: Sample, allocation: Allocation, goal: Goal, limit: float, power: int, salt: int
) -> Assignment:
    """Give all rows to the centers of a sample's plan, which become clusters in the order of their numbers.

    Every load is kept, or else this raises `NoPlanError`. Unless the sample is whole, a row may go beyond the reach of
    `goal` to keep them, and if need be beyond `limit`.
    """
    problem, rows = sample.problem, sample.rows
    centers = np.sort(allocation.centers)
    limits = Limits(sample.sites.most[centers], sample.sites.least[centers])
    nearest = _without_tolls(sample.assignment(centers), power)
    paid = allocation.distances**power
    mean = sample.mean(paid) or 1.0
    rates = Rates(nearest, power, goal, limit, mean, paid.max() or 1.0, problem.radius_guide())
    table = nearest.distances(rows.raw, rows.matrix and rows.matrix.pairs)

    def tolls_on(rates: np.ndarray) -> np.ndarray:
        packing = fixed_packing(lambda some: rates[some], sample.weights, sample.demands, limits)
        return transport_to(packing, packing.fixed).tolls

    ratio = problem.total_demand / problem.counts.weight
    offers = [np.zeros(len(centers)), ratio * tolls_on(table**power)]
    if sample.is_whole:
        clusters = np.searchsorted(centers, allocation.centers[allocation.clusters])
        model = _closest(nearest, offers, sample, clusters)
        return _listing(model, _Listed.of(model, rows, clusters))

    def model_for(tolls: np.ndarray) -> Assignment:
        return _closest(nearest, [*offers, ratio * tolls], sample, rates.choices(rows, tolls)[0])

    return _settled(problem, rates, tolls_on(rates.fined(rows)), limits, model_for, salt)


def _settled(
    problem: Problem,
    rates: Rates,
    tolls: np.ndarray,
    limits: Limits,
    model_for: Callable[[np.ndarray], Assignment],
    salt: int,
) -> Assignment:
    """Correct the tolls by passes, until the rows nearest to a tie can keep every load, and without a detour.

    Returns the model for the last tolls, with the rows listed that it would send elsewhere.
    """
    k, total = len(tolls), problem.total_demand
    size = max(int(np.clip(_CENTER_ROWS * k, *_PASS_ROWS)), _LEAST_CENTER_ROWS * k)
    aimed = limits.tightened(_MARGIN * total / k, total, k)

    def others(rows: Rows, factors: np.ndarray) -> np.ndarray:
        """Return the loads without these rows."""
        clusters = rates.choices(rows, tolls)[0]
        return (units - sums_by(clusters, factors * rows.demands, k, total)) * whole_unit(total)

    found, detours = None, 0
    for turn in range(_MOST_PASSES):
        focus = _FOCUS * rates.mean / (_SHARPENING if turn else 1)
        model = model_for(tolls) if turn >= _CORRECTIONS or not total else None
        survey = _Survey(rates, tolls, model, problem.counts.rows, total, size, focus, salt + turn)
        units, listed, drawn, *ties = problem.blocks.fold(survey, add_each)
        if model is not None:
            if not total:
                return _listing(model, listed)
            rows = Rows.join([part.rows for part in (drawn, *ties)])
            keys, firsts = np.unique(keys_of(rows.raw), return_index=True)
            rows, ones = rows[firsts], np.ones(len(keys))
            settled = others(rows, ones)
            packing = rates.packing(rows, ones, limits.after(settled))
            given = _given_out(packing, tolls, salt)
            if given is not None and limits.allow(settled + np.bincount(given, rows.demands, k)):
                found = _listing(model, listed.without(keys) + _Listed.of(model, rows, given))
                priced = packing.distances(np.arange(len(rows)), packing.fixed)
                priced += np.multiply.outer(rows.demands / rows.weight, tolls)
                if (priced[np.arange(len(rows)), given] - priced.min(axis=1)).max() <= _DETOUR * rates.longest:
                    break
                detours += 1
                if detours == _MOST_DETOURS:
                    break
            size = int(_GROWTH * size)
        factors = inflation(drawn, salt + turn)
        packing = rates.packing(drawn.rows, factors, aimed.after(others(drawn.rows, factors)))
        tolls = transport_to(packing, packing.fixed).tolls
    if found is None:
        raise NoPlanError(
            f"No plan was found, although there may be one, with k={k:,} that keeps every load. "
            "The limits leave too little room for whole rows.",
            False,
        )
    return found


def _given_out(packing: Packing, tolls: np.ndarray, salt: int) -> np.ndarray | None:
    """Give each row whole to a center so that the limits are kept, or return None if no way is found."""
    charges = packing.weights[:, None] * packing.distances(np.arange(len(packing.weights)), packing.fixed)
    flow = transport_near(charges, packing.demands, packing.most, packing.least, tolls)
    if flow.excess:
        return None
    if packing.allows(packing.plan(packing.fixed, flow.clusters)):
        return flow.clusters
    try:
        return catchments(packing, packing.fixed, Budget(_TIES_SHARE * usual_work(packing), salt)).clusters
    except NoPlanError:
        return None


@dataclass(frozen=True, eq=False)
class _Listed:
    """The hashes and the clusters of rows that a model's tolls would send elsewhere.

    Lists are cut off once they are too long for a model, and stay so.
    """

    keys: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))
    clusters: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))

    @staticmethod
    def of(model: Assignment, rows: Rows, clusters: np.ndarray) -> "_Listed":
        """List the rows that should go to `clusters`, and would not, or only by a tie. Clusters may be renumbered."""
        backward = np.arange(len(model.centers))[::-1]
        differs = (_clusters(model, rows) != clusters) | (
            backward[_clusters(model.in_order(backward), rows)] != clusters
        )
        differs &= clusters >= 0
        return _Listed(keys_of(rows.raw[differs]), clusters[differs].astype(np.int32))

    def without(self, keys: np.ndarray) -> "_Listed":
        stays = ~np.isin(self.keys, keys) | (len(self.keys) > MOST_LISTED)
        return _Listed(self.keys[stays], self.clusters[stays])

    def __add__(self, other: "_Listed") -> "_Listed":
        most = MOST_LISTED + 1
        return _Listed(np.append(self.keys, other.keys)[:most], np.append(self.clusters, other.clusters)[:most])


@dataclass(frozen=True, eq=False)
class _Survey:
    """A pass under `tolls` over `count` rows with that `total` demand, which returns about `size` rows in each list.

    Margins under `focus` count as ties.
    """

    rates: Rates
    tolls: np.ndarray
    model: Assignment | None
    count: int
    total: float
    size: int
    focus: float
    salt: int

    def __call__(self, block: Block) -> tuple:
        """Return the loads, the rows that the model misplaces, a sample that favours ties, and the closest ties."""
        rows, rates, k = block.rows, self.rates, len(self.tolls)
        best, second, margins = rates.choices(rows, self.tolls)
        listed = _Listed() if self.model is None else _Listed.of(self.model, rows, best)
        if rows.matrix is not None:
            pairs = rows.matrix.pairs
            pairs = kept(pairs, np.isin(pairs.sites, rates.nearest.centers.astype(np.int64)))
            rows = replace(rows, matrix=replace(rows.matrix, pairs=pairs))
        importance = rows.demands / (np.minimum(margins, rates.mean) + self.focus)
        is_sifted = waiting_times(rows.hashes(), self.salt) * self.count < _SIFTED * self.size
        is_tie = (rows.demands > 0) & (is_sifted | (margins < self.focus * _SHARPENING))
        where = np.flatnonzero(is_tie & (self.model is not None))
        return (
            sums_by(best, rows.demands, k, self.total),
            listed,
            priority_sample(rows, importance, self.size, self.salt),
            Shortlist.of(rows, where, -margins[where], self.size, best[where]),  # by center
            Shortlist.of(rows, where, -margins[where], self.size // 2, (best * k + second)[where]),  # by border
        )


def _closest(nearest: Assignment, offers: list[np.ndarray], sample: Sample, clusters: np.ndarray) -> Assignment:
    """Return the assignment with those of the offered tolls that send most of a sample's weight to its `clusters`."""
    assert nearest.tolls is not None
    models = [replace(nearest, tolls=replace(nearest.tolls, amounts=amounts - amounts.min())) for amounts in offers]
    return max(models, key=lambda model: sample.weights[_clusters(model, sample.rows) == clusters].sum())


def _clusters(assignment: Assignment, rows: Rows) -> np.ndarray:
    return assignment.serve(rows.raw, rows.matrix and rows.matrix.pairs).cluster


def _listing(model: Assignment, listed: _Listed) -> Assignment:
    """Return the assignment with these rows listed."""
    assert model.tolls is not None
    if len(listed.keys) > MOST_LISTED:
        raise InputError(
            f"To keep the capacities, more than {MOST_LISTED:,} rows must go to another center than tolls would send "
            "them to, which is more than a model lists. Merge rows that lie close together, or allow longer trips."
        )
    order = np.argsort(listed.keys)
    return replace(model, tolls=replace(model.tolls, keys=listed.keys[order], clusters=listed.clusters[order]))


def _loads(model: Assignment, total: float, block: Block) -> tuple[np.ndarray, _Listed]:
    clusters = _clusters(model, block.rows)
    return sums_by(clusters, block.rows.demands, len(model.centers), total), _Listed.of(model, block.rows, clusters)
