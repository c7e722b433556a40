import numpy as np
import pytest

import spark_fair
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
POINTS = oracle.blobs(500)


@pytest.fixture(scope="module")
def before():
    return spark_fair.fit(POINTS, 10, 1.4)


def test_unchanged_rows_keep_every_center_and_number_whatever_the_seed(before):
    after = spark_fair.fit(POINTS, 10, 1.4, seed=5, previous=before)
    assert after.centers.tolist() == before.centers.tolist()
    assert (after.changes.kept, after.changes.moved) == (tuple(range(10)), {})


@pytest.mark.parametrize("working_set", [None, 150])
def test_a_center_that_has_gone_is_replaced_nearby_under_its_number(before, working_set):
    points = POINTS[(before.centers[4] != POINTS).any(axis=1)]
    fresh, after = (spark_fair.fit(points, 10, 1.4, previous=old, working_set=working_set) for old in (None, before))
    assert after.alpha_met and after.cost <= 1.05 * fresh.cost
    assert len(after.changes.kept) >= 8
    assert after.centers[list(after.changes.kept)].tolist() == before.centers[list(after.changes.kept)].tolist()
    assert after.changes.moved[4] == pytest.approx(np.linalg.norm(after.centers[4] - before.centers[4]))


def test_centers_move_when_keeping_them_would_cost_too_much(before):
    points = np.vstack([POINTS, [[200.0, 200.0]]])
    fresh, after = (spark_fair.fit(points, 10, 1.4, previous=old) for old in (None, before))
    assert after.alpha_met and after.cost <= 1.05 * fresh.cost
    assert [200, 200] in after.centers[list(after.changes.moved)].tolist()


def test_centers_that_miss_alpha_stay_if_they_are_within_one_percent_of_a_new_fit():
    points = np.random.default_rng(5).random((300, 2))
    old = spark_fair.fit(points[1:], 10, 0.7)
    fresh, after = (spark_fair.fit(points[:-1], 10, 0.7, previous=start) for start in (None, old))
    strict = spark_fair.fit(points[:-1], 10, 0.7, previous=old, stability=0.0)
    assert 0.7 < fresh.fairness < after.fairness <= 1.01 * fresh.fairness
    assert after.centers.tolist() == old.centers.tolist()
    assert strict.fairness <= fresh.fairness and strict.cost <= fresh.cost


@pytest.mark.parametrize(("k", "added", "removed"), [(12, (10, 11), ()), (8, (), (8, 9))])
def test_numbers_have_no_gaps_when_k_changes(before, k, added, removed):
    changes = spark_fair.fit(POINTS, k, 1.4, previous=before, stability=1.0).changes
    assert (changes.added, changes.removed) == (added, removed)
    assert sorted([*changes.kept, *changes.moved, *changes.added]) == list(range(k))
    assert len(changes.kept) >= 4
