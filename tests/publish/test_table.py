"""A table loses nothing of another program's, leaks no column, and keeps its own columns and their types."""

from decimal import Decimal
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spark_fair
from spark_fair.context import CallersContext
from spark_fair.publish.table import FolderTable
from spark_fair.storage.dated_table import MARK
from tests.cli.conftest import contents

pytestmark = [pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning"), pytest.mark.usefixtures("no_report")]
ROWS = pd.DataFrame({"id": list("abcdef"), "x": [0.0, 1, 2, 500, 501, 502], "y": 7.0, "w": 2, "mail": "a@example.com"})
TABLE = Path("labels")
FIRST = TABLE / "run_date=2026-03-01"


def night(day, rows=ROWS, table="./labels", **more):
    asked = {"features": ["x", "y"], "id": "id", "effort": 0, "output": "runs/{date}"} | more
    return spark_fair.run(rows, 2, run_date=f"2026-03-0{day}", table=table, **asked)


def refused(monkeypatch, message, *arguments, **more):
    """Check that a night is refused before its fit, and leaves the table as it was."""
    before = contents(TABLE)
    with monkeypatch.context() as patch, pytest.raises(spark_fair.InputError, match=message):
        patch.setattr("spark_fair.job.fit.fit", None)
        night(*arguments, **more)
    assert contents(TABLE) == before


def with_column(kind, value=3):
    return pa.Table.from_pandas(ROWS).append_column("v", pa.array([value] * len(ROWS)).cast(kind))


def as_map(crs):
    return gpd.GeoDataFrame(ROWS[["id"]], geometry=gpd.points_from_xy(ROWS.x + 5e5, ROWS.y + 55e5), crs=crs)


@pytest.mark.parametrize("day", [1, 2])
@pytest.mark.parametrize("more", [{}, {"cluster": 1, "distance": 0.5}, {"cluster": np.int32(1), "distance": 0.5}])
def test_another_programs_partition_is_refused(monkeypatch, day, more):
    FIRST.mkdir(parents=True)
    ROWS.assign(**more).to_parquet(FIRST / "part-00000.parquet")
    refused(monkeypatch, "did not write", day)


@pytest.mark.parametrize("name", ["part-00001.parquet", "_notes.txt"])
def test_a_file_that_was_added_to_our_partition_is_not_deleted(monkeypatch, name):
    night(1)
    (FIRST / name).write_bytes((FIRST / "part-00000.parquet").read_bytes())
    refused(monkeypatch, name, 1, overwrite=True)


def test_a_table_without_marks_is_known_by_its_content_and_keeps_all_its_columns():
    night(1, keep_columns=list(ROWS), compare=ROWS[:2])
    (FIRST / MARK).unlink()
    night(2)
    night(1, overwrite=True)
    table = pd.read_parquet(TABLE)
    assert list(table) == [*ROWS, "cluster", "distance", "distance_before", "run_date"]
    assert table.mail.tolist() == ["a@example.com"] * 12 and table.distance_before.isna().all()


@pytest.mark.parametrize("is_retry", [False, True])
def test_a_new_table_gets_the_columns_that_were_named(is_retry):
    if is_retry:
        night(1, table=None, weight="W")
    assert night(1, weight="W").was_done == is_retry
    assert pq.read_table(FIRST).column_names == ["id", "x", "y", "w", "cluster", "distance"]
    assert "mail" in pd.read_parquet("runs/2026-03-01/assignments")


def test_a_table_gains_no_column_and_loses_none(monkeypatch):
    night(1)
    assert "'mail' will be in assignments/ alone" in " ".join(night(2, group="mail").summary["warnings"])
    assert {tuple(pq.read_schema(part).names) for part in TABLE.glob("*/part-*")} == {
        ("id", "x", "y", "cluster", "distance")
    }
    refused(monkeypatch, "has the columns 'x', 'y'", 3, keep_columns=["id"])
    refused(monkeypatch, "no columns 'site'", 3, ROWS.assign(cluster=np.int32(0)), cluster_column="site")


@pytest.mark.parametrize(
    ("own", "kind"),
    [
        (pa.int64(), pa.int32()),
        (pa.float64(), pa.int64()),
        (pa.float64(), pa.float32()),
        (pa.decimal128(22, 2), pa.int64()),
        (pa.string(), pa.large_string()),
    ],
    ids=str,
)
def test_values_are_widened_to_the_type_of_the_table(own, kind):
    night(1, with_column(own), keep_columns=["v"])
    night(2, with_column(kind))
    assert {pq.read_schema(part).field("v").type for part in TABLE.glob("*/part-*")} == {own}
    assert [Decimal(value) for value in pq.read_table(TABLE)["v"].to_pylist()] == [3] * 12


@pytest.mark.parametrize(
    ("own", "kind", "value"),
    [
        (pa.int64(), pa.float64(), 0.5),
        (pa.int64(), pa.string(), "007"),
        (pa.int32(), pa.int64(), 2**40),
        (pa.float32(), pa.int32(), 2**24 + 1),
        (pa.float64(), pa.int64(), -(2**53) - 1),
        (pa.decimal128(22, 2), pa.decimal128(22, 3), Decimal("0.001")),
    ],
    ids=str,
)
def test_a_type_that_the_table_cannot_hold_is_refused(monkeypatch, own, kind, value):
    night(1, with_column(own), keep_columns=["v"])
    refused(monkeypatch, "Column 'v' is of type", 2, with_column(kind, value))


def test_text_that_becomes_a_weight_is_refused_before_the_fit(cli):
    ROWS.to_csv("rows.csv", index=False)
    words = ["fit", "rows.csv", "--features=x,y", "--k=2", "--effort=0", "--output=runs/{date}", "--table=./labels"]
    cli(*words, "--run-date=2026-03-01", "--keep-columns=x,w")
    cli(*words, "--run-date=2026-03-02")
    assert "of type string in the table" in cli(*words, "--run-date=2026-03-03", "--weight=w", status=2).err
    assert not Path("runs/2026-03-03").exists()


def test_a_table_keeps_its_crs(monkeypatch):
    night(1, as_map(25832), features=None)
    night(2, as_map(25832), features=None)
    assert gpd.read_parquet(TABLE).crs.to_epsg() == 25832
    refused(monkeypatch, "zone 32N in the table .* zone 33N in the input", 3, as_map(25833), features=None)


def test_a_copy_through_spark_keeps_the_crs_and_the_types(spark, cli, monkeypatch):
    words = ["fit", "map.parquet", "--k=2", "--effort=0", "--weight=w", "--output=runs/{date}", "--table=./labels"]
    as_map(25832).assign(w=1.5).to_parquet("map.parquet")
    cli(*words, "--run-date=2026-03-01", "--engine=spark")
    remote = FolderTable(CallersContext(spark.range(1)), "labels", None, ())
    monkeypatch.setattr("spark_fair.publish.table._copy_here", remote._copy_through_spark)
    as_map(25832).assign(w=2).to_parquet("map.parquet")
    cli(*words, "--run-date=2026-03-02")
    assert [gpd.read_parquet(partition).crs.to_epsg() for partition in TABLE.iterdir()] == [25832] * 2
    assert sorted(row.w for row in spark.read.parquet(str(TABLE.resolve())).collect()) == [1.5] * 6 + [2.0] * 6


@pytest.mark.parametrize(
    ("source", "more"), [("labels", {"output": "other"}), ("runs/2026-03-01/assignments", {"table": None})]
)
def test_the_files_of_a_spark_frame_are_not_replaced(spark, monkeypatch, source, more):
    night(1)
    frame = spark.read.parquet(str(Path(source).resolve())).drop("cluster", "distance", "run_date").limit(4)
    refused(monkeypatch, "which this run reads", 1, frame, overwrite=True, **more)
    try:
        refused(monkeypatch, "which this run reads", 1, frame.persist(), overwrite=True, **more)
    finally:
        frame.unpersist()


@pytest.fixture
def catalog(spark):
    yield spark
    spark.sql("drop table if exists labels")


def test_a_catalog_table_gets_each_date_once_with_its_own_columns(catalog, monkeypatch):
    rows = ROWS.assign(day=pd.Timestamp("2026-01-01", tz="UTC"), tags=[[1]] * 6)
    kept = {"table": "labels", "overwrite": True, "keep_columns": ["id", "w", "day", "tags"]}
    night(1, catalog.createDataFrame(rows), **kept)
    night(2, rows, **kept)
    night(2, rows[:5].astype({"w": "int32"}), "labels", overwrite=True)
    table = catalog.table("labels")
    assert table.columns == ["id", "w", "day", "tags", "cluster", "distance", "run_date"]
    assert [tuple(row)[1:] for row in table.groupBy("run_date").sum("w").sort("run_date").collect()] == [(12,), (10,)]
    refused(monkeypatch, "Column 'w' is of type int64", 3, rows.assign(w=0.5), "labels")
    refused(monkeypatch, "which this run reads", 1, table.limit(3).select(kept["keep_columns"]), features=["w"], **kept)


def test_a_catalog_table_with_another_programs_rows_is_refused_and_an_empty_one_is_taken(catalog, monkeypatch):
    columns = "cluster bigint, distance double, id string, run_date date"
    catalog.sql(f"create table labels ({columns}) using parquet partitioned by (run_date)")
    catalog.sql("insert into labels values (9, 9, 'theirs', date '2026-03-01')")
    refused(monkeypatch, "did not write", 1, ROWS, "labels")
    catalog.sql("truncate table labels")
    night(1, ROWS, "labels")
    night(1, ROWS, "labels")
    assert sorted(row.id for row in catalog.table("labels").collect()) == list("abcdef")
