"""Where only so many centers may be new, the checkers pass no bound that a choice under that rule would beat."""

from itertools import combinations

import numpy as np
import pytest

from spark_fair.passes.measures import Charge
from spark_fair.proof.checker import Claim
from spark_fair.proof.objective import check_objective
from tests import oracle
from tests.solver.stages import matrix_problem, point_problem

K = 3
RANDOM = np.random.default_rng(0)
POINTS = RANDOM.random((20, 2))
SITES = np.vstack([0.5 * RANDOM.random((4, 2)), RANDOM.random((4, 2))])  # The first four are today's.
TABLE = oracle.distances(POINTS, SITES)


def problem_and_table(kind, max_opened):
    """Return a problem under the rule, and the distances from its rows, in their order, to the sites."""
    if kind == "points":
        problem = point_problem(POINTS, K, sites=SITES)
        problem.keep(SITES[:4], max_opened)
        return problem, oracle.distances(problem.rows.raw, SITES)
    problem = matrix_problem(TABLE, K, np.ones(20))
    problem.keep(np.arange(4.0)[:, None], max_opened)
    return problem, TABLE[problem.rows.raw[:, 0].astype(int)]


def choices(max_opened):
    return np.array([each for each in combinations(range(8), K) if sum(site >= 4 for site in each) <= max_opened])


@pytest.mark.parametrize("kind", ["points", "matrix"])
@pytest.mark.parametrize("max_opened", [0, 1, 2])
def test_a_claim_on_the_cost_passes_only_if_no_allowed_centers_collect_its_prices(kind, max_opened):
    problem, table = problem_and_table(kind, max_opened)
    random = np.random.default_rng(1)
    only_by_the_rule = 0
    for _ in range(150):
        prices = (
            random.integers(1, 4, 20) * (random.random(20) < 0.4) * (table[:, :4].min(axis=1) > random.random() / 2)
        )
        cost = random.uniform(0.1, 0.5)
        loads = prices @ (table < cost)
        if problem.check(Claim(problem.rows, prices.astype(float), np.inf, cost), K):
            assert loads[choices(max_opened)].sum(axis=1).max() < prices.sum()
            only_by_the_rule += K * loads.max() >= prices.sum()
    assert only_by_the_rule


@pytest.mark.parametrize("kind", ["points", "matrix"])
@pytest.mark.parametrize("max_opened", [0, 1, 2, 3])
def test_the_bound_on_the_mean_takes_off_the_most_that_allowed_centers_collect(kind, max_opened):
    problem, table = problem_and_table(kind, max_opened)
    prices = np.sort(table, axis=1)[:, 2]
    loads = np.maximum(prices[:, None] - table, 0).sum(axis=0)
    expected = (prices.sum() - loads[choices(max_opened)].sum(axis=1).max()) / 20
    assert check_objective(problem.view(), Charge(), np.inf, np.inf, prices).bound == pytest.approx(expected)
