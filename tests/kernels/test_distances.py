"""Pruning and float32 may save work, but every kernel must give what the plain table of exact distances gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_fair.core.geometry import Geometry
from spark_fair.kernels.bands import histograms, peak_loads
from spark_fair.kernels.leaves import leaves_of, only
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.ranks import rank_distances
from spark_fair.kernels.space import distances_to
from tests import oracle

DISTORTIONS = {
    "none": lambda points: points,
    "far from the origin": lambda points: points + 1e9,
    "huge": lambda points: points * 1e140,
    "tiny": lambda points: points * 1e-140,
    "with an outlier": lambda points: np.vstack([points[1:], np.full(points.shape[1], 1e30)]),
}


@st.composite
def cases(draw):
    """A space, leaves of rows, targets, the exact table between the two, and a source of random numbers."""
    metric = draw(st.sampled_from(oracle.METRICS))
    points = draw(oracle.clouds(20, 500, (2,) if metric == "haversine" else (1, 2, 5, 9, 13, 40)))
    geometry = Geometry(metric)
    if metric == "haversine":
        points = np.clip(points * [3, 6], [-90, -180], [90, 180])
    elif metric == "angular":
        points = points + 0.5
    else:
        points = DISTORTIONS[draw(st.sampled_from(list(DISTORTIONS)))](points)
    random, space, points = np.random.default_rng(len(points)), geometry.space, geometry.embed(points)
    targets = points[random.integers(len(points), size=draw(st.sampled_from([1, 7, 300])))]
    table = np.array([distances_to(space, points, i, targets, np.empty(len(targets))) for i in range(len(points))])
    return space, leaves_of(space, points, draw(st.sampled_from([1, 5, 64, 300]))), targets, table, random


@pytest.mark.parametrize("metric", oracle.METRICS)
@pytest.mark.parametrize("width", [2, 3, 4, 7])
def test_distances_match_their_definitions(metric, width):
    points = oracle.blobs(50, 2 if metric == "haversine" else width) * 2
    cluster, served = Geometry(metric).nearest(points, points[:4])
    table = oracle.distances(points, points[:4], metric)
    assert cluster.tolist() == table.argmin(axis=1).tolist()
    assert served == pytest.approx(table.min(axis=1), rel=1e-10)


def test_two_names_for_one_place_on_the_globe_are_no_distance_apart():
    places, others = np.array([[10, 180], [90, 5], [-5, 350.0]]), np.array([[10, -180], [90, -70], [-5, -10.0]])
    assert Geometry("haversine").nearest(places, others)[1].tolist() == [0, 0, 0]


@given(cases())
def test_leaves_hold_each_point_once_within_their_radius(case):
    space, leaves, *_ = case
    assert sorted(leaves.order) == list(range(len(leaves.points)))
    for leaf, members in enumerate(np.split(leaves.order, leaves.starts[1:-1])):
        gaps = distances_to(space, leaves.pivots, leaf, leaves.points[members], np.empty(len(members)))
        assert gaps.max() <= leaves.radii[leaf]


def test_small_clusters_in_many_dimensions_get_a_leaf_each():
    random = np.random.default_rng(0)
    cluster = np.repeat(np.arange(4), 60)
    points = 10 * random.standard_normal((4, 64))[cluster] + random.standard_normal((240, 64))
    leaves = leaves_of(Geometry("euclidean").space, points, 512)
    held = [set(cluster[members]) for members in np.split(leaves.order, leaves.starts[1:-1])]
    assert sorted(held, key=min) == [{0}, {1}, {2}, {3}]


@given(cases(), st.sampled_from([0, 1, -1]))
def test_nearest_with_handicaps_and_ties_to_the_lower(case, sign):
    space, leaves, targets, table, random = case
    offsets, is_wanted = sign * random.choice(table.ravel(), len(targets)), random.random(len(table)) < 0.7
    winners, values = nearest(space, only(leaves, is_wanted), targets, offsets)
    assert winners.tolist() == np.where(is_wanted, (table + offsets).argmin(axis=1), -1).tolist()
    assert values.tolist() == np.where(is_wanted, (table + offsets).min(axis=1), np.inf).tolist()


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_nearest_of_thousands_for_a_few_rows_of_each_leaf(metric):
    geometry, random = Geometry(metric), np.random.default_rng(0)
    points, targets = (geometry.embed(random.uniform(-60, 60, (count, 2))) for count in (3000, 2500))
    offsets, is_wanted = -random.random(len(targets)), random.random(len(points)) < 0.1
    winners, values = nearest(geometry.space, only(leaves_of(geometry.space, points), is_wanted), targets, offsets)
    table = offsets + [distances_to(geometry.space, points, i, targets, np.empty(2500)) for i in range(3000)]
    assert winners.tolist() == np.where(is_wanted, table.argmin(axis=1), -1).tolist()
    assert values.tolist() == np.where(is_wanted, table.min(axis=1), np.inf).tolist()


@given(cases(), st.booleans(), st.lists(st.integers(1, 40), min_size=1, max_size=3))
def test_rank_distances(case, is_weighted, ks):
    space, leaves, targets, table, random = case
    weights = np.ceil(random.pareto(1, len(targets))) if is_weighted else np.ones(len(targets))
    ks = sorted(ks, reverse=True)
    needs = weights.sum() / np.array(ks) * (1 - 1e-12)
    found = rank_distances(space, leaves, leaves_of(space, targets, 16), weights, needs)
    assert found.T.tolist() == [oracle.fair_radii(table, k, weights).tolist() for k in ks]


@given(cases(), st.sampled_from([1, 8]))
def test_histograms_account_for_every_row_in_a_closed_band(case, heaviest):
    space, leaves, targets, table, random = case
    bands = np.sort(np.take_along_axis(table, random.integers(len(table), size=(2, len(targets))), 0).T.copy())
    weights, cells = random.integers(1, heaviest + 1, len(table)).astype(float), np.zeros((len(targets), 5, 3))
    cells[:, :, 1] = np.inf
    below = histograms(space, leaves, weights, targets, bands, cells)
    assert below.tolist() == (weights @ (table < bands[:, 0])).tolist()
    assert cells[:, :, 0].sum(axis=1).tolist() == (weights @ ((table >= bands[:, 0]) & (table <= bands[:, 1]))).tolist()
    for weight, least, greatest in cells.transpose(1, 2, 0):
        assert weight.tolist() == (weights @ ((table >= least) & (table <= greatest))).tolist()


@given(cases())
def test_peak_loads(case):
    space, leaves, targets, table, random = case
    reach = table[random.integers(len(table), size=len(targets)), np.arange(len(targets))]
    prices, peaks, is_covered = (
        random.integers(1, 99, len(targets)).astype(float),
        np.zeros(len(targets)),
        table <= reach,
    )
    light = random.choice(is_covered @ prices)
    loads = peak_loads(space, leaves, targets, reach, prices, light, peaks)
    assert loads.tolist() == np.where(is_covered @ prices > light, is_covered @ prices, 0).tolist()
    assert peaks.tolist() == (is_covered * loads[:, None]).max(axis=0).tolist()
