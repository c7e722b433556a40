"""Each lemma of the paper against brute force, with ties and duplicates."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.stats import binom, chisquare

import spark_fair
from spark_fair.paper import approx_fair_center, choice
from spark_fair.paper.cost_candidates import cost_candidates
from spark_fair.paper.fair_center import FairCenter
from spark_fair.paper.fair_sampling import draw, sample_sizes
from spark_fair.paper.gonzalez import gonzalez
from spark_fair.passes.counts import Counts
from spark_fair.radii.exact import exact_radii
from spark_fair.settings import Settings
from tests import oracle
from tests.solver.stages import loaded, prepared

alphas = st.sampled_from([0.8, 1.0, 1.3, 2.0, math.inf])


def fast(points, k, **settings):
    assume(len(np.unique(points, axis=0)) >= 6 * k)
    return prepared(points, k, algorithm="fast", **settings)


def test_the_papers_size_can_be_asked_for():
    assert sample_sizes(1_000_000, 50, 0.01, "paper") == (36_000, 540)
    assert len(prepared(oracle.blobs(900), 2, algorithm="fast", sample="paper").data.working.estimator.weights) == 936


@pytest.mark.parametrize(("n", "k", "delta"), [(10, 1, 0.5), (500, 3, 0.01), (10**6, 50, 0.01), (10**9, 20_000, 1e-6)])
def test_the_sample_is_the_least_that_keeps_both_tails_within_their_chance(n, k, delta):
    def tails(s, t):
        return np.maximum(binom.cdf(t - 1, s, 1 / k), binom.sf(t - 1, s, 1 / (3 * k)))

    s, t = sample_sizes(n, k, delta)
    assert tails(s, t) <= delta / (2 * n) < tails(s - 1, np.arange(1, 2 * t)).min()
    assert 3 * s < sample_sizes(n, k, delta, "paper")[0]


def test_the_lemma_fails_no_more_often_than_delta():
    points, k, delta = oracle.blobs(60), 5, 0.5
    data, (s, t), table = loaded(points), sample_sizes(60, k, delta), oracle.distances(points, points)
    low, high = oracle.fair_radii(table, 3 * k), oracle.fair_radii(table, k)
    samples = (draw(data.blocks, data.counts, s, salt) for salt in range(500))
    rough = np.array([np.sort(oracle.distances(points, sample))[:, t - 1] for sample in samples])
    is_wrong = (rough < low) | (rough > high)
    assert 0 < is_wrong.any(axis=1).mean() <= delta and is_wrong.mean() <= delta / len(points)


def test_a_thousand_centers_among_a_hundred_million_embeddings_are_inside_the_limits():
    assert not choice.is_exact(Counts(10**8, 1e8, 384), Settings(1000))


def test_draws_are_in_proportion_to_weight():
    weights = np.array([500.0, 1, 30, 0.5, 100, 7])
    data = loaded(np.arange(6.0)[:, None], weights)
    counts = np.bincount(draw(data.blocks, data.counts, 50_000, 1)[:, 0].astype(int))
    assert chisquare(counts, 50_000 * weights / weights.sum()).pvalue > 0.001


@given(oracle.clouds(60, 400), st.integers(1, 8))
def test_sampled_radii_lie_between_those_for_3k_and_k(points, k):
    rows = fast(points, k).data.working.rows
    table = oracle.distances(rows.raw, points)
    assert (oracle.fair_radii(table, 3 * k) <= rows.radius * (1 + 1e-12)).all()
    assert (rows.radius <= oracle.fair_radii(table, k) * (1 + 1e-12)).all()


@given(oracle.clouds(60, 400), st.integers(1, 8), st.sampled_from([None, 5]))
def test_approximate_radii_are_one_to_five_times_the_true_ones(points, k, working_set):
    found = fast(points, k, working_set=working_set).groundwork().radii
    upper = (oracle.distances(points, found.points) + found.radii).min(axis=1)
    true = oracle.fair_radii(oracle.distances(points, points), k)
    assert len(found.points) <= 3 * k
    assert (true <= upper * (1 + 1e-12)).all() and (upper <= 5 * true * (1 + 1e-12)).all()


@given(oracle.clouds(60, 400), st.integers(1, 8), st.booleans(), st.sampled_from([0, 10**9]))
def test_distributed_selection_finds_the_exact_radii(monkeypatch, points, k, is_misled, crowded):
    monkeypatch.setattr("spark_fair.radii.exact._CROWDED_ROWS", crowded)
    weights = np.random.default_rng(k).pareto(1.5, len(points)) + 0.01
    problem = fast(points, k, weights=weights).data
    rows = np.flatnonzero(~problem.working.is_measured)
    if is_misled:  # bands that miss, on both sides
        bands = problem.working.estimator.bracket(problem.working.rows.raw[rows]) * np.where(rows % 2, 0.1, 10)[:, None]
        problem.working.estimator = SimpleNamespace(bracket=lambda raw: bands[: len(raw)])
    expected = oracle.fair_radii(oracle.distances(problem.working.rows.raw[rows], points), k, weights)
    assert exact_radii(problem, rows) == pytest.approx(expected, rel=1e-12)


@given(oracle.clouds(5, 16), st.integers(1, 4), alphas, st.sampled_from([0.01, 0.1, 1.0]), st.sampled_from([None, 1]))
def test_some_candidate_is_within_epsilon_of_the_optimum(points, k, alpha, epsilon, working_set):
    costs, fairnesses = oracle.all_solutions(points, k)
    assume((fairnesses <= alpha).any())
    optimum, problem = costs[fairnesses <= alpha].min(), prepared(points, k, working_set=working_set).data
    centers, radius = gonzalez(problem)
    candidates = cost_candidates(problem.working.space, problem.opened(centers), radius, epsilon)
    assert ((optimum <= candidates * (1 + 1e-12)) & (candidates <= optimum * (1 + epsilon) * (1 + 1e-12))).any()


def test_a_candidate_is_found_when_fairness_makes_the_optimum_far_dearer_than_k_center():
    points, weights = np.array([[0.0], [0.01], [100], [230]]), np.array([9.0, 9, 1, 1])
    costs, fairnesses = oracle.all_solutions(points, 3, weights)
    problem = prepared(points, 3, weights).data
    centers, radius = gonzalez(problem)
    candidates = cost_candidates(problem.working.space, problem.opened(centers), radius, 0.1)
    optimum = costs[fairnesses <= 1].min()
    assert optimum > 8 * radius
    assert ((optimum <= candidates) & (candidates <= 1.1 * optimum)).any()


@given(oracle.clouds(5, 16), st.integers(1, 4), alphas)
def test_fair_center_opens_at_most_k_at_the_optimum_and_doubles_both_figures(points, k, alpha):
    costs, fairnesses = oracle.all_solutions(points, k)
    assume((fairnesses <= alpha).any())
    optimum, problem = costs[fairnesses <= alpha].min() * (1 + 1e-12), prepared(points, k).data
    centers = FairCenter(problem, alpha, problem.working.rows.radius)(optimum)
    cost, fairness = oracle.rate(points, problem.opened(centers), k)
    assert cost <= 2 * optimum and fairness <= 2 * alpha * (1 + 1e-9)


@pytest.mark.parametrize("spoil", [lambda sample: sample[:1].repeat(len(sample), 0) + 1e3, lambda sample: sample * 50])
def test_a_misleading_sample_is_drawn_again_and_then_reported(monkeypatch, spoil):
    points, spoilt = oracle.blobs(600), []

    def draw_badly(*arguments):
        spoilt.append(len(spoilt) < bad_draws)
        return spoil(draw(*arguments)) if spoilt[-1] else draw(*arguments)

    monkeypatch.setattr(approx_fair_center, "draw", draw_badly)
    bad_draws = 2
    result = spark_fair.fit(points, 4, algorithm="fast", effort=0)
    assert spoilt == [True, True, False]
    assert oracle.rate(points, result.centers, 4)[1] <= result.fairness * (1 + 1e-12)
    bad_draws = math.inf
    with pytest.raises(spark_fair.SparkFairError, match="Sampling failed 4 times"):
        spark_fair.fit(points, 4, algorithm="fast", effort=0)


def test_more_than_3k_exact_radius_points_is_a_failure(monkeypatch):
    monkeypatch.setattr(approx_fair_center, "sample_sizes", lambda *_: (5000, 2))
    with pytest.raises(spark_fair.SparkFairError, match="more than 12 rows needed an exact radius"):
        spark_fair.fit(oracle.blobs(600), 4, algorithm="fast", effort=0)
