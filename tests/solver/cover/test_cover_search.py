"""The swap searches and the relaxation on a matrix, against brute force, with HiGHS kept out of the way."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_fair.core.stages import Clock
from spark_fair.data.matrix.net import MatrixNet
from spark_fair.kernels.pairs import Pairs
from spark_fair.kernels.swaps import UNCOVERED, SwapLimits, coverage_of, partial_swap_search
from spark_fair.passes.measures import Goal
from spark_fair.proof.kept import Kept
from spark_fair.solver.cover.core import Core
from spark_fair.solver.cover.cover_search import CoverSearch, Verdict
from spark_fair.solver.cover.relaxation import Relaxation
from tests import oracle

ROWS, SITES, K = 120, 16, 4


@pytest.fixture(autouse=True)
def without_highs(monkeypatch):
    monkeypatch.setattr("spark_fair.solver.cover.highs._COVER_PAIRS", 0)


def matrix_net(seed, share):
    """A one-way matrix with weighted rows, of which `share` may be left out. Returns its net and its distances."""
    random = np.random.default_rng(seed)
    matrix = oracle.distances(random.random((ROWS, 2)), random.random((SITES, 2)))
    matrix *= random.uniform(1, 1.5, matrix.shape)
    pairs = Pairs(np.arange(ROWS + 1) * SITES, np.tile(np.arange(SITES, dtype=np.int32), ROWS), matrix.ravel())
    weights = random.integers(1, 10, ROWS)
    masses = weights / (share * weights.sum() + 0.5) if share else None
    return MatrixNet(pairs, SITES, np.full(ROWS, np.inf), K).view(np.ones(ROWS), masses=masses), matrix


def cost_of(net, matrix, centers):
    served = matrix[:, list(centers)].min(axis=1)
    if net.masses is None:
        return served.max()
    order = np.argsort(-served)
    return served[order][np.cumsum(net.masses[order]) > 1][0]


def least_cost(net, matrix, count, keeping=()):
    choices = (centers for centers in combinations(range(SITES), count) if set(keeping) <= set(centers))
    return min(cost_of(net, matrix, centers) for centers in choices)


@pytest.mark.parametrize("share", [0, 0.05])
@pytest.mark.parametrize(("seed", "count"), [(0, K), (1, K), (2, K - 1), (3, K + 1)])
def test_swaps_alone_cover_at_the_optimum_and_not_below_it(seed, count, share):
    net, matrix = matrix_net(seed, share)
    optimum = least_cost(net, matrix, count)
    search = CoverSearch(net, Core(), seed, Clock())
    found = search.cover(Goal(np.inf, optimum), np.arange(count), 1e9)
    assert found.verdict is Verdict.COVERED and len(set(found.centers)) == count
    assert cost_of(net, matrix, found.centers) == found.fair_cost == optimum
    below = search.cover(Goal(np.inf, 0.999 * optimum), found.centers, 1e9, most_failures=3)
    assert below.verdict is Verdict.FAILED


def test_a_cover_keeps_the_sites_that_it_is_told_to_keep():
    net, matrix = matrix_net(0, 0)
    optimum = least_cost(net, matrix, K, keeping=(0, 1))
    assert optimum > least_cost(net, matrix, K)
    search = CoverSearch(net, Core(), 0, Clock(), Kept(np.array([0, 1]), most_outside=K - 2))
    found = search.cover(Goal(np.inf, optimum), np.arange(K), 1e9)
    assert found.verdict is Verdict.COVERED and {0, 1} <= set(found.centers)
    below = search.cover(Goal(np.inf, 0.999 * optimum), found.centers, 1e9, most_failures=3)
    assert below.verdict is Verdict.FAILED and {0, 1} <= set(below.centers)


def test_a_branch_changes_nothing_in_the_search_that_it_came_from():
    net, matrix = matrix_net(0, 0)
    optimum = least_cost(net, matrix, K)
    search = CoverSearch(net, Core(), 0, Clock())
    search.cover(Goal(np.inf, 1.2 * optimum), np.arange(K), 1e9)
    before = (search.core.rows.tolist(), search.core.weights.tolist(), net.work)
    branch = search.branch()
    branch.cover(Goal(np.inf, 0.9 * optimum), np.arange(K), 1e9, most_failures=2)
    assert branch.core.weights.max() > search.core.weights.max()
    assert (search.core.rows.tolist(), search.core.weights.tolist(), net.work) == before


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(0, 80))
def test_the_state_of_the_partial_search_is_what_a_recount_gives(seed, steps):
    net, matrix = matrix_net(seed, 0.1)
    model = net.model(Goal(np.inf, 0.3), np.arange(ROWS), np.arange(SITES), np.arange(SITES))
    state = coverage_of(model.cover, np.arange(K), np.ones(ROWS, np.int64), 1)
    limits = SwapLimits(steps, tried=10, window=K)
    outlier_weight = partial_swap_search(
        model.cover, state, np.zeros(SITES, bool), limits, seed, net.masses, 50.0, 0.1, 0.75
    )
    covers = matrix[:, model.sites[state.centers]] <= 0.3
    times = covers.sum(axis=1)
    owners = np.select([times == 0, times == 1], [K, covers.argmax(axis=1)], K + 1)
    assert state.losses.tolist() == np.bincount(owners, state.weights, K + 2).tolist()
    assert sorted(state.uncovered[: state.totals[UNCOVERED]]) == np.flatnonzero(times == 0).tolist()
    assert outlier_weight >= 50 and (state.weights <= np.maximum(outlier_weight * net.masses, 1)).all()


@pytest.mark.parametrize("share", [0, 0.05])
def test_price_steps_alone_rule_out_a_cost_well_below_the_optimum_and_never_the_optimum(share):
    net, matrix = matrix_net(0, share)
    optimum = least_cost(net, matrix, K)
    relaxation = Relaxation(net, 0)
    for cost, is_ruled_out in ((0.85 * optimum, True), (optimum, False)):
        best = max((relaxation.round(Goal(np.inf, cost), 0) for _ in range(12)), key=lambda found: found.total)
        assert (best.total > K + 1e-9) == is_ruled_out
        assert (best.prices @ (matrix[best.rows] <= cost)).max() <= 1 + 1e-9
