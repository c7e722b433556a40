"""Each file for another program is read back by a library that did not write it."""

import csv
import datetime
import json
import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from python_calamine import CalamineWorkbook

import spark_fair
from spark_fair.publish.exports import sheets
from spark_fair.storage.locating import locate
from spark_fair.storage.parquet_files import opened
from tests.cli.conftest import PLACES, centers, summary

OUT = Path("out")
TEXTS = ["=1+1", "@SUM(A1)", "007", "https://example.org", "<r><t>x</t></r>", 'Köln, "Süd"\nOst', "-5", "{=A1}"]
ENGINES = ["local", pytest.param("spark", marks=pytest.mark.spark)]
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def engine(request):
    if request.param == "spark":
        request.getfixturevalue("spark")
    return ["--engine", request.param]


@pytest.fixture
def frame(towns):
    frame = towns[:8][["latitude", "longitude", "population"]].assign(name=TEXTS, fid="same", geom=2**60 + 1)
    frame = frame.assign(day=datetime.date(2026, 1, 31), **{"=heading": 0.5})
    frame.to_parquet("rows.parquet")
    return frame


def layer(name):
    """Read a layer of plan.gpkg with SQLite. A GeoPackage puts a header and perhaps a box before each WKB."""
    with closing(sqlite3.connect(OUT / "plan.gpkg")) as database:
        query = "select column_name, srs_id from gpkg_geometry_columns where table_name = ?"
        column, srs = database.execute(query, [name]).fetchone()
        rows = pd.read_sql(f"select * from {name}", database)
    shapes = [blob and shapely.from_wkb(blob[8 + (0, 32, 48, 48, 64)[blob[3] >> 1 & 7] :]) for blob in rows[column]]
    return rows.assign(shape=shapes), srs


@pytest.mark.parametrize("engine", ENGINES, indirect=True)
def test_every_format_holds_the_plan_and_text_stays_text(cli, frame, engine):
    frame[:2].to_parquet("today.parquet")
    more = ["--export", "csv,xlsx,gpkg", "--compare", "today.parquet", "--group", "name", *engine]
    more += ["--keep-columns", ",".join(frame)]
    cli("fit", "rows.parquet", *PLACES, "--k", 8, "--effort", 0, "--output", OUT, *more)
    clusters = pd.read_parquet(OUT / "assignments").set_index("name").cluster.to_dict()

    with open(OUT / "assignments.csv", encoding="utf-8-sig", newline="") as file:
        lines = list(csv.DictReader(file))
    guarded = {f"'{text}" if text[0] in "=@" else text: cluster for text, cluster in clusters.items()}
    assert {line["name"]: int(line["cluster"]) for line in lines} == guarded and "'=heading" in lines[0]

    book = openpyxl.load_workbook(OUT / "plan.xlsx")
    assert book.sheetnames == ["summary", "centers", "changes", "who loses", "groups", "rows"]
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f" or cell.hyperlink]
    headings, *values = CalamineWorkbook.from_path(OUT / "plan.xlsx").get_sheet_by_name("rows").to_python()
    rows = pd.DataFrame(values, columns=headings)
    assert rows.set_index("name").cluster.to_dict() == clusters
    assert set(rows.geom) == {str(2**60 + 1)} and set(rows.day) == {datetime.date(2026, 1, 31)}
    assert dict(book["summary"].values)["longest distance (km), today"] == pytest.approx(
        summary(OUT)["comparison"]["cost"]
    )

    for name in ("centers", "rows"):
        rows, srs = layer(name)
        assert srs == 4326 and rows.set_index("name").cluster.to_dict() == clusters and set(rows.fid) == {"same"}
        assert shapely.get_coordinates(rows["shape"]).tolist() == rows[["longitude", "latitude"]].to_numpy().tolist()
    points = gpd.read_file(OUT / "centers.geojson").set_index("name")
    assert points.cluster.to_dict() == clusters and points.geometry.x.tolist() == centers(OUT).longitude.tolist()


