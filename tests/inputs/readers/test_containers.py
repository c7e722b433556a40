"""Workbooks, map files, archives and Feather, and the formats that are only named."""

import datetime
import gzip
import json
import zipfile

import geopandas as gpd
import openpyxl
import pandas as pd
import pytest
import shapely

from spark_fair.errors import InputError
from spark_fair.inputs.readers import containers
from spark_fair.inputs.readers.dispatch import describe_input
from spark_fair.inputs.readers.source import Source
from tests.inputs.readers.reading import column, no_spark, numbers, records

TOWNS = gpd.GeoDataFrame(
    {"name": ["Évry", "007"], "people": [5, 7]}, geometry=gpd.points_from_xy([2, 3], [48, 49]), crs=4326
)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("in.xlsx")  # with an empty first sheet
    return book


def archive(members, name="in.zip"):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as packed:
        for member, content in members.items():
            packed.writestr(member, content)


def places(table):
    return shapely.get_coordinates(shapely.from_wkb(column(table, table.spatial.column))).tolist()


def test_a_sheet_below_a_title_keeps_its_numbers_and_its_text(read_local):
    rows = [
        ["Clinics, 2024"],
        [],
        [None, "code", "zip", "x", "mixed", "typed", "day", "trip"],
        [None, "007", 1234, 1.234, 1.234, "1,5", datetime.date(2024, 3, 1), datetime.timedelta(minutes=90)],
        [],
        [None, 8, 99, 2, "NA", "2,25", None, datetime.time(0, 5, 30)],
    ]
    workbook(data=rows)
    table = read_local("in.xlsx")
    assert [list(record.values()) for record in records(table)] == [
        ["007", 1234, 1.234, "1.234", "1,5", "2024-03-01", "1:30:00"],
        ["8", 99, 2.0, "NA", "2,25", None, "00:05:30"],
    ]
    assert table.stores_numbers("zip") and numbers(table, "typed") == [[1.5], [2.25]]
    assert numbers(table, "mixed", on_invalid="drop") == [[1.234]]


def test_a_matrix_with_numbers_for_headings_below_a_title(read_local):
    workbook(data=[["Minutes"], [None, 101, 102], [1, 5, 6], [2, 7, 8], [3, 9, 9]])
    table = read_local("in.xlsx")
    assert (table.columns, table.blank_headings, table.count()) == (["c1", "101", "102"], {"c1"}, 3)


@pytest.mark.parametrize("name", ["in.xlsx", "in.gpkg", "in.zip"])
def test_one_of_several_tables_must_be_named(read_local, name):
    workbook(Old=[["people"], [1]], New=[["people"], [5], [7]])
    TOWNS[:1].to_file("in.gpkg", layer="Old")
    TOWNS.to_file("in.gpkg", layer="New")
    archive({"data/Old.csv": "people\n1\n", "data/New.txt": "people\n5\n7\n"})
    with pytest.raises(InputError, match=r"holds 2 .*Old.*New.*--layer"):
        read_local(name)
    with pytest.raises(InputError, match=r"no \w+ named 'other'"):
        read_local(name, layer="other")
    assert (
        numbers(read_local(name, layer="new"), "people") == numbers(read_local(f"{name}#New"), "people") == [[5], [7]]
    )


def test_a_file_whose_own_name_has_a_hash_wins(read_local, write):
    write("x\n1\n", "a.csv")
    write("x\n2\n", "a.csv#b")
    assert column(read_local("a.csv#b"), "x") == ["2"]
    with pytest.raises(InputError, match="has no sheets"):
        read_local("a.csv#c")


@pytest.mark.parametrize("name", ["in.shp", "in.gpkg", "in.kml", "in.fgb"])
def test_a_map_file_alone_in_a_folder_or_in_an_archive(read_local, tmp_path, name):
    (tmp_path / "map").mkdir()
    TOWNS.to_file(f"map/{name}", driver="KML" if name == "in.kml" else None)
    parts = {f"a/{part.name}": part.read_bytes() for part in (tmp_path / "map").iterdir()}
    archive({**parts, "README.txt": "Some towns", "__MACOSX/a/._in.shp": "x"})
    for location in (f"map/{name}", "map", "in.zip"):
        table = read_local(location)
        assert sorted(places(table)) == [[2, 48], [3, 49]] and table.spatial.metric(None) == "haversine"
        assert sorted(column(table, table.find("name"))) == ["007", "Évry"]


