import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import cli, in_empty_folder, no_report

__all__ = ["cli", "in_empty_folder", "no_report"]

ROWS = ["people.csv", "--features", "x,y", "--weight", "w", "--id", "id"]
FIT = ["fit", *ROWS, *["--k", "3", "--alpha", "inf", "--objective", "mean", "--output", "out"]]


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text("utf-8"))


def lengths(rows, places):
    return np.linalg.norm(rows[["x", "y"]].to_numpy()[:, None] - places[["x", "y"]].to_numpy(), axis=2)


@pytest.fixture
def people():
    """A crowd in one corner, so that the nearest centers are uneven. Two rows share a place, and one weighs nothing."""
    random = np.random.default_rng(1)
    x, y = (100 + 40 * random.random((2, 24)) ** 3).round(2)
    frame = pd.DataFrame({"id": [f"r{row}" for row in range(24)], "x": x, "y": y})
    frame = frame.assign(w=random.integers(1, 5, 24), need=random.integers(1, 9, 24) / 2)
    frame.loc[1, ["x", "y"]] = frame.loc[0, ["x", "y"]]
    frame.loc[2, ["w", "need"]] = 0
    frame.to_csv("people.csv", index=False)
    return frame


@pytest.fixture
def sites():
    places = {"x": [101.0, 108.0, 125.0, 103.0, 135.0], "y": [101.0, 104.0, 103.0, 128.0, 133.0]}
    frame = pd.DataFrame({"id": list("ABCDE"), **places, "seats": [20, 24, 22, 26, 12], "floor": [5, 5, 10, 10, 2]})
    frame.to_csv("sites.csv", index=False)
    return frame
