"""Every command tells a retry in the same way."""

from pathlib import Path

import pytest

from spark_fair.cli import main

COMMON = ["rows.csv", "--features=x,y", "--output=out", "--run-date=2026-03-01"]
COMMANDS = {
    "fit": ["fit", *COMMON, "--k=2", "--alpha=inf", "--fixed-centers=centers.csv"],
    "sweep": ["sweep", *COMMON, "--k=2", "--alpha=inf", "--fixed-centers=centers.csv"],
    "audit": ["audit", *COMMON, "--centers=centers.csv"],
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rows.csv").write_text("x,y\n0,0\n1,0\n9,0\n")
    Path("centers.csv").write_text("x,y\n1,0\n")
    monkeypatch.setattr("spark_fair.report.pages.render", lambda *_: "")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_retry_opens_no_input(command, monkeypatch, capsys):
    assert main(COMMANDS[command]) == 0
    monkeypatch.setattr("spark_fair.inputs.opening.open_table", None)
    assert main(COMMANDS[command]) == 0
    assert "Already done" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["fit", "sweep"])
def test_a_run_without_an_alpha_is_one_with_auto_and_no_other(command, capsys):
    words = [command, *COMMON, "--k=2"]
    assert main(words) == main(words) == main([*words, "--alpha=auto"]) == 0
    assert capsys.readouterr().out.count("Already done") == 2
    assert main([*words, "--alpha=1"]) == 2
    assert "in: alpha." in capsys.readouterr().err


@pytest.mark.parametrize(("k", "status"), [(1, 0), (2, 2)])
def test_a_setting_that_is_left_open_matches_only_the_value_that_it_takes(k, status):
    assert main([*COMMANDS["audit"], f"--k={k}"]) == 0
    assert main(COMMANDS["audit"]) == status
