"""The searches under capacities: for the least total, for the least stretch of the reaches, and for catchments.

Each takes the same steps whatever its budget, and stops when that is spent, so more work is never worse.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spark_fair.solver.capacity.districts import Districts
from spark_fair.solver.capacity.exact import complete, exact_plan, refuse_by_counting, refuse_stranded
from spark_fair.solver.capacity.packing import Allocation, Budget, NoPlanError, Packing

_ROW_WORK = 8e6  # The usual work for a row, in about nanoseconds. More would buy tenths of a per cent.
_MOST_WORK = 25e9  # The usual work for the largest problems.
_CATCHMENT_SHARE = 0.1  # Of the usual work, for centers that cannot move. The flow leaves little to gain there.
_STRETCH_SHARE = 0.7  # Of the work for the longest distance. The rest lowers the total within it.
_FLOW_SHARE = 0.2  # Of the work for the total, for drawing catchments anew. That pays where clusters are large.
_ADDED_STEPS = 5  # Each sweep has so many more steps for a cluster than the last. More would sweep less often.
_MOST_STEPS = 200  # For a cluster in a sweep. More would anneal more gently, and ask `is_up` less often.
_PATIENCE = 10  # Districts in a row that mend nothing, before a repair gives up. Each failure adds as many.
_FLOW_PATIENCE = 3  # The same where a plan is at hand, so that little is lost by giving up.
_LARGE_CLUSTER = 15  # From so many rows on, a flow leaves little for repairs to mend.
_MOST_CUT = 0.1  # The share by which a stretch is cut at once. More would save rounds, and waste work on hopeless ones.
_SMALL_CUT = 0.005  # The least cut after one that succeeded.
_LEAST_CUT = 1e-9  # The cut that asks for any gain at all.
_CUT_SHRINKING = 4  # A cut that fails is divided by this, and one that succeeds is doubled.
_LARGEST_STRETCH = 1e100  # This stands for an infinite one, which a row of scale 0 can have.
_ROWS_ASKED = 20  # The rows out of reach for which all sites are looked up, to prove at once that there is no plan.


def usual_work(packing: Packing) -> float:
    """Return the work that suits a problem of this size at the default effort."""
    return _full_work(packing) * (_CATCHMENT_SHARE if packing.is_fixed.sum() == packing.k else 1)


def catchments(packing: Packing, centers: np.ndarray, budget: Budget) -> Allocation:
    """Give each row whole to one of `centers` at the least total found, or raise `NoPlanError`."""
    count = len(centers)
    only = Packing(
        lambda rows, sites: packing.distances(rows, centers[sites]),
        packing.weights,
        packing.demands,
        packing.reach,
        packing.most[centers],
        packing.least[centers],
        k=count,
        power=packing.power,
        fixed=np.arange(count),
    )
    plan = least_total(only, np.arange(count), budget)
    return Allocation(centers, plan.centers[plan.clusters], plan.distances)


def least_total(packing: Packing, start: np.ndarray | Allocation, budget: Budget) -> Allocation:
    """Return the plan of least total that is found, or raise `NoPlanError`.

    `start` is a plan, or some sites to open first. If it is a plan that keeps the rules, the result is no worse.
    """
    districts = _first_plan(packing.with_nearest(), start, budget.seed)
    best, end = districts.plan, districts.work + budget.work
    steps = _improvements(districts)
    while districts.work < end and not budget.is_up() and packing.total(best) > 0:
        best = next(steps)
    return best


def least_stretch(
    packing: Packing, scales: np.ndarray, start: np.ndarray | Allocation, budget: Budget, enough: float = 0.0
) -> tuple[Allocation, float]:
    """Return the plan found with the least *stretch*, its largest ratio of a row's distance to its scale, and that.

    With fair radii as `scales`, (n,), the stretch is α. With ones it is the longest distance. The problem's own reach
    stays hard, and `NoPlanError` is raised if no plan keeps it. The search ends at a stretch of `enough`.
    """
    plan = _cut_stretch(packing, scales, start, budget, enough)
    if stretch_of(plan, scales) > enough > 0:
        plan = exact_plan(packing.within(stretched(scales, enough)))[0] or plan
    return plan, stretch_of(plan, scales)


def least_worst(
    packing: Packing, start: np.ndarray | Allocation, budget: Budget, enough: float = 0.0, slack: float = 0.0
) -> tuple[Allocation, float]:
    """Find the least longest distance, and then the least total within the share `slack` above it.

    Returns that plan and that distance, or raises `NoPlanError`. A distance of `enough` need not be bettered.
    """
    packing = packing.with_nearest()
    first = replace(budget, work=_STRETCH_SHARE * budget.work)
    plan = _cut_stretch(packing, np.ones(len(packing.weights)), start, first, enough)
    longest = plan.distances.max()
    plan = least_total(packing.within(longest * (1 + slack)), plan, replace(budget, work=budget.work - first.work))
    return plan, float(min(longest, plan.distances.max()))


def stretch_of(plan: Allocation, scales: np.ndarray) -> float:
    """Return the largest ratio of a row's distance to its scale. A distance of 0 has the ratio 0 on any scale."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.nan_to_num(plan.distances / scales, nan=0.0, posinf=np.inf).max())


