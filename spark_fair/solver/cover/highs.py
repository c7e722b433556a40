"""A small set cover, or its linear relaxation, solved by HiGHS (Huangfu and Hall, 2018).

Limits are counts and never seconds, so that runs repeat. With outliers, rows whose `masses` add up to 1 may stay
uncovered. SciPy is imported on first use, since most fits never need it.
"""

from typing import Any

import numpy as np

from spark_fair.kernels.cover import Cover

_COVER_PAIRS = 2500  # HiGHS settles covers of up to this many pairs; at twice as many a call can take ten seconds.
_PRICE_PAIRS = 10_000  # It prices cores of up to this many pairs; that is exact, but far slower on large ones.
_FAILURES = 8  # These sizes are reached as the quicker method fails this often; with fewer, HiGHS is asked needlessly.

# Calibrations of counted work, in about nanoseconds.
_CALL_WORK = 2_500_000  # One call through SciPy.
_PIVOT_WORK = 3  # One pair of a row and a site, in one step of the simplex method.
_INTEGER_WORK = 20_000  # One pair, in the presolve, cuts and heuristics at the root.
_MOST_NODES = 30  # Up to this many nodes of branch and bound, the work at the root is a fair count of all.

_INFEASIBLE = 2  # This is SciPy's status for an infeasible model.


def exact_prices(cover: Cover, masses: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, float]:
    """Solve the relaxation of `cover`.

    Returns the highest prices that load no site above 1, the least shares of sites that cover every row, and the work.
    """
    from scipy.optimize import linprog
    from scipy.sparse import bmat, csr_array, identity

    constraints = _incidence(cover)
    sites, rows = constraints.shape
    objective = -np.ones(rows)
    limits = np.ones(sites)
    if masses is not None:  # One more variable, the outliers' price, limits each row's price and is paid once.
        constraints = bmat([[constraints, None], [identity(rows), csr_array(-masses[:, None])]], "csr")
        objective = np.append(objective, 1)
        limits = np.append(limits, np.zeros(rows))
    solved = linprog(objective, constraints, limits, method="highs-ds")
    work = _CALL_WORK + _PIVOT_WORK * solved.nit * constraints.nnz
    if not solved.success:
        return np.zeros(rows), np.full(sites, float(rows)), work
    return solved.x[:rows], -solved.ineqlin.marginals[:sites], work


def exact_kept_prices(
    cover: Cover, masses: np.ndarray | None, is_kept: np.ndarray, free: int, most_outside: int
) -> tuple[np.ndarray, float, np.ndarray, float]:
    """Solve the relaxation of `cover` for `free` centers, of which at most `most_outside` are not at a kept site.

    Returns the prices, the highest load of a kept site, the shares of the sites, and the work.
    """
    from scipy.optimize import linprog
    from scipy.sparse import bmat, csr_array, identity

    incidence = _incidence(cover)
    sites, rows = incidence.shape
    blocks = [[incidence, csr_array(-is_kept[:, None].astype(float))]]
    objective = np.append(-np.ones(rows), free - most_outside)
    limits = (~is_kept).astype(float)
    bounds = [(0.0, most_outside + 2.0)] * rows + [(0.0, 1.0)]  # Only a row without a site would pass that price.
    if masses is not None:
        blocks = [[*blocks[0], None], [identity(rows), None, csr_array(-masses[:, None])]]
        objective = np.append(objective, 1)
        limits = np.append(limits, np.zeros(rows))
        bounds.append((0.0, np.inf))
    constraints = bmat(blocks, "csr")
    solved = linprog(objective, constraints, limits, bounds=bounds, method="highs-ds")
    work = _CALL_WORK + _PIVOT_WORK * solved.nit * constraints.nnz
    if not solved.success:
        return np.zeros(rows), 0.0, np.zeros(sites), work
    return solved.x[:rows], float(solved.x[rows]), -solved.ineqlin.marginals[:sites], work


def exact_cover(
    cover: Cover, most: int, masses: np.ndarray | None, is_kept: np.ndarray, most_outside: int
) -> tuple[np.ndarray | None, bool, float]:
    """Look for at most `most` sites that cover every row, of which at most `most_outside` are not kept.

    Returns them or None, whether HiGHS reports that there are none, and the work.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import hstack, identity

    incidence = _incidence(cover)
    sites, rows = incidence.shape
    if not sites:
        return None, True, 0.0
    covers = incidence.T
    budget = LinearConstraint(np.ones((1, sites)), ub=most)
    if masses is not None:  # Each row gets a variable of its own, which stands for leaving it out.
        covers = hstack([covers, identity(rows)], "csr")
        uses = np.zeros((2, sites + rows))
        uses[0, :sites] = 1
        uses[1, sites:] = masses
        budget = LinearConstraint(uses, ub=[most, 1])
    is_site = np.arange(covers.shape[1]) < sites
    constraints = [LinearConstraint(covers, lb=1), budget]
    if most_outside < most:
        is_outside = np.append(~is_kept, np.zeros(covers.shape[1] - sites))
        constraints.append(LinearConstraint(is_outside[None, :], ub=most_outside))
    solved = milp(
        is_site.astype(float),
        integrality=np.ones(len(is_site)),
        bounds=Bounds(0, 1),
        constraints=constraints,
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 1},  # Any cover within the budget will do.
    )
    found = None if solved.x is None else np.flatnonzero(solved.x[:sites].round())
    if found is not None and masses is not None and masses[incidence[found].sum(axis=0) == 0].sum() > 1:
        found = None  # The outliers are within HiGHS's tolerance, but not within the allowance.
    return found, solved.status == _INFEASIBLE, _CALL_WORK + _INTEGER_WORK * incidence.nnz


def exact_cover_pairs(failures: int) -> float:
    """Return up to how many pairs HiGHS is asked for a cover, once the swaps have failed so often."""
    return _COVER_PAIRS * min((failures + 1) / _FAILURES, 1)


def exact_price_pairs(failures: int) -> float:
    """Return up to how many pairs HiGHS is asked for prices, once the steps have failed so often."""
    return _PRICE_PAIRS * min((failures + 1) / _FAILURES, 1)


def _incidence(cover: Cover) -> Any:
    """Return a sparse array, (sites, rows), with a 1 where the site covers the row."""
    from scipy.sparse import csr_array

    shape = (len(cover.row_starts) - 1, len(cover.site_starts) - 1)
    return csr_array((np.ones(len(cover.rows)), cover.rows, cover.row_starts.astype(np.int32)), shape)
