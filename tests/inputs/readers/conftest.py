import gzip

import pytest

from spark_fair.core.spelling import FLAGS, spelled_as
from spark_fair.inputs.readers import dispatch
from spark_fair.inputs.readers.dispatch import open_table
from spark_fair.inputs.readers.source import Source
from tests.inputs.readers.reading import no_spark


@pytest.fixture(autouse=True)
def as_a_command():
    """Only the command line reads files, so messages name its flags."""
    with spelled_as(FLAGS):
        yield


@pytest.fixture
def write(tmp_path):
    """Write text or bytes below a temporary folder, gzipped if the name says so, and give the path."""

    def write(content, name="input.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        data = content.encode() if isinstance(content, str) else content
        path.write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
        return path

    return write


@pytest.fixture
def read_local():
    return lambda path, **flags: open_table(Source(str(path), **flags), "local", no_spark)


@pytest.fixture
def read_spark(spark):
    return lambda path, **flags: open_table(Source(str(path), **flags), "spark", lambda: spark)


@pytest.fixture
def as_large(monkeypatch):
    """Spark's own CSV reader takes every layout, as it does in files too large for the driver."""
    monkeypatch.setattr(dispatch, "_is_for_arrow", lambda texts: False)


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def read(request, as_large):
    return request.getfixturevalue(f"read_{request.param}")
