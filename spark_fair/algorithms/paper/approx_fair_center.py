"""The paper's two algorithms. Each returns centers, padded to k, and the witnesses of a lower bound on the cost.

With a list of sites, each center opens at the site nearest to the row that FairCenter picks. That makes the factor 2 a
3 (Bajpai, Chakrabarty, Chekuri and Negahbani, "Revisiting Priority k-Center: Fairness and Outliers", 2021).
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from spark_fair.algorithms.paper.approx_fair_radii import ApproxRadii
from spark_fair.algorithms.paper.cost_candidates import cost_candidates
from spark_fair.algorithms.paper.fair_center import FairCenter, Witnesses
from spark_fair.algorithms.paper.gonzalez import gonzalez, pad
from spark_fair.algorithms.radii.data import ROUNDING, PointData, excess, reach_of
from spark_fair.engines.rows import Block
from spark_fair.kernels.leaves import Leaves, only
from spark_fair.kernels.nearest import nearest

_FLOATS = int(np.float64(np.inf).view(np.int64)) + 1  # from 0 to infinity, floats rise with their bit patterns
_NOBODY = Witnesses(np.empty(0, np.int64), np.empty(0), 0.0)


def exact_fair_center(problem: PointData, alpha: float) -> tuple[np.ndarray, Witnesses]:
    """(2,2)-ApproxFairCenter: fairness at most 2α, and cost at most twice the bound.

    Bisecting all floats does what the paper's search of all n² distances does.
    """
    return _least_cost(problem, alpha, None, _float_of, _FLOATS, _NOBODY, np.inf)


def stretch_of(problem: PointData) -> float:
    """How many times its reach a row may be from FairCenter's centers."""
    return 2.0 if problem.working.sites is None else 3 * (1 + ROUNDING)


def _float_of(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


def fast_fair_center(
    problem: PointData, alpha: float, epsilon: float, radii: ApproxRadii
) -> tuple[np.ndarray, Witnesses]:
    """(10, 2+ε)-ApproxFairCenter: fairness at most 10α, and cost at most 2 + ε times the bound.

    Some candidate is within 1 + ε/2 above the optimum and passes, so the one that is found is no higher than that.
    """
    if problem.working.sites is not None:  # where the lemma of CostCandidates does not hold
        return _least_cost(problem, alpha, radii, _float_of, _FLOATS, _NOBODY, np.inf)
    with problem.blocks.stages.stage("gonzalez"):
        farthest, radius = gonzalez(problem)
        candidates = cost_candidates(problem.working.space, problem.opened(farthest), radius, epsilon / 2)
        rows = np.append(farthest, problem.working.nearest(problem.opened(farthest))[1].argmax())
    apart = Witnesses(rows, np.full(len(rows), np.inf), radius / 2)
    return _least_cost(problem, alpha, radii, candidates.item, len(candidates), apart, 1 + epsilon / 2)


def _least_cost(
    problem: PointData,
    alpha: float,
    radii: ApproxRadii | None,
    cost_at: Callable[[int], float],
    count: int,
    witnesses: Witnesses,
    step: float,
) -> tuple[np.ndarray, Witnesses]:
    """`witnesses` bound the cost from just below the first candidate. Those returned are within a factor of `step`."""
    working, passing = problem.working, 0

    def scan() -> tuple[np.ndarray, float]:
        nonlocal passing, witnesses
        upper = working.rows.radius if radii is None else radii.of(working.space, working.leaves)
        fair_center = FairCenter(problem, alpha, upper)
        centers, passing, found = fair_center.search(cost_at, count, passing - 1, witnesses)
        cost, witnesses = cost_at(passing), max(found, witnesses, key=lambda failure: failure.cost)
        # The lemma rules out the gaps between candidates, but a proof needs witnesses.
        while cost > step * witnesses.cost * (1 + ROUNDING):
            middle = math.sqrt(cost) * math.sqrt(witnesses.cost)
            if isinstance(outcome := fair_center(middle), Witnesses):
                witnesses = outcome
            else:
                centers, cost = outcome, middle
        centers = centers if working.sites is None else np.unique(working.own_site[centers])
        return pad(problem, centers, reach_of(working.rows.radius, alpha, cost))[0], cost

    with problem.blocks.stages.stage("fair center"):
        centers, _ = problem.settle(
            scan, lambda found: partial(_check, problem.opened(found[0]), alpha, found[1], stretch_of(problem), radii)
        )
    return centers, witnesses


def _check(
    opened: np.ndarray,
    alpha: float,
    cost: float,
    stretch: float,
    radii: ApproxRadii | None,
    block: Block,
    leaves: Leaves,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The promise, row by row. Since r′ ≤ r_k, a row within 10α·r′ needs no r̃."""
    space, upper, alpha = block.geometry.space, block.rows.radius, alpha * (1 + 4 * ROUNDING)
    cluster, served = nearest(space, leaves, opened, np.zeros(len(opened)))
    if radii is not None:
        upper = 5 * upper
        in_doubt = served > stretch * reach_of(upper, alpha, np.inf)
        upper[in_doubt] = np.maximum(upper, radii.of(space, only(leaves, in_doubt)))[in_doubt]
    return opened, cluster, excess(served, stretch * reach_of(upper, alpha, cost))
