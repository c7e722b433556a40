"""The page speaks to a board: above its last section it holds no flag, no setting and no column's name."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.report.pages import render
from spark_fair.report.wording import weight_noun
from tests.report.pages import Page

RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "col_id": [f"r{number}" for number in range(60)],
        "col_lat": RANDOM.uniform(42, 42.3, 60),
        "col_lon": RANDOM.uniform(-84, -83.6, 60),
        "col_weight": RANDOM.integers(1, 9, 60),
        "col_group": RANDOM.choice(["east", "west"], 60),
        "col_income": RANDOM.uniform(0, 1e6, 60),
    }
)
NAMED = "rows.csv --id col_id --weight col_weight"
PLACES = f"{NAMED} --lat col_lat --lon col_lon"
FIT = f"fit {PLACES} --k 3 --effort 0"
JARGON = re.compile(r"col_|--[a-z]|\b[a-z]+_[a-z]+|\balpha\b|α|\bk\b", re.IGNORECASE)


def for_the_board(source):
    """Return the words above the last section, with those in the charts and those that the map's script shows."""
    page = Page(source.partition('<section id="method">')[0])
    words = [page.text, *page.drawn]
    if (whole := Page(source)).scripts:
        words += [line for center in whole.content["centers"] for line in center["lines"]]
    return " ".join(words)


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    ROWS.to_csv("rows.csv", index=False)
    ROWS[:8].to_csv("sites.csv", index=False)
    ROWS[:3].to_csv("today.csv", index=False)
    ROWS.assign(col_lat=ROWS.col_lat.mask(ROWS.index == 5)).to_csv("gaps.csv", index=False)
    trips = {f"s{at}": 100 * np.hypot(ROWS.col_lat - ROWS.col_lat[at], 0.1) for at in range(4)}
    pd.DataFrame({"col_id": ROWS.col_id, **trips}).to_csv("trips.csv", index=False)


@pytest.mark.parametrize(
    ("command", "status", "below"),
    [
        (f"{FIT} --alpha 0.1 --outliers 0.05 --group col_group --where col_weight>1 --name-rows", 0, "--alpha auto"),
        (f"{FIT.replace('rows', 'gaps')} --on-invalid drop --max-cost 0.001", 4, "--max-cost"),
        (f"fit {NAMED} --features col_weight,col_income --k 3 --effort 0", 0, "--scale standard"),
        (f"fit {NAMED} --distances trips.csv --k 2 --effort 0 --within 20", 0, "col_weight"),
        (f"{FIT} --sites sites.csv --compare today.csv --group col_group --name-rows", 0, "col_group"),
        (f"audit {PLACES} --centers sites.csv --compare today.csv --group col_group --backup", 0, "--name-rows"),
        (f"sweep {PLACES} --k 2,3 --alpha 0.5,inf --effort 0 --within 9 --compare today.csv", 0, "--slack"),
    ],
    ids=["a missed target", "a failed gate", "features", "a table", "a comparison", "audit", "sweep"],
)
def test_flags_and_columns_stand_only_in_the_last_section(cli, command, status, below):
    cli(*command.split(), "--output", "out", status=status)
    source = next(Path().rglob("report.html")).read_text("utf-8")
    assert JARGON.findall(for_the_board(source)) == []
    assert below in Page(source).text


def test_the_page_and_the_closing_lines_say_what_a_failure_and_a_closure_would_do(cli):
    pd.DataFrame({"x": [0, 1, 10, 30], "people": [1, 1, 1, 1]}).to_csv("line.csv", index=False)
    today = pd.DataFrame({"x": [0, 10, 30, 1], "name": ["West", "Middle", "<b>East</b>", "Old"]})
    today.to_csv("today.csv", index=False)
    today[:3].to_csv("plan.csv", index=False)
    words = "audit line.csv --features x --weight people --centers plan.csv --compare today.csv --backup --within 10"
    done = cli(*words.split(), "--output", "out")
    page = Page.of("out")
    for sentence in (
        "Losing <b>East</b> would hurt most: the longest distance would go from 1 to 20, and the mean would go from "
        "0.25 to 5.25.",
        "Share of the population near two centers: 75% within 10.",
        "25% of the population (1) would be farther from a center than today, by at most 1.",
        "Closed: Old.",
    ):
        assert sentence in done.out and sentence in page.text
    table = page.text.partition("No failure")[2]
    assert re.findall(r"Center \d: ([^\d]+)", table)[:3] == ["<b>East</b>", "West", "Middle"]


def test_the_failure_of_the_only_center_leaves_everyone_without_one(cli):
    cli(*FIT.replace("--k 3", "--k 1").split(), "--backup", "--output", "out")
    text = Page.of("out").text
    assert f"100% of the weight ({ROWS.col_weight.sum()}) would reach no other center" in text
    assert "infinite" not in text


@pytest.fixture(scope="module")
def shown():
    return spark_fair.fit(ROWS, 3, 3, lat="col_lat", lon="col_lon", weight="col_weight", effort=0).presentation


def test_whatever_a_message_says_the_board_hears_only_that_there_is_one(shown):
    message = "set --some-flag for col_x"
    trouble = {"warnings": [message], "failed_gates": [message], "accepted": {"a": message}, "dropped": {message: 2}}
    trouble |= {"time_limit_reached": True, "alternative": {"alpha": 3.3, "cost": 1.0}, "unreachable_weight": 5.0}
    source = render(shown.summary | trouble, shown.scene)
    above = for_the_board(source)
    assert JARGON.findall(above) == [] and Page(source).text.count(message) == 4
    for part in ("Not published", "cut short", "2 places could not be used", "1 doubt", "1 warning", "reach no site"):
        assert part in above


@pytest.mark.parametrize(
    ("alpha", "limit"), [(3.0, "for a fairness of at most 3"), (None, "with no limit on fairness")]
)
def test_a_bound_names_its_limit_on_fairness(shown, alpha, limit):
    text = Page(render(shown.summary | {"alpha": alpha}, shown.scene)).text
    assert re.search(f"Least possible longest distance[^a-z]+km ?proven, {limit}", text)


@pytest.mark.parametrize(("mode", "words"), [("car", "by car"), ("walk", "on foot"), ("bike", "by bike")])
def test_times_on_roads_name_their_mode_and_their_source(shown, mode, words):
    source = render(shown.summary | {"roads": {"mode": mode, "longest_snap_km": 0.4}}, shown.scene)
    assert f"minutes {words}, on free roads" in for_the_board(source)
    assert ("a", {"href": "https://www.openstreetmap.org/copyright"}) in Page(source).tags


@pytest.mark.parametrize(
    ("column", "noun"),
    [
        ("POP2020", "population"),
        ("total_students", "students"),
        ("pop_density", "weight"),
        ("東京", "weight"),
        (None, None),
    ],
)
def test_a_weight_gets_a_plain_word(column, noun):
    assert weight_noun({"settings": {"weight": column}}) == noun
