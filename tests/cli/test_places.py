"""Shapes, CRSs, and lists of sites and centers whose coordinates are written otherwise than those of the rows."""

import decimal
import json
import sqlite3
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

import spark_fair
from tests.cli.conftest import centers, summary

NORTH = gpd.GeoDataFrame({"id": list("abc")}, geometry=gpd.points_from_xy([0, 4, 8], [60, 60, 60]), crs=4326)
NORTH_KM = pytest.approx(222.356, abs=0.01)  # from the middle row
METRES = pd.DataFrame({"x": [500_000, 501_000, 509_000], "y": 6_094_791})
DEGREES = pd.DataFrame({"id": list("abc"), "lat": 60, "lon": [0, 4, 8]})


@pytest.fixture
def run(cli, no_report, monkeypatch):
    def call(line, command="fit", status=0):
        goal = ["--alpha", "inf"] + ([] if "--k" in line else ["--k", "1"]) if command == "fit" else []
        done = cli(command, *line.split(), *goal, "--output", command, "--overwrite", status=status)
        return done.err if status else summary(Path(command))

    return call


@pytest.mark.parametrize("name", ["in.geojson", "in.gpkg", "in.csv"])
def test_centroids_of_polygons_from_fit_to_assign_and_audit(run, name):
    areas = NORTH.set_geometry(shapely.buffer(NORTH.geometry.array, 1), crs=4326)
    areas.to_csv(name, index=False) if name == "in.csv" else areas.to_file(name)
    assert "--point centroid" in run(f"{name} --point {'geom' if 'gpkg' in name else 'geometry'}", status=2)
    assert run(f"{name} --point centroid --sites {name}")["cost"] == NORTH_KM
    assert run(f"{name} --model fit", "assign")["cost"] == NORTH_KM
    assert run(f"{name} --point centroid --centers fit/centers.csv", "audit")["cost"] == NORTH_KM


def test_a_centroid_outside_its_shape_moves_inside_and_a_column_of_that_name_wins():
    ring = shapely.box(0, 0, 10, 10).difference(shapely.box(1, 1, 9, 9))
    frame = gpd.GeoDataFrame(geometry=[ring], crs=25832)
    assert ring.contains(shapely.Point(spark_fair.fit(frame, 1, point="centroid").centers[0]))
    assert spark_fair.fit(frame.assign(centroid="60, 4"), 1, point="centroid").centers.tolist() == [[60, 4]]


@pytest.mark.parametrize("name", ["in.geojson", "in.parquet"])
def test_a_multipoint_of_one_point_is_a_point(run, name):
    frame = NORTH.set_geometry(
        [NORTH.geometry[0], *(shapely.MultiPoint([each]) for each in NORTH.geometry[1:])], crs=4326
    )
    frame.to_parquet(name) if name.endswith("parquet") else frame.to_file(name)
    assert run(name)["cost"] == NORTH_KM


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("stop_id,stop_lat,stop_lon\ns,60,4\n", ""),
        ("id,Longitude,Latitude\na,4,60\n", ""),
        ("X,Y\n4,60\n", ""),
        ("north,east,lat,lon\n60,4,0,0\n", "--site-coordinates north,east"),
        ("lat,lon\n60,4\n", "--site-coordinates lon,lat"),
        ("WKT\nPOINT (4 60)\n", "--site-coordinates WKT"),
    ],
)
def test_lists_may_name_their_coordinates_otherwise(run, text, flags):
    DEGREES.to_csv("in.csv", index=False)
    Path("list.txt").write_text(text)
    rows = f"in.csv --lat lat --lon lon --id id {flags}"
    assert run(f"{rows} --sites list.txt")["cost"] == run(f"{rows} --fixed-centers list.txt")["cost"] == NORTH_KM
    assert run(f"{rows} --centers list.txt", "audit")["cost"] == NORTH_KM


def test_coordinates_of_a_list_that_are_unclear_or_absent_are_refused(run):
    DEGREES.to_csv("in.csv", index=False)
    Path("list.csv").write_text("from_lat,from_lon,to_lat,to_lon\n60,4,61,5\n")
    assert "--site-coordinates" in run("in.csv --lat lat --lon lon --sites list.csv", status=2)
    assert "no list" in run("in.csv --lat lat --lon lon --sites in.csv --site-coordinates a,b", status=2)


