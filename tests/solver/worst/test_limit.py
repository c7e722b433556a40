"""A hard limit on the distance, and the fewest centers that meet it, against brute force."""

import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import spark_fair
from spark_fair.errors import LimitError
from spark_fair.proof.checker import Claim
from spark_fair.solver.worst.portfolio import Portfolio
from tests import oracle, table_oracle
from tests.solver.stages import matrix_problem

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
SHARES = st.sampled_from([0, 0, 0.15, 0.35])
WORKING_SETS = st.sampled_from([None, None, 3])


def fewest(table, weights, limit, share, fixed=()):
    """The least k that meets the limit, or None."""
    sites = range(table.shape[1])
    for k in range(max(len(fixed), 1), table.shape[1] + 1):
        if table_oracle.optimum(table, np.ones(len(table)), weights, k, math.inf, share, sites, fixed) <= limit:
            return k
    return None


@st.composite
def cases(draw):
    """Rows and the arguments that describe their sites; and the table of distances, with the fixed centers first."""
    has_fixed = draw(st.booleans())
    if draw(st.booleans()):
        table, weights = draw(table_oracle.tables())
        assume(len(np.unique(table, axis=0)) == len(table))
        as_it_stands = {"metric": "precomputed", "unreachable": math.inf, "accept": "missing-diagonal,similarities"}
        return table, {**as_it_stands, "fixed_centers": [0] if has_fixed else None}, table, weights
    random = np.random.default_rng(draw(st.integers(0, 9999)))
    points = random.uniform(0, 40, (draw(st.integers(3, 10)), 2))
    fixed = random.uniform(0, 40, (int(has_fixed), 2))
    sites = random.uniform(0, 40, (6, 2)) if draw(st.booleans()) else None
    table = oracle.distances(points, np.concatenate([fixed, points if sites is None else sites]))
    arguments = {"sites": sites, "fixed_centers": fixed if has_fixed else None}
    return points, arguments, table, random.integers(1, 9, len(points)) + 0.0


@settings(max_examples=60)
@given(cases(), st.sampled_from([4.5, 11.5, 25.5, 45.5]), SHARES, WORKING_SETS)
def test_k_auto_takes_the_fewest_centers_and_proves_its_bound(case, limit, share, working_set):
    rows, arguments, table, weights = case
    fixed = () if arguments["fixed_centers"] is None else (0,)
    least = fewest(table, weights, limit, share, fixed)
    arguments |= {"weight": weights, "outliers": share, "working_set": working_set}
    try:
        result = spark_fair.fit(rows, "auto", math.inf, distance_limit=limit, **arguments)
    except LimitError as error:
        assert least is None and error.is_proven
        named = float(re.search(r"centers, distance_limit=(\S+)", str(error))[1])
        assert fewest(table, weights, named, share, fixed) and not fewest(table, weights, named * 0.9999, share, fixed)
        if outliers := re.search(r"outliers=(\S+)", str(error)):
            assert fewest(table, weights, limit, float(outliers[1]), fixed)
        return
    assert result.cost <= limit and len(result.centers) == result.k == result.k_without_alpha
    assert result.k_lower_bound <= least <= result.k
    assert working_set or result.k == least


@settings(max_examples=60)
@given(cases(), st.integers(1, 3), st.sampled_from([11.5, 25.5, 45.5]), SHARES, st.sampled_from(["worst", "mean"]))
def test_a_limit_is_met_or_the_error_names_a_k_that_meets_it(case, k, limit, share, objective):
    rows, arguments, table, weights = case
    fixed = () if arguments["fixed_centers"] is None else (0,)
    least = fewest(table, weights, limit, share, fixed)
    assume(least is not None and k <= table.shape[1])
    try:
        result = spark_fair.fit(
            rows, k, math.inf, distance_limit=limit, weight=weights, outliers=share, objective=objective, **arguments
        )
    except spark_fair.InfeasibleError as error:
        assert k < least <= int(re.search(r"k=(\d+) would", str(error))[1])
    else:
        assert result.cost <= result.limit <= limit


def test_the_limit_comes_before_alpha():
    points = np.array([[0.0], [1], [2], [10], [11], [12], [100]])
    weights = np.array([9.0, 9, 9, 9, 9, 9, 1])
    fair = spark_fair.fit(points, 2, 0.99, weight=weights)
    limited = spark_fair.fit(points, 2, 0.99, weight=weights, distance_limit=50)
    costs, fairnesses = oracle.all_solutions(points, 2, weights)
    assert fair.alpha_met and fair.cost > 50
    assert not limited.alpha_met and limited.cost <= 50
    assert limited.fairness == pytest.approx(fairnesses[costs <= 50].min())


@settings(max_examples=25)
@given(st.integers(0, 9999), st.sampled_from([0.8, 1.0, 1.2]), st.sampled_from([5, 10, 20]))
def test_under_a_finite_alpha_each_k_is_judged_by_its_own_radii(seed, alpha, limit):
    points = oracle.blobs(11, seed=seed)
    solutions = {k: oracle.all_solutions(points, k) for k in range(1, 12)}
    first = min(k for k, (costs, _) in solutions.items() if costs.min() <= limit)
    working = [k for k, (costs, ratios) in solutions.items() if ((costs <= limit) & (ratios <= alpha)).any()]
    try:
        result = spark_fair.fit(points, "auto", alpha, distance_limit=limit)
    except spark_fair.InfeasibleError as error:
        assert min(working, default=99) > min(2 * first, first + 3)
        assert spark_fair.fit(points, "auto", error.workable_alpha, distance_limit=limit).alpha_met
    else:
        assert result.alpha_met and result.cost <= limit and result.k_without_alpha == first
        assert result.k == min(working) or min(working) > first + 3


