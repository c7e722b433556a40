"""Each way in which the search and the proof reach distances, against the plain table."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_fair.core.geometry import Geometry
from spark_fair.data.net import WHOLE
from spark_fair.data.points.grid import MASS, grid_cover
from spark_fair.data.points.net import PointNet
from spark_fair.data.points.wide_net import WideNet
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.space import EUCLIDEAN
from spark_fair.kernels.swaps import UNCOVERED, SwapLimits, coverage_of, swap_search
from spark_fair.passes.measures import Goal
from tests import oracle
from tests.solver.stages import prepared


@st.composite
def nets(draw):
    """A net whose sites are not its rows, a goal, which sites cover which rows, and random numbers."""
    metric, seed = draw(st.sampled_from(oracle.METRICS)), draw(st.integers(0, 999))
    points = oracle.blobs(
        draw(st.integers(60, 900)), 2 if metric == "haversine" else draw(st.sampled_from([2, 3, 7])), seed
    )
    geometry, random, rows, sites = Geometry(metric), np.random.default_rng(seed), points[::2], points[1::2]
    table, space = oracle.distances(rows, sites, metric), geometry.space
    leaves = [leaves_of(space, geometry.embed(part), draw(st.sampled_from([3, 64]))) for part in (rows, sites)]
    radii = random.uniform(0.05, 1, len(rows)) * table.mean()
    kind = draw(st.sampled_from([PointNet, WideNet])) if space.kind == EUCLIDEAN else PointNet
    net = kind(space, *leaves, table.argmin(axis=1), geometry.embed(rows[:0]), 4).view(radii)
    goal = Goal(draw(st.sampled_from([1.0, np.inf])), 0.5 * table.mean())
    return net, goal, table, table <= np.minimum(goal.alpha * radii, goal.cost)[:, None], random


def matrix_of(cover):
    by_site = np.zeros((len(cover.site_starts) - 1, len(cover.row_starts) - 1), bool)
    by_row = by_site.copy()
    by_site[cover.rows, np.repeat(np.arange(by_site.shape[1]), np.diff(cover.row_starts))] = True
    by_row[np.repeat(np.arange(len(by_row)), np.diff(cover.site_starts)), cover.sites] = True
    assert (by_site == by_row).all()
    return by_site


@given(nets())
def test_a_model_lists_who_covers_whom_and_loses_only_dominated_sites(case):
    net, goal, _, covers, _ = case
    rows, later = np.arange(0, net.row_count, 3), np.arange(1, net.row_count, 5)
    model = net.model(goal, rows, np.arange(net.site_count), np.array([0, 1]))
    assert (matrix_of(model.cover) == covers[rows][:, model.sites]).all()
    assert model.sites[model.heir[:2]].tolist() == [0, 1]
    assert (covers[rows] <= covers[rows][:, model.sites[model.heir]] & (model.heir >= 0)).all()
    assert (matrix_of(net.extended(model, goal, later).cover) == covers[np.append(rows, later)][:, model.sites]).all()


@given(nets())
def test_a_meeting_finds_every_missed_row_and_the_cost(case):
    net, goal, table, covers, random = case
    centers = random.choice(net.site_count, 6, replace=False)
    missed, cost, is_fair = net.missed(goal, centers, net.row_count)
    served = table[:, centers].min(axis=1)
    assert sorted(missed) == np.flatnonzero(~covers[:, centers].any(axis=1)).tolist()
    assert set(missed) == {row for part in range(3) for row in net.missed(goal, centers, net.row_count, (part, 3))[0]}
    assert (cost, is_fair) == (pytest.approx(served.max()), (served / net.radii).max() <= goal.alpha)
    assert net.rate(centers) == pytest.approx(((served / net.radii).max(), served.max()))


@given(nets())
def test_loads_peaks_and_thin_cover(case):
    net, goal, _, covers, random = case
    rows, sites = random.choice(net.row_count, 25, replace=False), random.choice(net.site_count, 25, replace=False)
    amounts = random.integers(1, 9, 25) / 8
    loads, peaks = net.loads(goal, rows, amounts, 0.5, WHOLE)
    expected = amounts @ covers[rows]
    assert sorted(net.overloaded(loads, 1.0, net.site_count)) == np.flatnonzero(expected > 1).tolist()
    assert peaks.tolist() == np.maximum((covers[rows] * expected).max(axis=1), 0.5).tolist()
    thin = net.thinly_covered(goal, sites, amounts, 1.0, net.row_count, WHOLE)
    assert sorted(thin) == np.flatnonzero(covers[:, sites] @ amounts < 1).tolist()


@given(nets(), st.integers(0, 60))
def test_the_coverage_state_is_what_a_recount_gives_after_any_number_of_swaps(case, steps):
    net, goal, *_ = case
    model = net.model(goal, np.arange(net.row_count), np.arange(net.site_count), np.arange(4))
    homes, covers = np.isin(model.sites, np.arange(4)), matrix_of(model.cover)
    state = coverage_of(model.cover, model.heir[:4].copy(), np.ones(net.row_count, np.int64), 2)
    swap_search(model.cover, state, homes, SwapLimits(steps, 10, 3), steps)
    times = covers[:, state.centers].sum(axis=1)
    owners = np.select([times == 0, times == 1], [4, covers[:, state.centers].argmax(axis=1)], 5)
    assert len(set(state.centers)) == 4 and homes[state.centers].sum() >= 2
    assert (state.times_covered.tolist(), state.owner.tolist()) == (times.tolist(), owners.tolist())
    assert state.losses.tolist() == np.bincount(owners, state.weights, 6).tolist()
    assert sorted(state.uncovered[: state.totals[UNCOVERED]]) == np.flatnonzero(times == 0).tolist()


@pytest.mark.parametrize("far", [0, 1e4, 1e30])
def test_a_product_in_float32_decides_no_close_call(far):
    points = np.round(oracle.blobs(300, 64))
    points[:100] += far
    geometry, table, everyone = Geometry("euclidean"), oracle.distances(points, points), np.arange(300)
    leaves, radii = leaves_of(geometry.space, points), np.sort(table)[everyone, everyone % 50]
    net = WideNet(geometry.space, leaves, leaves, everyone, points[:0], 4).view(radii)
    model = net.model(Goal(1.0, np.inf), everyone, everyone, everyone)
    assert (matrix_of(model.cover) == (table <= radii[:, None])).all()


def test_the_grid_keeps_all_the_weight_and_a_row_near_every_row():
    points = oracle.blobs(45_000)
    made = prepared(points, 10, algorithm="fast", working_set=500)
    cells, mesh = grid_cover(made.data.blocks, len(points), 3000, 4.0)
    assert 2000 < len(cells.rows) < 4500
    assert cells.masses.sum() == pytest.approx(MASS)
    assert Geometry("euclidean").nearest(points, cells.rows.raw)[1].max() <= 2 * mesh * 4.0
