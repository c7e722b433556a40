import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from spark_fair.core.geometry import Geometry
from spark_fair.core.model import Model
from spark_fair.report.charts.projection import choose_view
from tests.api.brute_force import great_circle

RANDOM = np.random.default_rng(0).uniform(-1, 1, (50, 2))


def on_paper(points, geometry):
    view = choose_view(Model(points[:1], ("v",), geometry), points)
    return view.place(points) * [1, view.aspect]


@pytest.mark.parametrize("middle", [(51, 10), (-17, 180), (85, -40)], ids=["Europe", "date line", "Arctic"])
def test_a_map_has_true_proportions_and_north_up(middle):
    points = middle + 4 * RANDOM
    points[:, 1] = (points[:, 1] + 180) % 360 - 180
    places = on_paper(points, Geometry("haversine"))
    np.testing.assert_allclose(squareform(pdist(places)), great_circle(points, points), rtol=0.003, atol=1e-3)
    assert np.corrcoef(places[:, 0], RANDOM[:, 1])[0, 1] > 0.8 and np.corrcoef(places[:, 1], RANDOM[:, 0])[0, 1] > 0.99


def test_scaled_features_are_drawn_in_proportion_to_their_distances():
    spread = np.array([3.0, 500.0])
    places = on_paper(RANDOM * spread, Geometry("euclidean", np.zeros(2), spread))
    np.testing.assert_allclose(pdist(places), 3 * pdist(RANDOM))


@pytest.mark.parametrize("width", [3, 200])
def test_a_plane_in_more_dimensions_is_found(width):
    plane = np.linalg.qr(np.random.default_rng(1).normal(size=(width, 2)))[0]
    np.testing.assert_allclose(pdist(on_paper(RANDOM @ plane.T + 7, Geometry("euclidean"))), pdist(RANDOM))