@pytest.mark.parametrize("flag", ["--sites", "--fixed-centers"])
def test_degrees_are_not_mixed_with_metres(run, flag):
    METRES.to_csv("metres.csv", index=False)
    NORTH[:1].to_file("degrees.geojson")
    NORTH[:1].to_crs(25832).to_file("metres.gpkg")
    NORTH[:1].get_coordinates().to_csv("degrees.csv", index=False)
    for rows, listed in [
        ("metres.csv --features x,y", "degrees.geojson"),
        ("metres.csv --features x,y", "degrees.csv"),
        ("degrees.csv --features x,y", "metres.gpkg"),
        ("degrees.geojson --metric euclidean", "metres.gpkg"),
    ]:
        assert "degrees" in run(f"{rows} {flag} {listed}", status=2)


def test_a_map_beside_degrees_on_a_plane_takes_their_order(run):
    DEGREES.to_csv("in.csv", index=False)
    NORTH.to_file("sites.geojson")
    assert run("in.csv --features lat,lon --sites sites.geojson --accept degrees-on-plane")["cost"] == 4


def test_each_geometry_column_has_its_own_crs(run):
    NORTH.assign(plane=NORTH.to_crs(25832).geometry).to_parquet("in.parquet")
    NORTH.to_crs(25833).to_parquet("sites.parquet")
    assert run("in.parquet --point plane")["unit"] == "metre"
    assert run("in.parquet --model fit", "assign")["cost"] == summary(Path("fit"))["cost"]
    assert run("in.parquet --point plane --sites sites.parquet --k 3")["cost"] < 1e-3
    frame = gpd.read_parquet("in.parquet")
    for data in (frame, pa.table(frame.to_arrow())):
        assert spark_fair.fit(data, 1, point="plane").model.crs == "EPSG:25832"


class Wkb(pa.ExtensionType):
    """Arrow writes a column of this type as Parquet's own geometry."""

    def __init__(self):
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps({"crs": "EPSG:25832"}).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, serialized):
        return cls()


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="Arrow writes Parquet's geometry type from 21 on")
@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_parquets_own_geometry_type(run, request, engine):
    if engine == "spark":
        request.getfixturevalue("spark")
    points = pa.array(shapely.to_wkb(shapely.points(METRES)))
    pq.write_table(pa.table({"at": pa.ExtensionArray.from_storage(Wkb(), points)}), "in.parquet", store_schema=False)
    found = run(f"in.parquet --engine {engine}")
    assert (found["cost"], found["unit"]) == (8000, "metre")


@pytest.mark.spark
def test_sparks_own_geometry_type(spark):
    if spark.version < "4.2":
        pytest.skip("Spark has its geometry types from 4.2 on")
    points = spark.createDataFrame([(bytes(each),) for each in shapely.to_wkb(shapely.points(METRES))], "wkb binary")
    with pytest.warns(spark_fair.SparkFairWarning, match="stretches"):
        result = spark_fair.fit(points.selectExpr("st_geomfromwkb(wkb, 3857) at"), 1, np.inf)
    assert (result.cost, result.model.crs) == (pytest.approx(8 * np.cos(np.radians(47.93)), rel=0.01), None)


def test_an_array_beside_a_geometry_has_the_latitude_first():
    with pytest.raises(spark_fair.InputError, match="latitude"):
        spark_fair.fit(NORTH, 2, np.inf, fixed_centers=NORTH.get_coordinates().to_numpy()[[1]])
    assert not spark_fair.fit(NORTH, 1, np.inf, fixed_centers=np.array([[60.0, 4]])).warnings


def geojson_points(folder):
    features = json.loads(Path(folder, "centers.geojson").read_text())["features"]
    return np.array([each["geometry"]["coordinates"] for each in features])


@pytest.mark.parametrize(
    ("code", "engine"),
    [
        (3857, "local"),
        (4087, "local"),
        (32638, "local"),
        (4230, "local"),
        (4807, "local"),
        pytest.param(3857, "spark", marks=pytest.mark.spark),
    ],
)
def test_a_stretched_plane_or_another_datum_is_measured_on_wgs_84(run, request, code, engine):
    if engine == "spark":
        request.getfixturevalue("spark")
    (own := NORTH.to_crs(code)).to_parquet("in.parquet")
    found = run(f"in.parquet --export gpkg --engine {engine}")
    assert (found["cost"], found["unit"]) == (NORTH_KM, "km") and "converted" in " ".join(found["warnings"])
    assert geojson_points("fit") == pytest.approx(np.array([[4, 60]]), abs=1e-6)
    for written in (gpd.read_parquet("fit/assignments"), gpd.read_file("fit/plan.gpkg", layer="rows")):
        assert written.crs.equals(own.crs, ignore_axis_order=True) and set(written.geometry) == set(own.geometry)
    assert gpd.read_file("fit/plan.gpkg", layer="centers").distance(own.geometry[1])[0] < 0.01
    assert run(f"in.parquet --model fit --engine {engine}", "assign")["cost"] == NORTH_KM
    assert spark_fair.verify("in.parquet", "fit", engine=engine).holds


