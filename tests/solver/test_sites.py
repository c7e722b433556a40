"""Sites, tables of distances and outliers: every figure against brute force and published optima."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import spark_fair
from benchmarks.siting import arguments_for
from tests import oracle, table_oracle

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
ALPHAS, SHARES = st.sampled_from([0.7, 1.0, 1.3, 2.0, math.inf]), st.sampled_from([0, 0, 0.1, 0.3])
METHODS = st.fixed_dictionaries({"effort": st.sampled_from([0, 1, 1]), "working_set": st.sampled_from([None, 2])})


def long_form(table, weights):
    rows, sites = np.indices(table.shape).reshape(2, -1)
    pairs = pd.DataFrame({"from_id": rows.astype(str), "to_id": sites.astype(str), "travel_time": table.ravel()})
    people = pd.DataFrame({"id": np.arange(len(table)).astype(str), "w": weights})
    return people, pairs[(pairs.travel_time < np.inf) | (rows == 0)].sample(frac=1, random_state=0)


def assert_true_to(result, served, radii, weights, is_outlier, best, is_searched):
    alpha, share = result.alpha, result.settings.outliers
    assert weights[is_outlier].sum() <= share * weights.sum() * (1 + 1e-9)
    assert result.cost == pytest.approx(served[~is_outlier].max())
    fairness = table_oracle.ratios(served, radii)[~is_outlier].max()
    assert result.fairness_witnessed * (1 - 1e-9) <= fairness <= result.fairness * (1 + 1e-9)
    assert result.alpha_met == (result.fairness <= alpha)
    assert result.alpha_feasible in (None, bool(best < np.inf))
    if result.alpha_feasible is False:
        assert result.cost_lower_bound is None
    else:
        assert 0 <= result.cost_lower_bound <= best * (1 + 1e-12)
    if is_searched and best < np.inf:
        assert result.alpha_met and result.cost == pytest.approx(best)
        assert result.cost_lower_bound > 0 or best == 0


@settings(max_examples=200)
@given(table_oracle.tables(), st.integers(1, 3), ALPHAS, SHARES, METHODS, st.integers(0, 1), st.integers(0, 1))
def test_one_way_tables_with_gaps(case, k, alpha, share, method, barred, fixed_count):
    table, weights = case
    allowed, fixed = list(range(barred, table.shape[1])), [table.shape[1] - 1][:fixed_count]
    assume(table[:, allowed].min(axis=1).max() < np.inf and len(allowed) > len(fixed))
    radii = table_oracle.table_radii(table, k, weights, allowed)
    best = table_oracle.optimum(table, radii, weights, k, alpha, share, allowed, fixed)
    people, pairs = long_form(table, weights)
    # Rows and sites are both numbered from 0, so a random table can look like a triangle or lack its diagonal.
    named = {"id": "id", "distances": pairs, "unreachable": np.inf, "accept": "missing-diagonal,similarities"}
    lists = {"sites": list(map(str, allowed)), "fixed_centers": list(map(str, fixed))}
    try:
        result = spark_fair.fit(people, k, alpha, weight="w", outliers=share, **named, **lists, **method)
    except spark_fair.InfeasibleError as error:
        assert best == np.inf
        if enough := re.search(r"k=(\d+) would", str(error)):
            assert table_oracle.optimum(table, radii, weights, int(enough[1]), np.inf, share, allowed, fixed) < np.inf
        return
    centers = list(map(int, result.center_ids))
    assert set(fixed) <= set(centers) <= set(allowed) and len(centers) == min(k, len(allowed))
    is_outlier = spark_fair.assign(people, result, **named).get("outlier", np.zeros(len(table), bool))
    is_searched = method == {"effort": 1, "working_set": None}
    assert_true_to(result, table[:, centers].min(axis=1), radii, weights, np.array(is_outlier, bool), best, is_searched)
    bound = math.inf if result.cost_lower_bound is None else result.cost_lower_bound
    rows, prices, allowance = result.proof["id"].astype(int), result.proof["price"].to_numpy(), share * weights.sum()
    priced = table[rows], radii[rows], weights[rows], prices
    assert bound == 0 or table_oracle.proves(*priced, k, alpha, bound, allowance, allowed, fixed)


@settings(max_examples=150)
@given(oracle.clouds(6, 24), st.integers(1, 3), ALPHAS, SHARES, METHODS, st.booleans(), st.booleans())
def test_coordinates_with_sites_and_outliers(points, k, alpha, share, method, has_sites, is_fast):
    points, copies = np.unique(points, axis=0, return_counts=True)
    assume(len(points) > 2 and (has_sites or len(points) < 15))
    sites, weights = points[::3] + 0.75 if has_sites else points, copies + np.arange(len(points)) % 3 + 0.0
    table, radii = oracle.distances(points, sites), table_oracle.site_radii(points, sites, k, weights)
    best = table_oracle.optimum(table, radii, weights, k, alpha, share, range(len(sites)))
    given = {"sites": sites if has_sites else None, "algorithm": "fast" if is_fast else "exact"}
    try:
        result = spark_fair.fit(points, k, alpha, weight=weights, outliers=share, **given, **method)
    except spark_fair.InfeasibleError:
        assert best == np.inf
        return
    assert not oracle.distances(result.centers, sites).min(axis=1).any()
    is_outlier = np.array(spark_fair.assign(points, result).get("outlier", np.zeros(len(points))), bool)
    served, is_searched = oracle.distances(points, result.centers).min(axis=1), method["effort"] and not is_fast
    assert_true_to(result, served, radii, weights, is_outlier, best, is_searched and not method["working_set"])
    if has_sites and not share and not is_fast and result.cost_lower_bound is not None:
        assert result.fairness <= 3 * alpha * (1 + 1e-9) and result.cost <= 3 * result.cost_lower_bound * (1 + 1e-9)


@given(oracle.clouds(4, 30), st.integers(1, 5))
def test_on_a_square_table_of_a_metric_the_radii_are_the_papers(points, k):
    table = oracle.distances(points, points)
    radii = spark_fair.audit(table, [0], k, metric="precomputed").assignments["fair_radius"]
    np.testing.assert_allclose(radii, oracle.fair_radii(table, k))


@pytest.mark.parametrize("effort", [0, 1])
def test_a_shortcut_that_breaks_the_triangle_inequality_gives_no_false_bound(effort):
    road = np.array([12.0, 14, 15, 16, 17, 28, 33, 46, 51, 55])
    table = np.abs(road[:, None] - road)
    table[4] = table[:, 4] = np.ceil(table[4] / 3)
    result = spark_fair.fit(table, 2, math.inf, metric="precomputed", effort=effort)
    assert result.cost_lower_bound <= 6 <= result.cost == table[:, result.centers].min(axis=1).max()


@pytest.mark.parametrize("kind", ["sites", "table"])
@pytest.mark.parametrize("share", [0, 0.02])
def test_auto_meets_its_alpha_on_a_net_smaller_than_the_data(kind, share):
    points, sites = oracle.blobs(3000), oracle.blobs(3000)[:150] + 0.5
    table = oracle.distances(points, sites)
    data, more = (
        (points, {"sites": sites, "algorithm": "fast"}) if kind == "sites" else (table, {"metric": "precomputed"})
    )
    result = spark_fair.fit(data, 6, "auto", outliers=share, working_set=400, **more)
    labelled = spark_fair.assign(data, result)
    kept = labelled[~labelled["outlier"]] if share else labelled
    assert result.alpha_met and len(kept) >= (1 - share) * len(points)
    assert result.cost_lower_bound <= result.cost == kept["distance"].max() <= 1.2 * result.cost_lower_bound


@pytest.mark.parametrize("case", ["san_francisco", "tarrant", "colorado"])
def test_optima_proven_by_integer_programming(reference_data, case):
    cases = pd.read_csv(reference_data / "optima_sites.csv").query("case == @case")
    for line in cases.itertuples():
        result = spark_fair.fit(
            k=line.k, alpha=line.alpha, outliers=line.outliers, **arguments_for(reference_data, case)
        )
        assert result.alpha_met and result.cost == pytest.approx(line.optimum, rel=0.01 if line.outliers else 1e-6)
        assert 0.97 * line.relaxation <= result.cost_lower_bound <= line.optimum + 1e-6