def test_the_parts_of_a_shapefile_are_needed_and_count_for_a_retry(read_local, tmp_path):
    TOWNS.to_crs(25831).to_file("in.shp")
    assert read_local("in.shp").spatial.plane == "EPSG:25831"
    before = describe_input(Source("in.shp"), no_spark)
    (tmp_path / "in.dbf").unlink()
    assert describe_input(Source("in.shp"), no_spark)["digest"] != before["digest"] and "layer" not in before
    with pytest.raises(InputError, match=r"lacks its \.dbf"):
        read_local("in.shp")


def test_gdal_never_sees_a_file_that_only_has_the_name_of_a_map(read_local, write):
    write("x\n1\n", "other.csv")
    write('<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>other.csv</SrcDataSource>', "in.kml")
    with pytest.raises(InputError, match="is no Shapefile"):
        read_local("in.kml")


def test_feather_keeps_its_geometry_and_durations(read_local):
    TOWNS.to_crs(25831).assign(trip=pd.to_timedelta([1, 2], "s").as_unit("ms")).to_feather("in.feather")
    table = read_local("in.feather")
    assert (table.spatial.plane, table.durations, column(table, "people")) == ("EPSG:25831", {"trip": 60_000}, [5, 7])


def test_what_unpacks_beyond_the_limit_is_refused(read_local, monkeypatch):
    book = workbook(data=[["x"], [1]])
    book["data"]["XFD1048576"] = 1
    book.save("stray.xlsx")
    with pytest.raises(InputError, match="too large"):
        read_local("stray.xlsx")
    monkeypatch.setattr(containers, "MAX_UNPACKED_BYTES", 1000)
    archive({"in.csv": "x\n" + "1\n" * 1000})
    for name in ("in.zip", "in.xlsx"):
        with pytest.raises(InputError, match="unpacks to"):
            read_local(name)


@pytest.mark.parametrize("name", ["in.xlsx", "in.zip", "in.gpkg", "in.feather", "in.geojson"])
def test_a_file_that_is_cut_short_is_named(read_local, tmp_path, name):
    workbook(data=[["x"], [1]])
    archive({"in.csv": "x\n1\n"})
    TOWNS.to_feather("in.feather")
    if name in ("in.gpkg", "in.geojson"):
        TOWNS.to_file(name)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=f"{name} is truncated"):
        read_local(name)


@pytest.mark.parametrize(
    ("name", "content", "what"),
    [
        ("people.dat", b"II*\0\x08\0\0\0", "TIFF raster"),
        ("people.asc", b"ncols 2\nnrows 1\nxllcorner 0\n1 2\n", "ASCII raster"),
        ("in.dta", b"\x72\x02\x01\0", "Stata"),
        ("in.rds", gzip.compress(b"X\n\0\0\0\x03", mtime=0), "R data"),
        ("in.json", b'{"type": "Topology", "objects": {}}', "TopoJSON"),
        ("export.xls", b"<html><table></table></html>", "web page"),
    ],
)
def test_a_format_that_is_not_read_is_named(read_local, write, name, content, what):
    with pytest.raises(InputError, match=what):
        read_local(write(content, name))


def test_json_whose_values_differ_in_type(read_local, write):
    rows = [{"p": "n" * 2_000_000, "at": {"x": 1, "y": 1}}, {"p": ["two"], "at": {"x": 2.5, "y": "?"}}]
    table = read_local(write(json.dumps(rows), "in.json"))
    assert column(table, "p")[1] == '["two"]' and column(table, "at") == [{"x": 1, "y": "1"}, {"x": 2.5, "y": "?"}]


def test_a_blank_heading_above_hexadecimal_points_is_a_header(read_local, write):
    text = pd.DataFrame({"at": shapely.to_wkb(shapely.points([[-8, 60], [-4, 60], [0, 60]]), hex=True)}).to_csv()
    assert read_local(write(text)).columns == ["c1", "at"]


@pytest.mark.spark
def test_spark_gets_the_same_sheet_and_map(read_local, read_spark):
    workbook(data=[["name", "x"], ["007", 1.5]])
    TOWNS.to_crs(25831).to_file("in.gpkg")
    assert records(read_spark("in.xlsx", where="x > 1")) == records(read_local("in.xlsx"))
    assert read_spark("in.gpkg").spatial.plane == "EPSG:25831"