@pytest.mark.parametrize("engine", ENGINES, indirect=True)
@pytest.mark.parametrize(("name", "crs"), [("in.gpkg", 25832), ("in.geojson", 4326), ("in.parquet", 25832)])
def test_a_map_file_gives_map_files_in_its_own_crs(cli, towns, engine, name, crs):
    source = gpd.GeoDataFrame(towns[["name"]], geometry=gpd.points_from_xy(towns.longitude, towns.latitude), crs=4326)
    projected = source.to_crs(crs)[:30]
    projected.to_parquet(name) if name.endswith("parquet") else projected.to_file(name)
    cli("fit", name, "--id", "name", "--k", 3, "--effort", 0, "--export", "gpkg,csv", "--output", OUT, *engine)

    labelled = gpd.read_parquet(OUT / "assignments").set_index("name").loc[projected.name]
    assert labelled.crs.equals(projected.crs, ignore_axis_order=True)
    assert np.allclose(labelled.get_coordinates(), projected.get_coordinates())
    assert layer("rows")[1] == layer("centers")[1] == layer("lines")[1] == crs
    lines = layer("lines")[0]
    ends = np.stack([projected.set_index("name").get_coordinates().loc[lines[end]] for end in ("name", "center_id")], 1)
    assert len(lines) == 30 and np.allclose(shapely.get_coordinates(lines["shape"]), ends.reshape(-1, 2))
    assert pd.read_csv(OUT / "assignments.csv")[labelled.geometry.name].str.startswith("POINT").all()
    for feature in json.loads((OUT / "centers.geojson").read_text("utf-8"))["features"]:
        town = source.set_index("name").geometry[feature["properties"]["name"]]
        assert feature["geometry"]["coordinates"] == pytest.approx([town.x, town.y])

    labelled_again = ["--cluster-column", "c", "--distance-column", "d", "--output", "again", *engine]
    cli("assign", OUT / "assignments", "--model", OUT, *labelled_again)
    assert summary(Path("again"))["cost"] == summary(OUT)["cost"]


@pytest.mark.parametrize(
    ("change", "words", "message"),
    [
        ({}, [*PLACES, "--export", "pdf"], "takes csv, xlsx, gpkg; got 'pdf'"),
        ({}, ["--features", "population", "--export", "gpkg"], "The rows are no places"),
        ({}, [*PLACES, "--export", "gpkg", "--keep-columns", "name"], "Add latitude, longitude to --keep-columns"),
        ({"tags": [[1]] * 8}, [*PLACES, "--export", "csv"], "That is not so of 'tags'"),
        ({"essay": "x" * 32_768}, [*PLACES, "--export", "xlsx"], "column 'essay' has a text of 32,768"),
        (None, [*PLACES, "--export", "xlsx"], "A sheet holds 7 rows, and the input has 8"),
    ],
)
def test_what_cannot_fit_is_refused_before_the_fit(cli, frame, monkeypatch, change, words, message):
    monkeypatch.setattr("spark_fair.job.fit.loading", None)
    if change is None:
        monkeypatch.setattr(sheets, "MOST_ROWS", 7)
    frame.assign(**change or {}).to_parquet("rows.parquet")
    assert message in cli("fit", "rows.parquet", *words, "--k", 2, "--output", OUT, status=2).err
    assert not OUT.exists()


def test_a_workbook_keeps_text_that_looks_like_an_error_or_that_xml_cannot_hold(cli, frame):
    texts = ["#N/A", "bell\x07", "a\rb", "_x0041_", " padded ", "TRUE", "1e5", "<&>"]
    frame.assign(name=texts).to_parquet("rows.parquet")
    cli("fit", "rows.parquet", *PLACES, "--k", 2, "--effort", 0, "--export", "xlsx", "--output", OUT)
    headings, *values = CalamineWorkbook.from_path(OUT / "plan.xlsx").get_sheet_by_name("rows").to_python()
    assert pd.DataFrame(values, columns=headings).name.tolist() == texts


# Columns that Python or a cell cannot hold as they are, and what the workbook shows of each.
ODD = {
    "far_day": (pa.array([3_000_000], pa.date32()), "10183-09-21"),
    "old_day": (pa.array([datetime.date(1800, 1, 1)]), "1800-01-01"),
    "early": (pa.array([-(10**17)], pa.timestamp("us")), "-1199-02-15 14:13:20.000000"),
    "last": (pa.array([datetime.datetime.max]), "9999-12-31 23:59:59.999999"),
    "zoned": (pa.array([0], pa.timestamp("s", "Asia/Tokyo")), "1970-01-01 00:00:00+00:00"),
    "clock": (pa.array([datetime.time(1, 2, 3)]), "01:02:03.000000"),
    "span": (pa.array([90], pa.duration("s")), 90),
    "key": (pa.array([2**64 - 1], pa.uint64()), str(2**64 - 1)),
    "price": (pa.array([Decimal("1.25")]), 1.25),
    "endless": (pa.array([np.inf]), "inf"),
    "fine": (pa.array([0.1 + 0.2]), 0.1 + 0.2),
    "kind": (pa.array(["=a"]).dictionary_encode(), "=a"),
    "nothing": (pa.nulls(1), None),
    "flag": (pa.array([True]), True),
}