def test_a_true_plane_and_a_datum_like_wgs_84_are_left_as_they_are():
    for code, cost in [(25831, pytest.approx(223_000, rel=0.01)), (4258, NORTH_KM)]:
        result = spark_fair.fit(NORTH.to_crs(code), 1, np.inf)
        assert (result.cost, result.warnings) == (cost, ())


@pytest.mark.parametrize("rows", [4326, 3857, 25831])
def test_lists_are_converted_to_the_crs_of_the_rows(run, rows):
    NORTH.to_crs(rows).to_parquet("in.parquet")
    cost = pytest.approx(run("in.parquet")["cost"])
    DEGREES[1:2].to_csv("degrees.csv", index=False)
    NORTH[1:2].to_crs(rows).get_coordinates().to_csv("own.csv", index=False)
    NORTH[1:2].to_crs(3035 if rows == 25831 else 23032).to_file("other.gpkg")
    NORTH[1:2].to_crs(25831).set_crs("EPSG:25831+5782", allow_override=True).to_file("high.gpkg")
    assert run("in.parquet --sites other.gpkg")["cost"] == cost
    assert run("in.parquet --centers high.gpkg", "audit")["cost"] == cost
    assert (
        run(
            "in.parquet --fixed-centers own.csv --site-coordinates x,y".replace("x,y", "y,x" if rows == 4326 else "x,y")
        )["cost"]
        == cost
    )
    for name in ("degrees.csv", "other.gpkg"):
        assert run(f"in.parquet --compare {name}")["comparison"]["kept"] == 1


@pytest.mark.parametrize(("fitted", "later"), [(3857, 3857), (25831, 4326), (4326, 25831), (25831, 25832)])
def test_a_model_serves_rows_in_another_crs(run, fitted, later):
    NORTH.to_crs(fitted).to_parquet("first.parquet")
    NORTH.to_crs(later).to_parquet("in.parquet")
    first = run("first.parquet" + " --metric euclidean" * (fitted != 4326))
    Path("fit").rename("first")
    assert spark_fair.verify("first.parquet", "first").holds
    assert run("in.parquet --model first", "assign")["cost"] == pytest.approx(first["cost"])
    audited = run("in.parquet --centers first", "audit")["cost"]
    assert audited == (NORTH_KM if fitted == 3857 else pytest.approx(first["cost"]))
    again = run("in.parquet --previous first --compare first --previous-as-sites")
    assert (again["comparison"]["kept"], again["changes"]["moved"]) == (1, [])


def test_a_place_that_lost_its_last_digits_is_the_same_place():
    points = np.random.default_rng(0).uniform(1000, 2000, (30, 3))
    centers = spark_fair.fit(points, 4, np.inf).centers
    rounded = np.char.mod("%.15g", centers).astype(float)
    assert (spark_fair.fit(points, 4, np.inf, compare=rounded).comparison.clusters >= 0).all()
    assert not (spark_fair.fit(points, 4, np.inf, compare=centers + 1e-6).comparison.clusters >= 0).any()


def test_angles_in_two_columns_and_an_empty_point(run):
    DEGREES.assign(lat="60°00'00\" N", lon=["0°30' W", "W 4 30", "-8.5"]).to_csv("in.csv", index=False)
    assert run("in.csv --lat lat --lon lon --sites in.csv")["cost"] == NORTH_KM
    NORTH.set_geometry([shapely.Point(), *NORTH.geometry[1:]], crs=4326).to_file("in.gpkg")
    assert "is null or empty in 1 row" in run("in.gpkg", status=2)


