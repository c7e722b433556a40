"""Effort, a net that is smaller than the data, the trace, and the choice of α."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_fair
from spark_fair.solver.worst.upper_bound import UpperBound
from tests import oracle
from tests.solver.test_promise import assert_true_to

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")


def shorten(patch, work):
    patch.setattr("spark_fair.solver.worst.workspace._EPOCH_WORK", work)
    patch.setattr("spark_fair.solver.cover.cover_search._ALL_SITES", 100)


@settings(max_examples=12)
@given(
    oracle.clouds(150, 600, (2, 4)),
    st.integers(4, 12),
    st.sampled_from([1.0, 1.3, math.inf]),
    st.sampled_from([{}, {"working_set": 60}, {"working_set": 100, "algorithm": "fast"}]),
)
def test_more_effort_never_gives_a_worse_answer_or_a_lower_bound(points, k, alpha, chosen):
    with pytest.MonkeyPatch.context() as patch:
        shorten(patch, 5e6)  # so that one epoch leaves much to gain
        fits = [spark_fair.fit(points, k, alpha, effort=effort, **chosen) for effort in (0, 1, 2, 4)]
    precision = 1.01 if chosen.get("algorithm") else 1  # of the paper's fairness, which each run measures anew
    for less, more in pairwise(fits):
        slack = precision if less is fits[0] and not less.alpha_met else 1
        assert (max(more.fairness, alpha), more.cost) <= (max(less.fairness * slack, alpha), less.cost)
        if more.alpha_feasible is not False:  # An infeasible α has no bound on the cost.
            assert more.cost_lower_bound >= less.cost_lower_bound
        if not more.alpha_met:
            assert (more.min_alpha_lower_bound or 0) >= (less.min_alpha_lower_bound or 0)


@pytest.mark.parametrize(("width", "gap"), [(2, 1.1), (4, 1.25)])
def test_a_net_smaller_than_the_data_comes_close_to_its_bound(monkeypatch, width, gap):
    shorten(monkeypatch, 2e8)
    points = oracle.blobs(6000, width, seed=3)
    result = spark_fair.fit(points, 12, 1.4, algorithm="fast", working_set=2000, effort=2)
    assert_true_to(points, result)
    assert result.stages["refine"].passes > 0 and result.alpha_met
    assert result.cost <= gap * result.cost_lower_bound
    assert oracle.proves(result.proof, points, 12, 1.4, result.cost_lower_bound)


def test_the_proof_rises_in_many_dimensions_where_all_distances_are_alike():
    points = np.random.default_rng(0).standard_normal((1500, 80))
    result = spark_fair.fit(points, 20, math.inf, working_set=500)
    assert result.cost <= 1.15 * result.cost_lower_bound
    assert oracle.proves(result.proof, points, 20, math.inf, result.cost_lower_bound)


@pytest.mark.parametrize("width", [5, 8])
def test_fairness_is_true_where_most_rows_in_doubt_are_cleared_one_by_one(width):
    points = np.random.default_rng(width).standard_normal((4000, width))
    result = spark_fair.fit(points, 6, 1.5, algorithm="fast", effort=0, working_set=100)
    assert_true_to(points, result)
    assert result.stages["fairness"].passes > 4


def test_a_run_stops_when_cost_and_bound_meet_and_the_trace_ends_at_the_result():
    points = np.array([[group * 100.0 + step] for group in range(4) for step in range(9)])
    result = spark_fair.fit(points, 4, math.inf, effort=50)
    assert (result.cost, result.optimal) == (4, True)
    efforts, bounds = [point.effort for point in result.trace], [point.bound for point in result.trace]
    assert efforts == sorted(set(efforts)) and efforts[-1] <= 1 and bounds == sorted(bounds)
    assert (result.trace[-1].cost, bounds[-1]) == (result.cost, result.cost_lower_bound)


@settings(max_examples=25)
@given(oracle.clouds(6, 16), st.integers(2, 4), st.sampled_from([0, 1, 1]))
def test_auto_meets_its_alpha_and_is_near_the_least_product(points, k, effort):
    costs, fairnesses = oracle.all_solutions(points, k)
    result = spark_fair.fit(points, k, "auto", effort=effort)
    assert_true_to(points, result)
    assert result.alpha_met and result.alpha >= 1 and result.alpha == round(result.alpha, 2)
    least = min(alpha * costs[fairnesses <= alpha].min(initial=math.inf) for alpha in np.arange(20, 200) / 20)
    assert not effort or result.alpha * result.cost <= 1.05 * least


def test_auto_keeps_the_earlier_alpha_only_while_it_is_near_the_best(tmp_path):
    points = oracle.blobs(300)
    best = spark_fair.fit(points, 6, "auto")
    near, far = (spark_fair.fit(points, 6, best.alpha * factor) for factor in (1.01, 3))
    spark_fair.save_model(near.model, tmp_path)
    after = spark_fair.fit(points, 6, "auto", previous=tmp_path)
    assert (after.alpha, len(after.changes.kept)) == (near.alpha, 6)
    assert spark_fair.fit(points, 6, "auto", previous=far).alpha == best.alpha


def test_a_missed_alpha_comes_with_one_that_can_be_met_and_its_cost():
    points = np.random.default_rng(5).random((16, 2))
    costs, fairnesses = oracle.all_solutions(points, 3)
    result = spark_fair.fit(points, 3, 0.9 * fairnesses.min())
    assert not result.alpha_met and result.fairness < result.alternative.alpha
    assert result.alternative.cost == pytest.approx(costs[fairnesses <= result.alternative.alpha].min())
    assert spark_fair.fit(points, 3, 5.0).alternative is None


def test_at_a_missed_alpha_the_cost_is_lowered_without_the_bound_for_that_alpha(monkeypatch):
    runs = []
    run = UpperBound.run

    def record(upper, work, **named):
        runs.append((upper.alpha, named.get("bound", 0.0)))
        run(upper, work, **named)

    monkeypatch.setattr(UpperBound, "run", record)
    points = np.random.default_rng(5).random((16, 2))
    costs, fairnesses = oracle.all_solutions(points, 3)
    alpha = 0.99 * fairnesses.min()
    result = spark_fair.fit(points, 3, alpha)
    assert (result.fairness, result.cost) == pytest.approx(min(zip(fairnesses, costs, strict=True)))
    assert {bound for asked, bound in runs if asked != alpha} == {0.0}
