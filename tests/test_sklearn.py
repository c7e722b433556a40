import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import spark_fair
from spark_fair.sklearn import FairKCenter
from tests import oracle


@pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
@parametrize_with_checks([FairKCenter(3, alpha=2.0)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_it_gives_the_centers_of_fit_and_their_rows():
    points = oracle.blobs(200)
    weights = np.arange(200) % 4
    estimator = FairKCenter(4, alpha=1.5, metric="manhattan")
    labels = estimator.fit_predict(points, sample_weight=weights)
    expected = spark_fair.fit(points, 4, 1.5, weight=weights, metric="manhattan").centers
    assert points[estimator.medoid_indices_].tolist() == estimator.cluster_centers_.tolist() == expected.tolist()
    distances = cdist(points, expected, "cityblock")
    assert np.allclose(estimator.transform(points), distances) and labels.tolist() == distances.argmin(axis=1).tolist()


def test_a_square_matrix_gives_medoids_and_a_missed_alpha_a_warning():
    distances = cdist(*[oracle.blobs(40)] * 2)
    with pytest.warns(spark_fair.SparkFairWarning, match="miss alpha=0.7"):
        estimator = FairKCenter(3, alpha=0.7, metric="precomputed").fit(distances)
    assert estimator.transform(distances).tolist() == distances[:, estimator.medoid_indices_].tolist()


def test_the_score_is_the_negated_inertia_so_that_a_grid_search_works():
    points = oracle.blobs(60)
    weights = np.arange(60) % 3
    for objective, power in (("mean", 1), ("squares", 2)):
        estimator = FairKCenter(3, alpha=np.inf, objective=objective).fit(points, sample_weight=weights)
        expected = weights @ cdist(points, estimator.cluster_centers_).min(axis=1) ** power
        assert estimator.inertia_ == pytest.approx(expected) == -estimator.score(points, sample_weight=weights)
    search = GridSearchCV(FairKCenter(alpha=np.inf, effort=0), {"n_clusters": [1, 6]}, cv=2).fit(
        np.tile(points, (2, 1))
    )
    assert search.best_params_ == {"n_clusters": 6}


def test_a_triangle_is_labelled_as_it_is_fitted_and_a_row_without_weight_is_no_center():
    distances = cdist(*[oracle.blobs(12)] * 2)
    whole = FairKCenter(2, alpha=np.inf, metric="precomputed").fit(distances)
    with pytest.warns(spark_fair.SparkFairWarning):
        half = FairKCenter(2, alpha=np.inf, metric="precomputed").fit(np.triu(distances))
    assert half.labels_.tolist() == whole.labels_.tolist() and half.inertia_ == pytest.approx(whole.inertia_)
    weights = ~np.isin(np.arange(12), whole.medoid_indices_)
    assert weights[whole.fit(distances, sample_weight=weights * 1.0).medoid_indices_].all()
