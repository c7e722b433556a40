"""Map files as GDAL would misread them, and the measure of a CRS."""

import json
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pytest
import shapely

from spark_fair.errors import InputError
from spark_fair.inputs.readers import map_files
from spark_fair.inputs.values import crs
from spark_fair.inputs.values.points import read_angles, read_points
from tests.inputs.readers.reading import column

TOWNS = gpd.GeoDataFrame({"name": ["Côte", "007"]}, geometry=gpd.points_from_xy([2, 3], [48, 49]), crs=4326)
LAYOUTS = {
    "collection": lambda features: json.dumps({"features": features, "type": "FeatureCollection"}, indent=1),
    "lines": lambda features: "\r\n".join(map(json.dumps, features)) + "\n",
    "sequence": lambda features: "".join(f"\x1e{json.dumps(each)}\n" for each in features),
    "array": json.dumps,
    "partly typed": lambda features: json.dumps(features).replace('"Feature"', '"feature"', 1),
    "untyped": lambda features: json.dumps(
        {"features": [{key: value for key, value in each.items() if key != "type"} for each in features]}
    ),
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def feature(properties=None, **more):
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Point", "coordinates": [2, 48]}, **more}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_properties_of_geojson_keep_their_form(read_local, write, layout):
    kept = {
        "code": ["007", "1e3"],
        "day": ["2020/01/02", "2020-01-03T10:00:00+02:00"],
        "key": [2**63 - 1, 2**53 + 1],
        "at": [{"x": 1.5, "y": "a"}, None],
        "vector": [[1.5, 2.0], [3.0, 4.0]],
        "features": [1, 2],
    }
    written = kept | {"long": [10**20 + 1, 7], "mixed": ["one", ["two", 2]]}
    features = [feature(dict(zip(written, values, strict=True))) for values in zip(*written.values(), strict=True)]
    table = read_local(write(LAYOUTS[layout](features), "in.geojson"))
    assert table.columns == [*written, "geometry"]
    wanted = kept | {"long": [str(10**20 + 1), "7"], "mixed": ["one", '[ "two", 2 ]']}
    assert {name: column(table, name) for name in written} == wanted


@pytest.mark.parametrize(
    ("ids", "wanted"), [([0, 1], [0, 1]), ([5, 5], [5, 5]), ([5, "007"], ["5", "007"]), ([2**40, None], [2**40, None])]
)
def test_the_ids_of_geojson_keep_their_form(read_local, write, ids, wanted):
    for features in ([feature(id=each) for each in ids], [feature({"id": each}) for each in ids]):
        features = [{key: value for key, value in each.items() if value is not None} for each in features]
        assert column(read_local(write(LAYOUTS["collection"](features), "in.geojson")), "id") == wanted


def test_a_property_called_id_wins_over_the_id_of_its_feature(read_local, write):
    features = [feature({"id": name}, id=str(at)) for at, name in enumerate(["007", "b"])]
    assert column(read_local(write(LAYOUTS["lines"](features), "in.geojson")), "id") == ["007", "b"]


def test_geojson_as_scripts_write_it(read_local, write):
    odd = feature({"wkb_geometry": 1, "geometry": 2}, geometry={"type": "Point", "coordinates": ["2.5", "48"]})
    content = {"about": {"features": [{"count": 1}]}, "crs": "EPSG:25831", "features": [odd]}
    table = read_local(write(json.dumps(content), "in.geojson"))
    assert (table.columns, table.spatial.plane) == (["wkb_geometry", "geometry", "geometry_"], "EPSG:25831")
    assert shapely.from_wkb(column(table, "geometry_")[0]) == shapely.Point(2.5, 48)


def test_geojson_of_megabytes_is_read_up_to_its_limit(read_local, write, monkeypatch):
    path = write(LAYOUTS["lines"]([feature({"note": "n" * 2_000_000})]), "in.geojson")
    assert len(column(read_local(path), "note")[0]) == 2_000_000
    monkeypatch.setattr(map_files, "MAX_GEOJSON_BYTES", 1_000_000)
    with pytest.raises(InputError, match="limit on GeoJSON"):
        read_local(write(path.read_bytes(), "in.geojson.gz"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LAYOUTS["lines"]([feature(), feature()])[:-20], "truncated"),
        ('{"type": "FeatureCollection", "features": []}', "no GeoJSON features"),
        (json.dumps({"crs": {"type": "link", "properties": {"href": "a.prj"}}, "features": [feature()]}), "no name"),
        ('<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>a.csv</SrcDataSource>', "not a valid map"),
    ],
)
def test_geojson_that_is_not_whole_in_itself_is_refused(read_local, write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_local(write(text, "in.geojson"))


def test_the_crs_of_geojson_is_read_or_refused(read_local):
    TOWNS.to_crs(25831).to_file("in.geojson")
    assert read_local("in.geojson").spatial.plane == "EPSG:25831"
    Path("in.geojson").write_text(Path("in.geojson").read_text().replace("25831", "99"))
    with pytest.raises(InputError, match="CRS cannot be read"):
        read_local("in.geojson").spatial.metric(None)


def test_the_key_of_a_geopackage_is_its_first_column(read_local):
    TOWNS.assign(parcel=[70, 90]).to_file("in.gpkg", layer_options={"FID": "parcel"})
    table = read_local("in.gpkg")
    assert (table.columns, column(table, "parcel")) == (["parcel", "name", "geom"], [70, 90])


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize(("code", "x", "stated"), [(-1, 2, None), (0, 2, crs.DEGREES), (0, 500_000, None)])
def test_a_geopackage_with_an_undefined_crs(read_local, code, x, stated):
    gpd.GeoDataFrame(geometry=[shapely.Point(x, 5)]).to_file("in.gpkg", layer_options={"SRID": str(code)})
    assert read_local("in.gpkg").spatial.stated == stated


def test_a_kml_folder_includes_its_subfolders(read_local, write):
    def folder(name, *inner):
        mark = f"<Placemark><name>in {name}</name><Point><coordinates>2,48</coordinates></Point></Placemark>"
        return f"<Folder><name>{name}</name>{mark}{''.join(inner)}</Folder>"

    body = folder("West", folder("Côte", folder("New"))) + folder("East")
    write(f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document xsi:a="b">{body}</Document></kml>', "in.kml")
    for location, names in [("in.kml", "West Côte New East"), ("in.kml#côte", "Côte New"), ("in.kml#East", "East")]:
        assert column(read_local(location), "Name") == [f"in {name}" for name in names.split()]
    with pytest.raises(InputError, match="no layer named 'North'"):
        read_local("in.kml#North")


@pytest.mark.parametrize(("said", "encoding"), [("ANSI 1252", "cp1252"), ("OEM 850\r\n", "cp850"), ("UTF-8", "utf-8")])
def test_the_code_page_of_a_shapefile(read_local, said, encoding):
    TOWNS.to_file("in.shp", encoding=encoding)
    Path("in.cpg").write_text(said)
    assert column(read_local("in.shp"), "name") == ["Côte", "007"]


def test_files_in_two_datums_are_not_read_as_one(read_local):
    Path("maps").mkdir()
    for code in (4326, 4230):
        TOWNS.to_crs(code).to_file(f"maps/{code}.gpkg")
    with pytest.raises(InputError, match="differ in their CRS"):
        read_local("maps")


@pytest.mark.parametrize(
    ("plane", "place", "wanted"),
    [
        ("EPSG:3857", (10, 60), 1.0),  # 1 / cos(latitude), less 1
        ("EPSG:4087", (10, 60), 1.0),
        ("EPSG:3395", (10, 0), 0.0),
        ("EPSG:25832", (9, 50), 0.0004),  # the scale of UTM on its meridian
        ("EPSG:25832", (39, 0), 0.155),  # 1 / cos(30°) on a sphere
        ("EPSG:2263", (-74, 40.7), 0.0),  # in feet
        ("EPSG:27572", (2, 47), 0.0),  # whose angles are grads from Paris
    ],
)
def test_the_stretch_of_a_plane(plane, place, wanted):
    assert crs.stretch(crs.converted(np.array([place], float), crs.DEGREES, plane), plane) == pytest.approx(
        wanted, rel=0.01, abs=0.001
    )


def test_only_a_datum_that_lies_metres_away_moves_places():
    codes = {4269: False, 4258: False, 4283: False, 4979: False, 4301: True, 4267: True, 4807: True}
    assert {code: crs.moves_places(f"EPSG:{code}", crs.DEGREES) for code in codes} == codes


def test_the_centroid_of_a_shape_across_the_date_line():
    ring = shapely.Polygon([(179.5, -17), (-178.5, -17), (-178.5, -16), (179.5, -16)])
    halves = shapely.MultiPolygon([shapely.box(178, 0, 180, 2), shapely.box(-180, 0, -179, 2)])
    shapes = pa.array(shapely.to_wkb([ring, halves, shapely.box(-180, -90, 180, -60)]))
    assert read_points(shapes, "at", True, True).tolist() == [[-16.5, -179.5], [1, 179.5], [-75, 0]]


def test_one_angle_in_degrees_minutes_and_seconds():
    text = pa.array(["52°30'36\" S", "N 52 30.6", "-0°30'", "52,5°n", "52°30' E", "52°61' N", "52", None])
    assert read_angles(text, "NS") == pytest.approx([-52.51, 52.51, -0.5, 52.5, *[np.nan] * 4], nan_ok=True)


def test_a_csv_file_loads_no_library_for_maps(write):
    write("lat,lon\n48,2\n49,3\n", "in.csv")
    script = (
        "import sys, spark_fair.job.fit, spark_fair.inputs.readers.dispatch as source;"
        "source.open_table(source.Source('in.csv'), 'local', None);"
        "sys.exit(' '.join({'pyogrio', 'pyproj', 'shapely'} & {*sys.modules}) or 0)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == ""
