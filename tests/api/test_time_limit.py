"""Wherever the clock cuts a fit short, its claims hold. The clock here ticks once each time that it is read."""

import itertools
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import spark_fair
from spark_fair.core import stages
from spark_fair.engines import threads
from tests.oracle import blobs, distances, proves, rate

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")

POINTS = blobs(400)
INF = float("inf")
GOALS = {
    "worst": {"k": 8, "alpha": 1.3, "effort": 2},
    "partial net": {"k": 8, "alpha": 1.3, "algorithm": "fast", "working_set": 100},
    "chosen alpha": {"k": 8, "alpha": "auto"},
    "mean": {"k": 8, "alpha": "auto", "objective": "mean"},
    "limit": {"k": 12, "alpha": 1.5, "distance_limit": 9, "slack": 0.1},
    "chosen k": {"k": "auto", "alpha": 1.2, "distance_limit": 9},
}


def set_clock(monkeypatch, readings):
    """Give the clock of the time limit these `readings`. Stages are still timed truly, and use none of them up."""
    monkeypatch.setattr(stages, "time", SimpleNamespace(monotonic=readings.__next__, perf_counter=time.perf_counter))


@pytest.fixture
def ticking(monkeypatch):
    set_clock(monkeypatch, itertools.count())


@pytest.mark.parametrize("ticks", [0.5, 4, 12, 30])
@pytest.mark.parametrize("goal", GOALS)
def test_every_claim_of_a_fit_that_is_cut_short_is_true(ticking, goal, ticks):
    result = spark_fair.fit(POINTS, **GOALS[goal], time_limit=ticks)
    cost, fairness = rate(POINTS, result.centers, result.k)
    assert result.time_limit_reached
    assert len(result.centers) == result.k
    assert result.cost == approx(cost)
    assert cost <= GOALS[goal].get("distance_limit", INF)
    assert result.fairness_witnessed * (1 - 1e-9) <= fairness <= result.fairness * (1 + 1e-9)
    assert result.alpha_met == (result.fairness <= result.alpha)
    assert result.mean_distance == approx(distances(POINTS, result.centers).min(axis=1).mean())
    assert proves(result.proof, POINTS, result.k, result.alpha, result.cost_lower_bound)


def test_a_search_in_a_plane_hurries_to_fair_centers_once_half_the_time_has_passed(monkeypatch):
    points = blobs(4000)
    settings = {"k": 20, "alpha": 1.3, "algorithm": "fast", "working_set": 1500}
    assert not spark_fair.fit(points, **settings, effort=0).alpha_met
    readings = itertools.chain([0], itertools.repeat(60))
    set_clock(monkeypatch, readings)
    result = spark_fair.fit(points, **settings, time_limit=100)
    assert result.alpha_met and result.time_limit_reached


def test_without_any_time_a_fit_is_the_papers(ticking):
    late = spark_fair.fit(POINTS, 8, 1.3, time_limit=0.5)
    assert np.array_equal(late.centers, spark_fair.fit(POINTS, 8, 1.3, effort=0).centers)
    assert "refine" not in late.stages


def test_a_limit_that_is_not_reached_changes_nothing():
    timed = spark_fair.fit(POINTS, 8, 1.3, time_limit=1e6)
    assert not timed.time_limit_reached
    assert np.array_equal(timed.centers, spark_fair.fit(POINTS, 8, 1.3).centers)


def test_previous_centers_stay_although_time_is_up(ticking):
    first = spark_fair.fit(POINTS, 8, 1.3)
    second = spark_fair.fit(POINTS, 8, 1.3, previous=first, time_limit=0.5)
    assert second.time_limit_reached
    assert np.array_equal(second.centers, first.centers)


def test_a_sweep_has_a_true_plan_for_each_case(ticking):
    swept = spark_fair.sweep(POINTS, [4, 8], [1.3, INF], effort=3, time_limit=6)
    assert len(swept.fits) == 4
    for (k, _), fit in swept.fits.items():
        assert fit.time_limit_reached
        assert fit.cost == approx(rate(POINTS, fit.centers, k)[0])


def test_an_interruption_waits_for_no_thread_and_ends_their_time(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    timer = stages.Clock()
    has_begun = threading.Event()
    may_end = threading.Event()
    ended = []

    def task(is_interrupted):
        if is_interrupted:
            has_begun.wait(60)
            raise KeyboardInterrupt
        has_begun.set()
        ended.append(may_end.wait(60))

    with pytest.raises(KeyboardInterrupt), timer.limited_to(None):
        list(threads.in_threads(task, [True, False]))
    assert not ended
    assert timer.is_up()
    may_end.set()
