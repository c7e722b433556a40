"""The way of large inputs, forced on small ones: a sample places the centers, and passes find the tolls."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import spark_fair
from spark_fair import InfeasibleError, InputError, assignment
from spark_fair.core.geometry import Geometry
from spark_fair.engines import local
from spark_fair.solver.capacity import sample, search, tolls
from tests.cli.conftest import cli, in_empty_folder, no_report
from tests.solver.capacity.test_planning import XY, crowded, fair_radii, loads

__all__ = ["cli", "in_empty_folder", "no_report"]

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")

POINTS = crowded(2000)
WEIGHTS = np.random.default_rng(1).integers(1, 9, len(POINTS)) * 1.0
MEAN = {"k": 5, "alpha": np.inf, "objective": "mean"}


@pytest.fixture(autouse=True)
def few_rows_on_the_driver(monkeypatch):
    monkeypatch.setattr(sample, "_WHOLE_ROWS", 0)
    monkeypatch.setattr(sample, "_SAMPLE_ROWS", (150, 150))
    monkeypatch.setattr(tolls, "_PASS_ROWS", (300, 300))
    monkeypatch.setattr(search, "_MOST_WORK", 3e8)


@pytest.mark.parametrize("working_set", [None, 300])
def test_a_given_alpha_and_a_limit_hold_for_all_rows(working_set):
    settings = {"weight": WEIGHTS, "balance": 1.05, "distance_limit": 0.7, "working_set": working_set}
    result = spark_fair.fit(POINTS, 5, 1.6, objective="mean", **settings)
    distances = result.model.nearest(POINTS)[1]
    assert loads(result, POINTS, WEIGHTS).max() <= 1.05 * WEIGHTS.sum() / 5
    assert result.cost == distances.max() <= 0.7
    assert (distances / fair_radii(POINTS, WEIGHTS, 5, POINTS)).max() <= result.fairness * (1 + 1e-9)
    assert result.alpha_met


def test_the_defaults_meet_their_alpha_with_loads_that_are_exactly_even():
    result = spark_fair.fit(POINTS, 5, balance=1, working_set=300)
    assert result.alpha_met
    assert loads(result, POINTS).tolist() == [400] * 5


def test_least_loads_count_the_demand_and_not_the_weight():
    demands = np.random.default_rng(2).integers(0, 4, len(POINTS)) * 1.0
    result = spark_fair.fit(POINTS, **MEAN, weight=WEIGHTS, demand=demands, min_load=0.19 * demands.sum())
    assert loads(result, POINTS, demands).min() >= 0.19 * demands.sum()


def test_catchments_are_nearly_those_of_a_search_on_all_rows(monkeypatch):
    settings = {"weight": WEIGHTS, "balance": 1.02}
    by_passes = spark_fair.audit(POINTS, POINTS[:6], **settings)
    monkeypatch.setattr(sample, "_WHOLE_ROWS", len(POINTS))
    whole = spark_fair.audit(POINTS, POINTS[:6], **settings)
    assert by_passes.mean_distance == pytest.approx(whole.mean_distance, rel=0.003)
    assert len(by_passes.model.assignment.tolls.keys) < 0.05 * len(POINTS)


def test_rows_that_tie_in_whole_minutes_are_parted():
    minutes = np.ceil(6 * cdist(POINTS, np.random.default_rng(3).random((12, 2))))
    result = spark_fair.fit(minutes, **MEAN, metric="precomputed", balance=1.01, working_set=400)
    assert result.center_weights.max() <= 404


def test_too_little_capacity_is_proven_by_counting():
    with pytest.raises(
        InfeasibleError, match=r"demand is 2,000, .* at most 1,950.* a plan with capacity=408"
    ) as refused:
        spark_fair.fit(POINTS, **MEAN, capacity=390, working_set=300)
    assert refused.value.is_proven


def test_a_model_lists_only_so_many_rows(monkeypatch):
    monkeypatch.setattr(tolls, "MOST_LISTED", 3)
    with pytest.raises(InputError, match="more than 3 rows"):
        spark_fair.audit(POINTS, POINTS[:6], demand=WEIGHTS, balance=1.01)


@pytest.mark.parametrize("more", [[], ["--slack", "0.1", "--working-set", "300"]])
def test_verify_holds_of_a_plan_that_was_made_by_passes(more, cli, in_empty_folder, no_report):
    pd.DataFrame(POINTS[:800], columns=XY).to_csv("rows.csv", index=False)
    cli("fit", "rows.csv", "--features", "x,y", "--k", "4", "--balance", "1.05", "--output", "out", *more)
    assert pd.read_parquet("out/assignments")["cluster"].value_counts().max() <= 210
    cli("verify", "rows.csv", "--result", "out")


def fitted(frame):
    result = spark_fair.fit(frame, 4, 1.6, features=XY, weight="people", balance=1.03, working_set=300)
    return result.centers.tolist(), result.model.nearest(POINTS)[0].tolist()


def test_the_blocks_and_the_order_of_the_rows_do_not_matter(monkeypatch):
    frame = pd.DataFrame(POINTS, columns=XY).assign(people=WEIGHTS / 7)
    expected = fitted(frame)
    monkeypatch.setattr(local, "block_count", lambda *_: 3)
    assert fitted(frame[::-1]) == expected


def test_spark_gives_the_plan_of_the_local_engine(spark):
    frame = pd.DataFrame(POINTS, columns=XY).assign(people=WEIGHTS / 7)
    assert fitted(spark.createDataFrame(frame).repartition(3)) == fitted(frame)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "haversine"])
@pytest.mark.parametrize("power", [1, 2])
def test_skipping_far_centers_changes_no_row(metric, power, monkeypatch):
    monkeypatch.setattr(assignment, "_PAIRS_AT_ONCE", 300)
    points, geometry = 40 * POINTS[np.lexsort(np.round(8 * POINTS).T)], Geometry(metric)
    table = geometry.distances(points, points[::100])
    amounts = np.random.default_rng(0).random(20) * table.mean() ** power / 4
    rule = assignment.Tolls(amounts, power, np.empty(0, np.uint64), np.empty(0, np.int32))
    served = assignment.Assignment(geometry, points[::100], tolls=rule).serve(points)
    assert (served.cluster == (table**power + amounts).argmin(axis=1)).all()
    assert (served.distance == table[np.arange(len(points)), served.cluster]).all()


def test_rows_without_any_demand_need_no_tolls():
    result = spark_fair.fit(POINTS, 5, demand=np.zeros(len(POINTS)), capacity=1)
    assert (result.model.nearest(POINTS)[0] == cdist(POINTS, result.centers).argmin(axis=1)).all()