def test_no_type_of_column_fails_an_export(cli):
    columns = {name: column for name, (column, _) in ODD.items()}
    pq.write_table(pa.table({"x": [1.0], **columns}), "rows.parquet")
    words = ["--features=x", "--k=1", "--effort=0", "--export=csv,xlsx", f"--keep-columns={','.join(ODD)}"]
    cli("fit", "rows.parquet", *words, "--output", OUT)
    shown = dict(zip(*openpyxl.load_workbook(OUT / "plan.xlsx")["rows"].values, strict=True))
    assert shown == {name: value for name, (_, value) in ODD.items()} | {"cluster": 0, "distance": 0}
    (line,) = pd.read_csv(OUT / "assignments.csv", dtype=str).itertuples()
    assert (line.far_day, line.key, line.kind) == ("10183-09-21", str(2**64 - 1), "'=a")


def test_bytes_that_are_no_text_are_exported_as_escapes(cli):
    note = pa.array([b"\xffa", None]).view(pa.string())
    pq.write_table(pa.table({"x": [1.0, 2.0], "note": note}), "rows.parquet")
    cli("fit", "rows.parquet", "--features=x", "--k=1", "--effort=0", "--export=csv,xlsx", "--output", OUT)
    assert pd.read_csv(OUT / "assignments.csv").note[0] == "\\xffa"
    assert openpyxl.load_workbook(OUT / "plan.xlsx")["rows"]["B2"].value == "\\xffa"


def test_the_workbook_holds_the_very_places_of_the_centers_and_their_weights_as_numbers(cli):
    places = np.random.default_rng(0).uniform(52, 53, (6, 2))
    rows = pd.DataFrame(places, columns=["latitude", "longitude"]).assign(population=1200.5, name=list("abcdef"))
    rows.to_csv("rows.csv", index=False, sep=";", decimal=",")
    words = ["fit", "rows.csv", *PLACES, "--k=6", "--effort=0"]
    cli(*words, "--export=xlsx", "--output", OUT)
    headings, *lines = openpyxl.load_workbook(OUT / "plan.xlsx")["centers"].values
    assert pd.DataFrame(lines, columns=headings).sort_values("name")[list(rows)].values.tolist() == rows.values.tolist()
    cli(*words, "--compare=out/plan.xlsx#centers", "--output=again")
    assert summary(Path("again"))["comparison"]["kept"] == 6


def test_columns_without_a_heading_are_not_handed_on_with_the_centers(cli):
    Path("rows.csv").write_text("x,note,\n1,a,\n2,b,\n9,c,\n")
    Path("sites.csv").write_text("x,beds,\n1,10,\n9,20,\n")
    cli("fit", "rows.csv", "--features", "x", "--sites", "sites.csv", "--k", 2, "--output", OUT)
    assert list(centers(OUT))[-2:] == ["cluster_mean_distance", "beds"]
    cli("fit", "rows.csv", "--features", "x", "--k", 2, "--output", OUT, "--overwrite", "--keep-columns", "note")
    assert list(centers(OUT))[-2:] == ["cluster_mean_distance", "note"]


def test_rows_that_are_no_places_get_no_geojson_and_dropped_rows_no_shape(cli, frame):
    cli("fit", "rows.parquet", "--features", "population", "--k", 2, "--effort", 0, "--output", OUT)
    assert not (OUT / "centers.geojson").exists()
    frame.assign(latitude=frame.latitude.mask(frame.index == 0)).to_parquet("rows.parquet")
    more = ["--on-invalid", "drop", "--export", "gpkg,xlsx", "--overwrite"]
    cli("audit", "rows.parquet", *PLACES, "--centers", "towns.csv", "--k", 2, "--output", OUT, *more)
    assert layer("rows")[0]["shape"].isna().tolist() == [True] + [False] * 7


def sheet(name):
    headings, *lines = openpyxl.load_workbook(OUT / "plan.xlsx")[name].values
    return pd.DataFrame(lines, columns=headings)


