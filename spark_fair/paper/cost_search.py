"""The last step of both algorithms: the least candidate cost at which FairCenter opens at most k centers.

With a list of sites, each center opens at the site nearest to the row that FairCenter picks. That makes the factor 2 a
3 (Bajpai, Chakrabarty, Chekuri and Negahbani, "Revisiting Priority k-Center: Fairness and Outliers", 2021).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_fair.engines.rows import Block
from spark_fair.kernels.leaves import Leaves, only
from spark_fair.kernels.nearest import nearest
from spark_fair.paper.approx_fair_radii import ApproxRadii
from spark_fair.paper.fair_center import FairCenter, Witnesses
from spark_fair.paper.gonzalez import pad
from spark_fair.passes.measures import ROUNDING, reach_of
from spark_fair.passes.shortlist import least_radii, longest_trips
from spark_fair.radii.data import Check, PointData, excess


class Answer(NamedTuple):
    """The paper's centers, padded to k, and the witnesses of a lower bound on the cost."""

    centers: np.ndarray
    witnesses: Witnesses


class Candidates(NamedTuple):
    """A rising list of `length` costs. `witnesses` bound the cost from just below the first.

    The search ends with witnesses that are within a factor of `step` of the cost that passes.
    """

    cost_at: Callable[[int], float]
    length: int
    step: float
    witnesses: Witnesses

    @staticmethod
    def listed(costs: np.ndarray, step: float, witnesses: Witnesses) -> "Candidates":
        return Candidates(costs.item, len(costs), step, witnesses)

    @staticmethod
    def all_floats() -> "Candidates":
        """List every float from 0 to infinity. They rise with their bit patterns."""
        count = int(np.float64(np.inf).view(np.int64)) + 1
        return Candidates(_float_of, count, np.inf, Witnesses(np.empty(0, np.int64), np.empty(0), 0.0))


def stretch_of(data: PointData) -> float:
    """Return how many times its reach a row may be from FairCenter's centers."""
    return 2.0 if data.working.sites is None else 3 * (1 + ROUNDING)


def least_passing_cost(
    data: PointData,
    alpha: float,
    radii: ApproxRadii | None,
    candidates: Candidates,
    prove: Callable[[Witnesses], object],
) -> Answer:
    """Bisect the candidates with FairCenter on the working set, until its centers keep the promise on all rows.

    Without `radii`, the rows' own are exact. Raises NoSolution if FairCenter opens too many centers at any cost.
    The pass that checks some centers also serves to `prove` their witnesses.
    """
    working = data.working
    passing = 0
    witnesses = candidates.witnesses

    def scan() -> tuple[np.ndarray, float]:
        nonlocal passing, witnesses
        upper = working.rows.radius if radii is None else radii.of(working.space, working.leaves)
        fair_center = FairCenter(data, alpha, upper)
        centers, passing, found = fair_center.search(candidates.cost_at, candidates.length, passing - 1, witnesses)
        cost = candidates.cost_at(passing)
        witnesses = max(found, witnesses, key=lambda failure: failure.cost)
        # The lemma rules out the gaps between candidates, but a proof needs witnesses.
        while cost > candidates.step * witnesses.cost * (1 + ROUNDING):
            middle = math.sqrt(cost) * math.sqrt(witnesses.cost)
            outcome = fair_center(middle)
            if isinstance(outcome, Witnesses):
                witnesses = outcome
            else:
                centers = outcome
                cost = middle
        if working.sites is not None:
            centers = np.unique(working.own_site[centers])
        promised = candidates.step * witnesses.cost if candidates.step < np.inf else 0.0
        return pad(data, centers, reach_of(working.rows.radius, alpha, cost))[0], max(cost, promised)

    def check_of(found: tuple[np.ndarray, float]) -> Check:
        centers, cost = found
        promise = data.opened(centers), alpha, cost, stretch_of(data), radii
        return Check(partial(_check_promise, *promise), partial(_promise_ceilings, *promise))

    with data.blocks.stages.stage("fair center"):
        centers, _ = data.scan_until_checked(scan, check_of, meanwhile=lambda _: prove(witnesses))
    return Answer(centers, witnesses)


def _float_of(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


def _check_promise(
    opened: np.ndarray,
    alpha: float,
    cost: float,
    stretch: float,
    radii: ApproxRadii | None,
    block: Block,
    leaves: Leaves,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Score each row of a block against the promise. Since r′ ≤ r_k, a row within 10α·r′ needs no r̃."""
    space = block.geometry.space
    alpha = alpha * (1 + 4 * ROUNDING)
    cluster, served = nearest(space, leaves, opened, np.zeros(len(opened)))
    upper = block.rows.radius
    if radii is not None:
        upper = 5 * upper
        in_doubt = served > stretch * reach_of(upper, alpha, np.inf)
        upper[in_doubt] = np.maximum(upper, radii.of(space, only(leaves, in_doubt)))[in_doubt]
    return opened, cluster, excess(served, stretch * reach_of(upper, alpha, cost))


def _promise_ceilings(
    opened: np.ndarray, alpha: float, cost: float, stretch: float, radii: ApproxRadii | None, block: Block
) -> np.ndarray:
    upper = least_radii(block) * (1 if radii is None else 5)
    return excess(longest_trips(block, opened), stretch * reach_of(upper, alpha, cost))
