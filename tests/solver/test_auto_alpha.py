"""The α that a run chooses, and the advice of a run that was given one."""

import math

import numpy as np
import pytest

import spark_fair

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")

# Two towns have a fair radius of 10, and site 0 serves both at 10.8. At α = 1 each needs its own site, so with the
# city's fixed one none is left for the remote row. That row is so light that α × mean is least at α = 1.
CLIFF = np.array(
    [[10.8, 10, 90, 900, 900], [10.8, 90, 10, 900, 900], [500, 500, 500, 20, 900], [900, 900, 900, 900, 10]]
)
OPTIONS = {"metric": "precomputed", "weight": np.array([1, 1, 0.005, 0.9]), "fixed_centers": [4]}
GOALS = [{}, {"slack": 0.1}, {"objective": "mean"}, {"objective": "squares"}, {"objective": "within", "within": 25}]


@pytest.mark.parametrize("goal", GOALS, ids=str)
def test_a_given_alpha_at_the_top_of_a_cliff_gets_an_alternative(goal):
    result = spark_fair.fit(CLIFF, 3, 1, **OPTIONS, **goal)
    assert result.alpha_met and result.cost == 500
    assert (result.alternative.alpha, result.alternative.cost) == (1.1, 20)


@pytest.mark.parametrize("goal", GOALS, ids=str)
def test_the_chosen_alpha_is_at_the_foot_of_a_cliff(goal):
    result = spark_fair.fit(CLIFF, 3, **OPTIONS, **goal)
    assert (result.alpha, result.cost, result.alternative) == (1.1, 20, None)


@pytest.mark.parametrize("objective", ["worst", "mean"])
@pytest.mark.parametrize(("far", "alpha"), [(2.29, 2.3), (2.31, 2.35), (1000.01, 1000.05)])
def test_fixed_centers_that_are_unfair_get_the_least_alpha_that_they_meet(objective, far, alpha):
    # Both rows of each pair have a fair radius of 1, and the free center can serve only one pair.
    points = np.array([[0.0], [1], [1e4], [1e4 + 1]])
    fixed = np.array([[1 - far], [-5e4]])
    result = spark_fair.fit(points, 3, fixed_centers=fixed, objective=objective)
    assert result.alpha_met and result.alpha == alpha


def test_alpha_is_infinite_where_no_finite_one_can_be_met():
    # Each row holds 1/k of the weight, so its fair radius is 0, and only one of them can get a center.
    result = spark_fair.fit(np.array([[0.0], [10]]), 2, fixed_centers=np.array([[3.0]]))
    assert result.alpha == math.inf and result.alpha_met and result.cost == 3


def test_the_hasty_choice_for_many_rows_is_nearly_as_good_as_the_thorough_one(monkeypatch):
    random = np.random.default_rng(0)
    points = np.vstack([random.normal(size=(300, 2)) * spread + 30 * spread for spread in (0.2, 1, 5)])
    thorough = spark_fair.fit(points, 6)
    monkeypatch.setattr("spark_fair.passes.counts._MANY_ROWS", 0)
    hasty = spark_fair.fit(points, 6)
    assert hasty.alpha_met and hasty.fairness <= hasty.alpha
    assert hasty.alpha * hasty.cost <= 1.05 * thorough.alpha * thorough.cost
