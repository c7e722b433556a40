"""The longest distance under capacities, where a sample with large clusters stands for the rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow
from scipy.spatial.distance import cdist

import spark_fair
from spark_fair.solver.capacity import large_clusters, sample, search, tolls
from tests.solver.capacity.test_planning import crowded, fair_radii, loads

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")

MAINLAND = crowded(3000)
ISLANDS = np.random.default_rng(1).random((12, 2)) / 10 + np.repeat([[-8, 0], [0, 9]], 6, axis=0)
POINTS = np.vstack([MAINLAND, ISLANDS])
MOST = int(1.4 * len(POINTS) / 8)  # Six centers can hold the mainland, which leaves one for each island.


@pytest.fixture(autouse=True)
def levelled(monkeypatch):
    """Gives the driver few rows, and checks that they were levelled."""
    monkeypatch.setattr(sample, "_WHOLE_ROWS", 0)
    monkeypatch.setattr(sample, "_SAMPLE_ROWS", (700, 700))
    monkeypatch.setattr(tolls, "_PASS_ROWS", (400, 400))
    monkeypatch.setattr(search, "_MOST_WORK", 2e9)
    calls, level = [], large_clusters.LargeClusterSearch._levelled
    monkeypatch.setattr(large_clusters.LargeClusterSearch, "_levelled", lambda *given: calls.append(1) or level(*given))
    yield
    assert calls


def least_longest(points, centers, most):
    """Bisect for the least distance within which a maximum flow places every row."""
    table, n, k = cdist(points, centers), len(points), len(centers)
    lengths = np.unique(table)
    low, high = 0, len(lengths) - 1
    while low < high:
        rows, clusters = np.nonzero(table <= lengths[middle := (low + high) // 2])
        tails = np.concatenate([np.full(n, n + k), rows, n + np.arange(k)])
        heads = np.concatenate([np.arange(n), n + clusters, np.full(k, n + k + 1)])
        room = np.append(np.ones(n + len(rows), np.int32), np.full(k, most, np.int32))
        placed = maximum_flow(csr_array((room, (tails, heads)), (n + k + 2,) * 2), n + k, n + k + 1).flow_value
        low, high = (low, middle) if placed == n else (middle + 1, high)
    return lengths[low]


@pytest.mark.parametrize(("alpha", "seed"), [("auto", 0), ("auto", 1), (2.5, 2), (np.inf, 3)])
def test_no_island_loses_its_center(alpha, seed):
    result = spark_fair.fit(POINTS, 8, alpha, capacity=MOST, seed=seed)
    distances = result.model.nearest(POINTS)[1]
    assert loads(result, POINTS).max() <= MOST
    assert result.cost == distances.max() < 1.5
    assert result.alpha_met
    assert (distances / fair_radii(POINTS, np.ones(len(POINTS)), 8, POINTS)).max() <= result.alpha


def test_catchments_come_near_the_least_longest_distance():
    centers = MAINLAND[:6]
    result = spark_fair.audit(MAINLAND, centers, capacity=510, objective="worst")
    assert np.bincount(result.model.nearest(MAINLAND)[0]).max() <= 510
    assert result.cost <= 1.02 * least_longest(MAINLAND, centers, 510)


def test_a_limit_and_least_loads_hold_for_all_rows():
    result = spark_fair.fit(MAINLAND, 6, balance=1.1, min_load=400, distance_limit=0.75)
    assert 400 <= loads(result, MAINLAND).min() <= loads(result, MAINLAND).max() <= 550
    assert result.model.nearest(MAINLAND)[1].max() <= 0.75


def test_sites_that_are_too_small_together_are_not_chosen():
    sites = np.random.default_rng(2).random((40, 2)) ** 2
    listed = {"x": sites[:, 0], "y": sites[:, 1], "beds": np.where(sites.sum(axis=1) < 0.4, 100, 900)}
    rows = pd.DataFrame(MAINLAND, columns=["x", "y"])
    result = spark_fair.fit(rows, 5, features=["x", "y"], sites=pd.DataFrame(listed), capacity_column="beds")
    assert (loads(result, MAINLAND) <= listed["beds"][cdist(result.centers, sites).argmin(axis=1)]).all()


def test_a_second_night_keeps_alpha_and_most_centers():
    first = spark_fair.fit(MAINLAND[30:], 6, balance=1.1)
    second = spark_fair.fit(MAINLAND[:-30], 6, balance=1.1, previous=first, stability=0.1)
    assert loads(second, MAINLAND[:-30]).max() <= 1.1 * 2970 / 6
    assert second.alpha_met and len(second.changes.kept) >= 4


def test_a_slack_buys_a_shorter_mean():
    tight, loose = (spark_fair.fit(MAINLAND, 6, 3.0, balance=1.1, slack=slack) for slack in (0, 0.3))
    assert loose.mean_distance < tight.mean_distance
    assert loose.cost <= 1.3 * loose.cost_before_slack * (1 + 1e-9)
