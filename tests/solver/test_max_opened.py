"""Plans in which only so many centers are new, against every choice that keeps that rule."""

import math
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.errors import InfeasibleError, InputError, LimitError
from spark_fair.solver.total.parameters import EpochParams
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.errors.SparkFairWarning")

WITHIN = 0.25


class Town:
    """Weighted rows, and sites of which the first five are today's centers."""

    def __init__(self, seed, rows=40, sites=12):
        random = np.random.default_rng(seed)
        self.points = random.random((rows, 2))
        self.weights = random.integers(1, 20, rows).astype(float)
        self.sites = random.random((sites, 2))
        self.sites[:5] *= 0.7
        self.table = oracle.distances(self.points, self.sites)

    def fit(self, kind, k, alpha=math.inf, **more):
        """Fit, and return the result with the numbers of its sites. Today's places are in no list of sites."""
        if kind == "table":
            lists = {"compare": list(range(5)), "sites": list(range(5, len(self.sites)))}
            result = spark_fair.fit(self.table, k, alpha, metric="precomputed", weight=self.weights, **lists, **more)
            return result, result.centers
        lists = {"compare": self.sites[:5], "sites": self.sites[5:]}
        result = spark_fair.fit(self.points, k, alpha, weight=self.weights, **lists, **more)
        return result, oracle.distances(result.centers, self.sites).argmin(axis=1)

    def trips(self, k, max_opened, fixed=()):
        """The distance of each row under each choice that keeps the rule."""
        every = combinations(range(len(self.sites)), k)
        allowed = [each for each in every if sum(site >= 5 for site in each) <= max_opened and set(fixed) <= set(each)]
        return self.table.T[np.array(allowed)].min(axis=1)

    def values(self, trips, objective):
        """Lower is better."""
        if objective == "worst":
            return trips.max(axis=1)
        charges = {"mean": trips, "squares": trips**2, "within": -1.0 * (trips <= WITHIN)}[objective]
        return charges @ self.weights / self.weights.sum()


def assert_best_and_bounded(town, result, trips, objective):
    best = town.values(trips, objective).min()
    sign = -1 if objective == "within" else 1
    assert (result.cost if objective == "worst" else sign * result.objective_value) == pytest.approx(best)
    assert result.cost_lower_bound <= trips.max(axis=1).min() * (1 + 1e-9)
    if objective != "worst":
        assert sign * result.objective_bound <= best + 1e-9


@pytest.mark.parametrize("objective", ["worst", "mean", "squares", "within"])
@pytest.mark.parametrize("kind", ["points", "table"])
@pytest.mark.parametrize(("seed", "k", "max_opened"), [(0, 5, 1), (1, 3, 0), (2, 4, 2), (3, 7, 2)])
def test_the_plan_is_the_best_that_keeps_the_rule(seed, k, max_opened, kind, objective):
    town = Town(seed)
    result, centers = town.fit(kind, k, objective=objective, within=WITHIN, max_opened=max_opened)
    assert len(set(centers)) == k
    assert (centers >= 5).sum() <= max_opened
    assert_best_and_bounded(town, result, town.trips(k, max_opened), objective)


@pytest.mark.parametrize(("seed", "k", "max_opened"), [(4, 5, 1), (5, 3, 0), (6, 4, 1)])
def test_the_search_chooses_which_centers_close_where_it_cannot_try_every_choice(seed, k, max_opened):
    town = Town(seed, rows=150, sites=25)
    assert math.comb(25, k) * k * 150 > EpochParams.most_enumerated
    result, _ = town.fit("points", k, objective="mean", max_opened=max_opened)
    assert_best_and_bounded(town, result, town.trips(k, max_opened), "mean")
    assert result.objective_bound >= 0.99 * result.objective_value


