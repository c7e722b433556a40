"""With all rows in the working set and no search, the centers are those of the paper's pseudocode."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import spark_fair
from spark_fair.engines.rows import Rows
from spark_fair.paper.fair_sampling import draw, sample_sizes
from spark_fair.passes.sampling import salt_for
from tests import oracle
from tests.paper import pseudocode
from tests.solver.stages import loaded

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
alphas = st.sampled_from([0.3, 0.9, 1.0, 1.5, math.inf])


def centers_of(points, k, alpha, **settings):
    try:
        return sorted(spark_fair.fit(points, k, alpha, metric="manhattan", effort=0, **settings).centers.tolist())
    except spark_fair.InfeasibleError:
        return None


def distinct(points):
    rows = Rows.of(points, None).merged()
    return rows.raw, rows.weight, oracle.distances(rows.raw, rows.raw, "manhattan")


@given(oracle.clouds(2, 80), st.integers(1, 10), alphas)
def test_the_exact_algorithm(points, k, alpha):
    raw, weights, table = distinct(points)
    expected = pseudocode.exact(table, weights, k, alpha)
    assert centers_of(points, k, alpha, algorithm="exact") == (expected and sorted(raw[expected].tolist()))


@given(oracle.clouds(60, 200), st.integers(1, 8), alphas, st.integers(0, 9))
def test_the_fast_algorithm(points, k, alpha, seed):
    raw, weights, table = distinct(points)
    assume(len(raw) >= 6 * k)
    (s, t), data = sample_sizes(len(raw), k, 0.01), loaded(points)
    sample = oracle.distances(draw(data.blocks, data.counts, s, salt_for(seed, "sample 0")), raw).argmin(axis=1)
    expected = pseudocode.fast(table, weights, k, alpha, 0.1, sample, t)
    assert centers_of(points, k, alpha, algorithm="fast", seed=seed) == (expected and sorted(raw[expected].tolist()))


@pytest.mark.parametrize(
    ("rows", "k", "epsilon", "ran"), [(59, 10, 0.1, "exact"), (60, 10, 0.1, "fast"), (60, 10, 0.001, "exact")]
)
def test_the_fast_algorithm_falls_back_where_the_paper_does(rows, k, epsilon, ran):
    assert spark_fair.fit(oracle.blobs(rows), k, algorithm="fast", epsilon=epsilon, effort=0).algorithm == ran


def test_auto_is_exact_only_while_that_is_cheap():
    ran = [spark_fair.fit(np.arange(float(rows)), 2, effort=0).algorithm for rows in (5000, 150_000)]
    assert ran == ["exact", "fast"]
