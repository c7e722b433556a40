"""The goals as a Python caller meets them: the keys and columns of a sweep, and the warning of empty centers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import spark_fair
from spark_fair import LimitError, SparkFairWarning

INF = float("inf")
# Two towns of three districts each, and two farms far away. Four centers reach everyone within 6 only with both farms.
REGION = pd.DataFrame({"x": [0, 3, 6, 40, 43, 46, 100, 160], "people": [900, 900, 900, 900, 900, 900, 2, 3]})


def fit(k=4, **settings):
    return spark_fair.fit(REGION, k, INF, features="x", weight="people", **settings)


def idle_warnings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SparkFairWarning)
        call()
    return [str(each.message) for each in caught if "almost nobody" in str(each.message)]


def test_centers_that_serve_almost_nobody_are_warned_of_with_the_remedies():
    (warning,) = idle_warnings(fit)
    assert "2 of the 4 centers serve almost nobody: 0.093% of the weight" in warning
    assert "from 2 to 2,700" in warning
    assert all(remedy in warning for remedy in ("outliers", "slack", "objective='mean'"))


@pytest.mark.parametrize("remedy", [{"outliers": 0.01}, {"slack": 100}, {"objective": "mean"}])
def test_each_remedy_ends_that_warning(remedy):
    assert idle_warnings(lambda: fit(**remedy)) == []


def test_fixed_centers_are_not_blamed():
    assert idle_warnings(lambda: fit(fixed_centers=REGION.tail(2))) == []


def test_a_sweep_warns_once_and_names_the_case():
    (warning,) = idle_warnings(lambda: spark_fair.sweep(REGION, [2, 4, 5], INF, features="x", weight="people"))
    assert warning.startswith("In the case k = 4, alpha = inf: ") and "2 cases" in warning


@pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
class TestSweep:
    @staticmethod
    def sweep(k, **settings):
        return spark_fair.sweep(REGION, k, INF, features="x", weight="people", **settings)

    def test_only_several_slacks_lengthen_the_keys(self):
        assert list(self.sweep(4, slack=0.5).fits) == [(4, INF)]
        result = self.sweep(4, slack=[100, 0])
        assert list(result.fits) == [(4, INF, 0), (4, INF, 100)]
        assert result.table.slack.tolist() == [0, 100]
        for fitted, mean in zip(result.fits.values(), result.table.mean_distance, strict=True):
            distances = np.abs(REGION.x.to_numpy()[:, None] - fitted.centers[:, 0]).min(axis=1)
            assert mean == approx(np.average(distances, weights=REGION.people))
        assert result.table.mean_distance[1] < result.table.mean_distance[0]

    def test_an_unmet_limit_is_a_row_that_does_not_blame_alpha(self):
        result = self.sweep([3, 4, "auto"], distance_limit=3)
        table = result.table
        assert list(result.fits) == [(4, INF), ("auto", INF)]
        assert (table.k.tolist(), table.auto_k.tolist()) == ([3, 4, 4], [False, False, True])
        assert table.limit_met.tolist() == [False, True, True]
        assert table.workable_k[0] == 4 and table.alpha_feasible[0] is pd.NA


def test_an_unmet_limit_names_a_k_that_meets_it():
    with pytest.raises(LimitError) as caught:
        fit(3, distance_limit=3)
    assert caught.value.workable_k == 4
