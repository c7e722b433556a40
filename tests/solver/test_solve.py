"""How the cost, the slack, the objective and the previous centers come together in one solve."""

import math
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_fair
from spark_fair.data.points import widening
from spark_fair.solver import objective_search
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
POINTS = oracle.blobs(400)


def all_means(points, k):
    """In the order of `oracle.all_solutions`."""
    table = oracle.distances(points, points)
    return table[np.array(list(combinations(range(len(points)), k)))].min(axis=1).mean(axis=1)


@settings(max_examples=25)
@given(st.integers(0, 9999), st.integers(2, 4), st.sampled_from([1.5, math.inf]), st.sampled_from([0, 0.1, 0.5]))
def test_slack_buys_the_least_mean_that_its_limit_allows(seed, k, alpha, slack):
    points = oracle.blobs(14, seed=seed)
    costs, fairnesses = oracle.all_solutions(points, k)
    least = costs[fairnesses <= alpha].min()
    result = spark_fair.fit(points, k, alpha, slack=slack)
    assert result.cost_before_slack == pytest.approx(least)
    assert result.cost <= result.limit == pytest.approx(least * (1 + slack))
    allowed = (fairnesses <= alpha) & (costs <= result.limit * (1 + 1e-12))
    assert result.mean_distance == pytest.approx(all_means(points, k)[allowed].min())
    assert result.optimal == (result.cost <= result.cost_lower_bound * (1 + 1e-9))
    assert result.trace[-1].cost == result.cost


@settings(max_examples=10)
@given(st.integers(0, 9999), st.integers(2, 4))
def test_auto_alpha_is_near_the_least_product_with_the_mean(seed, k):
    points = oracle.blobs(13, seed=seed)
    fairnesses = oracle.all_solutions(points, k)[1]
    means = all_means(points, k)
    least = min(alpha * means[fairnesses <= alpha].min(initial=math.inf) for alpha in np.arange(20, 200) / 20)
    result = spark_fair.fit(points, k, "auto", objective="mean")
    assert result.alpha_met and result.alpha * result.mean_distance <= 1.05 * least


def test_the_weight_of_each_center_follows_its_number():
    weights = np.random.default_rng(0).integers(1, 50, len(POINTS)) + 0.0
    before = spark_fair.fit(POINTS[::-1][:300], 6, 1.5, effort=0)
    result = spark_fair.fit(POINTS, 6, 1.5, weight=weights, fixed_centers=POINTS[:1], previous=before)
    cluster = oracle.distances(POINTS, result.centers).argmin(axis=1)
    assert result.center_weights == pytest.approx(np.bincount(cluster, weights))


def test_breaking_ties_moves_no_previous_center_and_the_trace_ends_at_them():
    rows = np.array([[0.0], [50], [51], [100]])
    result = spark_fair.fit(rows, 1, math.inf, previous=spark_fair.fit(rows[2:3], 1, math.inf))
    assert (result.centers.tolist(), result.cost, result.trace[-1].cost) == ([[51]], 51, 51)
    assert result.objective_bound <= result.mean_distance == result.fresh_mean_distance


@pytest.mark.parametrize("goal", [{"objective": "mean"}, {"objective": "squares"}, {"slack": 0.5}])
def test_previous_centers_stay_only_while_the_objective_is_near_a_fresh_fits(goal):
    fresh = spark_fair.fit(POINTS, 8, math.inf, **goal)
    again = spark_fair.fit(POINTS, 8, math.inf, previous=fresh, seed=3, **goal)
    assert len(again.changes.kept) == 8

    for_the_worst = spark_fair.fit(POINTS, 8, math.inf, effort=0)
    after = spark_fair.fit(POINTS, 8, math.inf, previous=for_the_worst, **goal)
    assert after.changes.moved and after.objective_value <= 1.05 * fresh.objective_value
    assert after.fresh_mean_distance == fresh.mean_distance


def test_previous_centers_never_break_the_limit():
    before = spark_fair.fit(POINTS, 8, math.inf, objective="mean")
    limit = 0.98 * before.cost
    assert spark_fair.fit(POINTS, 8, math.inf, objective="mean", previous=before, distance_limit=limit).cost <= limit


def test_every_effort_counts_in_a_sweep_and_none_gives_less(monkeypatch):
    monkeypatch.setattr("spark_fair.solver.worst.workspace._EPOCH_WORK", 2e7)
    monkeypatch.setattr(objective_search, "TIES", 5e6)
    points = np.random.default_rng(0).normal(size=(200, 5))
    sweeps = [spark_fair.sweep(points, 12, [1.05, 1.2, math.inf], effort=effort).fits for effort in (1, 2, 3)]
    for less, more in pairwise(sweeps):
        for case, fit in less.items():
            figures = [(max(each.fairness, each.alpha), each.cost, each.mean_distance) for each in (more[case], fit)]
            assert figures[0] <= figures[1]
            assert more[case].cost_lower_bound >= fit.cost_lower_bound
    efforts = [max(fit.trace[-1].effort for fit in fits.values()) for fits in sweeps]
    assert efforts == sorted(set(efforts))


def test_each_alpha_of_a_sweep_gets_a_net_of_its_own(monkeypatch):
    grid_cover = widening.grid_cover
    costs = []
    monkeypatch.setattr(widening, "grid_cover", lambda *given: costs.append(given[-1]) or grid_cover(*given))
    spark_fair.sweep(oracle.blobs(900), 3, [0.9, math.inf], working_set=200)
    assert len(costs) == 2
