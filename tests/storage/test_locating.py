import os

import pytest

from spark_fair.errors import InputError
from spark_fair.storage.hadoop_location import HadoopLocation
from spark_fair.storage.locating import locate, overlap
from spark_fair.storage.location import LocalLocation
from spark_fair.storage.publishing import Publication
from tests.storage.doomed_run import FILES, fill


def no_session():
    raise AssertionError("a local path must not start Spark")


@pytest.fixture(params=["disk", *(pytest.param(name, marks=pytest.mark.spark) for name in ("file", "viewfs"))])
def root(request, tmp_path):
    """`tmp_path` as each kind of location."""
    if request.param == "disk":
        return LocalLocation(tmp_path)
    spark = request.getfixturevalue("spark")
    if request.param == "file":
        return HadoopLocation.of(f"file://{tmp_path}", spark)
    table = f"t{abs(hash(tmp_path))}"
    spark.conf.set(f"fs.viewfs.mounttable.{table}.link./data", f"file://{tmp_path}")
    return locate(f"viewfs://{table}/data", lambda: spark)


def test_text_comes_back_and_is_listed(root):
    (root / "a b" / "ü%20-x.json").write_text('{"name": "Zwönitz"}')
    (root / "empty").write_text("")
    assert root.names() == ["a b", "empty"]
    assert root.files() == ["a b/ü%20-x.json", "empty"]
    assert (root / "a b/ü%20-x.json").read_json() == {"name": "Zwönitz"}
    assert (root / "empty").read_bytes() == b""
    assert (root / "a b").parent.uri == root.uri


def test_a_reader_can_list_match_and_read_a_part(root):
    for name in ("a1.csv", "a2.csv", "b1.csv", "below/a3.csv"):
        (root / name).write_text(f"text of {name}")
    children = {entry.place.name: entry for entry in root.children(lambda name: name != "a2.csv")}
    assert {name: entry.is_folder for name, entry in children.items()} == {"a1.csv": 0, "b1.csv": 0, "below": 1}
    assert children["a1.csv"].size == len("text of a1.csv")
    assert children["b1.csv"].place.read_range(8, 100) == b"b1.csv"
    assert sorted(entry.place.name for entry in (root / "{a,c}*.csv").matches()) == ["a1.csv", "a2.csv"]


def test_what_is_missing_lists_as_empty_and_reads_as_an_error(root):
    missing = root / "missing"
    missing.delete()
    assert (missing.exists(), missing.names(), missing.files(), missing.read_json()) == (False, [], [], {})
    with pytest.raises(FileNotFoundError):
        missing.read_bytes()


def test_replacing_text_leaves_one_file(root):
    for text in ("a long first text", "second"):
        (root / "latest.json").replace_text(text)
    assert (root.names(), (root / "latest.json").read_bytes()) == (["latest.json"], b"second")


def test_a_result_is_published_and_replaced(root, tmp_path):
    for text in ("old", "new"):
        with Publication(root / "out", overwrite=True) as publication:
            fill(publication.draft, text)
            publication.publish()
    assert {(tmp_path / "out" / name).read_text() for name in FILES} == {"new"}
    assert (tmp_path / "out" / "_SUCCESS").exists()
    assert not (tmp_path / "out" / ".spark-fair").exists()


@pytest.mark.parametrize("name", ["http:at noon", "~", "rows.gz"])
def test_a_local_name_is_taken_as_it_stands(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (LocalLocation(name) / name).replace_text("some text")
    assert (tmp_path / name / name).read_text() == "some text"
    assert LocalLocation(name).is_folder() and LocalLocation(name).names() == [name]
    assert (LocalLocation(name) / name).read_range(5, 100) == b"text"


def test_an_input_may_have_a_name_that_is_not_utf_8(tmp_path):
    path = tmp_path / os.fsdecode(b"caf\xe9.csv")
    path.write_text("some text")
    (entry,) = LocalLocation(tmp_path).children(bool)
    assert entry.place.read_range(5, 100) == b"text"
    with pytest.raises(OSError, match="not UTF-8"):
        entry.place.write_text("")


def test_a_link_is_listed_and_deleted_as_a_file_and_what_it_points_to_stays(tmp_path):
    LocalLocation(tmp_path / "kept" / "file").write_text("mine")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "link").symlink_to(tmp_path / "kept")
    (tmp_path / "out" / "broken").symlink_to(tmp_path / "absent")
    out = LocalLocation(tmp_path / "out")
    assert out.files() == ["broken", "link"]
    (out / "link").delete()
    assert out.names() == ["broken"] and (tmp_path / "kept" / "file").read_text() == "mine"


def test_a_scheme_with_no_connector_is_a_clear_error(spark):
    with pytest.raises(InputError, match=r"Cannot open nowhere://bucket/out.*connector"):
        locate("nowhere://bucket/out", lambda: spark)


@pytest.mark.parametrize("prefix", ["", "file:", "file://"])
def test_local_paths_need_no_session(tmp_path, prefix):
    assert locate(f"{prefix}{tmp_path}/a b", no_session).uri == f"file://{os.path.realpath(tmp_path)}/a b"


@pytest.mark.parametrize(
    ("source", "output", "expected"),
    [
        ("data", "data", True),
        ("data", "data/out", True),
        ("out/assignments/part.parquet", "out", True),
        ("other/../data/", "data/out", True),
        ("link/towns.csv", "data", True),
        ("data/*", "data/out", True),
        ("*/towns.csv", "out", True),
        ("{data,out}/towns.csv", "out", True),
        ("data/**/*.csv", "data/a/b/out", True),
        ("x[1]/towns.csv", "x[1]", True),
        ("data/*.csv", "data/out", False),
        ("data/towns.csv", "data/out", False),
        ("data", "data2", False),
    ],
)
def test_overlap(tmp_path, source, output, expected):
    (tmp_path / "data").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "data")
    assert overlap(LocalLocation(tmp_path / source), LocalLocation(tmp_path / output)) is expected