@pytest.mark.parametrize("kind", ["points", "table"])
def test_the_bound_on_the_cost_is_above_what_plans_without_the_rule_reach(kind):
    town = Town(2)
    result, _ = town.fit(kind, 5, max_opened=1)
    assert result.cost_lower_bound == pytest.approx(result.cost)
    assert result.cost_lower_bound > 1.01 * town.trips(5, 5).max(axis=1).min()


@pytest.mark.parametrize("alpha", ["auto", 1.5])
def test_the_plan_is_the_best_that_is_fair_too(alpha):
    town = Town(2)
    result, _ = town.fit("points", 5, alpha, max_opened=1)
    radii = oracle.fair_radii(oracle.distances(town.points, town.points), 5, town.weights)
    trips = town.trips(5, 1)
    is_fair = oracle.worst_ratio(trips, np.maximum(radii, town.table.min(axis=1))) <= result.alpha
    assert result.alpha_met
    assert_best_and_bounded(town, result, trips[is_fair], "worst")


def test_an_alpha_that_only_the_rule_puts_out_of_reach_is_proven_so():
    town = Town(2)
    free, _ = town.fit("points", 5, "auto", max_opened=5)
    result, centers = town.fit("points", 5, free.alpha, max_opened=1)
    assert (result.alpha_met, result.alpha_feasible) == (False, False)
    assert (centers >= 5).sum() <= 1


def test_a_fixed_center_that_is_new_counts_as_opened():
    town = Town(0)
    result, centers = town.fit("points", 5, objective="mean", max_opened=2, fixed_centers=town.sites[[0, 7]])
    assert {0, 7} <= set(centers)
    assert_best_and_bounded(town, result, town.trips(5, 2, fixed=(0, 7)), "mean")
    with pytest.raises(InfeasibleError, match="1 of the 2 fixed centers would be new"):
        town.fit("points", 5, max_opened=0, fixed_centers=town.sites[[0, 7]])


@pytest.mark.parametrize("kind", ["points", "table"])
def test_outliers_are_left_out_under_the_rule(kind):
    town = Town(1)
    town.weights[:] = 1
    result, _ = town.fit(kind, 4, max_opened=1, outliers=0.1)
    best = np.sort(town.trips(4, 1), axis=1)[:, -5].min()
    assert result.cost == pytest.approx(best)
    assert result.cost_lower_bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("kind", ["points", "table"])
def test_the_fewest_centers_for_a_limit_keep_the_rule(kind):
    town = Town(2)
    limit = town.trips(4, 1).max(axis=1).min() * 1.001
    fewest = next(k for k in range(1, 5) if town.trips(k, 1).max(axis=1).min() <= limit)
    result, centers = town.fit(kind, "auto", distance_limit=limit, max_opened=1)
    assert result.k_lower_bound <= result.k == fewest
    assert (centers >= 5).sum() <= 1


@pytest.mark.parametrize("k", [5, "auto"])
def test_a_limit_that_takes_more_new_centers_is_refused_with_a_number_that_works(k):
    town = Town(2)
    limit = town.trips(6, 1).max(axis=1).min() * 0.99
    with pytest.raises(LimitError, match=r"No plan can .* under max_opened=1, .* max_opened=\d with k=\d+ would"):
        town.fit("points", k, distance_limit=limit, max_opened=1)


@pytest.mark.parametrize("objective", ["worst", "mean"])
@pytest.mark.parametrize(("seed", "max_opened"), [(0, 0), (1, 1), (2, 1)])
def test_with_capacities_the_plan_is_the_best_that_keeps_both(seed, max_opened, objective):
    town = Town(seed, rows=7, sites=8)
    capacity = 0.45 * town.weights.sum()
    ways = np.array(list(product(range(3), repeat=7)))
    ways = ways[((ways[:, None] == np.arange(3)[:, None]) @ town.weights <= capacity).all(axis=1)]
    choices = [np.array(each) for each in combinations(range(8), 3) if sum(site >= 5 for site in each) <= max_opened]
    trips = np.vstack([town.table[np.arange(7), each[ways]] for each in choices])
    result, centers = town.fit("points", 3, objective=objective, max_opened=max_opened, capacity=capacity)
    assert (centers >= 5).sum() <= max_opened
    assert_best_and_bounded(town, result, trips, objective)


