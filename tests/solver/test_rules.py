"""The rules of a plan, and that the search for a low cost keeps them."""

import math
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from spark_fair.proof.kept import Kept
from spark_fair.solver.rules import Rules
from spark_fair.solver.worst.portfolio import Portfolio
from spark_fair.solver.worst.workspace import Workspace
from tests import oracle
from tests.solver.stages import matrix_problem

RULES = Rules(alpha=1.5, limit=10, kept=Kept(np.array([0, 1, 2]), most_outside=1))


def solution(centers=(0, 1, 7), cost=10, fairness=1.5):
    return SimpleNamespace(centers=np.array(centers), cost=cost, fairness=fairness)


@pytest.mark.parametrize("fault", [{"centers": (0, 6, 7)}, {"cost": 10.1}, {"fairness": 1.51}])
def test_a_solution_must_keep_each_rule(fault):
    assert RULES.allow(solution())
    assert not RULES.allow(solution(**fault))


def test_without_any_limit_every_row_must_still_reach_a_center():
    assert Rules().allow(solution(cost=1e300))
    assert not Rules().allow(solution(cost=math.inf))


@pytest.mark.parametrize("most_outside", [0, 1, 2, 3])
def test_an_epoch_finds_the_least_cost_with_so_many_centers_outside_the_kept_sites(most_outside):
    random = np.random.default_rng(0)
    sites = random.random((12, 2))
    table = oracle.distances(random.random((60, 2)), sites[np.argsort(sites.sum(axis=1))])
    kept = Kept(np.arange(3), most_outside)
    allowed = [list(centers) for centers in combinations(range(12), 3) if sum(c > 2 for c in centers) <= most_outside]
    problem = matrix_problem(table, 3, np.ones(60))
    start = problem.start(math.inf)
    problem.build_net(start.scale)
    portfolio = Portfolio(Workspace(problem, Rules(kept=kept), salt=0), start._replace(centers=kept.sites))
    portfolio.run_epoch()
    found = portfolio.outcome().solution
    assert sorted(found.centers) in allowed
    assert found.cost == min(table[:, centers].min(axis=1).max() for centers in allowed)