def stretched(scales: np.ndarray, stretch: float) -> np.ndarray:
    """Return the reach of each row at a stretch: the longest distance whose rounded ratio to its scale is no more."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        reach = np.nan_to_num(scales * stretch, nan=np.inf, posinf=np.inf)
        reach = np.where(reach / scales > stretch, np.nextafter(reach, 0), reach)
        longer = np.nextafter(reach, np.inf)
        return np.where(longer / scales <= stretch, longer, reach)


def _full_work(packing: Packing) -> float:
    """Return the usual work for a problem whose centers may move."""
    return min(_ROW_WORK * len(packing.weights), _MOST_WORK)


def _first_plan(packing: Packing, start: np.ndarray | Allocation, seed: int) -> Districts:
    """Find any plan that keeps the rules, or raise `NoPlanError`. No budget has a say, so that all begin alike."""
    refuse_by_counting(packing)
    centers = complete(packing, start.centers if isinstance(start, Allocation) else start)
    if isinstance(start, Allocation) and set(centers) == set(start.centers) and packing.allows(start):
        return Districts(packing, start, seed)
    districts = Districts(packing, packing.plan(centers, np.zeros(len(packing.weights), np.int64)), seed)
    patience = 0
    while districts.work < _full_work(packing):
        districts.redraw()
        refuse_stranded(packing, districts.stranded()[:_ROWS_ASKED])
        patience += _PATIENCE
        for _ in districts.repair(patience):
            if districts.work >= _full_work(packing):
                break
        if packing.allows(districts.plan):
            return districts
    exact, is_proven = exact_plan(packing)
    if exact is None:
        raise NoPlanError(_failure(districts, is_proven), is_proven, closest=districts.plan)
    return Districts(packing, exact, seed)


def _improvements(districts: Districts) -> Iterator[Allocation]:
    """Yield the plan of least total so far, after each district, without end.

    Between sweeps the catchments are drawn anew, since a flow finds long chains of moves, which no district does.
    """
    packing, began, redrawing = districts.packing, districts.work, 0.0
    best = districts.plan
    for sweep in itertools.count(1):
        for _ in districts.sweep(min(sweep * _ADDED_STEPS, _MOST_STEPS)):
            districts.plan = best = _better(packing, best, districts.plan)
            yield best
        districts.recentre()
        if redrawing <= _FLOW_SHARE * (districts.work - began):
            before = districts.work
            districts.redraw()
            for _ in districts.repair(_FLOW_PATIENCE):
                yield best
            districts.plan = best = _better(packing, best, districts.plan)
            redrawing += districts.work - before


def _cut_stretch(
    packing: Packing, scales: np.ndarray, start: np.ndarray | Allocation, budget: Budget, enough: float
) -> Allocation:
    """Cut every row's reach to a little below the best stretch so far and repair the plan, again and again."""
    districts = _first_plan(packing.with_nearest(), start, budget.seed)
    packing, end = districts.packing, districts.work + budget.work
    best, least, cut, patience = districts.plan, stretch_of(districts.plan, scales), _MOST_CUT, _PATIENCE

    def is_done() -> bool:
        return least <= enough or districts.work >= end or budget.is_up()

    # Among large clusters, a flow often meets a target at once that repairs would meet only by moving centers.
    has_large_clusters = len(scales) >= _LARGE_CLUSTER * packing.k
    began, redrawing = districts.work, 0.0
    cut = 1.0 if enough and has_large_clusters else cut
    while not is_done():
        target = max(enough, min(least, _LARGEST_STRETCH) * (1 - cut))
        districts.packing = packing.within(stretched(scales, target))
        if not any(districts.faults()):  # Nothing but rounding parts the plan from `enough`.
            break
        if has_large_clusters and redrawing <= _FLOW_SHARE * (districts.work - began):
            before = districts.work
            districts.redraw()
            redrawing += districts.work - before
        for _ in itertools.chain([None], districts.repair(patience)):
            if stretch_of(districts.plan, scales) < least and packing.allows(districts.plan):
                best, least = districts.plan, stretch_of(districts.plan, scales)
            if is_done():
                break
        if any(districts.faults()):
            districts.plan, cut, patience = best, max(cut / _CUT_SHRINKING, _LEAST_CUT), patience + _PATIENCE
        else:
            cut = min(max(2 * cut, _SMALL_CUT), _MOST_CUT)
    return best


def _better(packing: Packing, best: Allocation, other: Allocation) -> Allocation:
    """Return `other` if it keeps the rules and has a total no higher, and otherwise `best`."""
    return other if packing.total(other) <= packing.total(best) and packing.allows(other) else best


def _failure(districts: Districts, is_proven: bool) -> str:
    """Say that there is no plan, or that none was found, and what the closest one lacks."""
    excess, stranded = districts.faults()
    faults = [f"breaks the limits on loads by {excess:,.6g} in all"] if excess else []
    faults += [f"leaves {stranded:,} of the rows out of reach"] if stranded else []
    verdict = "There is no plan" if is_proven else "No plan was found, although there may be one,"
    return f"{verdict} with k={districts.packing.k}. The closest that was found {' and '.join(faults)}."
