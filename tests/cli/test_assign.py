import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import centers, contents, summary

FORMAT_1 = Path(__file__).parents[1] / "released" / "format_1" / "fit"


@pytest.fixture
def assign(cli):
    def call(*words, source="towns.csv", status=0):
        return cli("assign", source, "--model", "out", "--output", "labelled", *words, status=status)

    return call


def labels(folder):
    return pd.read_parquet(Path(folder) / "assignments")[["cluster", "distance"]]


@pytest.mark.parametrize("model", ["out", "out/model", "out/model/model.json"])
def test_the_fitted_rows_get_their_labels_again(fit, assign, towns, out, tmp_path, model):
    fit()
    assert f"{len(towns)} rows labelled with the 5 centers" in assign("--model", model).out
    assert labels("labelled").equals(labels(out))
    assert summary(tmp_path / "labelled")["cost"] == pytest.approx(summary(out)["cost"])
    assert (tmp_path / "labelled" / "_SUCCESS").exists()


def test_new_rows_are_scaled_as_the_fitted_ones_were_and_may_have_other_names(cli, assign, towns, no_report, out):
    cli("fit", "towns.csv", "--features", "latitude,population", "--scale", "standard", "--k", 4, "--output", out)
    towns[:9].rename(columns={"latitude": "north"}).to_csv("few.csv", index=False)
    assign("--features", "north,population", source="few.csv")
    assert labels("labelled").equals(labels(out)[:9])
    assert "has 2 coordinates" in assign("--features", "north", "--overwrite", source="few.csv", status=2).err
    assert "euclidean" in assign("--lat", "latitude", "--lon", "longitude", "--overwrite", status=2).err


def test_a_series_gives_its_newest_model_up_to_the_date(fit, assign, tmp_path):
    for day in (2, 4):
        fit("--output", "runs/{date}", "--run-date", f"2025-01-0{day}", "--k", day)
    assert "the 4 centers of runs/2025-01-04" in assign("--model", "runs").out
    dated = ["--model", "runs", "--run-date", "2025-01-03", "--output", "labels/{date}"]
    assert "the 2 centers of runs/2025-01-02" in assign(*dated).out
    assert "Already done" in assign(*dated).out
    fit("--output", "runs/{date}", "--run-date", "2025-01-02", "--k", 3, "--overwrite")
    assert "differs from this run in: model_digest" in assign(*dated, status=2).err


def test_bad_rows_are_refused_or_left_without_a_cluster(fit, assign, tmp_path):
    fit()
    Path("new.csv").write_text("latitude,longitude\n50,10\n91,10\n")
    assert "1 of 2 rows" in assign(source="new.csv", status=2).err
    assign("--on-invalid", "drop", source="new.csv")
    assert labels("labelled")["cluster"].isna().tolist() == [False, True]
    assert sum(summary(tmp_path / "labelled")["dropped"].values()) == 1


def test_the_model_is_never_written_over(fit, assign, out):
    fit()
    before = contents(out)
    assert "overlaps" in assign("--output", "out", "--overwrite", status=2).err
    assert contents(out) == before


def test_a_run_that_failed_its_gate_is_no_model(fit, assign):
    assert "no model in out" in assign(status=2).err
    fit("--max-cost", 0, status=4)
    assert "failed a gate" in assign(status=2).err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade spark-fair"),
        ({"format": "other"}, "is damaged"),
        ({"centers": []}, "is damaged"),
        ({"centers": [[1, 2], [3]]}, "is damaged"),
        ({"centers": [[1, float("nan")]]}, "is damaged"),
        ({"metric": ["cosine"]}, "is damaged"),
        ({"features": ["a", "b", "c"]}, "is damaged"),
        ({"spread": [1, 0]}, "is damaged"),
        (None, "not valid JSON"),
    ],
)
def test_a_damaged_or_newer_model_is_a_clear_error(assign, towns, out, change, message):
    shutil.copytree(FORMAT_1, out)
    file = out / "model" / "model.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change) if change else file.read_text()[:60])
    assert message in assign(status=2).err


def test_a_stored_run_of_format_1_still_serves(cli, assign, no_report, out):
    shutil.copytree(FORMAT_1, out)
    stored = pd.read_parquet(out / "assignments")
    stored.drop(columns=["cluster", "distance"]).to_csv("towns.csv", index=False)
    assign()
    np.testing.assert_allclose(labels("labelled"), labels(out))

    old_summary, old_columns = summary(out), list(centers(out))
    words = ["--features", "latitude,longitude", "--scale", "standard", "--weight", "population", "--id", "name"]
    again = ["--output", out, "--overwrite", "--previous", out, "--stability", 1, "--accept", "degrees-on-plane"]
    cli("fit", "towns.csv", *words, "--k", 3, "--alpha", 1.5, *again)
    assert summary(out)["changes"]["kept"] == [0, 1, 2]
    assert list(centers(out))[: len(old_columns)] == old_columns
    assert set(old_summary) <= set(summary(out))
    assert set(old_summary["settings"]) <= set(summary(out)["settings"])