def test_a_matrix_with_gaps_is_refused_if_too_few_new_centers_reach_everyone():
    town = Town(0)
    town.table[:2] = np.inf
    town.table[[0, 1], [5, 6]] = 1.0
    assert {5, 6} <= set(town.fit("table", 4, max_opened=2)[1])
    with pytest.raises(InfeasibleError, match=r"No plan can reach every row under max_opened=1.* max_opened=2 with"):
        town.fit("table", 4, max_opened=1)


def test_a_choice_of_the_rows_are_the_sites_where_they_are_too_many(monkeypatch):
    monkeypatch.setattr("spark_fair.data.today.most_driver_rows", lambda _: 60)
    points = oracle.blobs(300)
    more = {"alpha": math.inf, "compare": oracle.blobs(4, seed=1), "max_opened": 2}
    result = spark_fair.fit(points, 4, **more)
    assert any("The bounds speak of those sites alone" in warning for warning in result.warnings)
    assert len(result.comparison.opened_centers) == 2
    assert np.array_equal(result.centers, spark_fair.fit(points[::-1], 4, **more).centers)
    assert spark_fair.verify(points, result).holds


def test_the_previous_centers_stay_as_far_as_the_rule_lets_them():
    town = Town(3)
    loose, _ = town.fit("points", 5, objective="mean", max_opened=3)
    tight, centers = town.fit("points", 5, objective="mean", max_opened=1, previous=loose)
    again, _ = town.fit("points", 5, objective="mean", max_opened=2, previous=tight, stability=10)
    assert (centers >= 5).sum() == 1
    assert tight.objective_bound <= town.values(town.trips(5, 1), "mean").min() * (1 + 1e-9)
    assert not again.changes.moved


def test_todays_places_count_once_and_need_be_no_rows():
    town = Town(0)
    today = town.sites[[0, 1, 2, 2, 0]]
    result = spark_fair.fit(town.points, 3, math.inf, compare=today, max_opened=0)
    assert sorted(result.centers.tolist()) == sorted(town.sites[:3].tolist())
    with pytest.raises(InfeasibleError, match=r"No plan has k=5 .* 3 distinct places, which makes at most 4"):
        spark_fair.fit(town.points, 5, compare=today, max_opened=1)


def test_the_plan_does_not_depend_on_the_order_of_rows_or_of_todays_centers():
    points = oracle.blobs(200)
    today = oracle.blobs(6, seed=1)
    one, other = (
        spark_fair.fit(points[::step], 6, math.inf, objective="mean", compare=today[::step], max_opened=2)
        for step in (1, -1)
    )
    assert np.array_equal(one.centers, other.centers)


def test_the_rule_holds_where_the_driver_has_only_some_rows():
    points = oracle.blobs(1500)
    today = oracle.blobs(8, seed=1)
    more = {"compare": today, "max_opened": 2, "working_set": 200, "algorithm": "fast"}
    result = spark_fair.fit(points, 7, 4.0, **more)
    assert len(result.comparison.opened_centers) <= 2
    assert spark_fair.verify(points, result).holds


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fixed_centers": [[0.5, 0.5]]}, "Name those with compare"),
        ({"compare": pd.DataFrame()}, "compare lists none"),
        ({"compare": [[0.5, 0.5]], "effort": 0}, "knows nothing of max_opened=1"),
        ({"compare": [[0.5, 0.5]], "max_opened": -1}, "0 or more"),
    ],
)
def test_a_rule_that_cannot_be_used_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        spark_fair.fit(Town(0).points, 2, **{"max_opened": 1} | given)
