"""A fit that chooses α on a partial net: one search, one evaluation, and FairCenter only where it is needed."""

from dataclasses import replace

import numpy as np
import pytest

import spark_fair
from spark_fair.solver.total.ties import TieBreak
from spark_fair.solver.worst import prover
from tests import oracle
from tests.solver.test_promise import assert_true_to
from tests.solver.worst.test_portfolio import shorten

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")

SETTINGS = {"k": 12, "algorithm": "fast", "working_set": 2000}


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    shorten(monkeypatch, 2e8)
    monkeypatch.setattr("spark_fair.passes.counts._MANY_ROWS", 0)


@pytest.mark.parametrize("width", [2, 5])
def test_the_plan_is_true_and_keeps_the_promise_without_fair_center(width):
    points = oracle.blobs(6000, width, seed=3)
    result = spark_fair.fit(points, **SETTINGS)
    assert_true_to(points, result)
    assert result.alpha_met and result.cost <= 2.1 * result.cost_lower_bound
    assert result.mean_distance == pytest.approx(oracle.distances(points, result.centers).min(axis=1).mean())
    assert not {"radii", "fair center"} & set(result.stages)
    assert result.stages["objective"].passes == 0


def test_ties_that_are_broken_early_lower_the_mean_as_much_as_late_ones(monkeypatch):
    points = oracle.blobs(6000, 2, seed=3)
    early = spark_fair.fit(points, alpha=1.6, **SETTINGS)
    monkeypatch.setattr(TieBreak, "suits", lambda _: False)
    late = spark_fair.fit(points, alpha=1.6, **SETTINGS)
    assert early.cost <= 1.01 * late.cost and early.mean_distance <= 1.01 * late.mean_distance
    assert sum(stage.passes for stage in early.stages.values()) < sum(stage.passes for stage in late.stages.values())


def test_fair_center_steps_in_where_the_search_proves_too_little(monkeypatch):
    points, begin, provers = oracle.blobs(6000, 2, seed=3), prover.Prover.__init__, []

    def begin_idle(self, space, proof):
        provers.append(self)
        begin(self, space, replace(proof, cost=proof.cost / 10) if len(provers) == 1 else proof)

    monkeypatch.setattr(prover.Prover, "__init__", begin_idle)
    monkeypatch.setattr(prover.Prover, "run", lambda *_: None)
    result = spark_fair.fit(points, **SETTINGS)
    assert_true_to(points, result)
    assert "fair center" in result.stages and result.cost <= 2.1 * result.cost_lower_bound * (1 + 1e-9)


def test_the_order_of_the_rows_does_not_matter():
    points = oracle.blobs(6000, 2, seed=4)
    assert np.array_equal(spark_fair.fit(points, **SETTINGS).centers, spark_fair.fit(points[::-1], **SETTINGS).centers)
