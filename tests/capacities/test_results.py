"""What a run under capacities writes is recounted from its rows."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.sklearn import FairKCenter
from tests.capacities.conftest import FIT, ROWS, lengths, summary

SEATS = ["--sites", "sites.csv", "--capacity-column", "seats"]
QUICK = {"alpha": np.inf, "objective": "mean"}
pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.errors.SparkFairWarning")


def recounted(demand="w"):
    """Compare the folder with brute force, and return its centers and its rows."""
    centers, rows = pd.read_csv("out/centers.csv"), pd.read_parquet("out/assignments")
    loads = np.bincount(rows.cluster, rows[demand], len(centers))
    assert centers.load.tolist() == pytest.approx(loads)
    assert not (loads > centers.capacity).any()
    table = lengths(rows, centers)
    assert rows.distance.tolist() == pytest.approx(table[np.arange(len(rows)), rows.cluster])
    assert rows.nearest_distance.tolist() == pytest.approx(table.min(axis=1))
    found = summary()
    assert (found["largest_load"], found["least_load"]) == pytest.approx((loads.max(), loads.min()))
    assert found["diverted_weight"] == rows.w[rows.distance > rows.nearest_distance].sum()
    assert found["mean_distance"] == pytest.approx(np.average(rows.distance, weights=rows.w))
    assert found["cost"] == rows.distance[rows.w > 0].max()
    return centers, rows


@pytest.mark.parametrize(
    "flags",
    [
        "--capacity 22",
        "--balance 1.1 --objective worst --alpha auto",
        "--min-load 16 --objective squares",
        "--capacity 22 --k auto",
        "--sites sites.csv --capacity-column seats --k auto",
        "--sites sites.csv --capacity-column seats --min-load-column floor --demand need --export xlsx,csv",
    ],
)
def test_the_files_state_the_loads_of_their_rows_and_verify_holds(flags, cli, people, sites, no_report):
    cli(*FIT, *flags.split())
    centers, rows = recounted("need" if "--demand" in flags else "w")
    assert summary()["diverted_weight"] > 0
    if "seats" in flags:
        assert centers.capacity.tolist() == sites.set_index("id").seats[centers.id].tolist()
    if "--balance" in flags:
        assert centers.capacity.tolist() == pytest.approx([1.1 * people.w.sum() / 3] * 3)
    if "--min-load" in flags:
        assert (centers.load >= centers.min_load).all()
    assert "holds  capacities" in cli("verify", "people.csv", "--result", "out").out
    assert spark_fair.assign(people[::-1], "out").cluster.tolist()[::-1] == rows.cluster.tolist()
    assert spark_fair.load_model("out").nearest(people)[0].tolist() == rows.cluster.tolist()


def test_a_run_without_capacities_has_none_of_their_figures(cli, people, no_report):
    cli(*FIT)
    assert "largest_load" not in summary() and "load" not in pd.read_csv("out/centers.csv")
    assert "nearest_distance" not in pd.read_parquet("out/assignments")
    assert json.loads(Path("out/model/model.json").read_text())["format_version"] == 2


@pytest.mark.parametrize(("key", "value"), [("largest_load", 1.0), ("diverted_weight", 0.0), ("capacity", 20.0)])
def test_verify_finds_a_false_load_and_a_broken_capacity(key, value, cli, people, no_report):
    cli(*FIT, "--capacity", 22)
    found = summary()
    (found["settings"] if key == "capacity" else found)[key] = value
    Path("out/summary.json").write_text(json.dumps(found))
    false = {claim.name for claim in spark_fair.verify("people.csv", "out").claims if not claim.holds}
    assert ("capacities" if key == "capacity" else key) in false


def test_an_audit_draws_the_catchments_and_tells_apart_two_centers_at_one_place(cli, people, sites, no_report):
    sites.loc[4, ["x", "y"]] = sites.loc[0, ["x", "y"]]
    sites.assign(seats=[9, 12, 14, 20, 6]).rename(columns={"seats": "capacity"}).to_csv("sites.csv", index=False)
    cli("audit", *ROWS, *["--centers", "sites.csv", "--capacity-column", "capacity", "--output", "out"])
    centers, _ = recounted()
    assert centers.capacity.tolist() == [9, 12, 14, 20, 6] and "input_capacity" not in centers
    assert summary()["settings"]["objective"] == "mean"


def test_today_is_measured_by_the_nearest_center_and_the_page_speaks_in_words(cli, people, sites):
    sites[["id", "x", "y"]][:3].to_csv("today.csv", index=False)
    said = cli(*FIT, *SEATS, *["--compare", "today.csv", "--backup", "--within", "20", "--group", "need"]).out
    centers, _ = recounted()
    today = np.bincount(lengths(people, sites[:3]).argmin(axis=1), people.w)
    excess = np.maximum(today - sites.seats[:3], 0)
    found = summary()
    assert [found["loads"]["today"][key] for key in ("largest_load", "excess")] == [today.max(), excess.sum()]
    assert f"above capacity, by {excess.sum():g} in all" in said and "Diverted past a nearer center: " in said
    twice = np.average((lengths(people, centers) <= 20).sum(axis=1) > 1, weights=people.w)
    assert found["within_distance_twice"]["20"] == pytest.approx(twice)
    assert pd.read_csv("out/groups.csv").diverted_weight.sum() == found["diverted_weight"]
    board = re.sub("<svg.*?</svg>", "", Path("out/report.html").read_text("utf-8"), flags=re.S)
    board = board.partition("<main>")[2].partition('<section id="method">')[0]
    assert '<table id="loads">' in board and "seats" not in board and "--" not in board
    cli("verify", "people.csv", "--result", "out")


def test_a_sweep_lists_the_loads_and_the_cases_without_a_plan(cli, people):
    said = cli(
        "sweep", *ROWS, *["--k", "2,3", "--alpha", "inf", "--objective", "mean", "--capacity", "22", "--output", "out"]
    ).out
    table = pd.read_csv("out/sweep.csv")
    assert table.limit_met.tolist() == [False, True] and "no plan was found that keeps the loads" in said
    assert table.largest_load[1] == pd.read_csv("out/fits/k3-alphainf/centers.csv").load.max() <= 22
    cli("verify", "people.csv", "--result", "out")


def test_assign_states_the_loads_in_the_demand_of_the_fit(cli, people, no_report):
    cli(*FIT, *["--demand", "need", "--balance", "1.1"])
    loads = pd.read_csv("out/centers.csv").load
    pd.concat([people, people]).to_csv("twice.csv", index=False)
    done = cli(*["assign", "twice.csv", "--model", "out", "--output", "twice"])
    assert summary("twice")["center_loads"] == (2 * loads).tolist()
    assert "3 centers are above capacity" in done.out
    people[["x", "y"]].to_csv("bare.csv", index=False)
    cli(*["assign", "bare.csv", "--model", "out", "--output", "bare"])
    assert sum(summary("bare")["center_loads"]) == len(people) and not summary("bare")["loads"]["over_capacity"]


@pytest.mark.parametrize("is_long", [True, False])
def test_a_table_gives_the_fitted_rows_their_centers_in_any_order_of_its_sites(is_long, people, sites, tmp_path):
    wide = pd.DataFrame(lengths(people, sites), columns=sites.id.tolist()).assign(id=people.id)
    if is_long:
        rows, pairs = people, wide.melt("id").set_axis(["from_id", "to_id", "travel_time"], axis=1)
        given, turned = {"distances": pairs}, {"distances": pairs[::-1]}
    else:
        rows = wide.assign(w=people.w, need=people.need)
        given, turned = {"metric": "precomputed"}, {"features": list("EDCBA")}
    named = {"weight": "w", "demand": "need", "id": "id", "sites": sites, "capacity_column": "seats"}
    result = spark_fair.fit(rows, 3, **named, **given, **QUICK)
    assert result.diverted_weight > 0 and result.loads.load.sum() == people.need.sum()
    assert result.loads.capacity.tolist() == sites.set_index("id").seats[list(result.center_ids)].tolist()
    spark_fair.save_model(result.model, tmp_path / "model")
    labelled = spark_fair.assign(rows[rows.columns[::-1]], tmp_path / "model", **turned)
    assert np.bincount(labelled.cluster, labelled.need).tolist() == result.loads.load.tolist()
    assert spark_fair.verify(rows, result, sites=sites, distances=given.get("distances")).holds


@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_scikit_learn_predicts_the_labels_that_keep_the_capacity(metric, people):
    rows = lengths(people, people) if metric == "precomputed" else people[["x", "y"]].to_numpy()
    fitted = FairKCenter(3, capacity=people.need.sum() / 2.9, metric=metric, **QUICK).fit(rows, demand=people.need)
    assert len(fitted.result_.model.assignment.tolls.keys), "the tolls alone must not do, or nothing is tested"
    assert np.bincount(fitted.labels_, people.need).tolist() == fitted.result_.loads.load.tolist()
    assert fitted.predict(rows[::-1]).tolist()[::-1] == fitted.labels_.tolist()


def test_spark_gives_the_same_plan_and_a_loaded_model_keeps_it_also_in_a_stream(people, spark, tmp_path):
    from spark_fair import ml

    rows = people.assign(room=np.arange(24) % 3 + 19.0)
    local = spark_fair.fit(rows, 3, features=["x", "y"], weight="w", demand="need", capacity_column="room", **QUICK)
    expected = dict(zip(rows.id, spark_fair.assign(rows, local).cluster, strict=True))
    frame = spark.createDataFrame(rows[::-1]).repartition(3).selectExpr("*", "array(x, y) as features")
    fitted = ml.FairKCenter(k=3, weightCol="w", demandCol="need", capacityCol="room", **QUICK).fit(frame)
    assert fitted.summary.result.loads.load.tolist() == local.loads.load.tolist()
    fitted.save(str(tmp_path / "model"))
    model = ml.FairKCenterModel.load(str(tmp_path / "model"))
    assert [model.predict(point) for point in rows[["x", "y"]].to_numpy()] == list(expected.values())
    frame.write.parquet(str(tmp_path / "rows"))
    stream = model.transform(spark.readStream.schema(frame.schema).parquet(str(tmp_path / "rows")))
    stream.writeStream.format("memory").queryName("held").trigger(availableNow=True).start().awaitTermination()
    assert dict(spark.table("held").select("id", "prediction").collect()) == expected


def test_on_spark_a_table_with_demands_gives_the_plan_of_the_local_engine(people, spark):
    rows = people.assign(room=np.arange(24) % 3 + 19.0)
    pairs = pd.DataFrame(lengths(rows, rows), columns=rows.id.tolist()).assign(id=rows.id).melt("id")
    pairs = pairs.set_axis(["from_id", "to_id", "travel_time"], axis=1)
    named = {"weight": "w", "demand": "need", "id": "id", "capacity_column": "room", **QUICK}
    local = spark_fair.fit(rows, 3, distances=pairs, **named)
    frame, distances = spark.createDataFrame(rows[::-1]), spark.createDataFrame(pairs)
    result = spark_fair.fit(frame, 3, distances=distances, **named)
    assert result.center_ids == local.center_ids
    assert result.loads.capacity.tolist() == rows.set_index("id").room[list(result.center_ids)].tolist()
    labelled = spark_fair.assign(frame, result, distances=distances).toPandas()
    assert np.bincount(labelled.cluster, labelled.need).tolist() == local.loads.load.tolist()


def test_the_command_on_spark_writes_the_loads_of_its_rows(cli, people, sites, spark, no_report):
    cli(*FIT, *SEATS, "--demand", "need", "--engine", "spark")
    recounted("need")
    cli("verify", "people.csv", "--result", "out")
