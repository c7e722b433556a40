"""Rows may be people: what leaves a result folder names none of them, unless it is asked to."""

import html
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.report.pages import render
from tests.cli.conftest import centers, summary
from tests.report.pages import Page

OUT = Path("out")
RANDOM = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "id": [f"person-{number:02}" for number in range(60)],
        "lat": (RANDOM.uniform(42, 42.3, 60).round(4) + 3e-5).round(5),  # so that none lies on the grid
        "lon": RANDOM.uniform(-84, -83.6, 60).round(5),
        "visits": RANDOM.integers(1, 9, 60),
        "ward": RANDOM.choice(["east", "west"], 60),
        "full_name": [f"Name-{number:02}" for number in range(60)],
    }
)
SITES = pd.DataFrame({"id": list("abcd"), "lat": [42.05, 42.1, 42.2, 42.25], "lon": [-83.9, -83.7, -83.9, -83.7]})
HOMES = ["people.csv", "--id", "id", "--lat", "lat", "--lon", "lon"]
QUICK = ["--k", 2, "--effort", 0]
LISTS = ["--sites", "sites.csv", "--compare", "today.csv"]


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    PEOPLE.to_csv("people.csv", index=False)
    SITES.assign(phone="555").to_csv("sites.csv", index=False)
    SITES[:3].to_csv("today.csv", index=False)
    trips = {site.id: 100 * np.hypot(PEOPLE.lat - site.lat, PEOPLE.lon - site.lon) for site in SITES.itertuples()}
    pd.DataFrame({"id": PEOPLE.id, **trips}).to_csv("trips.csv", index=False)


def people_in(text):
    """Find the rows whose id, name or latitude is in a text."""
    return {
        row.id for row in PEOPLE.itertuples() if any(str(value) in text for value in (row.id, row.full_name, row.lat))
    }


@pytest.mark.parametrize(
    "words",
    [
        ["fit", *HOMES, *QUICK, *LISTS, "--outliers", 0.05, "--group", "id"],
        ["fit", *HOMES, *QUICK, "--distances", "trips.csv"],
        ["fit", "people.csv", "--id", "id", *QUICK, "--distances", "trips.csv"],
        ["fit", "people.csv", "--id", "id", "--features", "lat,visits", *QUICK, "--scale", "standard"],
        ["audit", *HOMES, "--centers", "sites.csv", "--compare", "today.csv"],
        ["sweep", *HOMES, *QUICK, *LISTS],
    ],
    ids=["sites", "a table with a map", "a table", "features", "audit", "sweep"],
)
def test_the_report_and_the_logs_name_no_row_but_the_centers(cli, words):
    done = cli(*words, "--output", OUT, "--log-format", "json", "--verbose")
    listed = set() if words[0] == "sweep" else set(centers(OUT).id)
    assert people_in(done.out + done.err + (OUT / "report.html").read_text("utf-8")) <= listed
    assert people_in((OUT / "summary.json").read_text("utf-8")) - listed
    assert json.loads(done.err.splitlines()[-1])["summary"]["total_weight"] == 60
    first = done.out.splitlines()[0]
    assert first.startswith("Read: 60 rows; total weight 60 ") and first in Page.of(OUT).text
    assert ("from a table" if "--distances" in words else "straight lines") in first


def test_the_map_moves_rows_to_a_grid_unless_they_are_to_be_named(cli):
    cli("fit", *HOMES, *QUICK, *LISTS, "--output", OUT)
    content = Page.of(OUT).content
    homes = PEOPLE[["lat", "lon"]].to_numpy()
    for places in (content["rows"]["at"], [pin["at"] for pin in content["worst"]]):
        np.testing.assert_allclose(np.array(places) / 0.001 % 1, 0.5, atol=1e-6)
        assert np.abs(np.array(places)[:, None] - homes).max(axis=2).min(axis=1).max() <= 0.00051
    assert not set(content["extent"]) & set(homes.ravel())
    steps = np.diff(np.unique(content["rows"]["distance"]))[:-1]  # the last is the cost itself
    assert steps.min() >= summary(OUT)["cost"] / 100

    done = cli("fit", *HOMES, *QUICK, *LISTS, "--output", OUT, "--overwrite", "--name-rows")
    rows = Page.of(OUT).content["rows"]
    assert dict(zip(rows["names"], rows["at"], strict=True)) == dict(zip(PEOPLE.id, homes.tolist(), strict=True))
    assert f"The farthest is {summary(OUT)['farthest_rows'][0]['id']} at" in done.out


def test_rows_that_stand_in_as_sites_are_not_drawn_as_such(cli):
    cli("fit", *HOMES, *QUICK, "--output", "first")
    PEOPLE[~PEOPLE.id.isin(centers(Path("first")).id)].to_csv("people.csv", index=False)
    cli("fit", *HOMES, *QUICK, "--previous", "first", "--previous-as-sites", "--output", OUT)
    assert summary(OUT)["sites"] == 60 and Page.of(OUT).content["sites"] == []


@pytest.mark.parametrize("name_rows", [False, True])
def test_a_notebook_page_follows_the_same_rule(name_rows):
    result = spark_fair.fit(PEOPLE, 2, lat="lat", lon="lon", id="id", effort=0, name_rows=name_rows)
    assert people_in(html.unescape(result._repr_html_())) == set(PEOPLE.id if name_rows else result.center_ids)


@pytest.mark.parametrize(
    ("words", "further"),
    [
        ([], []),
        (["--weight", "visits", "--group", "ward"], ["visits", "ward"]),
        (["--keep-columns", "lat,lon,full_name"], ["full_name"]),
        (["--sites", "sites.csv"], ["phone"]),
    ],
)
def test_centers_that_are_rows_get_only_the_columns_that_were_named(cli, no_report, words, further):
    cli("fit", *HOMES, *QUICK, *words, "--compare", "today.csv", "--output", OUT)
    columns = list(centers(OUT))
    assert columns[columns.index("cluster_mean_distance") + 1 :] == further
    for name in ("centers.csv", "centers.geojson", "changes.csv"):
        assert ("Name-" in (OUT / name).read_text("utf-8")) == ("full_name" in further)


@pytest.mark.parametrize(("share", "mood"), [(0.49, "verdict dear"), (0.8, "verdict met")])
def test_a_verdict_is_not_green_while_a_slightly_larger_alpha_would_halve_the_cost(share, mood):
    found, scene = spark_fair.fit(PEOPLE, 2, 3, lat="lat", lon="lon", effort=0).presentation
    page = Page(render(found | {"alternative": {"alpha": 3.3, "cost": share * found["cost"]}}, scene))
    assert [attrs["class"] for _, attrs in page.tags if attrs.get("id") == "verdict"] == [mood]
