"""The search where the driver holds only some of the rows, and where only some centers may move."""

import math

import numpy as np
import pytest

import spark_fair
from spark_fair.engines import local
from spark_fair.passes.measures import Charge, Goal
from spark_fair.proof.kept import ANYWHERE
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.search import MedianSearch
from spark_fair.solver.total.totals import totals
from tests import oracle
from tests.solver.stages import matrix_problem, point_problem

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
POINTS = oracle.blobs(2000)
WEIGHTS = np.random.default_rng(0).random(len(POINTS))
TABLE = oracle.distances(POINTS, POINTS[:150])


def partial_problem(kind, **settings):
    """A problem that holds few rows, and takes a sample of a third of them."""
    if kind == "matrix":
        problem = matrix_problem(TABLE, 5, WEIGHTS, working_set=100, **settings)
    else:
        problem = point_problem(POINTS, 5, WEIGHTS, sites=POINTS[:150], algorithm="fast", working_set=100, **settings)
    problem.build_net(5.0)
    problem.sample_size = 600
    return problem


@pytest.mark.parametrize("kind", ["points", "matrix"])
@pytest.mark.parametrize("outliers", [0, 0.02])
def test_a_sample_comes_close_to_all_rows_and_keeps_every_reach(kind, outliers):
    problem = partial_problem(kind, outliers=outliers)
    start = problem.evaluate(np.arange(5), math.inf)
    goal = Goal(start.fairness, start.cost)

    solution, found, proof = MedianSearch(problem, start, Rules(*goal), Charge(), salt=0).run_epoch()

    whole = spark_fair.fit(POINTS, 5, math.inf, weight=WEIGHTS, sites=POINTS[:150], objective="mean")
    assert not problem.is_complete and proof is None
    assert solution.fairness <= goal.alpha and solution.cost <= goal.cost
    assert whole.objective_bound <= found.value <= 1.02 * whole.objective_value


@pytest.mark.parametrize("kind", ["points", "matrix"])
def test_the_split_into_blocks_changes_no_bit(kind, monkeypatch):
    found = []
    for count in (1, 7):
        monkeypatch.setattr(local, "block_count", lambda *_, count=count: count)
        problem = partial_problem(kind)
        start = problem.evaluate(np.arange(5), math.inf)
        solution, sums, _ = MedianSearch(problem, start, Rules(limit=start.cost), Charge("squares"), 0).run_epoch()
        found.append((solution.centers.tolist(), sums.value, sums.mean_distance, sums.center_weights.tolist()))
    assert found[0] == found[1]


def test_shortlists_are_totalled_over_each_cluster():
    centers, shortlists = np.array([3, 8]), np.array([[3, 4, 5], [8, 9, 3]])
    for problem in map(partial_problem, ["points", "matrix"]):
        places = problem.places(np.arange(10))
        table = oracle.distances(POINTS, places) if places.ndim == 2 else TABLE
        cells = table[:, centers].argmin(axis=1)
        task = problem.shortlist_totals(centers, shortlists, Charge("squares"), 1e-9)
        expected = [(WEIGHTS * (cells == cell)) @ table[:, sites] ** 2 for cell, sites in enumerate(shortlists)]
        assert problem.blocks.fold(task, np.add) * 1e-9 == pytest.approx(np.array(expected))


def test_only_the_movable_centers_move():
    problem = point_problem(POINTS[:200], 4)
    problem.build_net(5.0)
    start, movable = problem.evaluate(np.arange(4), math.inf), np.array([False, True, False, False])

    best = MedianSearch(problem, start, Rules(kept=ANYWHERE.pinning(start.centers[~movable])), Charge(), 0).run_epoch()

    choices = [totals(problem, np.array([0, site, 2, 3]), Charge()).value for site in range(200)]
    assert best.solution.centers.tolist() == [0, np.argmin(choices), 2, 3]
    assert best.proof.bound <= best.totals.value
