"""The guide to capacities, as it is printed."""

import re
import shutil
from pathlib import Path

import pandas as pd

from tests.test_guide import ROOT, blocks, commands


def test_the_guide_places_the_stations_and_draws_the_catchments(cli):
    shutil.copytree(ROOT / "examples", "examples")
    stations, catchments = commands("capacities.md")
    for words, shown in zip((stations, catchments), blocks("capacities.md", "text"), strict=True):
        assert shown in cli(*words[1:]).out
        centers, rows = pd.read_csv(Path(words[-1], "centers.csv")), pd.read_parquet(Path(words[-1], "assignments"))
        assert (rows.groupby("cluster").addresses.sum() <= centers.capacity).all()
    named = re.findall(r"`(results/[^`]+)`", (ROOT / "docs" / "capacities.md").read_text("utf-8"))
    assert named and all(Path(path).exists() for path in named)
    refusal = cli(*stations[1:], "--k", 4, "--overwrite", status=3).err
    assert "3,369" in refusal and "at least 5 centers" in refusal
