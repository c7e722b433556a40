"""Centers that reach every row at all, which a table with gaps does not grant for nothing."""

from functools import partial
from operator import add

import numpy as np

from spark_fair.algorithms.cover.core import Core, Verdict
from spark_fair.algorithms.cover.net import Goal
from spark_fair.algorithms.matrix.data import served_by
from spark_fair.algorithms.matrix.net import MatrixNet
from spark_fair.algorithms.matrix.problem import MatrixProblem
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.algorithms.search.workspace import Workspace
from spark_fair.engines.rows import Block
from spark_fair.kernels.pairs import owners, within

_ANYHOW = Goal(np.inf, np.inf)
_EXACT_PAIRS = 50_000  # HiGHS steps in on far larger cores than elsewhere, since there is no answer without it
_PATIENCE = 4  # failed bursts before it does
_SHRINK_SHARE = 0.2  # of an epoch, for each center that is to be spared


def reach_everyone(
    refiner: Workspace, feed: MatrixProblem, centers: np.ndarray, work: float
) -> tuple[np.ndarray | None, bool]:
    """As many centers as are given, which leave no more unreached than the outliers; and whether none can."""
    core, failures = Core(feed.net(), refiner.params.core, len(centers)), 0
    core.centers = centers
    while feed.verify(core.centers, np.inf, False).cost == np.inf:
        feed.look_around(core.centers)
        core.net, verdict = feed.net(), Verdict.MISSED
        while verdict is not Verdict.HOLDS:
            if not len(centers) or verdict is Verdict.IMPOSSIBLE or (core.net.work > work and failures > _PATIENCE):
                is_thinned = feed.problem.allowance is not None and feed.problem.allowance.is_thinned
                return None, not len(centers) or (verdict is Verdict.IMPOSSIBLE and not is_thinned)
            verdict = core.burst(_ANYHOW, exact_pairs=_EXACT_PAIRS * (failures >= _PATIENCE)).verdict
            failures += verdict is Verdict.UNCOVERED or core.net.work > work
        work -= core.net.work
        if work < 0 and (failures := failures + 1) > 2 * _PATIENCE:
            return None, False
    return core.centers, False


def proof_of_no_reach(refiner: Workspace, feed: MatrixProblem) -> Proof | None:
    relaxation = refiner.relaxation()
    while relaxation.net.work < refiner.work:
        found = relaxation.round(_ANYHOW, refiner.params.ascent.tiny_pairs)
        if found.is_hopeless:
            break
        if found.total > feed.problem.free and (proof := feed.certify(lambda _: _ANYHOW, np.inf, found)[0]):
            return proof
    return None


def greedy_cover(feed: MatrixProblem) -> np.ndarray:
    """Sites that reach every row, each time the one that adds the most weight (Chvátal, 1979)."""
    while True:
        centers, known = _greedy(feed.net(), feed.problem.rows.weight), len(feed.problem.rows)
        if not feed.look_around(centers) or not unreached_weight(feed, centers) or len(feed.problem.rows) == known:
            return centers


def fewest(refiner: Workspace, feed: MatrixProblem, centers: np.ndarray) -> int:
    """How many centers are seen to reach everyone, from `centers` that do. k of them are known not to."""
    while len(centers) > feed.problem.free + 1:
        if (found := reach_everyone(refiner, feed, centers[:-1], _SHRINK_SHARE * refiner.work)[0]) is None:
            break
        centers = found
    return len(centers) + len(feed.problem.fixed)


def unreached_weight(feed: MatrixProblem, centers: np.ndarray) -> float:
    return feed.problem.blocks.fold(partial(_unreached, feed.problem.slots(centers)), add)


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
