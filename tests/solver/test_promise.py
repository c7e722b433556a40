"""Every figure that a fit states, against brute force."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_fair
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
SLACK = 1 + 1e-9


def assert_true_to(points, result, weights=None):
    given = result.settings
    cost, fairness = oracle.rate(points, result.centers, given.k, weights, given.metric)
    is_exact = result.algorithm == "exact"
    assert result.cost == pytest.approx(cost, rel=1e-9)
    assert result.fairness_witnessed <= fairness * SLACK and fairness <= result.fairness * SLACK
    assert result.fairness <= result.fairness_witnessed * (1 if is_exact else 1.01)
    assert result.alpha_met == (result.fairness <= given.alpha)
    assert fairness <= (2 if is_exact else 10) * given.alpha * SLACK
    if result.alpha_feasible is False:
        assert result.cost_lower_bound is None
    else:
        assert cost <= (2 if is_exact else 2 + given.epsilon) * result.cost_lower_bound * SLACK


@settings(max_examples=250)
@given(
    oracle.clouds(3, 20),
    st.integers(1, 3),
    st.sampled_from([0.4, 0.8, 1.0, 1.2, 2.0, math.inf]),
    st.fixed_dictionaries(
        {
            "algorithm": st.sampled_from(["exact", "fast"]),
            "effort": st.sampled_from([0, 1, 1]),
            "working_set": st.sampled_from([None, 2]),
            "metric": st.sampled_from(["euclidean", "manhattan", "chebyshev"]),
        }
    ),
    st.booleans(),
    st.integers(0, 3),
)
def test_bounds_never_pass_the_enumerated_optimum(points, k, alpha, chosen, is_weighted, fixed_count):
    weights = np.random.default_rng(k).integers(1, 9, len(points)).astype(float) if is_weighted else None
    fixed = np.unique(points[: fixed_count % (k + 1)] + 0.5 * is_weighted, axis=0)
    costs, fairnesses = oracle.all_solutions(points, k, weights, chosen["metric"], fixed)
    optimum = costs[fairnesses <= alpha].min(initial=math.inf)
    try:
        result = spark_fair.fit(points, k, alpha, weight=weights, fixed_centers=fixed, **chosen)
    except spark_fair.InfeasibleError as error:
        assert alpha < fairnesses.min() <= error.workable_alpha
        return
    assert_true_to(points, result, weights)
    assert result.centers[: len(fixed)].tolist() == fixed.tolist()
    assert result.alpha_feasible in (None, bool(fairnesses.min() <= alpha))
    if result.alpha_feasible is False:
        bound = math.inf
        assert result.min_alpha_lower_bound >= alpha
    else:
        bound = result.cost_lower_bound
        assert result.cost / (2 + result.settings.epsilon) / SLACK <= bound <= optimum
    data = weights, chosen["metric"], fixed
    assert oracle.proves(result.proof, points, k, alpha, bound, *data)
    if result.min_alpha_lower_bound is not None:
        assert result.min_alpha_lower_bound <= fairnesses.min()
        assert oracle.proves(result.min_alpha_proof, points, k, result.min_alpha_lower_bound, math.inf, *data)
    assert not result.optimal or result.cost == pytest.approx(optimum)


@given(oracle.clouds(4, 16), st.integers(1, 4), st.sampled_from([0.9, 1.0, 1.2, 2.0, math.inf]))
def test_small_inputs_are_solved_to_the_optimum(points, k, alpha):
    weights = np.ceil(np.random.default_rng(k).pareto(0.8, len(points)))
    costs, fairnesses = oracle.all_solutions(points, k, weights)
    try:
        result = spark_fair.fit(points, k, alpha, weight=weights)
    except spark_fair.InfeasibleError:
        assert alpha < fairnesses.min()
        return
    if fairnesses.min() <= alpha:
        assert result.alpha_met
        assert result.cost == pytest.approx(costs[fairnesses <= alpha].min())
    else:
        assert not result.alpha_met and not result.alpha_feasible
        assert result.fairness == pytest.approx(fairnesses.min())


@pytest.mark.parametrize("metric", oracle.METRICS)
@pytest.mark.parametrize("algorithm", ["exact", "fast"])
def test_a_small_working_set_keeps_the_promise_and_search_only_helps(metric, algorithm):
    points = oracle.blobs(2500, 2 if metric == "haversine" else 3, seed=len(metric))
    weights = np.random.default_rng(0).uniform(0.1, 5, len(points))
    paper, refined = (
        spark_fair.fit(points, 7, 1.3, weight=weights, metric=metric, algorithm=algorithm, working_set=200, effort=e)
        for e in (0, 1)
    )
    assert_true_to(points, paper, weights)
    assert_true_to(points, refined, weights)
    assert (max(refined.fairness, 1.3), refined.cost) < (max(paper.fairness, 1.3), paper.cost)
    assert refined.alpha_met and paper.cost_lower_bound <= refined.cost_lower_bound <= refined.cost


@pytest.mark.parametrize(
    ("alpha", "optimum", "relaxation"), [(1.0, 8.125438, 8.125438), (1.2, 6.863787, 6.764607), (0.9, None, None)]
)
def test_optima_proven_by_integer_programming(reference_data, alpha, optimum, relaxation):
    import pandas as pd

    frame = pd.read_csv(reference_data / "census" / "fairfax_block_group2020.csv")
    result = spark_fair.fit(frame, 10, alpha, lat="LATITUDE", lon="LONGITUDE", weight="POPULATION")
    assert result.alpha_feasible is (optimum is not None)
    if optimum is not None:
        assert optimum - 1e-6 <= result.cost <= 1.01 * optimum
        assert 0.97 * relaxation <= result.cost_lower_bound <= relaxation + 1e-6