def test_rows_name_their_centers_and_the_workbook_lists_who_loses(cli, frame):
    frame = frame.assign(population=[1, 1, 1, 1, 1, 1, 1, 0], center="mine")
    frame.to_parquet("rows.parquet")
    frame[3:].to_parquet("today.parquet")
    more = ["--compare=today.parquet", "--export=csv,xlsx,gpkg", "--backup", "--within=50", "--group=fid"]
    cli("fit", "rows.parquet", *PLACES, "--k=2", "--effort=0", "--output", OUT, *more)
    rows = sheet("rows").set_index("name")
    today = spark_fair.audit(frame, frame[3:], lat="latitude", lon="longitude").assignments
    assert rows.loc[frame.name, "center today"].tolist() == frame.name[3:].iloc[today.cluster].tolist()
    assert rows.plan_center.tolist() == sheet("centers").name[rows.cluster].tolist() and set(rows.center) == {"mine"}

    increase = (rows.distance - rows["distance today (km)"])[rows.population > 0]
    expected = increase[increase > 0].sort_values(ascending=False)
    assert len(expected) > 1 and list(sheet("who loses").set_index("name")["farther by (km)"].items()) == list(
        expected.items()
    )
    headings = [*sheet("summary").figure, *sheet("centers"), *sheet("changes"), *sheet("groups"), *sheet("who loses")]
    assert not [heading for heading in headings if "_" in heading]
    assert spark_fair.verify("rows.parquet", OUT)

    cli("audit", "rows.parquet", *PLACES, "--centers=out/plan.xlsx#centers", "--output=again")
    assert not [heading for heading in centers(Path("again")) if " " in heading]


@pytest.mark.parametrize("as_map", [False, True])
def test_a_line_takes_the_short_way_over_the_antimeridian_and_an_outlier_has_none(cli, as_map):
    rows = pd.DataFrame({"name": list("abcd"), "longitude": [179, -179, 178, 170], "latitude": [-16, -18, -16, -30]})
    rows[:1].to_csv("sites.csv", index=False)
    rows.to_csv("rows.csv", index=False)
    words = ["rows.csv", *PLACES[:4], "--sites=sites.csv"]
    if as_map:
        shapes = gpd.GeoDataFrame(rows[["name"]], geometry=gpd.points_from_xy(rows.longitude, rows.latitude), crs=4326)
        shapes.to_file("rows.geojson")
        shapes[:1].to_file("sites.geojson")
        words = ["rows.geojson", "--sites=sites.geojson"]
    cli("fit", *words, "--id=name", "--k=1", "--alpha=inf", "--outliers=0.25", "--export=gpkg", "--output", OUT)
    lines = layer("lines")[0].set_index("name")
    assert set(lines.center_id) == {"a"} and lines["shape"].map(shapely.to_wkt).to_dict() == {
        "a": "MULTILINESTRING ((179 -16, 179 -16))",
        "b": "MULTILINESTRING ((-179 -18, -180 -17), (180 -17, 179 -16))",
        "c": "MULTILINESTRING ((178 -16, 179 -16))",
    }
    assert spark_fair.verify(words[0], OUT)
    with closing(sqlite3.connect(OUT / "plan.gpkg")) as database, database:
        database.execute("delete from lines where name = 'b'")
    assert [claim.name for claim in spark_fair.verify(words[0], OUT).claims if not claim.holds] == ["plan.gpkg"]


@pytest.mark.parametrize("has_places", [True, False])
def test_under_a_table_of_distances_a_line_needs_the_place_of_the_center(cli, frame, has_places):
    pairs = frame[["name"]].merge(pd.DataFrame({"to": ["north", "south"]}), how="cross")
    pairs.assign(minutes=np.arange(16) * 7 % 11 + 1.0).to_parquet("pairs.parquet")
    pd.DataFrame({"name": ["north", "south"], "latitude": [54, 48], "longitude": 9}).to_csv("sites.csv", index=False)
    more = ["--distances=pairs.parquet", "--pair-columns=name,to,minutes", *["--sites=sites.csv"] * has_places]
    cli("fit", "rows.parquet", *PLACES, "--k=2", "--alpha=inf", "--export=gpkg", "--output", OUT, *more)
    lines = layer("lines")[0]
    assert len(lines) == 8 * has_places
    ends = [tuple(shapely.get_coordinates(line)[-1]) for line in lines["shape"]]
    assert ends == [(9, 54 if name == "north" else 48) for name in lines.center_id]
    assert spark_fair.verify("rows.parquet", OUT)


def test_a_file_that_is_not_local_is_read_in_ranges(frame, monkeypatch):
    place = locate("rows.parquet")
    monkeypatch.setattr(place, "is_local", False)
    with opened(place) as file:
        assert pd.read_parquet(file).equals(pd.read_parquet("rows.parquet"))
