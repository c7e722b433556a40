import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.api.brute_force import figures, great_circle, service
from tests.cli.conftest import PLACES, centers, contents, summary

COORDINATES = ["latitude", "longitude"]
OUT = Path("out")
FORMAT_1 = Path(__file__).parents[1] / "released" / "format_1" / "audit"


@pytest.fixture
def sites(towns):
    towns["size"] = np.where(towns.population > 20_000, "=large", "01")
    towns.to_csv("towns.csv", index=False)
    frame = pd.DataFrame({"name": ["North", "South", "West"], "longitude": [10, 11, 7.5], "latitude": [53, 48.5, 51]})
    frame.to_csv("sites.csv", index=False)
    return frame


@pytest.fixture
def audit(cli, sites, monkeypatch):
    def call(*words, status=0):
        return cli("audit", "towns.csv", *PLACES, "--centers", "sites.csv", "--output", OUT, *words, status=status)

    return call


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_every_file_matches_brute_force(audit, towns, sites, engine, request):
    if engine == "spark":
        request.getfixturevalue("spark")
    done = audit("--group", "size", "--k", 6, "--engine", engine, "--name-rows")
    served = service(towns[COORDINATES], sites[COORDINATES], 6, towns.population, great_circle)
    true, found = figures(served), summary(OUT)
    assert (found["cost"], found["fairness"]) == approx((true["max_distance"], true["max_ratio"]))
    assert found["within"] == approx({n: true[f"within_{n}"] for n in ("1", "1.5", "2")})
    assert set(found["accuracy"].values()) == {"exact"} and found["engine"] == engine
    assert found["worst_rows"][0]["id"] == towns.name[served.ratio.idxmax()]
    assert found["worst_rows"][0]["id"] in done.out

    rows = pd.read_parquet(OUT / "assignments").set_index("geonameid").loc[towns.geonameid.astype(str)]
    np.testing.assert_allclose(rows[served.columns[1:]], served.iloc[:, 1:])
    assert rows.latitude.tolist() == towns.latitude.tolist() and rows["size"].tolist() == towns["size"].tolist()

    groups = pd.read_csv(OUT / "groups.csv", dtype={"group": str}, index_col="group")
    assert groups.loc["01"].to_dict() == approx(figures(served[towns["size"] == "01"]))
    assert groups.loc["'=large"].to_dict() == approx(figures(served[towns["size"] == "=large"]))
    assert centers(OUT).name.tolist() == sites.name.tolist()
    assert centers(OUT).cluster_weight.tolist() == served.groupby("cluster").weight.sum().tolist()


def test_sampled_figures_are_labelled(audit):
    done = audit("--algorithm", "fast")
    accuracy = summary(OUT)["accuracy"]
    assert [accuracy[name] for name in ("cost", "fairness", "within")] == ["exact", "upper bound", "estimate"]
    assert "(upper bound)" in done.out and "(estimate)" in done.out
    assert summary(OUT)["k"] == 3 and not (OUT / "groups.csv").exists()


@pytest.mark.parametrize("place", ["fit", "fit/centers.csv", "fit/model/model.json"])
def test_a_fit_is_audited_to_its_own_figures(audit, cli, place, monkeypatch):
    monkeypatch.setattr("spark_fair.report.pages.render", lambda *_: "")
    cli("fit", "towns.csv", *PLACES, "--k", 5, "--effort", 0, "--output", "fit")
    audit("--centers", place)
    for key in ("k", "cost", "fairness"):
        assert summary(OUT)[key] == approx(summary(Path("fit"))[key])
    pd.testing.assert_frame_equal(centers(OUT), centers(Path("fit")))


def test_a_fit_lends_its_scaling_and_refuses_swapped_coordinates(cli, towns, monkeypatch):
    fit = ["towns.csv", "--features", "latitude,population", "--scale", "standard", "--k", 4, "--effort", 0]
    cli("fit", *fit, "--output", "fit")
    audit = ["audit", "towns.csv", "--centers", "fit", "--output", OUT, "--features"]
    assert "in that order" in cli(*audit, "population,latitude", status=2).err
    cli(*audit, "latitude,population")
    assert summary(OUT)["cost"] == approx(summary(Path("fit"))["cost"])


def test_a_result_is_replaced_only_on_request_and_a_retry_is_skipped(audit):
    audit("--group", "size", "--run-date", "2025-01-31")
    before = contents(OUT)
    assert "--overwrite" in audit(status=2).err
    assert "Already done" in audit("--group", "size", "--run-date", "2025-01-31").out
    assert contents(OUT) == before
    audit("--overwrite")
    assert not (OUT / "groups.csv").exists() and (OUT / "_SUCCESS").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--centers", "absent.csv"], "absent.csv"),
        (["--centers", "nameless.csv"], "no column 'latitude'"),
        (["--group", "sise"], "Did you mean 'size'"),
        (["--radius-column", "name"], "--radius-column"),
        (["--k", 0], "k must be"),
    ],
)
def test_a_mistake_exits_2_and_writes_nothing(audit, words, message):
    Path("nameless.csv").write_text("a,b\n1,2\n")
    assert message in audit(*words, status=2).err
    assert not OUT.exists()


def test_the_output_may_not_hold_the_centers(audit):
    OUT.mkdir()
    shutil.copy("sites.csv", OUT)
    assert "overlaps" in audit("--centers", OUT / "sites.csv", "--overwrite", status=2).err


def test_format_1_keeps_its_keys_and_columns(audit):
    audit("--group", "size")
    stored, now = json.loads((FORMAT_1 / "summary.json").read_text("utf-8")), summary(OUT)
    for key in ("format_version", "rows", "k", "cost", "mean_distance", "fairness", "within", "groups"):
        assert now[key] == approx(stored[key])
    assert stored.keys() <= now.keys() and stored["accuracy"].items() <= now["accuracy"].items()
    pd.testing.assert_frame_equal(pd.read_csv(OUT / "groups.csv"), pd.read_csv(FORMAT_1 / "groups.csv"))
