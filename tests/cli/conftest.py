import json
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

from spark_fair.cli import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "towns.csv"
PLACES = ["--lat", "latitude", "--lon", "longitude", "--weight", "population", "--id", "name"]


class Done(NamedTuple):
    status: int
    out: str
    err: str


def summary(folder):
    def refuse(word):
        raise AssertionError(f"{word} is not strict JSON")

    return json.loads((folder / "summary.json").read_text(encoding="utf-8"), parse_constant=refuse)


def centers(folder):
    return pd.read_csv(folder / "centers.csv", keep_default_na=False)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the report would take most of the time of a small run."""
    monkeypatch.setattr("spark_fair.report.pages.render", lambda *_: "")


@pytest.fixture
def cli(capsys):
    def call(*words, status=0):
        done = Done(main([str(word) for word in words]), *capsys.readouterr())
        assert done.status == status, done.err
        assert "Traceback" not in done.err or status == 1 or "--verbose" in words
        return done

    return call


@pytest.fixture
def towns(tmp_path):
    """Every twentieth town of the example, also saved as towns.csv."""
    frame = pd.read_csv(EXAMPLE, keep_default_na=False).iloc[::20].reset_index(drop=True)
    frame.to_csv(tmp_path / "towns.csv", index=False)
    return frame


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def fit(cli, towns, no_report):
    """Fit towns.csv into out. A flag in `words` overrides these."""

    def call(*words, source="towns.csv", status=0):
        return cli("fit", source, *PLACES, "--k", 5, "--alpha", 1.5, "--output", "out", *words, status=status)

    return call
