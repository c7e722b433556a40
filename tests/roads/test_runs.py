"""Every command and function on roads."""

import json
import shutil
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.engines.spark.adapter import ClassicAdapter
from spark_fair.inputs.roads import network
from tests.roads import town
from tests.roads.conftest import needs_router
from tests.test_guide import ROOT, blocks, commands

pytestmark = needs_router

ROADS = {"lat": "lat", "lon": "lon", "weight": "weight", "id": "id", "roads": "town.osm"}
NAMED = "people.csv --lat lat --lon lon --weight weight --id id"


def as_map(frame, crs):
    points = geopandas.points_from_xy(frame.lon, frame.lat, crs=4326)
    return geopandas.GeoDataFrame(frame.drop(columns=["lat", "lon"]), geometry=points).to_crs(crs)


@pytest.mark.parametrize(
    "goal",
    [
        *("", "--objective mean", "--objective within --within 3"),
        *("--outliers 0.1 --compare today.csv --backup", "--compare today.csv --max-opened 1"),
    ],
)
def test_a_run_on_roads_is_the_run_on_its_trips(goal, desk):
    desk.save(today=town.with_place(town.sites()[:1], "old", town.CORNER))
    assert desk.fit(f"--id id --sites sites.csv {goal}") == 0
    table = f"fit {NAMED} --sites sites.csv --distances out/trips --k 3 --alpha inf {goal} --output table"
    assert desk.run(table) == 0
    for name in ("cost", "mean_distance", "fairness", "cost_lower_bound", "objective_value", "outliers", "comparison"):
        assert desk.summary()[name] == desk.summary("table")[name]
    assert pd.read_parquet("out/assignments").equals(pd.read_parquet("table/assignments"))
    assert "trips/part-00000.parquet" in json.loads(Path("out/_manifest.json").read_text())["files"]
    assert "OpenStreetMap" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize("more", ["--id id --sites sites.csv", "--id id", ""])
def test_capacities_hold_on_roads(more, desk):
    desk.save(people=town.people().assign(pupils=2, seats=27 + np.arange(40) % 2), sites=town.sites().assign(seats=28))
    assert desk.fit(f"{more} --capacity-column seats --demand pupils") == 0, desk.said
    rows = pd.read_parquet("out/assignments")
    centers = pd.read_csv("out/centers.csv")
    assert list(centers.load) == list(2 * rows.groupby("cluster").size()) and (centers.load <= centers.capacity).all()
    assert desk.run("verify people.csv --result out") == 0, desk.said
    assert desk.run("assign people.csv --model out --roads town.osm --output new") == 0, desk.said
    assert pd.read_parquet("new/assignments").cluster.equals(rows.cluster)


def test_verify_holds_without_the_router_or_the_extract_and_finds_changed_trips(desk, monkeypatch):
    assert desk.fit() == 0
    assert desk.run("verify people.csv --result out --roads town.osm") == 0 and "not checked" not in desk.said
    Path("other.osm").write_bytes(town.extract(town.ways()[1:]))
    assert desk.run("verify people.csv --result out --roads other.osm") == 4

    Path("town.osm").rename("moved.osm")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "osrm", None)
        assert desk.run("verify people.csv --result out") == 0 and "not checked  trips" in desk.said
    part = "out/trips/part-00000.parquet"
    trips = pd.read_parquet(part)
    trips.loc[trips.travel_time.idxmax(), "travel_time"] += 1
    trips.to_parquet(part)
    assert desk.run("verify people.csv --result out") == 4
    assert desk.run("verify people.csv --result out --roads moved.osm") == 4
    shutil.rmtree("out/trips")
    assert desk.run("verify people.csv --result out") == 4


def test_a_stored_model_routes_new_rows_in_its_own_mode(desk):
    assert desk.fit("--id id --mode walk") == 0
    assign = "assign people.csv --model out --output new"
    assert desk.run(assign) == 2 and "--roads" in desk.said
    assert desk.run(f"{assign} --roads town.osm --mode car") == 2 and "--mode walk" in desk.said
    assert desk.run(f"{assign} --roads town.osm") == 0
    fitted = pd.read_parquet("out/assignments")[["cluster", "distance"]]
    assert pd.read_parquet("new/assignments")[["cluster", "distance"]].equals(fitted)
    assert desk.trips("new").shape == (40, 3)
    bare = spark_fair.assign(town.people().drop(columns="id"), "out", roads=Path("town.osm"))
    assert list(bare) == ["lat", "lon", "weight", "cluster", "distance"] and list(bare.distance) == list(
        fitted.distance
    )
    assert desk.run(f"{assign}2 --distances out/trips") == 0


def test_an_audit_measures_any_plan_by_road(desk):
    assert desk.fit("--id id --sites sites.csv --mode bike") == 0
    assert desk.run(f"fit {NAMED} --sites sites.csv --k 3 --effort 0 --output straight") == 0
    costs = {}
    for centers in ("out", "out/centers.csv", "straight"):
        audit = f"audit {NAMED} --centers {centers} --roads town.osm --output audit --overwrite"
        assert desk.run(audit + ("" if centers == "out" else " --mode bike")) == 0
        costs[centers] = desk.summary("audit")["cost"]
    assert costs["out"] == costs["out/centers.csv"] == desk.summary()["cost"]
    assert costs["straight"] == desk.trips()[pd.read_csv("straight/centers.csv").id].min(axis=1).max()


