"""From a plan for a sample to an assignment of all rows, which stay where they are.

Under tolls, each row goes where its rate plus toll is least. A pass returns the load of each center, and a sample that
favours the rows near a tie. A flow on that sample, which starts from the true loads, corrects the tolls. In the end the
rows nearest to a tie come to the driver, which gives them out so that every load is kept.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from spark_fair.assignment import MOST_LISTED, Assignment, Tolls, keys_of
from spark_fair.data.problem import Problem
from spark_fair.engines.rows import Block, Rows
from spark_fair.errors import InputError
from spark_fair.kernels.pairs import kept
from spark_fair.passes.measures import Goal
from spark_fair.passes.shortlist import Shortlist, add_each
from spark_fair.solver.capacity.flow import transport_to
from spark_fair.solver.capacity.packing import LOAD_TOLERANCE, Allocation, Budget, NoPlanError, Packing
from spark_fair.solver.capacity.sample import Sample, inflation, priority_sample, sums_by
from spark_fair.solver.capacity.search import catchments, stretched, usual_work
from spark_fair.solver.total.totals import whole_unit

_CENTER_ROWS = (
    150  # A pass returns this many rows for each center in each list. More would save passes, and slow flows,
)
_PASS_ROWS = 4_000, 40_000  # within these numbers in all,
_LEAST_CENTER_ROWS = 10  # but never fewer for each center than this.
_CORRECTIONS = 2  # Before ties are first given out. With fewer, rows at an edge must make up for wrong tolls.
_MOST_PASSES = 7  # After that the lists grow, and this limits them.
_GROWTH = 1.5  # How much they grow in each further pass.
_FOCUS = 0.03  # At first, margins under this share of the mean rate count as ties. Less would overlook larger errors.
_SHARPENING = 4  # The second correction looks so many times closer.
_TIES_SHARE = 0.2  # Of the usual work, for giving out the ties. The flow leaves little to gain.
_JITTER = 0.003  # In mean rates. Tolls cannot part rows that tie exactly, as whole minutes do, unless this does.

# Fines for a pair out of reach, in units of the longest trip's rate. A rule that comes first has the higher ones.
_STEP = 0.01  # So far beyond a reach, the part of a fine that grows with the square is 1.
_MOST_STEPS = 30  # It grows no further than here.
_ALPHA_FINE = 100, 5  # At once, and the factor for the part that grows.
_LIMIT_FINE = 20_000
_MISSING_FINE = 100_000  # More would leave the flow too few digits for the rates within reach.


class Limits(NamedTuple):
    """The most and the least load of each center."""

    most: np.ndarray
    least: np.ndarray

    def allow(self, loads: np.ndarray) -> bool:
        """Say whether every load is within them."""
        return bool(((loads <= self.most * (1 + LOAD_TOLERANCE)) & (loads >= self.least * (1 - LOAD_TOLERANCE))).all())

    def after(self, loads: np.ndarray) -> "Limits":
        """Return what is left of them once the centers have these loads."""
        return Limits(np.maximum(self.most - loads, 0), np.maximum(self.least - loads, 0))


def loads_of(problem: Problem, assignment: Assignment) -> np.ndarray:
    """Total the demand that an assignment gives each center, in one pass."""
    total = problem.total_demand
    return problem.blocks.fold(partial(_loads, assignment, total), add) * whole_unit(total)


def by_nearest(assignment: Assignment, power: int) -> Assignment:
    """Return the assignment with tolls of 0, which suits capacities that do not bind."""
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
    nearest = by_nearest(sample.assignment(centers), power)
    paid = allocation.distances**power
    mean = sample.mean(paid) or 1.0
    rates = _Rates(nearest, power, goal, limit, mean, paid.max() or 1.0, problem.radius_guide())
    table = nearest.distances(rows.raw, rows.matrix and rows.matrix.pairs)

    def tolls_on(rates: np.ndarray) -> np.ndarray:
        packing = _packing(lambda some: rates[some], sample.weights, sample.demands, limits)
        return transport_to(packing, packing.fixed).tolls

    ratio = problem.total_demand / problem.counts.weight
    offers = [np.zeros(len(centers)), ratio * tolls_on(table**power)]
    if sample.is_whole:
        clusters = np.searchsorted(centers, allocation.centers[allocation.clusters])
        model = _closest(nearest, offers, table, clusters, sample.weights)
        return _listing(model, *_misplaced(model, rows, table, clusters))

    rule = _settled(problem, rates, tolls_on(rates.fined(rows, table)), limits, salt)
    model = _closest(nearest, [*offers, ratio * rule.tolls], table, rule.clusters(rows, table), sample.weights)
    return _listing(model, *problem.blocks.fold(partial(_listed, rule, model), _joined))


@dataclass(frozen=True, eq=False)
class _Rates:
    """What a unit of weight pays at each center of `nearest`: its distance to the `power`, and fines out of reach.

    `mean` and `longest` are what the sample's rows pay, on average and at most. `radii` gives rows their fair radii.
    """

    nearest: Assignment
    power: int
    goal: Goal
    limit: float
    mean: float
    longest: float
    radii: Callable[[Rows], np.ndarray]

    def plain(self, rows: Rows, table: np.ndarray) -> np.ndarray:
        """Return the rates of rows with these distances to the centers, (n, k), without fines."""
        multipliers = np.random.default_rng(0).integers(2**32, size=table.shape[1], dtype=np.uint32) | 1
        rates = np.multiply.outer(rows.hashes().astype(np.uint32), multipliers) * (_JITTER * self.mean / 2**32)
        rates += table**self.power
        return np.minimum(rates, _MISSING_FINE * self.longest, out=rates)

    def fined(self, rows: Rows, table: np.ndarray) -> np.ndarray:
        """Return the rates with their fines."""
        fines = _LIMIT_FINE * (table > self.limit) + _growing(table, self.goal.cost)
        if self.goal.alpha < np.inf:
            reach = stretched(self.radii(rows), self.goal.alpha)[:, None]
            fines += (table > reach) * (_ALPHA_FINE[0] + _ALPHA_FINE[1] * _growing(table, reach))
        return self.plain(rows, table) + self.longest * fines

    def choices(self, rows: Rows, table: np.ndarray, tolls: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's best center under the tolls, its second best, and by how much that is dearer.

        Fines are worked out only for the rows to which one of those two may be out of reach.
        """
        added = np.multiply.outer(rows.demands / rows.weight, tolls)
        found = _best_two(self.plain(rows, table) + added)
        lines = np.arange(len(rows))
        longer = np.maximum(table[lines, found[0]], table[lines, found[1]])
        doubts = np.flatnonzero(longer > np.minimum(stretched(rows.radius, self.goal.alpha), self.goal.cost))
        if len(doubts):
            for part, again in zip(
                found, _best_two(self.fined(rows[doubts], table[doubts]) + added[doubts]), strict=True
            ):
                part[doubts] = again
        return found

    def tables(self, rows: Rows) -> Iterator[tuple[Rows, np.ndarray]]:
        """Yield the rows, some at a time, with their distances to the centers."""
        for some, table in self.nearest.tables(rows.raw, rows.matrix and rows.matrix.pairs):
            yield rows[some], table

    def packing(self, rows: Rows, factors: np.ndarray, limits: Limits) -> Packing:
        """State the problem of giving out a few rows, each of which counts so many times."""
        table = np.concatenate([self.fined(*part) for part in self.tables(rows)])
        return _packing(lambda some: table[some], factors * rows.weight, factors * rows.demands, limits)


