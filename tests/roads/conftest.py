import json
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

from spark_fair.cli import main
from spark_fair.inputs.roads import network
from tests.roads import town

needs_router = pytest.mark.skipif(
    find_spec("osrm") is None, reason="the extra roads is not installed; its router needs Python 3.12 or later"
)


@pytest.fixture(scope="session")
def shared_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("networks")


@pytest.fixture(autouse=True)
def cache(shared_cache, monkeypatch):
    monkeypatch.setattr(network, "cache_folder", lambda: shared_cache)
    return shared_cache


@pytest.fixture
def empty_cache(cache, tmp_path, monkeypatch):
    monkeypatch.setattr(network, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


class Desk:
    """The working folder of a test, with the town's files in it."""

    def __init__(self, capsys):
        self._capsys = capsys
        self.said = ""
        Path("town.osm").write_bytes(town.extract(town.ways() + town.island()))
        self.save(people=town.people(), sites=town.sites())

    def save(self, **frames):
        for name, frame in frames.items():
            frame.to_csv(f"{name}.csv", index=False)

    def run(self, line):
        status = main(line.split() if isinstance(line, str) else line)
        self.said = "".join(self._capsys.readouterr())
        return status

    def fit(self, more="--id id --sites sites.csv", output="out", roads="town.osm"):
        start = "fit people.csv --lat lat --lon lon --weight weight --k 3 --alpha inf --overwrite"
        return self.run([*f"{start} {more} --output {output}".split(), "--roads", roads])

    def summary(self, output="out"):
        return json.loads(Path(output, "summary.json").read_text("utf-8"))

    def trips(self, output="out"):
        return pd.read_parquet(f"{output}/trips").pivot(index="from_id", columns="to_id", values="travel_time")


@pytest.fixture
def desk(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Desk(capsys)
