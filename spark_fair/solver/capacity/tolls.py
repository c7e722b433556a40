"""From a plan for a sample to an assignment of all rows, which stay where they are.

Under tolls, each row goes where its rate plus toll is least. A pass returns the load of each center, and a sample that
favours the rows near a tie. A flow on that sample, which starts from the true loads, corrects the tolls. In the end the
rows nearest to a tie come to the driver, which gives them out so that every load is kept.
"""

import itertools
from dataclasses import replace
from functools import partial
from operator import add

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
from spark_fair.solver.capacity.rates import Rates, Rule, fixed_packing
from spark_fair.solver.capacity.sample import Sample, inflation, priority_sample, sums_by
from spark_fair.solver.capacity.search import catchments, usual_work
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
_SIFTED = 20  # Of the rows that are far from a tie, the lists of ties are chosen from so many times their length.
_MARGIN = 0.001  # Tolls aim this share of an even load inside the limits, so that their errors seldom break one.
_DETOUR = 10  # In longest rates. A tie that must go where it pays so much more shows that the tolls are still wrong.
_SHARPENING = 4  # The second correction looks so many times closer.
_TIES_SHARE = 0.2  # Of the usual work, for giving out the ties. The flow leaves little to gain.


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
        return _listing(model, *_misplaced(model, rows, clusters))

    rule = _settled(problem, rates, tolls_on(rates.fined(rows)), limits, salt)
    model = _closest(nearest, [*offers, ratio * rule.tolls], sample, rule.clusters(rows))
    return _listing(model, *problem.blocks.fold(partial(_listed, rule, model), _joined))


def _settled(problem: Problem, rates: Rates, tolls: np.ndarray, limits: Limits, salt: int) -> Rule:
    """Correct the tolls by passes, until the rows nearest to a tie can keep every load, and without a detour."""
    k, total = len(tolls), problem.total_demand
    size = max(int(np.clip(_CENTER_ROWS * k, *_PASS_ROWS)), _LEAST_CENTER_ROWS * k)

    def others(rows: Rows, factors: np.ndarray) -> np.ndarray:
        """Return the loads without these rows."""
        clusters = rates.choices(rows, tolls)[0]
        return (units - sums_by(clusters, factors * rows.demands, k, total)) * whole_unit(total)

    aimed = limits.tightened(_MARGIN * total / k, total, k)
    rule = None
    for turn in itertools.count():
        focus = _FOCUS * rates.mean / (_SHARPENING if turn else 1)
        task = partial(_survey, rates, tolls, problem.counts.rows, total, size, focus, salt + turn)
        units, drawn, *ties = problem.blocks.fold(task, add_each)
        if not len(drawn.rows):  # No row has a demand.
            return Rule(rates, tolls, np.empty(0, np.uint64), np.empty(0, np.int64))
        if turn >= _CORRECTIONS:
            rows = Rows.join([part.rows for part in (drawn, *ties)])
            keys, firsts = np.unique(keys_of(rows.raw), return_index=True)
            rows, ones = rows[firsts], np.ones(len(keys))
            settled = others(rows, ones)
            packing = rates.packing(rows, ones, limits.after(settled))
            given = _given_out(packing, tolls, salt)
            if given is not None and limits.allow(settled + np.bincount(given, rows.demands, k)):
                rule = Rule(rates, tolls, keys, given)
                priced = packing.distances(np.arange(len(rows)), packing.fixed) + np.multiply.outer(
                    rows.demands / rows.weight, tolls
                )
                detours = priced[np.arange(len(rows)), given] - priced.min(axis=1)
                if detours.max() <= _DETOUR * rates.longest:
                    break
            if turn + 1 == _MOST_PASSES:
                break
            size = int(_GROWTH * size)
        factors = inflation(drawn, salt + turn)
        packing = rates.packing(drawn.rows, factors, aimed.after(others(drawn.rows, factors)))
        tolls = transport_to(packing, packing.fixed).tolls
    if rule is not None:
        return rule
    raise NoPlanError(
        f"No plan was found, although there may be one, with k={k:,} that keeps every load. "
        "The limits leave too little room for whole rows.",
        False,
    )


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


def _survey(
    rates: Rates, tolls: np.ndarray, count: int, total: float, size: int, focus: float, salt: int, block: Block
) -> tuple:
    """Return the loads under the tolls, a sample that favours ties, and the closest ties by center and by border."""
    rows, k = block.rows, len(tolls)
    best, second, margins = rates.choices(rows, tolls)
    if rows.matrix is not None:
        pairs = rows.matrix.pairs
        pairs = kept(pairs, np.isin(pairs.sites, rates.nearest.centers.astype(np.int64)))
        rows = replace(rows, matrix=replace(rows.matrix, pairs=pairs))
    importance = rows.demands / (np.minimum(margins, rates.mean) + focus)
    is_sifted = waiting_times(rows.hashes(), salt) * count < _SIFTED * size
    where = np.flatnonzero((rows.demands > 0) & (is_sifted | (margins < focus * _SHARPENING)))
    closeness = -margins[where]
    return (
        sums_by(best, rows.demands, k, total),
        priority_sample(rows, importance, size, salt),
        Shortlist.of(rows, where, closeness, size, best[where]),
        Shortlist.of(rows, where, closeness, size // 2, (best * k + second)[where]),
    )


def _closest(nearest: Assignment, offers: list[np.ndarray], sample: Sample, clusters: np.ndarray) -> Assignment:
    """Return the assignment with those of the offered tolls that send most of a sample's weight to its `clusters`."""
    assert nearest.tolls is not None
    models = [replace(nearest, tolls=replace(nearest.tolls, amounts=amounts - amounts.min())) for amounts in offers]
    return max(models, key=lambda model: sample.weights[_clusters(model, sample.rows) == clusters].sum())


def _clusters(assignment: Assignment, rows: Rows) -> np.ndarray:
    return assignment.serve(rows.raw, rows.matrix and rows.matrix.pairs).cluster


def _misplaced(model: Assignment, rows: Rows, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the keys and the clusters of the rows that the model's tolls would send elsewhere."""
    differs = _clusters(model, rows) != clusters
    return keys_of(rows.raw[differs]), clusters[differs].astype(np.int32)


def _listed(rule: Rule, model: Assignment, block: Block) -> tuple[np.ndarray, ...]:
    return _joined(_misplaced(model, block.rows, rule.clusters(block.rows)))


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
    return sums_by(_clusters(assignment, block.rows), block.rows.demands, len(assignment.centers), total)