def test_alpha_auto_takes_the_k_of_an_infinite_alpha_and_then_the_least_alpha():
    points = oracle.blobs(14, seed=2)
    result = spark_fair.fit(points, "auto", "auto", distance_limit=9)
    costs, fairnesses = oracle.all_solutions(points, result.k)
    assert oracle.all_solutions(points, result.k - 1)[0].min() > 9 >= result.cost
    assert result.alpha == max(1, math.ceil(fairnesses[costs <= 9].min() * 20) / 20)


def test_the_proof_of_k_holds_where_a_site_serves_a_row_at_exactly_the_limit():
    points = np.arange(21.0)[:, None]
    result = spark_fair.fit(points, "auto", math.inf, distance_limit=1)
    prices = result.k_proof["price"].to_numpy()
    loads = prices @ (oracle.distances(result.k_proof.iloc[:, :1].to_numpy(), points) <= 1)
    assert result.k == result.k_lower_bound == 7
    assert prices.sum() > 6 * loads.max()


def test_the_checker_refuses_a_false_bound_on_k():
    table = np.array([[1.0, 5, 9], [5, 1, 9], [9, 9, 1]])
    problem = matrix_problem(table, 3, np.ones(3))

    def rules_out(count, limit):
        claim = Claim(problem.rows, np.ones(3), math.inf, np.nextafter(limit, math.inf))
        return problem.check(claim, count) is not None

    assert rules_out(2, 4.9) and not rules_out(3, 4.9) and not rules_out(2, 5)


def test_that_no_k_sites_reach_every_row_is_called_proven_only_if_prices_prove_it():
    def error_for(edges, k):
        table = np.full((len(edges), 6), np.inf)
        for row, ends in enumerate(edges):
            table[row, list(ends)] = 1 + row
        with pytest.raises(spark_fair.InfeasibleError) as caught:
            spark_fair.fit(table, k, math.inf, metric="precomputed", unreachable=math.inf)
        return caught.value

    apart = error_for([(0, 1), (2, 3), (4, 5)], 2)
    assert apart.is_proven and "No 2 sites reach every row" in str(apart)
    # Two triangles need four of their corners, but half of each corner would do.
    triangles = error_for([(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5)], 3)
    assert not triangles.is_proven and "not proven" in str(triangles) and "k=4 would" in str(triangles)


@pytest.mark.parametrize("as_table", [False, True])
def test_the_outliers_go_to_the_limit_before_they_go_to_alpha(as_table):
    # The one outlier could be the row at 4, which misses α, but must be the row at 100, which misses the limit.
    points = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 4, 30, 34, 38, 100])[:, None]
    rows, options = (oracle.distances(points, points), {"metric": "precomputed"}) if as_table else (points, {})
    result = spark_fair.fit(rows, 2, 0.5, outliers=0.1, distance_limit=5, effort=2, **options)
    assert result.cost == pytest.approx(4) and not result.alpha_met
    assert result.outliers.rows == 1 and result.outliers.max_distance > 60


@pytest.mark.parametrize(("offset", "dtype"), [(0, float), (500_000, float), (9_000_000, float), (1, np.float32)])
def test_a_limit_includes_its_edge(offset, dtype):
    points = (offset + np.array([[0.1], [0.4], [0.7]])).astype(dtype)
    options = {"alpha": math.inf, "within": 0.3, "compare": points[1:2]}
    result = spark_fair.fit(points, "auto", distance_limit=0.3, objective="within", **options)
    assert result.k == result.k_lower_bound == 1
    assert result.objective_value == result.within_distance[0.3] == result.comparison.within_distance[0.3] == 1
    assert result.objective_bound >= 1
    assert spark_fair.fit(points, "auto", math.inf, distance_limit=0.29999).k == 3


def test_a_whole_number_just_above_a_large_limit_is_beyond_it():
    result = spark_fair.fit(np.array([[0.0], [1_000_001]]), 1, math.inf, within=1_000_000)
    assert result.within_distance[1_000_000] == 0.5


@pytest.mark.parametrize("options", [{}, {"outliers": 0.05}, {"metric": "precomputed"}])
def test_a_limit_that_is_far_too_short_is_refused_without_a_search(options, monkeypatch):
    points = np.random.default_rng(0).uniform(0, 1000, (400, 2))
    rows = oracle.distances(points, points) if "metric" in options else points
    monkeypatch.setattr(Portfolio, "run_epoch", None)
    with pytest.raises(LimitError) as caught:
        spark_fair.fit(rows, 5, distance_limit=0.01, **options)
    assert caught.value.is_proven and caught.value.workable_k == (380 if "outliers" in options else 400)


def test_an_unmet_limit_can_be_sent_between_processes():
    error = pickle.loads(pickle.dumps(LimitError("No.", 7, True)))
    assert (str(error), error.workable_k, error.is_proven) == ("No.", 7, True)
