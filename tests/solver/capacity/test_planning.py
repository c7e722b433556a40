"""Fits under capacities, through the public function, against an integer program."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import spark_fair
from spark_fair import InfeasibleError
from tests.solver.capacity.program import optimum, problem_on, table_of

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")

XY = ["x", "y"]
SEEDS = range(30)


def crowded(count, seed=0):
    return np.random.default_rng(seed).random((count, 2)) ** 3


def loads(result, points, demands=None):
    return np.bincount(result.model.nearest(points)[0], demands, len(result.centers))


def fair_radii(points, weights, k, sites):
    table = cdist(points, points)
    order = table.argsort(axis=1)
    enough = (weights[order].cumsum(axis=1) >= weights.sum() / k * (1 - 1e-12)).argmax(axis=1)
    return np.maximum(np.sort(table, axis=1)[np.arange(len(points)), enough], cdist(points, sites).min(axis=1))


def case(seed):
    """Return the rows, the keywords and the same problem as arrays, with a random choice of the settings."""
    random = np.random.default_rng(seed)
    has_sites = random.random() < 0.7
    n, k = int(random.integers(8, 31 if has_sites else 14)), int(random.integers(2, 5))
    rows = pd.DataFrame(random.random((n, 2)) ** 2, columns=XY).assign(people=random.integers(1, 30, n) * 1.0)
    rows["pupils"] = random.integers(1, 20, n) * 1.0
    demand = ["people", "pupils"][random.integers(2)]
    sites = pd.DataFrame(random.random((8, 2)) ** 2, columns=XY) if has_sites else rows
    share = rows[demand].sum() / k
    sites["most"] = share * random.uniform(1, 1.25) * (random.uniform(0.8, 1.3, len(sites)) if seed % 2 else 1)
    objective = ["worst", "mean", "squares"][seed % 3]
    settings = {"k": k, "features": XY, "weight": "people", "demand": demand, "capacity_column": "most"}
    settings |= {"objective": objective, "alpha": [np.inf, 1.5, 2.5, "auto"][random.integers(4)]}
    more = {"weights": rows["people"].to_numpy(), "power": 2 if objective == "squares" else 1}
    if has_sites:
        settings["sites"] = sites
        if random.random() < 0.4:
            settings["fixed_centers"], more["fixed"] = sites[:1], np.arange(1)
    if random.random() < 0.3:
        settings["min_load"] = 0.75 * share
        more["least"] = np.full(len(sites), 0.75 * share)
    if random.random() < 0.3:
        settings["distance_limit"] = 0.6
        more["reach"] = np.full(n, 0.6)
    if objective == "worst" and random.random() < 0.4:
        settings["slack"] = 0.2
    packing = problem_on(cdist(rows[XY], sites[XY]), rows[demand], sites["most"], k, **more)
    return rows, sites[XY].to_numpy(), settings, packing


@cache
def gap(seed):
    """Check a fit against the program. Returns how far its objective is above the best, or None without a plan."""
    rows, sites, settings, packing = case(seed)
    if optimum(packing) is None:
        with pytest.raises(InfeasibleError):
            spark_fair.fit(rows, **settings)
        return None
    radii = fair_radii(rows[XY].to_numpy(), packing.weights, packing.k, sites)
    is_possible = settings["alpha"] in ("auto", np.inf) or optimum(packing.within(settings["alpha"] * radii))
    try:
        result = spark_fair.fit(rows, **settings)
    except InfeasibleError:
        assert not is_possible
        return None
    assert result.alpha_met == bool(is_possible)

    centers = cdist(result.centers, sites).argmin(axis=1)
    clusters, distances = result.model.nearest(rows[XY].to_numpy())
    counted = np.bincount(clusters, packing.demands, packing.k)
    assert (packing.least[centers] <= counted).all() and (counted <= packing.most[centers]).all()
    assert distances == pytest.approx(table_of(packing)[np.arange(len(rows)), centers[clusters]])
    assert result.cost == distances.max() <= packing.reach.max()
    assert (distances <= result.fairness * radii * (1 + 1e-9)).all()
    total = packing.weights @ distances**packing.power
    assert result.objective_value == pytest.approx(total / packing.weights.sum())

    alpha = max(result.alpha, result.fairness) * (1 + 1e-9)
    fair = packing.within(alpha * radii) if alpha < np.inf else packing
    least = optimum(fair.within((result.limit or np.inf) * (1 + 1e-9)))
    assert result.objective_bound <= least / packing.weights.sum() * (1 + 1e-6)
    if settings["objective"] != "worst":
        return total / least - 1
    shortest = optimum(fair, scales=np.ones(len(rows)))
    assert not result.alpha_met or result.cost_lower_bound <= shortest * (1 + 1e-6)
    return max(result.cost_before_slack / shortest, total / least) - 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fit_keeps_every_rule_and_has_true_bounds(seed):
    assert (gap(seed) or 0) > -1e-5


def test_fits_are_within_one_per_cent_of_the_best_on_average():
    gaps = [gap(seed) for seed in SEEDS if gap(seed) is not None]
    assert len(gaps) > len(SEEDS) / 2
    assert np.mean(gaps) < 0.01


def test_capacities_that_do_not_bind_change_nothing():
    points = crowded(60)
    plain, loose = spark_fair.fit(points, 4), spark_fair.fit(points, 4, capacity=60)
    assert np.array_equal(plain.centers, loose.centers)
    assert np.array_equal(plain.model.nearest(points), loose.model.nearest(points))


def test_centers_jump_to_the_crowd():
    random = np.random.default_rng(0)
    hamlets = np.repeat([[100.0, 0], [0, 100], [-100, 0]], 5, axis=0) + random.random((15, 2))
    result = spark_fair.fit(np.vstack([random.random((145, 2)), hamlets]), 4, np.inf, objective="mean", balance=1)
    assert (np.abs(result.centers) <= 1).all()


@pytest.mark.parametrize(
    ("settings", "numbers"),
    [
        ({"capacity": 9}, "total demand is 40, and with k=4 the centers hold at most 36. It takes at least 5 centers"),
        ({"min_load": 11}, "total demand is 40, and with k=4 the centers need at least 44"),
        ({"capacity": 30, "demand": np.r_[50, np.ones(39)]}, "a demand of 50, and no center holds more than 30"),
        ({"capacity": 10.5, "demand": np.r_[6, 6, 6, 7, 7, np.zeros(35)]}, "There is no plan"),
    ],
)
def test_a_refusal_gives_the_numbers_and_a_limit_that_works(settings, numbers):
    points = crowded(40)
    with pytest.raises(InfeasibleError, match=numbers) as refused:
        spark_fair.fit(points, 4, np.inf, **settings)
    assert refused.value.is_proven
    name, value = re.search(r"There is a plan with (\w+)=([\d.]+)\.$", str(refused.value)).groups()
    assert len(spark_fair.fit(points, 4, np.inf, **settings | {name: float(value)}).centers) == 4


def test_k_auto_takes_the_fewest_that_the_rows_can_be_packed_into():
    demands = np.r_[np.full(5, 6.0), np.full(7, 0.1)]
    result = spark_fair.fit(crowded(12), "auto", capacity=10, demand=demands)
    assert (result.k, result.k_lower_bound) == (5, 4)
    assert loads(result, crowded(12), demands).max() <= 10


def test_previous_centers_stay_where_that_costs_little():
    points = crowded(90)
    before = spark_fair.fit(points[:86], 5, np.inf, objective="mean", balance=1.1)
    after = spark_fair.fit(points, 5, np.inf, objective="mean", balance=1.1, previous=before, stability=0.3)
    assert np.array_equal(before.centers, after.centers)
    assert loads(after, points).max() <= 1.1 * 90 / 5


def test_only_so_many_centers_are_new():
    points = crowded(80)
    today = points[np.argsort(-points.sum(axis=1))[:4]]
    result = spark_fair.fit(points, 4, np.inf, objective="mean", balance=1.1, compare=today, max_opened=1)
    assert (cdist(result.centers, today).min(axis=1) > 0).sum() == 1
    assert loads(result, points).max() <= 22
    kept = np.flatnonzero(cdist(points, today).min(axis=1) == 0)
    packing = problem_on(cdist(points, points), 1, 22, 4, kept=kept, most_opened=1)
    assert packing.weights @ result.model.nearest(points)[1] >= 80 * result.objective_bound > 0


def test_a_time_limit_still_gives_a_plan_that_keeps_the_loads():
    points = crowded(200)
    result = spark_fair.fit(points, 5, balance=1.02, time_limit=0.01)
    assert result.time_limit_reached and result.alpha_met
    assert loads(result, points).max() <= 40


def test_a_capacity_below_every_row_names_the_row_and_the_capacity():
    with pytest.raises(InfeasibleError, match="One row has a demand of 10, and no center holds more than 7"):
        spark_fair.fit(crowded(20), 3, weight=np.full(20, 10.0), capacity=7)


def test_the_fewest_that_hold_name_the_rule_that_allows_no_more():
    points = crowded(60)
    with pytest.raises(InfeasibleError, match="no more centers under max_opened=1"):
        spark_fair.fit(points, "auto", capacity=10, compare=points[:2], max_opened=1)


@pytest.mark.parametrize("capacity", [9, 10, 14])
@pytest.mark.parametrize("seed", range(3))
def test_rows_that_tie_between_two_centers_stay_where_the_search_put_them(capacity, seed):
    lattice = np.indices((9, 8)).reshape(2, -1).T * 1.0
    result = spark_fair.fit(lattice, 8, np.inf, objective="mean", metric="manhattan", capacity=capacity, seed=seed)
    assert loads(result, lattice).tolist() == result.center_weights.tolist()
    assert result.center_weights.max() <= capacity
