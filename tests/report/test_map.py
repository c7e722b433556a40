import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path as Ring

from spark_fair.cli import main
from spark_fair.report.earth import Box, main_part, outlines_in
from tests.cli.conftest import EXAMPLE, PLACES
from tests.report.browser import opened_tab, served
from tests.report.pages import Page

MARKUP = "</script><img src=x onerror=alert(1)>"
DOTS = "document.querySelector('.leaflet-overlay-pane canvas').toDataURL()"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("there is no Chromium or Chrome on the path")
    with opened_tab(program, tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A plan that keeps, opens and closes centers and leaves sites unused. Every name is markup."""
    folder = tmp_path_factory.mktemp("private")
    towns = pd.read_csv(EXAMPLE, keep_default_na=False)[::20]
    towns = towns.assign(name=MARKUP + pd.Series(range(len(towns)), towns.index).astype(str))
    files = {"towns": towns, "sites": towns[::5], "fixed-centers": towns[:1], "compare": towns[:3]}
    for name, frame in files.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    lists = [f"--{name}={folder / name}.csv" for name in list(files)[1:]]
    words = [*PLACES, *lists, "--k=4", "--alpha=2", "--group=name", "--name-rows", f"--previous={folder / 'runs'}"]
    assert main(["fit", str(folder / "towns.csv"), *words, f"--output={folder / 'out'}"]) == 0
    return folder / "out" / "report.html"


def test_the_page_is_in_the_readers_order_and_names_no_folder(report):
    page = Page.of(report.parent)
    rest = page.text
    parts = ["Who gains", "Who loses", "way to the nearest site", "for the analyst", "Where the centers are"]
    for part in [
        *parts,
        "Before and after",
        "The centers Each serves",
        "By group",
        "Method",
        "runs holds no finished run",
        "spark-fair verify",
    ]:
        assert part in rest
        rest = rest.partition(part)[2]
    assert str(report.parents[1]) not in report.read_text("utf-8") and "Cost" not in page.text
    assert page.count("script") == 3 and not page.count("img")


def test_the_map_draws_offline_and_a_click_lights_a_catchment(tab, report):
    tab.open(report)
    assert tab.shows("#canvas") and not tab.shows("#still")
    assert all(tab.texts(f"#canvas .pin.{kind}") for kind in ("kept", "opened", "closed"))
    assert all(name.startswith(MARKUP) for name in tab.texts("#canvas .name")) and tab.texts("#canvas .name")

    for action in ("#canvas .pin.opened", "input[value=ratio]", ".leaflet-control-zoom-in"):
        tab.wait_for(f"(window.before = {DOTS})")
        tab.click(action)
        tab.wait_for(f"window.before !== {DOTS}")
        if "pin" in action:
            (details,) = tab.texts("#details")
            assert f"(opened): {MARKUP}" in details and "Longest distance" in details
            assert any(MARKUP in text for text in tab.texts(".leaflet-tooltip"))
    assert "over 4" in tab.texts("#live-key")[0]
    assert (tab.texts("img"), tab.requests, tab.errors, tab.reported("Page.javascriptDialogOpening")) == (
        [],
        [],
        [],
        [],
    )


def test_a_page_that_can_send_no_referer_offers_no_street_map(tab, report):
    with served(report, {"Content-Security-Policy": "sandbox allow-scripts"}) as in_a_sandbox:
        for address in (report, in_a_sandbox):
            tab.open(address)
            assert tab.shows("#canvas") and not tab.shows("#streets") and not tab.requests


def test_a_served_page_asks_for_streets_only_by_the_switch_with_a_referer_and_a_credit(tab, report):
    with served(report, {"Referrer-Policy": "no-referrer"}) as address:
        tab.open(address)
        assert tab.shows("#streets") and not tab.requests
        tab.click("#streets")
        tab.wait_for("document.querySelector('img.leaflet-tile')?.complete")
    assert tab.requests and all(url.startswith("https://tile.openstreetmap.org/") for url in tab.requests)
    sent = [event["request"] for event in tab.reported("Network.requestWillBeSent")]
    assert {request["headers"]["Referer"] for request in sent if request["url"] in tab.requests} == {address}
    assert tab.texts(".leaflet-control-attribution a[href='https://www.openstreetmap.org/copyright']") == [
        "OpenStreetMap"
    ]


MAINLAND = np.random.default_rng(0).uniform([0, 40], [10, 48], (400, 2))
ISLANDS = np.array([[-60.0, 15], [-61, 16], [55, -21]])


@pytest.mark.parametrize(
    ("others", "weight", "is_framed"),
    [(ISLANDS, 4, True), (ISLANDS, 100, False), (MAINLAND * [2, 1] + [10, 0], 0.001, False), ([[11.5, 44]], 1, False)],
    ids=["remote islands", "islands with much of the weight", "thinly settled land", "an island off the coast"],
)
def test_a_map_opens_on_the_main_part_only_if_little_lies_far_from_it(others, weight, is_framed):
    found = main_part(np.vstack([MAINLAND, others]), np.append(np.ones(len(MAINLAND)), np.full(len(others), weight)))
    assert found == (Box(*MAINLAND.min(axis=0), *MAINLAND.max(axis=0)) if is_framed else None)


def test_one_heavy_place_is_not_the_whole_map():
    assert main_part(MAINLAND, np.append(1e9, np.ones(len(MAINLAND) - 1))) is None


def test_what_the_opening_view_leaves_out_is_stated_and_can_be_shown(tab, cli):
    pd.DataFrame(np.vstack([MAINLAND, ISLANDS]), columns=["lon", "lat"]).to_csv("rows.csv", index=False)
    cli("fit", "rows.csv", "--lat", "lat", "--lon", "lon", "--k", 3, "--alpha", "inf", "--effort", 0, "--output", "out")
    assert "Farther out are 2 of the centers and about 0.7% of the places." in Page.of("out").text
    tab.open(Path("out/report.html"))
    assert len(tab.texts("#canvas .pin")) == 1
    tab.click("#everything")
    tab.wait_for("document.querySelectorAll('#canvas .pin').length === 3")
    assert not tab.errors


@pytest.mark.parametrize("way", [{"scripts": False}, {"media": "print"}])
def test_without_scripts_and_in_print_a_still_map_stands_in(tab, report, way):
    tab.open(report, **way)
    assert tab.shows("#still") and tab.shows("#changes") and not tab.shows("#live")


@pytest.mark.parametrize(
    ("box", "land", "sea"),
    [
        (Box(-82, 37, -70, 44), [(-77.9, 40.8), (-81.9, 37.1), (-81.9, 43.0)], [(-72, 38.5), (-70.1, 37.1)]),
        (Box(8, 49, 10, 51), [(9, 50), (8.01, 50.99)], []),
        (Box(170, 60, 200, 72), [(175, 67), (183, 67), (198, 65.5)], [(185, 62)]),
    ],
    ids=["a coast", "far inland", "across the date line"],
)
def test_outlines_keep_land_and_sea_where_they_are(box, land, sea):
    rings = [Ring(ring) for ring in outlines_in(box).land]
    is_land = np.any([ring.contains_points(land + sea) for ring in rings], axis=0)
    assert is_land.tolist() == [True] * len(land) + [False] * len(sea)


def test_a_map_across_the_date_line_stays_in_one_piece(cli):
    pd.DataFrame({"lat": [-17, -18, -16, -19], "lon": [178, 179.5, -179, -178]}).to_csv("fiji.csv", index=False)
    cli("fit", "fiji.csv", "--lat", "lat", "--lon", "lon", "--k", 2, "--effort", 0, "--output", "out")
    west, _, east, _ = Page.of(Path("out")).content["extent"]
    assert east - west == 4
