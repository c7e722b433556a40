"""Changing today's centers from the command line: the folder, the closing lines, a sweep, and their verification."""

import json
from pathlib import Path

import pandas as pd
import pytest

import spark_fair
from tests import oracle
from tests.cli.conftest import PLACES, centers, summary

OUT = Path("out")
WORDS = ["towns.csv", *PLACES, "--compare", "today.csv", "--alpha", "inf", "--objective", "mean"]
COORDINATES = ["latitude", "longitude"]


@pytest.fixture
def today(towns):
    """Six centers beside towns, of which the last is listed twice."""
    frame = towns.loc[[0, 1, 2, 3, 4, 5, 5], COORDINATES] + 0.01
    frame.insert(0, "name", [f"old {letter}" for letter in "abcdefg"])
    frame.to_csv("today.csv", index=False)
    return frame


def false_claims(folder=OUT):
    return {claim.name for claim in spark_fair.verify("towns.csv", folder).claims if not claim.holds}


def test_a_fit_names_what_moves_and_its_bounds_speak_of_the_rule(cli, towns, today):
    Path("run.toml").write_text("max-opened = 2\n")
    done = cli("fit", *WORDS, "--k", 6, "--config", "run.toml", "--output", OUT, "--export", "xlsx")
    names = centers(OUT).name
    assert (names.str.startswith("old ").sum(), names.isin(towns.name).sum()) == (4, 2)
    assert "4 kept, 2 opened and 2 closed" in done.out
    assert "No choice of 6 centers with at most 2 new has" in done.out
    assert "proven, for plans with at most 2 new" in (OUT / "report.html").read_text("utf-8")
    assert false_claims() == set()


@pytest.mark.spark
@pytest.mark.usefixtures("no_report", "today", "spark")
def test_spark_makes_the_same_plan(cli):
    for engine in ("local", "spark"):
        cli("fit", *WORDS, "--k", 5, "--max-opened", 1, "--engine", engine, "--output", engine)
    assert centers(Path("spark")).name.equals(centers(Path("local")).name)
    assert summary(Path("spark"))["objective_bound"] == summary(Path("local"))["objective_bound"]


@pytest.mark.usefixtures("no_report", "today")
@pytest.mark.parametrize(("stated", "false"), [(1, {"max_opened"}), (3, {"objective_bound", "cost_lower_bound"})])
def test_verify_finds_a_plan_or_bounds_that_belong_to_another_rule(cli, stated, false):
    cli("fit", *WORDS, "--k", 6, "--max-opened", 2, "--output", OUT)
    changed = summary(OUT)
    changed["settings"]["max_opened"] = stated
    (OUT / "summary.json").write_text(json.dumps(changed))
    assert false <= false_claims()


@pytest.mark.usefixtures("today")
def test_a_sweep_shows_what_each_move_buys_and_where(cli):
    done = cli("sweep", *WORDS, "--k", "6,7", "--max-opened", "2,0,1", "--output", OUT)
    table = pd.read_csv(OUT / "sweep.csv")
    assert table.max_opened.tolist() == [0, 1, 2] * 2
    assert table.max_opened_met.tolist() == [True, True, True, False, True, True]
    assert (table.mean_distance[:3].diff()[1:] < 0).all()
    changes = pd.read_csv(OUT / "fits/k6-alphainf-slack0-max_opened1/changes.csv")
    opened, closed = (changes.name[changes.change == kind].item() for kind in ("opened", "closed"))
    assert (table.opened[1], table.closed[1]) == (opened, closed)
    assert f"With 6 centers, at most 1 new. Opened: {opened}. Closed: {closed}." in done.out
    assert "too few centers may be new" in done.out
    page = (OUT / "report.html").read_text("utf-8")
    assert "What each new center buys" in page and f"Closed: {closed}." in page
    assert false_claims() == set()


@pytest.mark.usefixtures("today")
@pytest.mark.parametrize("command", ["fit", "sweep"])
def test_more_centers_than_may_be_are_refused_with_the_numbers(cli, command):
    said = cli(command, *WORDS, "--k", 9, "--max-opened", 2, "--output", OUT, status=3).err
    assert "6 distinct places, which makes at most 8. Use k=8, or --max-opened 3." in said


@pytest.mark.usefixtures("today")
def test_the_nightly_gate_with_todays_centers_points_to_the_rule(cli):
    assert "use --max-opened 3" in cli("fit", *WORDS, "--k", 6, "--max-moved", 3, "--output", OUT, status=2).err


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("way", [["--max-opened", 0], ["--sites", "today.csv"]])
def test_the_row_whose_ratio_rises_most_tells_two_networks_apart(cli, towns, today, way):
    done = cli("fit", *WORDS, "--k", 4, *way, "--output", OUT)
    places = towns[COORDINATES].to_numpy()
    radii = oracle.fair_radii(oracle.distances(places, places, "haversine"), 4, towns.population.to_numpy())
    before, after = (
        oracle.distances(places, each[COORDINATES].to_numpy(), "haversine").min(axis=1) / radii
        for each in (today, centers(OUT))
    )
    row = (after - before).argmax()
    changed = summary(OUT)
    assert changed["comparison"]["largest_ratio_increase"] == pytest.approx(
        {"before": before[row], "after": after[row]}
    )
    assert "fairness where it worsens most from" in done.out
    assert false_claims() == set()
    changed["comparison"]["largest_ratio_increase"] = None
    (OUT / "summary.json").write_text(json.dumps(changed))
    assert "largest_ratio_increase" in false_claims()
