"""Doubts about rows, sites and centers stop every entrance, and data that only resembles them goes through."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair import InputError
from spark_fair.doubts.catalog import DOUBTS
from spark_fair.errors import DoubtError
from spark_fair.sklearn import FairKCenter
from tests.cli.conftest import summary

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
QUICK = {"k": 2, "alpha": math.inf, "effort": 0}
DEGREES = {"lat": "lat", "lon": "lon"}
DRAWS = np.random.default_rng(3)
HOMES = pd.DataFrame({"lat": DRAWS.uniform(47, 48, 40), "lon": DRAWS.uniform(8, 9, 40)})
METRES = pd.DataFrame({"x": DRAWS.uniform(4e5, 4.1e5, 40), "y": DRAWS.uniform(5.2e6, 5.21e6, 40)})
SWAPPED = HOMES.rename(columns={"lat": "lon", "lon": "lat"})
LOST = pd.concat([HOMES, pd.DataFrame({"lat": [0.0], "lon": [0.0]})], ignore_index=True)
COUNTS = np.arange(1, 40) * 7

CASES = {
    "degrees-on-plane": (HOMES, {"features": ["lon", "lat"]}),
    "radians": (np.radians(HOMES), DEGREES),
    "swapped-axes": (HOMES.set_axis(["y", "x"], axis=1), {"lat": "x", "lon": "y"}),
    "swapped-places": (HOMES, DEGREES | {"sites": pd.concat([HOMES[:5], SWAPPED[5:6]])}),
    "degrees-beside-metres": (METRES, {"sites": HOMES.set_axis(["y", "x"], axis=1)}),
    "zero-place": (HOMES, DEGREES | {"sites": LOST}),
    "missing-value-code": (HOMES.set_axis(["a", "b"], axis=1).mask(lambda rows: rows > 47.95, -999), {}),
    "total-row": (HOMES.assign(people=[*COUNTS, COUNTS.sum()]), DEGREES | {"weight": "people"}),
    "id-as-feature": (METRES.assign(customer_id=np.arange(40)), {}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_doubt_stops_each_function_until_it_is_accepted(name):
    rows, how = CASES[name]
    calls = [
        lambda **more: spark_fair.fit(rows, **QUICK, **how, **more),
        lambda **more: spark_fair.sweep(rows, **QUICK, **how, **more),
        lambda **more: spark_fair.audit(rows, how.get("sites", rows)[:2], **how, **more),
    ]
    for call in calls:
        with pytest.raises(DoubtError, match=f"accept='{name}'"):
            call()
    assert list(calls[0](accept=name).to_dict()["accepted"]) == [name]


def test_the_command_exits_2_and_lists_what_was_accepted(cli, no_report):
    HOMES.to_csv("homes.csv", index=False)
    words = ["fit", "homes.csv", "--features", "lat,lon", "--k", 2, "--effort", 0, "--output", "out"]
    assert "--lat lat --lon lon" in cli(*words, status=2).err and not Path("out/_SUCCESS").exists()
    assert "--accept takes" in cli(*words, "--accept", "everything", status=2).err
    cli(*words, "--accept", "degrees-on-plane")
    assert list(summary(Path("out"))["accepted"]) == ["degrees-on-plane"]


def test_each_doubt_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    assert [name for name in DOUBTS if f"`{name}`" not in manual] == []


def test_a_failed_geocode_is_unusable_in_the_fit_and_under_its_model(tmp_path):
    with pytest.raises(InputError, match=r"\(0, 0\).* in 1 row"):
        spark_fair.fit(LOST, **QUICK, **DEGREES)
    result = spark_fair.fit(LOST, **QUICK, **DEGREES, on_invalid="drop", within=500)
    assert result.cost == spark_fair.fit(HOMES, **QUICK, **DEGREES).cost
    assert sum(result.dropped.values()) == 1 and result.within_distance == {500: 1}
    spark_fair.save_model(result.model, tmp_path / "model")
    assert spark_fair.assign(LOST, tmp_path / "model", on_invalid="drop")["cluster"].isna().tolist() == [0] * 40 + [1]


@pytest.mark.parametrize(
    "places",
    [
        [(0, 0), (0, 30), (0, 60)],
        [(0, 0), (20, 0), (40, 0)],
        [(0, 0), (2.5, 3), (3, 7.5)],
        [(lat, lon) for lat in range(-60, 61, 30) for lon in range(-180, 180, 30)],
    ],
)
def test_zero_zero_is_a_place_among_rows_that_lie_around_it(places, tmp_path):
    rows = pd.DataFrame(places, columns=["lat", "lon"])
    spark_fair.save_model(spark_fair.fit(rows, **QUICK, **DEGREES).model, tmp_path / "model")
    assert spark_fair.assign(rows, tmp_path / "model")["cluster"].notna().all()


@pytest.mark.parametrize("argument", ["fixed_centers", "compare", "previous"])
def test_every_list_of_centers_is_asked(argument):
    centers = spark_fair.fit(SWAPPED, **QUICK, **DEGREES) if argument == "previous" else SWAPPED[:1]
    with pytest.raises(DoubtError, match="swapped"):
        spark_fair.fit(HOMES, **QUICK, **DEGREES, **{argument: centers})


def test_sites_that_lack_the_sign_of_their_longitude_or_are_radians():
    with pytest.raises(DoubtError, match="sign"):
        spark_fair.fit(HOMES * [1, -1], **QUICK, **DEGREES, sites=HOMES)
    with pytest.raises(DoubtError, match="radians"):
        spark_fair.fit(HOMES, **QUICK, **DEGREES, sites=np.radians(HOMES))


def test_a_grand_total_above_subtotals_and_a_total_that_reaches_no_site():
    parts = np.arange(1, 38) * 7
    weights = [*parts, parts[:20].sum(), parts[20:].sum(), parts.sum()]
    with pytest.raises(DoubtError, match="sum of the others"):
        spark_fair.fit(HOMES, **QUICK, **DEGREES, weight=np.array(weights))
    people = pd.DataFrame({"id": [*"abc", "all"], "people": [70, 80, 90, 240]})
    trips = pd.DataFrame({"from_id": list("abc"), "to_id": "s", "travel_time": [4, 5, 6]})
    with pytest.raises(DoubtError, match="sum of the others"):
        spark_fair.fit(people, 1, id="id", weight="people", distances=trips, on_invalid="drop")


def test_what_only_resembles_a_doubt_goes_through():
    distant_depot = pd.DataFrame({"lat": [40.0], "lon": [-3.7]})
    assert spark_fair.fit(HOMES, **QUICK, **DEGREES, fixed_centers=distant_depot).fixed_clusters == (0,)
    assert spark_fair.fit(HOMES[:4], **QUICK, **DEGREES, weight=np.array([1, 2, 3, 6])).total_weight == 12
    top_coded = np.column_stack([np.append(np.linspace(0, 40_000, 39), 99_999), np.arange(40)])
    assert spark_fair.fit(top_coded, **QUICK).rows == 40


def test_rows_far_beyond_the_fit_are_not_labelled(cli, no_report):
    HOMES.to_csv("homes.csv", index=False)
    SWAPPED.to_csv("swapped.csv", index=False)
    cli("fit", "homes.csv", "--lat", "lat", "--lon", "lon", "--k", 2, "--effort", 0, "--output", "fit")
    assert "40 of 40 rows lie over" in cli("assign", "swapped.csv", "--model", "fit", "--output", "a", status=2).err
    with pytest.raises(DoubtError):
        spark_fair.assign(SWAPPED, "fit")
    assert len(spark_fair.assign(SWAPPED, "fit", accept="far-rows")) == 40
    assert len(spark_fair.assign(pd.concat([HOMES, SWAPPED[:5]]), "fit")) == 45
    with pytest.raises(DoubtError):
        FairKCenter(2, effort=0).fit(METRES).predict(METRES / 1000)


def test_the_sklearn_estimator_knows_the_names_of_its_columns():
    with pytest.raises(DoubtError, match="latitude first"):
        FairKCenter(2, metric="haversine").fit(HOMES[["lon", "lat"]])
    with pytest.raises(DoubtError, match="degrees"):
        FairKCenter(2).fit(HOMES)
    assert len(FairKCenter(2, effort=0, accept=["degrees-on-plane"]).fit(HOMES).labels_) == 40


def test_the_spark_estimator_knows_the_names_in_its_vectors(spark, tmp_path):
    from pyspark.ml.feature import VectorAssembler

    from spark_fair import ml

    frame = spark.createDataFrame(HOMES.join(METRES)).coalesce(1)

    def assembled(*names):
        return VectorAssembler(inputCols=list(names), outputCol="features").transform(frame)

    with pytest.raises(DoubtError, match="distanceMeasure='haversine'"):
        ml.FairKCenter(effort=0).fit(assembled("lat", "lon"))
    fitted = ml.FairKCenter(effort=0).fit(assembled("x", "y"))
    assert fitted.summary.result.alpha == 1
    fitted.save(str(tmp_path / "model"))
    model = ml.FairKCenterModel.load(str(tmp_path / "model"))
    with pytest.raises(InputError, match="x, y, in that order"):
        model.transform(assembled("y", "x"))
    with pytest.raises(Exception, match="40 of 40 rows lie over"):
        model.transform(assembled("lon", "lat")).collect()
