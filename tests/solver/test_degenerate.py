import math

import numpy as np
import pytest

import spark_fair
from spark_fair import InfeasibleError, SparkFairWarning
from tests import oracle


@pytest.fixture(params=[("exact", 0), ("exact", 1), ("fast", 0), ("fast", 1)], ids=lambda case: f"{case[0]}-{case[1]}")
def fit(request):
    algorithm, effort = request.param
    return lambda *given, **named: spark_fair.fit(*given, algorithm=algorithm, effort=effort, **named)


def test_one_center(fit):
    points = oracle.blobs(90)
    result, optimum = fit(points, 1), oracle.distances(points, points).max(axis=1).min()
    assert result.alpha_met and result.cost_lower_bound <= optimum <= result.cost * (1 + 1e-12) <= 2.1 * optimum


def test_as_many_centers_as_rows(fit):
    result = fit(points := oracle.blobs(12), 12)
    assert sorted(result.centers.tolist()) == sorted(points.tolist())
    assert (result.cost, result.fairness, result.cost_lower_bound, result.warnings) == (0, 0, 0, ())


@pytest.mark.parametrize("points", [[[3.0, 4.0]], [[3.0, 4.0]] * 50, [[0.0, 1.0], [-0.0, 1.0], [5.0, 5.0]]])
def test_fewer_distinct_points_than_k_are_all_returned(fit, points):
    with pytest.warns(SparkFairWarning, match="too few distinct points for k=3"):
        result = fit(points, 3)
    assert result.centers.tolist() == np.unique(points, axis=0).tolist()
    assert (result.cost, result.fairness, result.alpha_met, result.rows) == (0, 0, True, len(points))


def test_a_row_heavier_than_a_share_has_radius_zero_and_is_a_center(fit):
    points, weights = oracle.blobs(90), np.append(np.ones(89), 60)
    result = fit(points, 3, 1.5, weight=weights)
    assert points[-1].tolist() in result.centers.tolist()
    assert result.fairness == pytest.approx(oracle.rate(points, result.centers, 3, weights)[1], rel=0.01)


def test_plain_k_center_ignores_a_radius_of_zero(fit):
    points, weights = np.arange(31.0)[:, None], np.append(np.ones(30), 1e6)
    result = fit(points, 2, math.inf, weight=weights)
    assert result.alpha_met and result.cost_lower_bound <= 8 <= result.cost <= 16
    assert result.fairness == oracle.rate(points, result.centers, 2, weights)[1]


def test_rows_of_no_weight_take_no_part(fit):
    points = oracle.blobs(90)
    with_ghosts = fit(np.vstack([points, points[:5] + 1e4]), 3, weight=np.append(np.ones(90), np.zeros(5)))
    assert with_ghosts.centers.tolist() == fit(points, 3).centers.tolist()
    assert with_ghosts.rows == 95


def test_points_across_the_date_line_are_neighbours(fit):
    longitudes = (np.linspace(179, 181, 40) + 180) % 360 - 180
    assert fit(np.column_stack([np.zeros(40), longitudes]), 1, metric="haversine").cost < 230


@pytest.mark.parametrize("scale", ["none", "standard"])
def test_coordinates_near_a_billion_that_differ_by_one(fit, scale):
    points = np.column_stack([np.arange(60.0), np.arange(60.0) % 2]) + 1e9
    result, units = fit(points, 4, scale=scale), (points - 1e9).std(axis=0) if scale == "standard" else 1
    cost, fairness = oracle.rate((points - 1e9) / units, (result.centers - 1e9) / units, 4)
    assert result.cost == pytest.approx(cost, rel=1e-12)
    assert result.fairness == pytest.approx(fairness, rel=0.01)


def test_no_solution_names_an_alpha_that_works(fit):
    points = np.arange(120.0)[:, None]
    with pytest.raises(InfeasibleError, match=r"No solution exists for alpha=0\.05") as raised:
        fit(points, 4, 0.05)
    assert f"alpha={raised.value.workable_alpha:g} works" in str(raised.value)
    assert spark_fair.fit(points, 4, raised.value.workable_alpha).alpha_met


def test_a_row_at_the_mean_has_a_distance_under_scaled_angles(fit):
    points = np.array([[1.0, 1], [3, 1], [1, 3], [3, 3], [2, 2]])
    assert fit(points, 1, math.inf, metric="angular", scale="standard").cost_lower_bound <= math.pi / 2 + 1e-12
    assert spark_fair.fit(points, 1, math.inf, metric="angular", scale="standard").centers.tolist() == [[2, 2]]
