"""Centers that reach every row at all, which a table with gaps does not grant for nothing."""

import math
from decimal import ROUND_CEILING, Context, Decimal
from functools import partial
from operator import add
from typing import Any

import numpy as np

from spark_fair.algorithms import parameters
from spark_fair.algorithms.cover.highs import exact_pairs_after
from spark_fair.algorithms.matrix.data import served_by
from spark_fair.algorithms.matrix.net import MatrixNet
from spark_fair.algorithms.matrix.problem import MatrixProblem
from spark_fair.algorithms.matrix.start import padded
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.algorithms.search.repair import cover_all_rows
from spark_fair.algorithms.search.workspace import Workspace
from spark_fair.core.spelling import spelled
from spark_fair.engines.rows import Block
from spark_fair.errors import InfeasibleError, NotReachedError
from spark_fair.kernels.pairs import owners, within

_ANYHOW = Goal(np.inf, np.inf)
_EXACT_PAIRS = 50_000  # HiGHS steps in on far larger cores than elsewhere, since there is no answer without it
_SHRINK_SHARE = 0.2  # of an epoch, for each center that is to be spared


def reaching_centers(workspace: Workspace, problem: Any, effort: float) -> np.ndarray:
    """Centers that reach everyone but the outliers. Neither they nor their lack depend on α."""
    greedy = greedy_cover(problem)
    start = padded(problem.data, greedy[: problem.free])
    found, is_impossible = reach_everyone(workspace, problem, start, workspace.work * max(effort, 1))
    if found is not None:
        return found
    is_impossible = is_impossible or proof_of_no_reach(workspace, problem) is not None
    share = unreached_weight(problem, start) / problem.counts.weight
    raise _not_reached(problem, is_impossible, fewest(workspace, problem, greedy), share)


def _not_reached(problem: MatrixProblem, is_proven: bool, count: int, share: float) -> InfeasibleError:
    k, everyone = problem.k, "every row" + " but the outliers" * (problem.allowance is not None)
    fault = f"No {k:,} sites reach {everyone}: the table lacks the pairs."
    if not is_proven:
        fault = f"No {k:,} sites were found that reach {everyone}, though a higher {spelled('effort')} may find some."
    rounded = float(Context(prec=2, rounding=ROUND_CEILING).normalize(Decimal(repr(share))))
    other = f", and so would k={k:,} with {spelled('outliers', rounded)}" if rounded < 1 else ""
    return (InfeasibleError if is_proven else NotReachedError)(f"{fault} k={count} would{other}.", math.nan)


def reach_everyone(
    workspace: Workspace, problem: MatrixProblem, centers: np.ndarray, work: float
) -> tuple[np.ndarray | None, bool]:
    """As many centers as are given, which leave no more unreached than the outliers; and whether none can."""
    solution, seems_impossible = cover_all_rows(workspace, _ANYHOW, centers, work, _EXACT_PAIRS)
    if solution is not None:
        return solution.centers, False
    is_thinned = problem.allowance is not None and problem.allowance.is_thinned
    return None, not len(centers) or (seems_impossible and not is_thinned)


def proof_of_no_reach(workspace: Workspace, problem: MatrixProblem) -> Proof | None:
    relaxation = workspace.relaxation()
    while relaxation.net.work < workspace.work:
        found = relaxation.round(_ANYHOW, exact_pairs_after(0, parameters.PRICE.exact_pairs))
        if found.is_hopeless:
            break
        if found.total > problem.data.free and (proof := problem.certify(lambda _: _ANYHOW, np.inf, found)[0]):
            return proof
    return None


def greedy_cover(problem: MatrixProblem) -> np.ndarray:
    """Sites that reach every row, each time the one that adds the most weight (Chvátal, 1979)."""
    while True:
        centers, known = _greedy(problem.net(), problem.data.rows.weight), len(problem.data.rows)
        if (
            not problem.add_farthest_rows(centers)
            or not unreached_weight(problem, centers)
            or len(problem.data.rows) == known
        ):
            return centers


def fewest(workspace: Workspace, problem: MatrixProblem, centers: np.ndarray) -> int:
    """How many centers are seen to reach everyone, from `centers` that do. k of them are known not to."""
    while len(centers) > problem.data.free + 1:
        if (found := reach_everyone(workspace, problem, centers[:-1], _SHRINK_SHARE * workspace.work)[0]) is None:
            break
        centers = found
    return len(centers) + len(problem.data.fixed)


def unreached_weight(problem: MatrixProblem, centers: np.ndarray) -> float:
    return problem.data.blocks.fold(partial(_unreached, problem.data.slots(centers)), add)


def _unreached(slots: np.ndarray, block: Block) -> float:
    return float(block.rows.weight[served_by(slots, block) == np.inf].sum())


def _greedy(net: MatrixNet, weights: np.ndarray) -> np.ndarray:
    centers = np.empty(0, np.int64)
    is_left, units = net.served(centers) == np.inf, np.ceil(weights / weights.sum() * 2.0**50)  # which add up exactly

    def gains_of(rows: np.ndarray) -> np.ndarray:
        near = within(net.pairs, rows)
        return np.bincount(near.sites, units[rows][owners(near)], net.site_count)

    gains = gains_of(np.flatnonzero(is_left))
    while gains.any():
        centers = np.append(centers, gains.argmax())
        rows = within(net.by_site, centers[-1:]).sites
        gains, is_left[rows] = gains - gains_of(rows[is_left[rows]]), False
    return centers
