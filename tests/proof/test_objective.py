"""No prices, however they were made, get a false bound past the checker of objectives."""

import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from spark_fair.core.geometry import Geometry
from spark_fair.passes.measures import Charge
from spark_fair.proof.objective import check_objective
from tests import oracle, table_oracle
from tests.solver import stages
from tests.solver.stages import matrix_problem, point_problem

CHARGES = st.sampled_from([Charge("mean"), Charge("squares"), Charge("within", 4.0)])


def charges_of(charge, lengths):
    return (lengths > charge.within) * 1.0 if charge.within else lengths ** (2 if charge.objective == "squares" else 1)


@settings(max_examples=150)
@given(
    table_oracle.tables(),
    st.integers(1, 3),
    CHARGES,
    st.sampled_from([1.0, 2.0, math.inf]),
    st.sampled_from([30, math.inf]),
    st.sampled_from([0, 0.3]),
    st.integers(0, 1),
    st.sampled_from([1, 1.5, 1e6]),
)
def test_inflated_prices_prove_no_more_than_the_optimum(case, k, charge, alpha, limit, share, fixed_count, inflation):
    table, weights = case
    problem = matrix_problem(table, k, weights, range(fixed_count), outliers=share)
    radii = table_oracle.table_radii(table, k, weights, list(range(table.shape[1])))
    free = range(fixed_count, table.shape[1])
    served = [
        table[:, [*range(fixed_count), *more]].min(axis=1)
        for more in combinations(free, min(k - fixed_count, len(free)))
    ]
    costs = [table_oracle.fair_cost(each, radii, weights, alpha, share) for each in served]
    paid = [
        charges_of(charge, each) for each, cost in zip(served, costs, strict=True) if cost <= limit and cost < np.inf
    ]
    assume(paid)
    best = min(paid, key=lambda each: weights @ each)
    prices = (best + np.random.default_rng(k).random(len(best))) * inflation

    bound = check_objective(problem.view(), charge, alpha, limit, prices[problem.rows.raw[:, 0].astype(int)]).bound

    least = weights @ best / weights.sum()
    assert bound >= 1 - least - 1e-15 if charge.within else bound <= least


@pytest.mark.parametrize("charge", [Charge("mean"), Charge("squares"), Charge("within", 1.2)])
@pytest.mark.parametrize(
    ("metric", "width"), [("euclidean", 2), ("euclidean", 40), ("manhattan", 3), ("chebyshev", 3), ("angular", 5)]
)
def test_the_bound_is_the_formula_in_every_metric(charge, metric, width, monkeypatch):
    monkeypatch.setattr(stages, "Geometry", lambda _: Geometry(metric))
    points, k = oracle.blobs(300, width) + (0 if metric == "angular" else 1e6), 7
    problem = point_problem(points, k, metric=metric)
    rows = problem.rows.raw
    table = oracle.distances(rows, rows, metric)
    reach = np.minimum(1.1 * oracle.fair_radii(table, k), np.quantile(table, 0.4))
    prices = np.full(len(rows), 0.5) if charge.within else charges_of(charge, np.sort(table)[:, 12])
    loads = (np.maximum(prices[:, None] - charges_of(charge, table), 0) * (table <= reach[:, None] * (1 + 1e-12))).sum(
        axis=0
    )
    least = max(prices.sum() - np.sort(loads)[-k:].sum(), 0) / len(rows)

    proof = check_objective(problem.view(), charge, 1.1, np.quantile(table, 0.4), prices)

    assert proof.bound == pytest.approx(1 - least if charge.within else least, rel=1e-7)


def test_a_radius_that_is_not_known_limits_no_reach():
    problem = point_problem(oracle.blobs(3000), 4, algorithm="fast", working_set=3000)
    assert problem.is_complete and not problem.is_sure
    rows = problem.rows.raw
    assert (problem.view().radius_ceilings >= oracle.fair_radii(oracle.distances(rows, rows), 4) * (1 - 1e-12)).all()


def test_prices_that_are_no_numbers_count_for_nothing():
    problem = point_problem(oracle.blobs(9), 2)
    proof = check_objective(problem.view(), Charge(), math.inf, math.inf, np.resize([np.nan, np.inf, -5.0], 9))
    assert proof.bound == 0 and not len(proof.rows)


def test_prices_for_a_part_of_the_rows_are_refused():
    problem = point_problem(oracle.blobs(900), 2, algorithm="fast", working_set=50)
    with pytest.raises(ValueError, match="needs every row"):
        check_objective(problem.view(), Charge(), math.inf, math.inf, np.ones(len(problem.rows)))