def test_a_sweep_from_a_config_routes_once(desk, monkeypatch):
    routes = network.Network.routes
    asked = []
    monkeypatch.setattr(network.Network, "routes", lambda *given: asked.append(len(given[1])) or routes(*given))
    Path("run.toml").write_text('roads = "town.osm"\nmode = "walk"\nmax_snap = 1\n')
    assert desk.run(f"sweep {NAMED} --sites sites.csv --k 2,3 --alpha inf --config run.toml --output out") == 0
    assert asked == [1, 40] and desk.summary()["roads"]["mode"] == "walk"
    assert desk.run("verify people.csv --result out") == 0


def test_a_retry_notices_another_extract_or_mode(desk):
    night = (
        f"fit {NAMED} --sites sites.csv --k 3 --alpha inf --roads town.osm --output runs/{{date}} --run-date 2025-01-01"
    )
    assert desk.run(night) == desk.run(night) == 0 and "Routing" not in desk.said
    assert desk.run(f"{night} --mode walk") == 2 and "mode" in desk.said
    Path("town.osm").write_bytes(town.extract(town.ways()))
    assert desk.run(night) == 2 and "roads" in desk.said


def test_previous_centers_are_found_by_their_places(desk):
    assert desk.fit("") == 0
    desk.save(people=town.people()[::-1])
    assert desk.fit("--previous out", "turned") == 0 and desk.summary("turned")["changes"]["kept"] == [0, 1, 2]
    desk.save(people=town.people().query(f"lat != {pd.read_csv('out/centers.csv').lat[0]}"))
    assert desk.fit("--previous out --previous-as-sites --stability 1", "next") == 0
    assert desk.summary("next")["changes"]["kept"] == [0, 1, 2]
    assert desk.run("verify people.csv --result next") == 0


def test_map_files_in_other_projections_give_the_same_trips(desk):
    as_map(town.people(), 2056).to_file("people.gpkg")
    as_map(town.sites(), 3857).to_file("sites.gpkg")
    assert desk.fit() == 0
    line = "fit people.gpkg --weight weight --id id --sites sites.gpkg --k 3 --alpha inf --roads town.osm"
    assert desk.run(f"{line} --export gpkg,xlsx --output maps") == 0
    np.testing.assert_allclose(desk.trips("maps"), desk.trips(), atol=0.02)
    centers = geopandas.read_file("maps/centers.geojson").geometry
    np.testing.assert_allclose(centers.y, pd.read_csv("out/centers.csv").lat, atol=1e-6)
    assert desk.run("verify people.gpkg --result maps") == 0
    assert desk.run("assign people.gpkg --model maps --roads town.osm --output new") == 0
    assert desk.summary("new")["cost"] == desk.summary("maps")["cost"]


def test_the_functions_agree_with_the_command(desk):
    assert desk.fit("--id id --sites sites.csv --mode walk") == 0
    given = {**ROADS, "sites": town.sites(), "mode": "walk"}
    result = spark_fair.fit(town.people(), 3, np.inf, **given, compare=["s00", "s01"])
    assert result.cost == desk.summary()["cost"]
    assert list(result.center_ids) == list(pd.read_csv("out/centers.csv").id)
    assert spark_fair.verify(town.people(), result, sites=town.sites()).holds
    assert spark_fair.audit(town.people(), result, **given).cost == result.cost
    assert spark_fair.sweep(town.people(), [3], np.inf, **given).fits[3, np.inf].cost == result.cost
    assert spark_fair.run(town.people(), 3, np.inf, **given, output="run").summary["cost"] == result.cost
    assert spark_fair.verify(town.people(), "run", sites=town.sites()).holds
    places = [frame[["lat", "lon"]].to_numpy() for frame in (town.people(), town.sites())]
    assert spark_fair.fit(places[0], 3, np.inf, sites=places[1], roads="town.osm", mode="walk").cost == result.cost


@pytest.mark.parametrize("more", ["--id id --sites sites.csv", ""])
def test_spark_routes_on_its_executors_and_gives_the_local_plan(more, desk, spark, monkeypatch):
    desk.save(people=town.with_place(town.people(120), "abroad", (40, 9), weight=1))
    assert desk.fit(f"{more} --on-invalid drop") == 0
    routes = network.Network.routes
    asked = []
    monkeypatch.setattr(network.Network, "routes", lambda *given: asked.append(len(given[1])) or routes(*given))
    assert desk.fit(f"{more} --on-invalid drop --engine spark", "spark") == 0
    assert asked == [1]  # for the sites' own ways to the road
    pd.testing.assert_frame_equal(desk.trips("spark"), desk.trips())
    assert Path("spark/centers.csv").read_text() == Path("out/centers.csv").read_text()
    assert desk.summary("spark")["roads"] == desk.summary()["roads"]
    assert desk.run(f"verify people.csv --result spark --engine {'spark' if more else 'local'}") == 0


def test_a_spark_frame_is_labelled_and_connect_is_refused_at_once(desk, spark, empty_cache, monkeypatch):
    frame = spark.createDataFrame(town.people())
    with monkeypatch.context() as patch, pytest.raises(spark_fair.InputError, match="Spark Connect"):
        patch.setattr(ClassicAdapter, "has_jvm", False)
        spark_fair.fit(frame, 3, **ROADS)
    assert not empty_cache.exists()
    result = spark_fair.fit(town.people(), 3, np.inf, **ROADS)
    assert spark_fair.assign(frame, result, roads="town.osm").toPandas().distance.max() == result.cost


def test_the_guide_prints_what_it_shows(desk):
    shutil.copytree(ROOT / "examples", "examples")
    printed = []
    for words in commands("sites.md"):
        if words[0] == "spark-fair":
            assert desk.run(words[1:]) == 0
            printed.append(desk.said)
    shown = blocks("sites.md", "text")
    assert shown and all(line in "".join(printed) for block in shown for line in block.splitlines())
