"""What `backup` says of the loss of each center is compared with serving the rows again without it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_fair
from spark_fair.assignment import Assignment
from spark_fair.core.geometry import Geometry
from spark_fair.sklearn import FairKCenter

WITHIN = [3.0, 6.0]
QUICK = {"alpha": float("inf"), "effort": 0, "weight": "w", "id": "id", "within": WITHIN, "backup": True}
pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.errors.SparkFairWarning")


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("spark_fair.report.pages.render", lambda *_: "")


def grid(seed=0, count=60):
    """Rows on a small grid, where many distances tie. A quarter weigh nothing."""
    random = np.random.default_rng(seed)
    x, y = random.integers(0, 12, (2, count)).astype(float)
    return pd.DataFrame({"id": [f"r{row}" for row in range(count)], "x": x, "y": y, "w": random.integers(0, 4, count)})


def blocks(points, centers):
    return np.abs(np.asarray(points)[:, None] - np.asarray(centers)).sum(axis=2)


def without(lengths, own):
    """The nearest center but for each row's own, and the distance."""
    others = np.where(np.arange(lengths.shape[1]) == own[:, None], np.inf, lengths)
    return np.where(others.min(axis=1) < np.inf, others.argmin(axis=1), -1), others.min(axis=1)


def check(folder, rows, lengths):
    """Compare a folder with brute force. `lengths` is (rows, centers)."""
    written = pd.read_parquet(folder / "assignments").set_index("id").loc[rows.id]
    second, distance = without(lengths, lengths.argmin(axis=1))
    assert written.second_cluster.fillna(-1).tolist() == second.tolist()
    assert written.second_distance.fillna(np.inf).tolist() == distance.tolist()

    weight = rows.w.to_numpy()
    counts = (weight > 0) & ~written.get("outlier", np.zeros(len(rows), bool))
    lost = [np.delete(lengths, c, axis=1).min(axis=1, initial=np.inf) for c in range(lengths.shape[1])]
    centers = pd.read_csv(folder / "centers.csv")
    assert centers.cost_if_lost.tolist() == [each[counts].max() for each in lost]
    means = [np.average(each[weight > 0], weights=weight[weight > 0]) for each in lost]
    assert centers.mean_distance_if_lost.tolist() == pytest.approx(means, rel=1e-9)

    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    twice = {f"{limit:g}": np.average((lengths <= limit).sum(axis=1) > 1, weights=weight) for limit in WITHIN}
    assert summary["within_distance_twice"] == pytest.approx(twice)
    worst = centers.iloc[summary["backup"]["cluster"]]
    assert (summary["backup"]["cost_if_lost"] or np.inf) == worst.cost_if_lost == centers.cost_if_lost.max()
    assert summary["backup"]["name"] == worst.id
    return summary


def run_on_grid(rows, folder, k=5, **more):
    found = spark_fair.run(rows, k, output=folder, features=["x", "y"], metric="manhattan", **QUICK | more)
    return found.model.centers


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**31), st.integers(1, 20), st.sampled_from([1, 2, 20]))
def test_the_second_center_is_the_nearest_other_one_whichever_is_given(seed, k, width):
    random = np.random.default_rng(seed)
    points, centers = (random.integers(0, 4, (count, width)).astype(float) for count in (50, k))
    own = random.integers(0, k, len(points))
    found = Assignment(Geometry("manhattan"), centers).second(own, points)
    np.testing.assert_array_equal(found, without(blocks(points, centers), own))


@pytest.mark.parametrize(("k", "outliers"), [(1, 0), (2, 0), (7, 0), (5, 0.1)])
def test_coordinates_give_the_figures_of_brute_force(tmp_path, k, outliers):
    rows = grid(k)
    centers = run_on_grid(rows, tmp_path, k, outliers=outliers, effort=1)
    check(tmp_path, rows, blocks(rows[["x", "y"]], centers))
    assert spark_fair.verify(rows, tmp_path)


def sparse_table():
    rows = grid()
    lengths = pd.DataFrame(blocks(rows[["x", "y"]], grid(1, 8)[["x", "y"]] + 0.25), rows.id, list("abcdefgh"))
    lengths = lengths.where((lengths < 8) | lengths.eq(lengths.min(axis=1), axis=0))
    pairs = lengths.reset_index().melt("id", var_name="to", value_name="length").dropna()
    return rows[["id", "w"]], {"distances": pairs, "pair_columns": list(pairs)}, lengths.fillna(np.inf)


def test_a_table_with_missing_pairs_gives_the_figures_of_brute_force(tmp_path):
    rows, table, lengths = sparse_table()
    sites = list(spark_fair.run(rows, 6, output=tmp_path, **QUICK | {"effort": 1}, **table).model.site_ids)
    summary = check(tmp_path, rows, lengths[sites].to_numpy())
    is_alone = np.isfinite(lengths[sites]).sum(axis=1) == 1
    stranded = [rows.w[(is_alone & np.isfinite(lengths[site])).to_numpy()].sum() for site in sites]
    assert summary["backup"]["stranded_weight"] == max(stranded) > 0
    assert spark_fair.verify(rows, tmp_path, distances=table["distances"])


