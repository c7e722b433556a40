"""The search and its bound against brute force, for each objective with each kind of input."""

import math
from itertools import combinations
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from spark_fair.passes.measures import Charge, Goal
from spark_fair.solver.rules import Rules
from spark_fair.solver.total import search
from spark_fair.solver.total.parameters import EpochParams
from spark_fair.solver.total.search import MedianSearch
from tests import oracle, table_oracle
from tests.solver.stages import matrix_problem, point_problem

OBJECTIVES = st.sampled_from(["mean", "squares", "within"])
ALPHAS = st.sampled_from([1.0, 1.3, 2.0, math.inf])
SLACKS = st.sampled_from([0, 0.3, math.inf])
SHARES = st.sampled_from([0, 0, 0.1, 0.3])


def rank_of(served, has_site, weights, charge):
    """Lower is better. It ends in the objective's total, or under "within" in the total distance."""
    cut_off, trips = weights[has_site & (served == np.inf)].sum(), np.where(served < np.inf, served, 0)
    if charge.objective == "within":
        return weights[served > charge.within].sum(), cut_off, weights @ trips
    return cut_off, weights @ trips ** (2 if charge.objective == "squares" else 1)


def assert_finds_the_best(problem, table, to_fixed, radii, weights, objective, alpha, slack, share):
    """`table` is from every row to each of the problem's sites. The search starts at the worst choice that will do."""
    problem, has_site = problem, np.minimum(table.min(axis=1), to_fixed) < np.inf
    charge = Charge(objective, float(np.median(table[table < np.inf])) / 2 + 1e-6)
    choices = list(combinations(range(table.shape[1]), min(problem.free, table.shape[1])))
    served = [np.minimum(table[:, choice].min(axis=1, initial=np.inf), to_fixed) for choice in choices]
    costs = np.array([table_oracle.fair_cost(each, radii, weights, alpha, share) for each in served])
    assume(costs.min() < np.inf)
    goal = Goal(alpha * (1 + 1e-12), math.inf if slack == math.inf else costs.min() * (1 + slack) * (1 + 1e-12))
    allowed = np.flatnonzero((costs <= goal.cost) & (costs < np.inf))
    ranks = {choices[at]: rank_of(served[at], has_site, weights, charge) for at in allowed}
    start = problem.evaluate(np.array(max(ranks, key=ranks.get), np.int64), goal.alpha)

    enumerated = MedianSearch(problem, start, Rules(*goal), charge, salt=0).run_epoch().solution
    with patch.object(search, "EPOCH", EpochParams(most_enumerated=0)):
        solution, totals, proof = MedianSearch(problem, start, Rules(*goal), charge, salt=0).run_epoch()

    found, best = ranks[tuple(sorted(solution.centers))], min(ranks.values())
    assert ranks[tuple(sorted(enumerated.centers))] == pytest.approx(best)
    assert found == pytest.approx(best)
    if objective == "within":
        assert totals.value == pytest.approx(1 - found[0] / weights.sum())
        assert proof.bound >= totals.value
    elif found[0]:
        assert totals.value is None and proof is None
    else:
        assert totals.value == pytest.approx(found[1] / weights[has_site].sum())
        assert proof.bound <= totals.value


@settings(max_examples=60)
@given(oracle.clouds(3, 12), st.integers(1, 4), OBJECTIVES, ALPHAS, SLACKS, SHARES, st.booleans(), st.integers(0, 1))
def test_coordinates(points, k, objective, alpha, slack, share, has_sites, fixed_count):
    random = np.random.default_rng(len(points))
    weights = random.integers(1, 9, len(points)).astype(float)
    places = points[random.integers(len(points), size=7)] + random.normal(size=(7, points.shape[1]))
    fixed, sites = places[:fixed_count], places[1:] if has_sites else None
    problem = point_problem(points, k, weights, fixed, sites, outliers=share)
    problem.build_net(1.0)
    radii = table_oracle.site_radii(points, np.concatenate([fixed, sites if has_sites else points]), k, weights)
    table = oracle.distances(points, problem.data.sites.points)
    to_fixed = oracle.distances(points, fixed).min(axis=1, initial=np.inf)
    assert_finds_the_best(problem, table, to_fixed, radii, weights, objective, alpha, slack, share)


@settings(max_examples=60)
@given(table_oracle.tables(), st.integers(1, 3), OBJECTIVES, ALPHAS, SLACKS, SHARES, st.integers(0, 1))
def test_matrices_with_gaps(case, k, objective, alpha, slack, share, fixed_count):
    table, weights = case
    assume((table[:, fixed_count:] < np.inf).any())
    problem = matrix_problem(table, k, weights, range(fixed_count), outliers=share)
    radii = table_oracle.table_radii(table, k, weights, list(range(table.shape[1])))
    to_fixed = table[:, :fixed_count].min(axis=1, initial=np.inf)
    assert_finds_the_best(problem, table[:, fixed_count:], to_fixed, radii, weights, objective, alpha, slack, share)
