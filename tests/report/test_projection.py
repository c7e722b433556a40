import numpy as np
import pytest
from scipy.spatial.distance import pdist

from spark_fair.assignment import Assignment
from spark_fair.core.geometry import Geometry
from spark_fair.model import Model
from spark_fair.report.still_map import choose_view

RANDOM = np.random.default_rng(0).uniform(-1, 1, (50, 2))


def on_paper(points, geometry):
    view = choose_view(Model(Assignment(geometry, points[:1]), ("v",)), points)
    return view.place(points) * [1, view.aspect]


def test_scaled_features_are_drawn_in_proportion_to_their_distances():
    spread = np.array([3.0, 500.0])
    places = on_paper(RANDOM * spread, Geometry("euclidean", np.zeros(2), spread))
    np.testing.assert_allclose(pdist(places), 3 * pdist(RANDOM))


@pytest.mark.parametrize("points", [np.ones((1, 3)), np.ones((4, 3)), np.eye(3)[:2], np.outer(range(5), [1.0, 2, 2])])
def test_rows_that_span_no_plane_are_drawn_too(points):
    np.testing.assert_allclose(pdist(on_paper(points, Geometry("euclidean"))), pdist(points), atol=1e-9)


@pytest.mark.parametrize("width", [3, 200])
def test_a_plane_in_more_dimensions_is_found(width):
    plane = np.linalg.qr(np.random.default_rng(1).normal(size=(width, 2)))[0]
    np.testing.assert_allclose(pdist(on_paper(RANDOM @ plane.T + 7, Geometry("euclidean"))), pdist(RANDOM))
