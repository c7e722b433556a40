"""The checker must pass a true claim, and refuse each way in which one can be false."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_fair
from spark_fair.data.points import problem as point_feed
from spark_fair.engines.rows import Rows
from spark_fair.proof.checker import Claim
from spark_fair.proof.points import check_points
from tests import oracle
from tests.solver.stages import prepared

LINE = np.array([[0.0], [1], [2], [10], [11], [12], [20], [21], [22]])


def check(data, made):
    return check_points(data, made, data.free)


def claim(places, prices, alpha=np.inf, cost=4.0, radius=np.inf):
    rows = Rows(np.array(places, float)[:, None], np.ones(len(places)), np.full(len(places), radius))
    return Claim(rows, np.array(prices, float), alpha, cost)


@pytest.mark.parametrize(
    ("made", "holds"),
    [
        (claim([0, 10, 20], [1, 1, 1]), True),
        (claim([0, 11, 22], [1, 1, 1], cost=9), True),
        (claim([0, 11, 22], [1, 1, 1], cost=np.nextafter(9, 10)), False),  # a site then serves two
        (claim([0, 10], [1, 1]), False),  # no more than k
        (claim([0, 10, 30], [1, 1, 1]), False),  # not a row of the data
        (claim([0, 10, 20], [1, 1, np.nan]), False),
        (claim([0, 10, 20, 1], [1, 1, 0, -1]), False),
        (claim([0, 10, 20], [1, 1, 1], alpha=0.1, cost=np.inf, radius=11), True),
        (claim([0, 10, 20], [1, 1, 1], alpha=1, cost=np.inf, radius=1), False),  # those balls hold too little
    ],
)
def test_claims_on_a_line(made, holds):
    assert (check(prepared(LINE, 2).data, made) is not None) == holds


def test_a_row_that_a_fixed_center_serves_cannot_be_priced():
    problem = replace(prepared(LINE, 2).data, fixed=np.array([[21.0]]))
    assert check(problem, claim([0, 10], [1, 1])) is not None
    assert check(problem, claim([0, 20], [1, 1])) is None


@settings(max_examples=150)
@given(oracle.clouds(5, 30), st.integers(1, 3), st.sampled_from([0.3, 0.7, np.inf]), st.integers(0, 999))
def test_random_claims_pass_exactly_when_brute_force_agrees(points, k, alpha, seed):
    random, problem = np.random.default_rng(seed), prepared(points, k, working_set=2).data
    places, copies = np.unique(points + 0.0, axis=0, return_counts=True)
    is_priced, prices = random.random(len(places)) < 0.6, random.integers(1, 4, len(places)) / 4
    rows = places[is_priced]
    radii, cost = oracle.fair_radii(oracle.distances(rows, points), k) * (1 + 1e-13), random.uniform(0.1, 9)
    table = pd.DataFrame(rows).assign(weight=1, price=prices[: len(rows)])
    expected = len(rows) > 0 and oracle.proves(table, points, k, alpha, cost)
    assert (
        bool(check(problem, Claim(Rows(rows, copies[is_priced] + 0.0, radii), prices[: len(rows)], alpha, cost)))
        == expected
    )


def test_no_bound_reaches_a_result_when_the_checker_refuses_it(monkeypatch):
    points = oracle.blobs(200)
    paper, proven = (spark_fair.fit(points, 5, 1.5, effort=effort).cost_lower_bound for effort in (0, 1))
    monkeypatch.setattr(point_feed, "check_points", lambda *_: None)
    result = spark_fair.fit(points, 5, 1.5)
    assert max(point.bound for point in result.trace) == result.cost_lower_bound == paper < proven
