import json
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import spark_fair
from tests.api.brute_force import great_circle, service
from tests.cli.conftest import PLACES, centers, contents, summary
from tests.report.pages import Page

COORDINATES = ["latitude", "longitude"]
OUT = Path("out")
FORMAT_1 = Path(__file__).parents[1] / "released" / "format_1" / "sweep"


@pytest.fixture
def sweep(cli, towns, monkeypatch):
    monkeypatch.setattr("spark_fair.report.pages.render", lambda *_: "")

    def call(*words, status=0):
        grid = ["--k", "6,3", "--alpha", "0.05,1.5,inf", "--effort", 0]
        return cli("sweep", "towns.csv", *PLACES, *grid, "--output", OUT, *words, status=status)

    return call


def test_each_case_has_a_row_and_a_folder_that_bears_it_out(sweep, towns):
    lines = sweep().out.splitlines()
    table, cases = pd.read_csv(OUT / "sweep.csv"), summary(OUT)["cases"]
    assert [(case["k"], case["alpha"]) for case in cases] == [(k, a) for k in (3, 6) for a in (0.05, 1.5, None)]
    assert [line.split()[:2] for line in lines[2:-1]] == [[k, a] for k in "36" for a in ("0.05", "1.5", "inf")]
    for case, row in zip(cases, table.itertuples(), strict=True):
        if case["alpha"] == 0.05:
            assert (case["folder"], case["cost"], case["alpha_feasible"]) == (None, None, False)
            continue
        chosen = centers(OUT / case["folder"])
        served = service(towns[COORDINATES], chosen[COORDINATES], case["k"], towns.population, great_circle)
        assert (case["cost"], row.cost, row.fairness) == approx([served.distance.max()] * 2 + [served.ratio.max()])
        assert chosen.name.tolist() == chosen.merge(towns, on=COORDINATES).name_y.tolist()
        assert spark_fair.load_model(OUT / case["folder"]).centers == approx(chosen[COORDINATES].to_numpy())


def test_fixed_centers_keep_their_names_and_lists_come_from_a_config(cli, towns):
    Path("sites.csv").write_text("name,latitude,longitude\nDepot,51,10\n")
    Path("sweep.toml").write_text('k = [2, 3]\nalpha = [2.5, inf]\nfixed_centers = "sites.csv"\neffort = 0\n')
    cli("sweep", "towns.csv", *PLACES, "--config", "sweep.toml", "--output", OUT)
    names = [centers(folder).name[0] for folder in (OUT / "fits").iterdir()]
    assert names == ["Depot"] * 4


def test_a_result_is_replaced_only_on_request_and_a_retry_is_skipped(sweep):
    first = sweep("--run-date", "2025-01-31")
    before = contents(OUT)
    assert "--overwrite" in sweep(status=2).err
    assert sweep("--run-date", "2025-01-31").out.splitlines()[:-1] == first.out.splitlines()[:-1]
    assert contents(OUT) == before
    sweep("--k", 4, "--alpha", 2, "--overwrite")
    assert [folder.name for folder in (OUT / "fits").iterdir()] == ["k4-alpha2"]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--k", "3,x"], 2, "'x' is not a valid integer"),
        (["--k", "3,0"], 2, "k must be"),
        (["--alpha", "1,nan"], 2, "alpha must be"),
        (["--alpha", "0.05"], 3, "No solution exists"),
    ],
)
def test_a_failure_has_its_status_and_writes_nothing(sweep, words, status, message):
    assert message in sweep(*words, status=status).err
    assert not OUT.exists()


def test_format_1_keeps_its_keys_and_columns(sweep):
    sweep()
    stored, now = json.loads((FORMAT_1 / "summary.json").read_text("utf-8")), summary(OUT)
    assert stored.keys() <= now.keys() and stored["format_version"] == now["format_version"]
    for old, new in zip(stored["cases"], now["cases"], strict=True):
        assert old.keys() <= new.keys() and old["folder"] == new["folder"]
    columns = pd.read_csv(FORMAT_1 / "sweep.csv").dtypes
    assert pd.read_csv(OUT / "sweep.csv").dtypes[: len(columns)].equals(columns)


def test_auto_is_a_case_of_its_own(cli, towns, out):
    done = cli("sweep", "towns.csv", *PLACES, "--k", 4, "--alpha", "auto,1.5", "--output", out)
    plain, auto = summary(out)["cases"]
    assert (plain["auto"], auto["auto"], auto["alpha_met"], auto["folder"]) == (False, True, True, "fits/k4-alphaauto")
    assert auto["alpha"] * auto["cost"] <= 1.05 * 1.5 * plain["cost"]
    assert f"auto: {auto['alpha']:g}" in done.out and (out / auto["folder"] / "proof.csv").exists()


def test_several_slacks_have_folders_of_their_own_and_a_chart(cli, towns, out):
    done = cli("sweep", "towns.csv", *PLACES, "--k", 4, "--alpha", "inf", "--slack", "0.25,0", "--output", out)
    tight, loose = summary(out)["cases"]
    assert (tight["folder"], loose["folder"]) == ("fits/k4-alphainf-slack0", "fits/k4-alphainf-slack0.25")
    assert loose["mean_distance"] < tight["mean_distance"] and loose["cost"] <= 1.25 * tight["cost"] * (1 + 1e-9)
    assert (out / loose["folder"] / "objective_proof.csv").exists()
    assert done.out.splitlines()[1].split()[:3] == ["k", "alpha", "slack"]
    assert {"mean distance (km)", "longest distance (km)", "slack 0%", "slack 25%"} <= set(Page.of(out).drawn)


def test_the_verdict_names_the_least_k_with_the_best_share(cli, towns, out):
    done = cli(
        "sweep", "towns.csv", *PLACES, "--k", "1,4,6", "--alpha", "inf", "--effort", 0, "--within", 400, "--output", out
    )
    assert [case["within_distance_400"] == 1 for case in summary(out)["cases"]] == [False, True, True]
    sentence = "The best share within 400 km is 100%. Of the plans tried, the smallest that reaches it has 4 centers"
    assert sentence in done.out and sentence in Page.of(out).text
