"""What a trip is, and what becomes of places that have none."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spark_fair.inputs.roads import routing
from tests.roads import town
from tests.roads.conftest import needs_router

pytestmark = needs_router


@pytest.mark.parametrize(("mode", "kmh"), [("car", 15), ("walk", 5), ("bike", 15)])
def test_a_trip_is_the_duration_of_the_route_and_the_two_ways_to_the_road(mode, kmh, desk, cache):
    assert desk.fit(f"--id id --sites sites.csv --mode {mode}") == 0
    summary = desk.summary()
    (folder,) = cache.glob(f"{summary['roads']['digest'][:32]}-{mode}-*")
    ends = [list(zip(frame.lat, frame.lon, strict=True)) for frame in (town.people()[:6], town.sites())]
    expected = [[town.minutes(folder / f"{folder.name}.osrm", a, b, kmh) for b in ends[1]] for a in ends[0]]
    np.testing.assert_allclose(desk.trips()[:6], expected, atol=0.02)
    assert (summary["roads"]["mode"], summary["unit"]) == (mode, "minutes")
    assert 0.1 < summary["roads"]["longest_snap_km"] < 0.19  # which is half of the way between two streets
    assert summary["cost"] == desk.trips()[pd.read_csv("out/centers.csv").id].min(axis=1).max()


def test_a_one_way_street_binds_a_car_and_not_a_walker(desk):
    ends = town.with_place(
        town.with_place(town.people(3), "a", town.CORNER, weight=1), "b", town.END_OF_ONE_WAY, weight=1
    )
    desk.save(people=ends)
    assert desk.fit("--id id") == desk.fit("--id id --mode walk", "walk") == 0
    assert desk.trips().loc["b", "a"] > 4 * desk.trips().loc["a", "b"]
    assert desk.trips("walk").loc["b", "a"] == pytest.approx(desk.trips("walk").loc["a", "b"], abs=0.1)


def test_a_row_on_an_island_reaches_no_site_unless_one_is_there(desk):
    desk.save(people=town.with_place(town.people(), "islander", town.ISLAND, weight=1))
    assert desk.fit() == 2 and "reaches no site in 1 row, such as 'islander'" in desk.said
    assert desk.fit("--id id --sites sites.csv --outliers 0.01") == 0
    assert desk.trips().loc["islander"].isna().all() and desk.summary()["unreachable_weight"] == 1
    assert desk.run("verify people.csv --result out") == 0
    desk.save(sites=town.with_place(town.sites(), "pier", (town.ISLAND[0], town.WEST + town.STEP)))
    assert desk.fit() == 0 and "pier" in set(pd.read_csv("out/centers.csv").id)


def test_trips_on_a_fragment_of_a_large_network_do_not_depend_on_the_other_rows(desk, monkeypatch):
    south = town.SOUTH - 0.01
    Path("large.osm").write_bytes(town.extract(town.ways(side=20) + town.island(south)))
    people = town.with_place(town.people(4), "islander", (south, town.WEST), weight=1)
    desk.save(people=people, sites=town.with_place(town.sites(0), "pier", (south, town.WEST + town.STEP)))
    assert desk.fit(roads="large.osm") == 0
    monkeypatch.setattr(routing, "PAIRS_AT_ONCE", 1)
    assert desk.fit(output="alone", roads="large.osm") == 0
    pd.testing.assert_frame_equal(desk.trips(), desk.trips("alone"))
    assert desk.trips().loc["islander", "pier"] < 2


@pytest.mark.parametrize("sites", ["--sites sites.csv", ""])
def test_a_row_outside_the_extract_is_named_with_its_distance_and_gets_no_trip(sites, desk):
    people = town.with_place(town.people(), "abroad", (town.SOUTH - 1, town.WEST), weight=1)
    desk.save(people=town.with_place(people, "nowhere", (None, town.WEST), weight=1))
    assert desk.fit(f"--id id {sites}") == 2 and "'abroad' at 111 km" in desk.said
    assert desk.fit(f"--id id {sites} --on-invalid drop") == 0
    assert desk.summary()["dropped"] == {"'id' lies more than 2 km from a road": 1, "'lat' is null or empty": 1}
    assert not {"abroad", "nowhere"} & {*desk.trips().index, *desk.trips().columns}
    assert set(pd.read_parquet("out/assignments").query("cluster.isna()").id) == {"abroad", "nowhere"}
    assert desk.run("verify people.csv --result out") == 0


def test_a_site_in_a_lake_is_an_error_that_no_dropping_hides(desk):
    desk.save(sites=town.with_place(town.sites(), "buoy", town.LAKE))
    assert desk.fit("--id id --sites sites.csv --on-invalid drop") == 2 and "'buoy' at 3.89 km" in desk.said
    assert desk.fit("--id id --sites sites.csv --max-snap 4") == 0
    assert desk.summary()["roads"]["longest_snap_km"] == pytest.approx(3.89, abs=0.01)


@pytest.mark.parametrize(
    ("swapped", "more"), [("people", ""), ("people", "--sites sites.csv"), ("sites", "--sites sites.csv")]
)
def test_swapped_coordinates_are_named_as_such(swapped, more, desk):
    frame = getattr(town, swapped)()
    desk.save(**{swapped: frame.assign(lat=frame.lon, lon=frame.lat)})
    assert desk.fit(f"--id id {more} --on-invalid drop") == 2
    assert "seem to be swapped" in desk.said and " at 5," in desk.said


def test_an_id_at_two_places_is_refused_for_rows_and_told_apart_for_sites(desk):
    desk.save(sites=town.sites().assign(id="school"))
    assert desk.fit() == 0 and desk.trips().shape == (40, 8)
    assert list(pd.read_csv("out/centers.csv").id) == ["school"] * 3
    desk.save(people=town.people().replace("p01", "p00"))
    assert desk.fit() == 2 and "same id for rows at different places, such as 'p00'" in desk.said


@pytest.mark.parametrize("more", ["--sites sites.csv", ""])
def test_without_ids_the_plan_is_the_same_in_any_order(more, desk):
    people = pd.concat([town.people(), town.people(3)]).drop(columns="id")
    desk.save(people=people, sites=town.sites().drop(columns="id"))
    assert desk.fit(more) == 0 and desk.run("verify people.csv --result out") == 0
    assert set(desk.trips().index) == set(map(str, range(43)))
    desk.save(people=people[::-1], sites=town.sites().drop(columns="id")[::-1])
    assert desk.fit(more, "turned") == 0
    centers = [pd.read_csv(f"{name}/centers.csv")[["lat", "lon", "cluster_weight"]] for name in ("out", "turned")]
    pd.testing.assert_frame_equal(*centers)


def test_no_rows_is_an_error(desk):
    desk.save(people=town.people(0))
    assert desk.fit() == 2 and "no rows" in desk.said
