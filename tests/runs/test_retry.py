"""Every command tells a retry in the same way, also of a run that an earlier version wrote."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from spark_fair.cli import main

COMMON = ["rows.csv", "--features=x,y", "--output=out", "--run-date=2026-03-01"]
COMMANDS = {
    "fit": ["fit", *COMMON, "--k=2", "--alpha=inf", "--fixed-centers=centers.csv"],
    "sweep": ["sweep", *COMMON, "--k=2", "--alpha=inf", "--fixed-centers=centers.csv"],
    "audit": ["audit", *COMMON, "--centers=centers.csv"],
}
SUMMARY = Path("out/summary.json")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rows.csv").write_text("x,y\n0,0\n1,0\n9,0\n")
    Path("centers.csv").write_text("x,y\n1,0\n")
    monkeypatch.setattr("spark_fair.report.pages.render", lambda *_: "")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_retry_opens_no_input(command, monkeypatch, capsys):
    assert main(COMMANDS[command]) == 0
    monkeypatch.setattr("spark_fair.commands.folders.inputs.open_table", None)
    assert main(COMMANDS[command]) == 0
    assert "Already done" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["sweep", "audit"])
def test_a_stored_digest_of_coordinates_matches_those_coordinates_alone(command, capsys):
    assert main(COMMANDS[command]) == 0
    summary = json.loads(SUMMARY.read_text())
    del summary["left_open"]
    key = "centers_digest" if command == "audit" else "fixed_centers_digest"
    summary["settings"][key] = hashlib.sha256(np.array([[1.0, 0.0]]).tobytes()).hexdigest()
    for name in ("objective", "slack", "distance_limit"):
        summary["settings"].pop(name, None)
    SUMMARY.write_text(json.dumps(summary))

    assert main(COMMANDS[command]) == 0
    assert "Already done" in capsys.readouterr().out
    Path("centers.csv").write_text("x,y\n9,0\n")
    assert main(COMMANDS[command]) == 2
    assert f"in: {key}." in capsys.readouterr().err


def test_a_setting_that_a_stored_run_lacks_had_its_default_and_not_zero(capsys):
    assert main(COMMANDS["fit"]) == 0
    summary = json.loads(SUMMARY.read_text())
    del summary["settings"]["distance_limit"]
    SUMMARY.write_text(json.dumps(summary))
    assert main(COMMANDS["fit"]) == 0
    assert main([*COMMANDS["fit"], "--distance-limit=0"]) == 2
    assert "in: distance_limit." in capsys.readouterr().err


@pytest.mark.parametrize(("k", "status"), [(1, 0), (2, 2)])
def test_a_setting_that_is_left_open_matches_only_the_value_that_it_takes(k, status):
    assert main([*COMMANDS["audit"], f"--k={k}"]) == 0
    assert main(COMMANDS["audit"]) == status
