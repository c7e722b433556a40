"""A small set cover, or its linear relaxation, solved by HiGHS (Huangfu and Hall, 2018).

Limits are counts and never seconds, so that runs repeat. Each function also returns its work. With outliers, rows
whose `masses` add up to 1 may stay uncovered.
"""

from typing import Any

import numpy as np

from spark_fair.kernels.cover import Cover

_CALL_WORK = 2_500_000
_PIVOT_WORK = 3  # for each pair of a row and a site, in each step of the simplex method
_INTEGER_WORK = 20_000  # for each pair: presolve, cuts and heuristics at the root
_NODES = 30  # of branch and bound. What needs more is left to the swap search
_INFEASIBLE = 2  # SciPy's status


def exact_prices(cover: Cover, masses: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, float]:
    """The highest prices that load no site above 1, and the least shares of sites that cover every row."""
    from scipy.optimize import linprog
    from scipy.sparse import bmat, csr_array, identity

    rules = matrix = _matrix(cover)
    sites, rows = matrix.shape
    gains, limits = -np.ones(rows), np.ones(sites)
    if masses is not None:  # one more variable, the level, which limits each price and is paid for once
        rules = bmat([[matrix, None], [identity(rows), csr_array(-masses[:, None])]], "csr")
        gains, limits = np.append(gains, 1), np.append(limits, np.zeros(rows))
    solved = linprog(gains, rules, limits, method="highs-ds")
    work = _CALL_WORK + _PIVOT_WORK * solved.nit * rules.nnz
    if not solved.success:
        return np.zeros(rows), np.full(sites, float(rows)), work
    return solved.x[:rows], -solved.ineqlin.marginals[:sites], work


def exact_cover(cover: Cover, most: int, masses: np.ndarray | None) -> tuple[np.ndarray | None, bool, float]:
    """At most `most` sites that cover every row, if some are found; and whether it is certain that there are none."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import hstack, identity

    matrix = _matrix(cover)
    sites, rows = matrix.shape
    if not sites:
        return None, True, 0.0
    covers, limits = matrix.T, [LinearConstraint(np.ones((1, sites)), ub=most)]
    if masses is not None:  # each row has a site of its own, which stands for leaving it out
        covers, uses = hstack([covers, identity(rows)], "csr"), np.zeros((2, sites + rows))
        uses[0, :sites], uses[1, sites:] = 1, masses
        limits = [LinearConstraint(uses, ub=[most, 1])]
    is_site, options = np.arange(covers.shape[1]) < sites, {"node_limit": _NODES, "mip_rel_gap": 1}
    rules = [LinearConstraint(covers, lb=1), *limits]
    solved = milp(
        1.0 * is_site, integrality=np.ones(len(is_site)), bounds=Bounds(0, 1), constraints=rules, options=options
    )
    found = None if solved.x is None else np.flatnonzero(solved.x[:sites].round())
    if found is not None and masses is not None and masses[matrix[found].sum(axis=0) == 0].sum() > 1:
        found = None  # within HiGHS's tolerance, but not within the allowance
    return found, solved.status == _INFEASIBLE, _CALL_WORK + _INTEGER_WORK * matrix.nnz


def _matrix(cover: Cover) -> Any:
    from scipy.sparse import csr_array

    shape = len(cover.row_starts) - 1, len(cover.site_starts) - 1
    return csr_array((np.ones(len(cover.rows)), cover.rows, cover.row_starts.astype(np.int32)), shape)
