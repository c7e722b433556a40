"""With outliers, sites, fixed centers or a matrix, the checker passes a claim exactly when brute force does."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from spark_fair.proof.checker import Claim
from tests import oracle, table_oracle
from tests.solver.stages import matrix_problem, point_problem

alphas = st.sampled_from([0.6, 1.2, math.inf])
shares = st.sampled_from([0, 0.13, 0.37])
seeds = st.integers(0, 999)


def test_a_row_that_is_listed_twice_cannot_use_up_the_outliers_twice():
    problem = point_problem(np.array([[0.0], [100]]), 1, outliers=0.5)  # the optimum is 0
    rows = problem.data.working.rows[np.array([0, 0, 1, 1])]
    assert problem.check(Claim(rows, np.ones(4), math.inf, 50.0), 1) is None


@pytest.mark.parametrize("fault", [{"prices": np.array([np.inf, 1])}, {"prices": np.full(2, 1e30)}, {"cost": np.nan}])
def test_numbers_that_cannot_be_added_or_compared_prove_nothing(fault):
    problem = matrix_problem(np.array([[1.0, 9], [9, 1]]), 1, np.ones(2))
    true = Claim(problem.rows, np.ones(2), math.inf, 9.0)
    assert problem.check(true, 1) is not None
    assert problem.check(replace(true, **fault), 1) is None


def judge(problem, rows, table, radii, alpha, share, fixed, random):
    """Try random prices at costs around the optimum. `table` and `radii` are in the order of `rows`."""
    k = problem.k
    allowed = range(table.shape[1])
    best = table_oracle.optimum(table, radii, rows.weight, k, alpha, share, allowed, fixed)
    free_sites = [site for site in allowed if site not in fixed]
    allowance = share * rows.weight.sum()
    rows = replace(rows, radius=radii * (1 + 1e-13))
    for cost in min(best, 200) * np.array([0.31, 0.77, 0.999, 1.001, 1.53]) + 1e-3:
        listed = np.flatnonzero(random.random(len(rows)) < 0.6)
        prices = random.integers(1, 1000, len(listed)) / 1024
        passes = problem.check(Claim(rows[listed], prices, alpha, cost), problem.free) is not None
        facts = table[listed], radii[listed], rows.weight[listed], prices
        assert passes == table_oracle.proves(*facts, k, alpha, cost, allowance, free_sites, fixed)
        assert not passes or cost <= best
        repeated = Claim(rows[np.tile(listed, 3)], np.tile(prices, 3), alpha, cost)
        assert problem.check(repeated, problem.free) is None


@settings(max_examples=60)
@given(table_oracle.tables(), st.integers(1, 3), st.booleans(), alphas, shares, seeds)
def test_claims_on_a_matrix(case, k, has_fixed, alpha, share, seed):
    table, weights = case
    fixed = (0,) if has_fixed else ()
    problem = matrix_problem(table, k, weights, fixed, outliers=share)
    rows = problem.rows
    order = rows.raw[:, 0].astype(int)
    radii = table_oracle.table_radii(table, k, weights, np.arange(table.shape[1]))
    judge(problem, rows, table[order], radii[order], alpha, share, fixed, np.random.default_rng(seed))


@settings(max_examples=60)
@given(st.integers(5, 12), st.integers(1, 3), st.booleans(), st.booleans(), alphas, shares, seeds)
def test_claims_on_points(count, k, has_sites, has_fixed, alpha, share, seed):
    assume(has_sites or has_fixed or share)
    random = np.random.default_rng(seed)
    points = oracle.blobs(count, seed=seed)
    sites = random.uniform(-20, 20, (5, 2)) if has_sites else None
    fixed = random.uniform(-20, 20, (int(has_fixed), 2))
    problem = point_problem(points, k, random.integers(1, 9, count) + 0.0, fixed, sites, outliers=share)
    rows = problem.data.working.rows
    places = np.concatenate([fixed, sites if has_sites else points])
    radii = table_oracle.site_radii(rows.raw, places, k, rows.weight)
    judge(problem, rows, oracle.distances(rows.raw, places), radii, alpha, share, tuple(range(len(fixed))), random)
