from decimal import ROUND_CEILING, ROUND_FLOOR
from pathlib import Path

import matplotlib
import matplotlib.image
import numpy as np
import pandas as pd
import pytest

from spark_fair.report.drawing import house_style, panels, to_svg
from spark_fair.report.wording import length
from tests.cli.conftest import PLACES, centers, summary
from tests.report.pages import Page

OUT = Path("out")
MARKUP, MATHS = "<b>x</b><script>document.title='ran'</script>", r"$a$ $\frac$"


@pytest.fixture
def fit(cli):
    def call(source, *words, status=0):
        done = cli("fit", source, "--effort", 0, "--output", OUT, *words, status=status)
        assert "Glyph" not in done.err and "encountered" not in done.err
        return Page.of(OUT) if status == 0 else None

    return call


@pytest.fixture
def hostile(cli):
    """An audit in which every name is markup or TeX."""
    rows = {MARKUP: np.arange(40) % 7, MATHS: np.arange(40) ** 1.5, "東京\x07{{ 6*7 }}": 1, "id": MARKUP, "<i>": MATHS}
    pd.DataFrame(rows).to_csv("<u>.csv", index=False)
    pd.DataFrame(rows)[:3].to_csv("sites.csv", index=False)
    names = [
        "--features",
        f"{MARKUP},{MATHS}",
        "--weight",
        "東京\x07{{ 6*7 }}",
        "--id",
        "id",
        "--group",
        "<i>",
        "--name-rows",
    ]
    with matplotlib.rc_context({"text.usetex": True}):
        assert not cli("audit", "<u>.csv", *names, "--centers", "sites.csv", "--output", OUT).err


def assert_names_are_text(page):
    assert not any(page.count(tag) for tag in ("script", "u")) and "x" not in page.texts
    assert all(name in page.text for name in (MARKUP, MATHS, "{{ 6*7 }}", "<i>", "<u>.csv"))
    assert {"Feature 1", "Feature 2"} <= set(page.drawn)
    assert any(text.startswith("served worst: <b>x</b>") for text in page.drawn)


def test_a_fit_leads_with_its_verdict_and_has_every_part(fit, towns):
    page, found = fit("towns.csv", *PLACES, "--k", 5, "--alpha", 3, "--name-rows"), summary(OUT)
    parts = [
        f"5 centers serve every place within {length(found['cost'], found, ROUND_CEILING)}",
        "The fairness target is met",
        "Outlines are from GSHHG",
        "The centers",
        *centers(OUT).name,
        "The places served worst",
        *(row["id"] for row in found["worst_rows"]),
        f"below {length(found['cost_lower_bound'], found, ROUND_FLOOR)}",
        "Time by stage",
        "radii",
    ]
    rest = page.text
    for part in parts:
        assert part in rest
        rest = rest.partition(part)[2]
    assert page.count("svg") == 2 and {"0", "4", "share of population"} <= set(page.drawn)
    links = [value for _, attrs in page.tags for name, value in attrs.items() if name.endswith(("href", "src"))]
    assert links and all(link.startswith(("#", "data:")) for link in links)


def test_a_missed_target_dropped_rows_fixed_centers_and_a_failed_gate_are_told(fit, towns):
    towns.loc[3, "latitude"] = None
    towns.to_csv("towns.csv", index=False)
    towns[:2].to_csv("fixed.csv", index=False)
    words = ["--k", 6, "--fixed-centers", "fixed.csv", "--on-invalid", "drop", "--max-cost", 1, "--algorithm", "fast"]
    fit("towns.csv", *PLACES, *words, status=4)
    text = Page.of(next(Path().rglob("report.html")).parent).text
    for part in ("target is not met", "1 place could not be used", "1 (fixed)", "Not published: cost", "upper bound"):
        assert part in text


@pytest.mark.parametrize(
    ("points", "words", "wanted"),
    [
        ([[3.0, 3.0, 3.0]] * 4, ["--k", 2], "1 center serves every row within 0"),
        ([[0.0]] * 9 + [[1.0]] * 9 + [[50.0], [99.0]], ["--k", 3, "--alpha", "inf"], "No fairness target was set"),
        (np.random.default_rng(0).normal(size=(60, 5)) * 1e140, ["--k", 3], "projection of 5 dimensions"),
        ([[80, 0], [-70, 100], [0, -170], [10, 10]], ["--k", 2, "--metric", "haversine"], "Outlines are from"),
    ],
    ids=["one place", "a line with radii of 0", "huge", "the globe"],
)
def test_odd_data_gets_a_page(fit, points, words, wanted):
    frame = pd.DataFrame(points).add_prefix("x")
    frame.to_csv("rows.csv", index=False)
    text = fit("rows.csv", "--features", ",".join(frame), *words).text
    assert wanted in text and not {"None", "nan", "inf"} & set(text.split())


def test_a_page_stays_small_with_many_rows_centers_groups_and_long_names(cli):
    random = np.random.default_rng(0)
    names = ["<" * 300 + str(number) for number in random.integers(900, size=2000)]
    frame = pd.DataFrame(random.random((2000, 2)), columns=["x", "y"]).assign(name=names)
    frame.to_parquet("rows.parquet")
    frame[:700].to_parquet("sites.parquet")
    columns = ["--features", "x,y", "--id", "name", "--group", "name"]
    cli("audit", "rows.parquet", *columns, "--centers", "sites.parquet", "--output", OUT)
    assert (OUT / "report.html").stat().st_size < 2_000_000
    assert "the first 500 of 700" in Page.of(OUT).text


def test_a_sweep_shows_each_case_and_each_trade_off(cli, towns):
    cli("sweep", "towns.csv", *PLACES, "--k", "3,6", "--alpha", "0.05,1,inf", "--effort", 0, "--output", OUT)
    page, found = Page.of(OUT), summary(OUT)
    assert page.count("svg") == 3
    assert {"3 centers", "6 centers", "target 1", "proven: none is shorter"} <= set(page.drawn)
    assert page.text.count("A target of 0.05 is proven impossible") == 2
    assert all(length(case["cost"], found, ROUND_CEILING) in page.text for case in found["cases"] if case["folder"])


def test_a_result_is_published_even_if_its_page_fails(cli, towns, monkeypatch):
    monkeypatch.setattr("spark_fair.report.pages.render", lambda *_: 1 / 0)
    done = cli("sweep", "towns.csv", *PLACES, "--k", 3, "--effort", 0, "--output", OUT)
    assert "report.html could not be made" in done.err and "ZeroDivisionError" in summary(OUT)["warnings"][-1]
    assert (OUT / "_SUCCESS").exists() and not (OUT / "report.html").exists()


def test_names_stay_text(hostile):
    assert_names_are_text(Page.of(OUT))


def test_an_axis_whose_values_differ_only_by_rounding_has_plain_ticks():
    with house_style():
        (axes,) = panels(4, 3)
        axes.plot([0, 1], [52.126, 52.126 + 1e-11])
        drawn = Page(to_svg(axes)).drawn
    assert "52" in drawn and not any("e" in text for text in drawn)
