import numpy as np
import pytest
from scipy.spatial.distance import cdist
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