@dataclass(frozen=True, eq=False)
class _Rule:
    """Sends rows by `rates` and `tolls`, but for those with the rising `keys`, which go to `given`."""

    rates: _Rates
    tolls: np.ndarray
    keys: np.ndarray
    given: np.ndarray

    def clusters(self, rows: Rows, table: np.ndarray) -> np.ndarray:
        clusters = self.rates.choices(rows, table, self.tolls)[0]
        keys = keys_of(rows.raw)
        is_given = np.isin(keys, self.keys)
        clusters[is_given] = self.given[np.searchsorted(self.keys, keys[is_given])]
        return clusters


def _settled(problem: Problem, rates: _Rates, tolls: np.ndarray, limits: Limits, salt: int) -> _Rule:
    """Correct the tolls by passes, until the rows nearest to a tie can be given out so that every load is kept."""
    k, total = len(tolls), problem.total_demand
    size = max(int(np.clip(_CENTER_ROWS * k, *_PASS_ROWS)), _LEAST_CENTER_ROWS * k)

    def others(rows: Rows, factors: np.ndarray) -> np.ndarray:
        """Return the loads without these rows."""
        clusters = np.concatenate([rates.choices(*part, tolls)[0] for part in rates.tables(rows)])
        return (units - sums_by(clusters, factors * rows.demands, k, total)) * whole_unit(total)

    for turn in itertools.count():
        focus = _FOCUS * rates.mean / (_SHARPENING if turn else 1)
        task = partial(_survey, rates, tolls, total, size, focus, salt + turn)
        units, drawn, *ties = problem.blocks.fold(task, add_each)
        if not len(drawn.rows):  # No row has a demand.
            return _Rule(rates, tolls, np.empty(0, np.uint64), np.empty(0, np.int64))
        if turn >= _CORRECTIONS:
            rows = Rows.join([part.rows for part in (drawn, *ties)])
            keys, firsts = np.unique(keys_of(rows.raw), return_index=True)
            rows, ones = rows[firsts], np.ones(len(keys))
            settled = others(rows, ones)
            packing = rates.packing(rows, ones, limits.after(settled))
            given = _given_out(packing, salt)
            if given is not None and limits.allow(settled + np.bincount(given, rows.demands, k)):
                return _Rule(rates, tolls, keys, given)
            if turn + 1 == _MOST_PASSES:
                break
            size = int(_GROWTH * size)
        factors = inflation(drawn, salt + turn)
        packing = rates.packing(drawn.rows, factors, limits.after(others(drawn.rows, factors)))
        tolls = transport_to(packing, packing.fixed).tolls
    raise NoPlanError(
        f"No plan was found, although there may be one, with k={k:,} that keeps every load. "
        "The limits leave too little room for whole rows.",
        False,
    )


