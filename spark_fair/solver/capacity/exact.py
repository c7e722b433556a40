"""Whether there is a plan at all: by counting, and for small problems by an integer program that HiGHS solves."""

import numpy as np

from spark_fair.solver.capacity.packing import Allocation, NoPlanError, Packing, is_within

_MOST_DISTANCES = 100_000  # Looked up to state a program. With more, it seldom has few enough pairs.
_MOST_PAIRS = 3000  # Of a row and a site that can take it. A larger program may take minutes at its root.
_NODE_PAIRS = 10_000_000  # Nodes of branch and bound, times pairs. More would settle harder packings, and refuse later.
_INFEASIBLE = 2  # This is SciPy's status for an infeasible model.


def refuse_by_counting(packing: Packing) -> None:
    """Raise a proven `NoPlanError` if the totals of the limits, or a single row, rule out every plan."""
    demands, most, least, _ = packing.loading
    total, k = demands.sum(), packing.k
    if demands.max() > most.max():
        roomiest = packing.most.max()
        message = f"One row has a demand of {demands.max():,.10g}, and no center holds more than {roomiest:,.10g}."
        raise NoPlanError(message, True, int(demands.argmax()))
    largest = complete(packing, np.argsort(-most, kind="stable"))
    if most[largest].sum() < total:
        held = most[largest].sum()
        raise NoPlanError(
            f"The total demand is {total:,.10g}, and with k={k} the centers hold at most {held:,.10g}.", True
        )
    smallest = complete(packing, np.argsort(least, kind="stable"))
    if least[smallest].sum() > total:
        needed = least[smallest].sum()
        raise NoPlanError(
            f"The total demand is {total:,.10g}, and with k={k} the centers need at least {needed:,.10g}.", True
        )


def refuse_stranded(packing: Packing, rows: np.ndarray) -> None:
    """Raise a proven `NoPlanError` if one of a few `rows` has no site within reach that can hold it."""
    distances = packing.distances(rows, np.arange(len(packing.most)))
    fits = is_within(distances, packing.reach[rows, None]) & (
        packing.loading.demands[rows, None] <= packing.loading.most
    )
    for row in rows[~fits.any(axis=1)][:1]:
        message = f"One row has a demand of {packing.demands[row]:,.10g}, and no site within its reach holds that much."
        raise NoPlanError(message, True, int(row))


def complete(packing: Packing, preferred: np.ndarray) -> np.ndarray:
    """Return k sites that may be open together: the fixed ones, then those of `preferred` in order, then any."""
    sites = np.concatenate([packing.fixed, preferred, np.arange(len(packing.most))]).astype(np.int64)
    sites = sites[np.sort(np.unique(sites, return_index=True)[1])]
    is_new = packing.is_new[sites]
    centers = sites[~is_new | (np.cumsum(is_new) <= packing.most_new)][: packing.k]
    if len(centers) < packing.k or packing.is_fixed[centers].sum() < packing.is_fixed.sum():
        raise NoPlanError(
            f"With k={packing.k}, no choice of sites has all the fixed ones and at most {packing.most_new} new ones.",
            True,
        )
    return centers


def exact_plan(packing: Packing) -> tuple[Allocation | None, bool]:
    """Look for any plan by an integer program, if the problem is small.

    Returns one or None, and whether HiGHS reports that there is none.
    """
    n, m = len(packing.weights), len(packing.most)
    if n * m > _MOST_DISTANCES:
        return None, False
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array, diags, hstack

    demands, most, least, _ = packing.loading
    is_near = is_within(packing.distances(np.arange(n), np.arange(m)), packing.reach[:, None])
    rows, sites = np.nonzero(is_near & (demands[:, None] <= most))
    if len(rows) > _MOST_PAIRS:
        return None, False
    pairs, ones, unit = np.arange(len(rows)), np.ones(len(rows)), demands.mean() or 1

    # A variable for each pair is followed by one for each site.
    by_row, by_site = (
        csr_array((ones, (rows, pairs)), (n, len(rows))),
        csr_array((ones, (sites, pairs)), (m, len(rows))),
    )
    loads = csr_array((demands[rows] / unit, (sites, pairs)), (m, len(rows)))
    constraints = [
        LinearConstraint(hstack([by_row, csr_array((n, m))]), 1, 1),
        LinearConstraint(hstack([loads, diags(-most / unit)]), ub=0),
        LinearConstraint(hstack([loads, diags(-least / unit)]), lb=0),
        LinearConstraint(hstack([diags(ones), -by_site.T]), ub=0),
        LinearConstraint(np.r_[0 * ones, np.ones(m)], packing.k, packing.k),
        LinearConstraint(np.r_[0 * ones, packing.is_new], ub=packing.most_new),
    ]
    solved = milp(
        np.zeros(len(rows) + m),
        integrality=np.ones(len(rows) + m),
        bounds=Bounds(np.r_[0 * ones, packing.is_fixed], 1),
        constraints=constraints,
        options={"node_limit": _NODE_PAIRS // (len(rows) + m)},
    )
    if solved.x is None:
        return None, solved.status == _INFEASIBLE
    is_used, is_open = np.split(solved.x > 0.5, [len(rows)])
    centers = np.flatnonzero(is_open)
    plan = packing.plan(centers, np.searchsorted(centers, sites[is_used]))
    return plan if packing.allows(plan) else None, False  # HiGHS's tolerance is wider than ours.
