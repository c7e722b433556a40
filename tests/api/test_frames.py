"""The frames that people hold, matched by name wherever they have names."""

import math

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import shapely

import spark_fair
from spark_fair import InputError, SparkFairWarning

PLAIN = pd.DataFrame({"a": [0.0, 1.0, 100.0], "b": [50.0, 50.0, 0.0]})
NORTH = pd.DataFrame({"name": list("abc"), "latitude": 60.0, "longitude": [0.0, 4.0, 8.0]})
NORTH_KM = pytest.approx(222.356, abs=0.001)
DEGREES = {"lat": "latitude", "lon": "longitude"}


def fit(data, k=1, **named):
    return spark_fair.fit(data, k, math.inf, **named)


def on_map(frame=NORTH):
    return geopandas.GeoDataFrame(frame[["name"]], geometry=shapely.points(frame.longitude, frame.latitude), crs=4326)


class Stream:
    def __init__(self, frame):
        self.__arrow_c_stream__ = pa.table(frame).__arrow_c_stream__


@pytest.mark.parametrize("kind", [pl.DataFrame, pa.table, Stream, pd.DataFrame])
def test_columns_keep_their_names_in_any_frame(kind):
    result = fit(kind(PLAIN), 2)
    assert result.model.features == ("a", "b")
    assert spark_fair.assign(kind(PLAIN[["b", "a"]]), result)["distance"].max() == 1
    assert spark_fair.audit(kind(PLAIN[["b", "a"]]), result).cost == 1
    assert fit(PLAIN, 2, fixed_centers=kind(PLAIN[["b", "a"]][2:])).centers[0].tolist() == [100, 0]


def test_pandas_on_spark_is_read_by_rows(spark):
    if int(pd.__version__.split(".")[0]) >= 3:
        pytest.skip("pandas-on-Spark needs pandas 2, which the tests on Spark 3.5 have")
    result = fit(spark.createDataFrame(PLAIN).pandas_api(), 2, effort=0)
    assert (result.rows, result.cost, result.model.features) == (3, 1, ("a", "b"))


@pytest.mark.parametrize(("data", "name"), [({1, 2}, "set"), (pl.LazyFrame(PLAIN), "LazyFrame"), ("a.csv", "str")])
def test_an_unknown_type_is_refused_by_name(data, name):
    with pytest.raises(InputError, match=f"got .*{name}"):
        fit(data)


def test_a_sparse_matrix_is_its_dense_self():
    assert fit(scipy.sparse.csr_matrix(PLAIN.to_numpy()), 2).centers.tolist() == fit(PLAIN, 2).centers.tolist()


def test_a_series_of_weights_goes_by_its_labels():
    assert fit(PLAIN, weight=pd.Series([0.0, 1, 1], [2, 1, 0])).cost == 1
    with pytest.raises(InputError, match="index"):
        fit(PLAIN, weight=pd.Series([0.0, 1, 1], [1, 2, 3]))


def test_coordinates_that_are_not_what_the_metric_takes_them_for_are_refused():
    with pytest.raises(InputError, match="latitude first"):
        fit(NORTH, features=["longitude", "latitude"], metric="haversine")
    with pytest.raises(InputError, match="look like degrees"):
        fit(NORTH, features=["latitude", "longitude"])
    with pytest.raises(InputError, match="radians"):
        fit(np.radians(NORTH[["latitude", "longitude"]]), **DEGREES)


@pytest.mark.parametrize("metric", ["angular", "cosine"])
def test_rows_of_one_direction_give_one_center(metric):
    rows = np.vstack([np.outer([1, 3, 0.1, 7, 1e-9], [1, 2, 3]), [5, 0, 0]])
    with pytest.warns(SparkFairWarning, match="too few distinct"):
        assert len(fit(rows, 4, metric=metric).centers) == 2


@pytest.mark.parametrize(
    "written",
    [
        "POINT (-151.21 -33.865)",
        "point z(-151.21 -33.865 12)",
        "SRID=4326;POINT(-151.21 -33.865)",
        shapely.Point(-151.21, -33.865).wkb,
        shapely.Point(-151.21, -33.865).wkb_hex,
        shapely.Point(-151.21, -33.865),
        {"lng": -151.21, "lat": -33.865},
        {"type": "Point", "coordinates": [-151.21, -33.865]},
        "-33.865,-151.21",
        "(-33.865, -151.21)",
        "-33,865; -151,21",
        "33°51'54\"S 151°12'36\"W",
        "151° 12.6′ W, 33° 51.9′ S",
        "S 33 51 54 W 151 12 36",
        "33.865° S, 151.21° W",
        "-33°51'54\", -151°12'36\"",
    ],
    ids=repr,
)
def test_a_point_in_one_column(written):
    assert fit(pd.DataFrame({"at": [written]}), point="at").centers.tolist() == [pytest.approx([-33.865, -151.21])]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("LINESTRING (0 0, 1 1)", "LineString.*centroid"),
        ("33°61'N 151°E", "not a point"),
        ("33°N 51°N", "not a point"),
        ("151.21, -33.865", "not a latitude"),
        ("SRID=3857;POINT(10 20)", "projected"),
    ],
)
def test_what_is_no_point_is_refused(written, message):
    with pytest.raises(InputError, match=message):
        fit(pd.DataFrame({"at": [written]}), point="at")


def test_a_geodataframe_is_measured_as_its_crs_says():
    assert fit(on_map()).cost == NORTH_KM
    plane = on_map().to_crs(25831)
    result = fit(plane)
    assert result.cost == pytest.approx(plane.distance(plane.geometry[1]).max())
    with pytest.warns(spark_fair.SparkFairWarning, match="converted"):
        assert spark_fair.assign(on_map(), result)["distance"].max() == pytest.approx(result.cost)
    with pytest.raises(InputError, match="no CRS"):
        fit(on_map().set_crs(None, allow_override=True))
    with pytest.raises(InputError, match="Polygon"):
        fit(plane.set_geometry(plane.buffer(1)))


def test_results_name_the_rows_that_are_centers_and_fixed_centers_can_be_named_so():
    frame = NORTH.set_axis([7, 8, 9])
    result = fit(frame, id="name", **DEGREES)
    assert (result.center_ids, result.center_indices.tolist()) == (("b",), [1])
    for fixed in (["c"], [2]):
        assert fit(frame, 2, id="name", fixed_centers=fixed, **DEGREES).center_ids[0] == "c"


def test_on_spark_centers_have_ids_and_no_positions(spark):
    frame = spark.createDataFrame(NORTH).selectExpr("name", "struct(latitude as lat, longitude as lon) as at")
    result = fit(frame, 2, id="name", lat="at.lat", lon="at.lon", fixed_centers=["b"], effort=0)
    assert (result.center_ids[0], result.center_indices, result.cost) == ("b", None, NORTH_KM)


@pytest.mark.parametrize("zone", ["GMT+8", "PST"])
def test_groups_of_instants_are_the_same_in_any_session_time_zone(spark, zone):
    before = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", zone)
    try:
        frame = spark.sql("select double(id) x, timestamp_micros(1719835200000000 + id * 500) at from range(2)")
        groups = spark_fair.audit(frame, [[0.0]], features="x", group="at").groups
    finally:
        spark.conf.set("spark.sql.session.timeZone", before)
    assert sorted(groups["group"]) == ["2024-07-01 12:00:00.000000Z", "2024-07-01 12:00:00.000500Z"]