def test_a_geopackage_holds_every_kind_of_column(run):
    keys = [10**17 + 1, 10**17 + 2, 10**17 + 3]
    columns = {
        "short": pa.array(map(decimal.Decimal, keys), pa.decimal128(18, 0)),
        "long": pa.array([decimal.Decimal(key**2) for key in keys], pa.decimal128(38, 0)),
        "unsigned": pa.array([key + 2**63 for key in keys], pa.uint64()),
        "fine": pa.array([decimal.Decimal(f"{key}.25") for key in keys], pa.decimal128(22, 2)),
        "price": pa.array([decimal.Decimal("0.10")] * 3, pa.decimal128(5, 2)),
        "moment": pa.array([1000, 2000, 3000], pa.timestamp("us")),
        "far": pa.array([0, 2**62, -(2**62)], pa.timestamp("us", "UTC")),
        "day": pa.array([0, 2**31 - 1, None], pa.date32()),
        "clock": pa.array([1, 2, 3], pa.time32("s")),
        "span": pa.array([1, 2, 3], pa.duration("s")),
        "none": pa.nulls(3),
        "half": pa.array(np.array([1, np.inf, np.nan], np.float16)),
        "flag": [True, None, False],
        **dict.fromkeys(["fid", "GEOM", "OGC_FID", "wkb_geometry", "rowid", 'a "b"', " "], pa.array(["a", "a", None])),
    }
    pq.write_table(pa.table({**DEGREES, **columns}), "in.parquet")
    run("in.parquet --lat lat --lon lon --id unsigned --compare in.parquet --export gpkg")
    file = sqlite3.connect("fit/plan.gpkg")
    found = file.execute("select short, long, unsigned, fine, price, OGC_FID, wkb_geometry from rows").fetchall()[1]
    key = keys[1]
    assert found == (key, str(key**2), str(key + 2**63), f"{key}.25", 0.1, "a", "a")
    assert file.execute("select unsigned from centers").fetchall() == [(str(key + 2**63),)]
    assert file.execute("select count(distinct moment), count(day) from rows").fetchall() == [(3, 2)]
    file.close()


def test_masks_choose_centers_and_hide_weights():
    line = np.array([[0.0], [1], [2], [50]])
    mask = np.arange(4) == 2
    assert spark_fair.fit(line, 1, np.inf, fixed_centers=mask).centers.tolist() == [[2]]
    assert spark_fair.fit(abs(line - line.T), 1, np.inf, metric="precomputed", sites=mask).cost == 48
    with pytest.raises(spark_fair.InputError, match="boolean mask"):
        spark_fair.fit(line, 1, np.inf, fixed_centers=mask[1:])
    weight = np.ma.array([1, 1, 1, 65535], mask=[0, 0, 0, 1])
    assert spark_fair.fit(line, 1, np.inf, weight=weight, on_invalid="drop").cost == 1


def test_figures_too_small_to_compute_with_are_no_wrong_answer():
    with pytest.raises(spark_fair.InputError, match="too small to measure"):
        spark_fair.fit(np.array([[0, 0], [1e-170, 0], [2e-170, 0]]), 1, np.inf)
    assert spark_fair.fit(np.random.default_rng(0).random((30, 2)), 3, 1.5, outliers=1e-320).outliers.rows == 0


@pytest.mark.parametrize("features", ["@x,y", "cluster,y", "cluster_rows,y", "vector"])
def test_centers_csv_is_read_back_whatever_the_features_are_called(run, features):
    frame = pd.DataFrame({name: [10.0, 11, 15, 40] for name in features.split(",")})
    if features == "vector":
        frame["vector"] = [[x, x] for x in frame["vector"]]
    frame.to_parquet("in.parquet")
    rows = f"in.parquet --features {features} --cluster-column label"
    assert run(f"{rows} --k 2")["cost"] == run(f"{rows} --centers fit/centers.csv", "audit")["cost"]


@pytest.mark.parametrize("site", ["=a", "'=a", "''=a", "'a"])
def test_centers_csv_is_read_back_whatever_the_ids_are(run, site):
    sites = ["=a", "'=a", "''=a", "'a"]
    Path("in.csv").write_text("id\np\n")
    minutes = [1 if each == site else 9 for each in sites]
    pd.DataFrame({"from_id": "p", "to_id": sites, "travel_time": minutes}).to_csv("trips.csv", index=False)
    run("in.csv --id id --distances trips.csv")
    assert not centers(Path("fit"))["id"][0].startswith("=")
    assert run("in.csv --id id --distances trips.csv --centers fit/centers.csv", "audit")["cost"] == 1


def test_a_matrix_as_pandas_saves_it_has_no_site_without_a_heading(run):
    matrix = pd.DataFrame([[np.nan, 30, 50], [30, np.nan, 20], [50, 20, np.nan]], list("abc"), list("abc"))
    Path("wide.csv").write_text(matrix[::-1].to_csv().replace("\n", ",\n"))
    assert run("wide.csv --metric precomputed")["cost"] == 30
    DEGREES.to_csv("in.csv", index=False)
    matrix.apply(pd.to_timedelta, unit="min").to_parquet("wide.parquet")
    found = run("in.csv --id id --distances wide.parquet")
    assert (found["cost"], found["unit"]) == (30, "minutes")
