"""Object stores as a Spark Connect client reaches them, through Arrow."""

from datetime import date, timedelta

import pytest
from pyarrow import fs

from spark_fair.errors import InputError, OutputError, StoreError
from spark_fair.storage.bucket_location import BucketLocation
from spark_fair.storage.dated import Series
from spark_fair.storage.locating import path_in
from spark_fair.storage.location import LocalLocation, may_pass
from spark_fair.storage.publishing import Publication
from tests.storage.doomed_run import StoreLocation, fill_in_bulk
from tests.storage.stand_ins import Gcs, S3WithOnePrefix, serving


@pytest.fixture(params=["gs", "s3a"])
def store(request, monkeypatch):
    """The folder team/ of a bucket, and the bucket's objects. No credentials are looked for anywhere."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving(Gcs if request.param == "gs" else S3WithOnePrefix) as (address, objects):
        access = {"anonymous": True, "scheme": "http", "endpoint_override": address}
        if request.param == "gs":
            system = fs.GcsFileSystem(**access, retry_time_limit=timedelta(seconds=1))
        else:
            system = fs.S3FileSystem(**access, region="us-east-1")
        yield BucketLocation(system, f"{request.param}://bucket", "bucket", "team"), objects


def publish(folder, text):
    with Publication(folder, overwrite=True) as publication:
        (publication.draft / "model" / "model.json").write_text(text)
        fill_in_bulk(publication, text)
        publication.publish()


def test_a_dated_result_is_published_whole_found_and_replaced(store):
    team, objects = store
    for text in ("old", "new"):
        publish(team / "2026-01-01", text)
    files = {name.removeprefix("team/2026-01-01/"): text for name, text in objects.items() if not name.endswith("/")}
    assert files.pop("_SUCCESS") == b"" and b"model/model.json" in files.pop("_manifest.json")
    parts = ["assignments/part-0-new", "assignments/part-1-new"]
    assert files == dict.fromkeys([*parts, "centers.csv", "model/model.json", "summary.json"], b"new")
    assert Series(team).newest(before=date(2026, 1, 2)).name == "2026-01-01"


def test_a_glob_and_a_listing_find_folders_that_have_no_marker(store):
    team, objects = store
    objects |= {f"team/in/dt={day}/rows.csv": b"x" for day in (1, 2, 3)} | {"team/in/dt=1/": b""}
    assert len((team / "in/*/*.csv").matches()) == 3
    assert [entry.is_folder for entry in (team / "in").children(bool)] == [True] * 3


class WithoutMove:
    """A file system that has folders and no move, like Azure's without a hierarchical namespace."""

    def __init__(self, folder, *lacking):
        self._system = fs.SubTreeFileSystem(str(folder), fs.LocalFileSystem())
        self._lacking = lacking

    def open_output_stream(self, path, **options):
        self._system.create_dir(path.rpartition("/")[0])
        return self._system.open_output_stream(path, **options)

    def __getattr__(self, name):
        def refuse(*_):
            raise NotImplementedError(f"{name} is not implemented")

        return refuse if name in self._lacking else getattr(self._system, name)


@pytest.mark.parametrize("lacking", [(), ("move",)])
def test_a_store_whose_move_needs_a_folder_or_is_missing_gets_a_whole_result(tmp_path, lacking):
    publish(BucketLocation(WithoutMove(tmp_path, *lacking), "abfss://bucket", "bucket", "out"), "new")
    assert (tmp_path / "bucket/out/model/model.json").exists() and (tmp_path / "bucket/out/_SUCCESS").exists()


def test_a_store_that_cannot_move_at_all_is_refused_before_the_work(tmp_path):
    folder = BucketLocation(WithoutMove(tmp_path, "move", "copy_file"), "abfss://bucket", "bucket", "out")
    with pytest.raises(OutputError, match="copy_file is not implemented"), Publication(folder, overwrite=False):
        pytest.fail("the work began")


@pytest.mark.parametrize("uri", ["dbfs:/data/out", "wasbs://container@account/out"])
def test_a_scheme_that_the_client_lacks_is_refused_with_those_that_it_has(uri):
    with pytest.raises(InputError, match=rf"opens {uri} too, and it knows only abfs://.*s3a://"):
        BucketLocation.of(uri)


@pytest.mark.parametrize("kind", [LocalLocation, StoreLocation])
def test_a_file_that_is_lost_on_the_way_stops_the_publication_and_the_old_result_stays(tmp_path, kind):
    publish(kind(tmp_path), "old")
    with pytest.raises(StoreError, match="part-1-new"), Publication(kind(tmp_path), overwrite=True) as publication:
        fill_in_bulk(publication, "new")
        publication.expect_files()
        next(tmp_path.rglob("part-1-new")).unlink()
        publication.publish()
    assert (tmp_path / "_SUCCESS").exists()
    assert {file.read_text() for file in [tmp_path / "centers.csv", *tmp_path.glob("assignments/*")]} == {"old"}


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ("AWS Error SLOW_DOWN during GetObject operation", True),
        ("java.net.SocketTimeoutException: Read timed out", True),
        ("Service: Amazon S3; Status Code: 503", True),
        ("AWS Error ACCESS_DENIED during HeadObject operation", False),
        ("Permission denied: /data/timeout/unavailable.csv", False),
    ],
)
def test_a_passing_fault_is_told_from_a_lasting_one(said, expected):
    assert may_pass(OSError(said)) is expected


def test_a_file_uri_keeps_its_drive_on_windows():
    assert path_in("file:///C:/runs/assignments", is_windows=True) == "C:/runs/assignments"
    assert path_in("file:///C:/runs", is_windows=False) == "/C:/runs"
