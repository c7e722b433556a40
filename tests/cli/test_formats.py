"""Map files, arrays and typed columns: both engines read them alike, and write the same table."""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from chispa import assert_df_equality

from tests.api.test_frames import NORTH, NORTH_KM, on_map
from tests.cli.conftest import centers, summary


@pytest.fixture
def fit_file(cli, no_report):
    def call(source, *words, engine="local", status=0):
        common = ["--k", 1, "--alpha", "inf", "--engine", engine, "--output", engine, "--overwrite"]
        done = cli("fit", source, *common, *words, status=status)
        return done.err if status else summary(Path(engine))

    return call


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def engine(request):
    if request.param == "spark":
        request.getfixturevalue("spark")
    return request.param


@pytest.mark.parametrize("name", ["in.parquet", "in.geojson"])
def test_a_map_file_needs_no_column_flags(fit_file, engine, name):
    def save(frame):
        frame.to_parquet(name) if name.endswith("parquet") else frame.to_file(name)

    save(on_map())
    assert fit_file(name, "--id", "name", engine=engine)["cost"] == NORTH_KM
    assert centers(Path(engine)).iloc[0, 1:4].tolist() == ["b", 60, 4]
    save(plane := on_map().to_crs(25831))
    found = fit_file(name, engine=engine)
    assert (found["cost"], found["unit"]) == (pytest.approx(plane.distance(plane.geometry[1]).max()), "metre")
    save(plane.set_geometry(plane.buffer(1)))
    assert "centroid" in fit_file(name, engine=engine, status=2)


@pytest.mark.parametrize("name", ["in.json", "in.geojsonl"])
def test_geojson_under_other_names_with_heights_and_mixed_properties(fit_file, name):
    features = [
        {"type": "Feature", "id": at, "geometry": {"type": "Point", "coordinates": [x, 60, 9]}, "properties": {"p": p}}
        for at, (x, p) in enumerate(zip([0, 4.0, 8], [1, "two", None], strict=True))
    ]
    whole = json.dumps({"type": "FeatureCollection", "features": features})
    Path(name).write_text(whole if name == "in.json" else "\n".join(map(json.dumps, features)))
    assert fit_file(name)["cost"] == NORTH_KM
    assert pd.read_parquet("local/assignments")[["id", "p"]][:2].to_numpy().tolist() == [[0, "1"], [1, "two"]]


def test_nested_fields_give_the_same_table_on_both_engines(fit_file, spark):
    lines = [json.dumps({"at": {"lon": x, "lat": 60, "none": {}}, "empty": {}}) for x in NORTH.longitude]
    Path("in.jsonl").write_text("\n".join(lines))
    for engine in ("local", "spark"):
        assert fit_file("in.jsonl", "--lat", "at.lat", "--lon", "at.lon", engine=engine)["cost"] == NORTH_KM
    assert pq.read_table("local/assignments").to_pylist() == pq.read_table("spark/assignments").to_pylist()


def test_an_array_file_under_the_cosine_metric(fit_file, engine):
    np.save("in.npy", np.array([[1, 0], [1, 1], [0, 1]], np.float16))
    assert fit_file("in.npy", "--metric", "cosine", engine=engine)["cost"] == pytest.approx(np.pi / 4)


def test_an_array_of_objects_is_never_unpickled(fit_file):
    class Marker:
        def __reduce__(self):
            return open, ("unpickled", "w")

    np.save("in.npy", np.array([Marker()]))
    assert "no array of plain numbers" in fit_file("in.npy", status=2) and not Path("unpickled").exists()


@pytest.mark.parametrize("is_foreign", [False, True])
def test_parquet_from_pandas_gives_the_same_table_on_both_engines(fit_file, spark, is_foreign):
    columns = {
        "x": [0.0, 1, 2],
        "id": pa.array([2**64 - 1, 2**63, 1], pa.uint64()),
        "small": pa.array([1, 2, 255], "uint8"),
    }
    columns |= {"fine": pa.array([1, 2, 3], pa.timestamp("ns")), "kind": pa.array(list("aab")).dictionary_encode()}
    columns |= {zone or "naive": pa.array([-1000, 0, 5000], pa.timestamp("ns", zone)) for zone in (None, "Asia/Tokyo")}
    if is_foreign:
        columns |= {"half": pa.array(np.ones(3, np.float16)), "time": [datetime.time(9)] * 3, "none": [None] * 3}
    pq.write_table(pa.table(columns), "in.parquet")
    for engine in ("local", "spark"):
        fit_file("in.parquet", "--features", "x", "--id", "id", engine=engine)
    local, other = (pq.read_table(f"{engine}/assignments") for engine in ("local", "spark"))
    assert (local.schema.types, local.to_pylist()) == (other.schema.types, other.to_pylist())
    assert local["fine"].to_pylist() == [1, 2, 3] and local["naive"].cast(pa.int64()).to_pylist() == [-1, 0, 5]
    assert centers(Path("local"))["id"].tolist() == centers(Path("spark"))["id"].tolist() == [2**63]


@pytest.mark.parametrize("format_", ["parquet", "orc"])
def test_the_local_engine_hands_on_what_spark_wrote(fit_file, spark, tmp_path, format_):
    from pyspark.ml.feature import VectorAssembler

    when = "timestamp'2024-03-01 12:00:00'"
    others = [f"named_struct('n', {when.replace('p', 'p_ntz')}, 'at', array({when}), 'm', map('k', {when})) as visit"]
    others += ["interval 3 months as months", "interval '1 2' day to hour as hours", "decimal(id) as id"]
    if spark.version >= "4" and format_ == "parquet":
        others += ["parse_json('{\"a\": 1}') as variant", "'a' collate utf8_lcase as text"]
    rows = VectorAssembler(inputCols=["x"], outputCol="v").transform(spark.range(4).selectExpr("double(id) x", *others))
    rows.write.format(format_).save(str(tmp_path / "in"))
    fit_file("in", "--features", "x")
    written, back = (
        spark.read.format(format_).load(str(tmp_path / "in")),
        spark.read.parquet(f"{tmp_path}/local/assignments"),
    )
    assert back.drop("cluster", "distance").schema == written.schema
    assert_df_equality(
        *(frame.selectExpr(f"string(struct({', '.join(rows.columns)})) s") for frame in (back, written)),
        ignore_row_order=True,
    )


def test_a_column_that_parquet_cannot_hold_is_refused_before_the_fit(fit_file, spark, monkeypatch):
    spark.sql("select 1d as x, array(struct()) as span").createOrReplaceTempView("spans")
    monkeypatch.setattr("spark_fair.job.fit.fit", None)
    assert "'span' is of type array<struct<>>" in fit_file("spans", "--features", "x", engine="spark", status=2)