def test_it_takes_no_further_pass_and_the_order_of_the_rows_does_not_matter(tmp_path):
    rows = grid()
    run_on_grid(rows, tmp_path / "plain", backup=False)
    run_on_grid(rows, tmp_path / "one")
    run_on_grid(rows[::-1], tmp_path / "other")
    plain, one = (json.loads((tmp_path / name / "summary.json").read_text("utf-8")) for name in ("plain", "one"))
    passes = [{name: stage["passes"] for name, stage in each["stages"].items()} for each in (plain, one)]
    assert passes[0] == passes[1] and plain["backup"] is None
    assert (tmp_path / "one/centers.csv").read_bytes() == (tmp_path / "other/centers.csv").read_bytes()


def test_a_center_that_is_listed_twice_in_an_audit_backs_itself_up():
    rows = grid().assign(second_cluster="mine")
    audit = spark_fair.audit(rows, np.array([[2.0, 2], [9, 9], [2, 2]]), features=["x", "y"], backup=True)
    assert audit.backup.cost_if_lost[0] == audit.cost < audit.backup.cost_if_lost[1]
    served = audit.assignments.query("cluster == 0")
    assert served.second_distance.equals(served.distance) and set(served.second_cluster) == {"mine"}
    assert served.query("x + y < 11").plan_second_cluster.eq(2).all()


def test_the_estimator_of_scikit_learn_takes_it():
    points = grid()[["x", "y"]].to_numpy()
    fitted = FairKCenter(2, metric="manhattan", effort=0, backup=True).fit(points)
    assert fitted.result_.backup.cost_if_lost.tolist() == fitted.transform(points).max(axis=0)[::-1].tolist()
    assert spark_fair.verify(points, fitted.result_)


def test_a_table_of_nights_takes_one_without_it(tmp_path):
    for day, backup in ((1, True), (2, False), (3, True)):
        night = {"run_date": f"2026-01-0{day}", "table": tmp_path / "table", "backup": backup}
        run_on_grid(grid(), tmp_path / "runs/{date}", **night)
    counts = pd.read_parquet(tmp_path / "table").groupby("run_date", observed=True).second_cluster.count()
    assert counts.tolist() == [60, 0, 60]


def _edit_summary(folder, edit):
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    edit(summary)
    (folder / "summary.json").write_text(json.dumps(summary), "utf-8")


def _edit_centers(folder):
    pd.read_csv(folder / "centers.csv").eval("cost_if_lost = cost_if_lost + 1").to_csv(
        folder / "centers.csv", index=False
    )


def _edit_rows(folder):
    part = next(Path(folder, "assignments").glob("part-*"))
    pd.read_parquet(part).eval("second_distance = distance").to_parquet(part)


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("backup", lambda folder: _edit_summary(folder, lambda each: each["backup"].update(cost_if_lost=1.0))),
        ("backup", lambda folder: _edit_summary(folder, lambda each: each.update(backup=None))),
        ("summary.json", lambda folder: _edit_summary(folder, lambda each: each.pop("backup"))),
        (
            "within_distance_twice",
            lambda folder: _edit_summary(folder, lambda each: each.update(within_distance_twice={})),
        ),
        ("centers.csv", _edit_centers),
        ("assignments", _edit_rows),
    ],
)
def test_verify_finds_a_false_figure(tmp_path, name, edit):
    run_on_grid(grid(), tmp_path)
    edit(tmp_path)
    assert [claim.name for claim in spark_fair.verify(grid(), tmp_path).claims if not claim.holds] == [name]


@pytest.mark.spark
def test_spark_gives_the_same(spark, tmp_path):
    from spark_fair import ml

    rows = grid()
    frame = spark.createDataFrame(rows).repartition(3)
    centers = run_on_grid(frame, tmp_path / "points", engine="spark", export="csv")
    check(tmp_path / "points", rows, blocks(rows[["x", "y"]], centers))

    ids, table, lengths = sparse_table()
    table["distances"] = spark.createDataFrame(table["distances"])
    found = spark_fair.run(spark.createDataFrame(ids), 8, output=tmp_path / "table", export="csv", **QUICK, **table)
    check(tmp_path / "table", ids, lengths[list(found.model.site_ids)].to_numpy())

    vectors = frame.selectExpr("id", "array(x, y) as features")
    model = ml.FairKCenter(k=3, effort=0, distanceMeasure="manhattan", backup=True).fit(vectors)
    labels = model.transform(vectors).toPandas().set_index("id").loc[rows.id]
    lengths = blocks(rows[["x", "y"]], model.clusterCenters())
    assert labels.second_cluster.tolist() == without(lengths, lengths.argmin(axis=1))[0].tolist()
    assert model.summary.result.backup.cost_if_lost[0] == lengths[:, 1:].min(axis=1).max()
