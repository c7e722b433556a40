"""Faults that a partial net hides until the centers are checked on all rows. Each is injected here."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import spark_fair
from spark_fair.data.points.problem import Points
from spark_fair.solver.worst import repair
from tests import oracle
from tests.solver.test_promise import assert_true_to
from tests.solver.worst.test_portfolio import shorten

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")

POINTS, ALPHA = oracle.blobs(6000, 2, seed=3), 1.3


@pytest.fixture
def fit(monkeypatch):
    shorten(monkeypatch, 1e8)

    def fit(effort=1):
        result = spark_fair.fit(POINTS, 12, ALPHA, algorithm="fast", working_set=2000, effort=effort)
        assert_true_to(POINTS, result)
        return result

    assert fit(effort=0).fairness > 1.2 * ALPHA
    return fit


def test_centers_that_turn_unfair_while_their_cost_is_settled_are_repaired(monkeypatch, fit):
    settle, calls = repair._repair_cost, count()

    def spoil(workspace, upper, limit):
        settle(workspace, upper, limit)
        if not next(calls):
            upper.restart(np.arange(len(upper.centers)))
            assert not upper.is_fair

    monkeypatch.setattr(repair, "_repair_cost", spoil)
    assert fit().alpha_met


@pytest.mark.parametrize("dear_repairs", [1, repair._FAIRNESS_REPAIRS])
def test_a_repair_that_costs_more_than_is_promised_does_not_bring_back_the_papers_centers(
    monkeypatch, fit, dear_repairs
):
    verify, calls = Points.evaluate, count()

    def mislead(problem, *arguments, **named):
        solution, call = verify(problem, *arguments, **named), next(calls)
        if not call:
            return replace(solution, fairness=1.001 * ALPHA, witnessed=1.001 * ALPHA)
        return replace(solution, cost=10 * solution.cost, fairness=ALPHA) if call <= dear_repairs else solution

    monkeypatch.setattr(Points, "evaluate", mislead)
    assert fit().fairness < 1.05 * ALPHA
