"""Regions, centring, and fits with so many centers that they use both."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spark_fair
from spark_fair.core.geometry import Geometry
from spark_fair.data.net import Clusters
from spark_fair.data.parameters import NET
from spark_fair.data.points.plane_net import PlaneNet
from spark_fair.engines import local, threads
from spark_fair.kernels.leaves import leaves_of
from spark_fair.passes.measures import Goal
from spark_fair.solver.cover.regions import cut_into_regions, patches_of, region_count, regions_of
from tests import oracle
from tests.solver.test_promise import assert_true_to

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
POINTS = oracle.blobs(2500, seed=2)


@pytest.fixture
def few_are_many(monkeypatch):
    """Forty centers then make two regions."""
    monkeypatch.setattr("spark_fair.solver.worst.workspace._EPOCH_WORK", 1e8)
    monkeypatch.setattr("spark_fair.solver.worst.workspace._USUAL_K", 5)
    monkeypatch.setattr("spark_fair.solver.cover.regions._ONE_REGION", 10)
    monkeypatch.setattr("spark_fair.solver.total.ground._REGION_CENTERS", 5)
    monkeypatch.setattr("spark_fair.data.net.NET", replace(NET, large_k=10))


@st.composite
def planes(draw):
    """A net, its table of distances, each row's reach under the goal, the goal, and some centers."""
    metric = draw(st.sampled_from(["euclidean", "manhattan", "chebyshev", "haversine"]))
    seed = draw(st.integers(0, 999))
    points = oracle.blobs(draw(st.integers(20, 400)), 2, seed)
    geometry, random, table = Geometry(metric), np.random.default_rng(seed), oracle.distances(points, points, metric)
    leaves = leaves_of(geometry.space, geometry.embed(points), 16)
    radii = random.uniform(0.2, 1, len(points)) * table.mean()
    centers = random.choice(len(points), draw(st.integers(1, 12)), replace=False)
    net = PlaneNet(geometry.space, leaves, leaves, np.arange(len(points)), leaves.points[:0], len(centers))
    goal = Goal(1.0, 0.6 * table.mean())
    return net.view(radii), table, np.minimum(radii, goal.cost), goal, centers


@given(planes())
def test_a_cluster_is_needy_if_one_of_its_rows_is_out_of_reach(case):
    net, table, reach, goal, centers = case
    cluster, is_needy = net.clusters(goal, centers)
    assert cluster.tolist() == table[:, centers].argmin(axis=1).tolist()
    assert set(np.flatnonzero(is_needy)) == set(cluster[table[:, centers].min(axis=1) > reach])


@given(planes())
def test_centring_finds_the_best_row_of_each_cluster(case):
    net, table, reach, goal, centers = case
    cluster = table[:, centers].argmin(axis=1)
    for place, center in enumerate(net.centred(goal, centers)):
        own = cluster == place
        worst = (table[own] / reach[own, None]).max(axis=0)
        assert own[center] and worst[center] <= worst[own].min() * 1.03  # on the globe it compares chords


@given(planes())
def test_a_part_measures_as_the_whole_does(case):
    net, table, reach, goal, _ = case
    rows = np.arange(0, len(table), 2)
    part = net.part(rows, 2)
    served = table[rows][:, rows[:2]].min(axis=1)
    assert part.served(np.arange(2)) == pytest.approx(served, abs=1e-9)
    assert set(part.missed(goal, np.arange(2), len(rows))[0]) == set(np.flatnonzero(served > reach[rows]))


@pytest.mark.parametrize("k", [450, 1000, 5003])
def test_regions_share_out_all_centers_and_rows_evenly(k):
    random = np.random.default_rng(k)
    places, cluster = random.random((k, 2)), random.integers(k, size=3 * k)
    cut = cut_into_regions(places, Clusters(cluster, np.ones(k, bool)), random.random(k), random)
    for regions in (cut, regions_of(patches_of(places, region_count(k), random), cluster)):
        assert len(regions) == region_count(k) > 1
        assert sorted(np.concatenate([region.slots for region in regions])) == list(range(k))
        for slots, rows in regions:
            assert rows.tolist() == np.flatnonzero(np.isin(cluster, slots)).tolist()
            assert len(slots) == pytest.approx(k / len(regions), rel=0.02)


@pytest.mark.parametrize("settings", [{}, {"working_set": 1000, "algorithm": "fast"}, {"metric": "haversine"}])
def test_a_fit_by_regions_is_true_and_near_its_bound(few_are_many, settings):
    result = spark_fair.fit(POINTS, 40, 1.5, **settings)
    assert_true_to(POINTS, result)
    assert result.alpha_met and result.cost <= 1.2 * result.cost_lower_bound
    assert oracle.proves(result.proof, POINTS, 40, 1.5, result.cost_lower_bound, metric=result.settings.metric)


def test_fixed_centers_stay_and_count_in_every_region(few_are_many):
    fixed = POINTS[:8] + 0.01
    result = spark_fair.fit(POINTS, 48, 1.5, fixed_centers=fixed)
    assert_true_to(POINTS, result)
    assert result.alpha_met and result.cost <= 1.2 * result.cost_lower_bound
    assert oracle.distances(fixed, result.centers).min(axis=1).max() == 0


@pytest.mark.parametrize("alpha", [0.8, 0.95])
def test_easing_ends_at_an_alpha_that_cannot_be_met_and_proves_that(few_are_many, alpha):
    result = spark_fair.fit(np.random.default_rng(0).random((2000, 2)), 40, alpha)
    assert not result.alpha_met and result.alpha_feasible is False and result.fairness < 1.3


@pytest.mark.parametrize("alpha", [1.4, math.inf])
def test_neither_cores_nor_blocks_have_a_say_in_regions(few_are_many, monkeypatch, alpha):
    answers = []
    for cores in (1, 5):
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        monkeypatch.setattr(local, "block_count", lambda *_, cores=cores: cores)
        result = spark_fair.fit(POINTS, 40, alpha, working_set=1000, algorithm="fast")
        answers.append((result.centers.tolist(), result.cost_lower_bound))
    assert answers[0] == answers[1]