def _given_out(packing: Packing, salt: int) -> np.ndarray | None:
    """Give each row whole to a center so that the limits are kept, or return None if no way is found."""
    if transport_to(packing, packing.fixed).excess:
        return None
    try:
        return catchments(packing, packing.fixed, Budget(_TIES_SHARE * usual_work(packing), salt)).clusters
    except NoPlanError:
        return None


def _survey(rates: _Rates, tolls: np.ndarray, total: float, size: int, focus: float, salt: int, block: Block) -> tuple:
    """Return the loads under the tolls, a sample that favours ties, and the closest ties by center and by border."""
    rows, k = block.rows, len(tolls)
    parts = [rates.choices(*part, tolls) for part in rates.tables(rows)]
    best, second, margins = map(np.concatenate, zip(*parts, strict=True))
    if rows.matrix is not None:
        pairs = rows.matrix.pairs
        pairs = kept(pairs, np.isin(pairs.sites, rates.nearest.centers.astype(np.int64)))
        rows = replace(rows, matrix=replace(rows.matrix, pairs=pairs))
    importance = rows.demands / (np.minimum(margins, rates.mean) + focus)
    where = np.flatnonzero(rows.demands > 0)
    closeness = -margins[where]
    return (
        sums_by(best, rows.demands, k, total),
        priority_sample(rows, importance, size, salt),
        Shortlist.of(rows, where, closeness, size, best[where]),
        Shortlist.of(rows, where, closeness, size // 2, (best * k + second)[where]),
    )


def _packing(
    rates: Callable[[np.ndarray], np.ndarray], weights: np.ndarray, demands: np.ndarray, limits: Limits
) -> Packing:
    """State a problem whose centers are all fixed, and whose rows pay these rates in place of distances."""
    k = len(limits.most)
    reach = np.full(len(weights), np.inf)
    return Packing(lambda rows, sites: rates(rows)[:, sites], weights, demands, reach, *limits, k, fixed=np.arange(k))


def _growing(table: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """Return the part of the fine for each distance that grows with the square of its excess over the reach."""
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = (table / reach - 1) / _STEP
    return np.fmin(np.fmax(steps, 0), _MOST_STEPS) ** 2


def _best_two(priced: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the places of the two least values in each line, and their difference. This overwrites `priced`."""
    lines, best = np.arange(len(priced)), priced.argmin(axis=1)
    least = priced[lines, best]
    priced[lines, best] = np.inf
    second = priced.argmin(axis=1)
    return best, second, priced[lines, second] - least


def _closest(
    nearest: Assignment, offers: list[np.ndarray], table: np.ndarray, clusters: np.ndarray, weights: np.ndarray
) -> Assignment:
    """Return the assignment with those of the offered tolls that send the most weight to its own clusters."""
    assert nearest.tolls is not None
    rules = [replace(nearest.tolls, amounts=amounts - amounts.min()) for amounts in offers]
    keys = np.zeros(len(table), np.uint64)
    return replace(nearest, tolls=max(rules, key=lambda rule: weights[rule.choose(table, keys) == clusters].sum()))


def _misplaced(model: Assignment, rows: Rows, table: np.ndarray, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the keys and the clusters of the rows that the model's tolls would send elsewhere."""
    assert model.tolls is not None
    keys = keys_of(rows.raw)
    differs = model.tolls.choose(table, keys) != clusters
    return keys[differs], clusters[differs].astype(np.int32)


def _listed(rule: _Rule, model: Assignment, block: Block) -> tuple[np.ndarray, ...]:
    parts = (_misplaced(model, *part, rule.clusters(*part)) for part in rule.rates.tables(block.rows))
    return _joined(*parts)


def _joined(*lists: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    """Put lists of rows end to end, and cut them off once they are too long for a model."""
    return tuple(np.concatenate(parts)[: MOST_LISTED + 1] for parts in zip(*lists, strict=True))


def _listing(model: Assignment, keys: np.ndarray, clusters: np.ndarray) -> Assignment:
    """Return the assignment with these rows listed."""
    assert model.tolls is not None
    if len(keys) > MOST_LISTED:
        raise InputError(
            f"To keep the capacities, more than {MOST_LISTED:,} rows must go to another center than tolls would send "
            "them to, which is more than a model lists. Merge rows that lie close together, or allow longer trips."
        )
    order = np.argsort(keys)
    return replace(model, tolls=replace(model.tolls, keys=keys[order], clusters=clusters[order]))


def _loads(assignment: Assignment, total: float, block: Block) -> np.ndarray:
    rows = block.rows
    clusters = assignment.serve(rows.raw, rows.matrix and rows.matrix.pairs).cluster
    return sums_by(clusters, rows.demands, len(assignment.centers), total)
