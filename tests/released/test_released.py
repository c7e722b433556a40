"""What commit 2ffd35b offered and stored. The records here are never changed: a later release adds its own."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.cli import main
from tests import oracle
from tests.released.surface import surface

HERE = Path(__file__).parent
RELEASED, NOW = json.loads((HERE / "surface.json").read_text()), json.loads(json.dumps(surface()))
PLACES = ["towns.csv", "--lat", "latitude", "--lon", "longitude", "--weight", "population", "--id", "name"]
NIGHT = ["fit", *PLACES, "--k", "3", "--alpha", "1.5", "--output", "runs/{date}", "--previous", "runs"]


@pytest.fixture
def towns(tmp_path, monkeypatch):
    """Work in a copy of the stored folders."""
    monkeypatch.chdir(shutil.copytree(HERE / "format_1", tmp_path / "stored"))
    return pd.read_csv("towns.csv")


def read(path):
    return json.loads(Path(path).read_text("utf-8"))


def keys(content, above=""):
    """The path of every key. Stages may change their names."""
    if isinstance(content, list):
        return {key for item in content for key in keys(item, above)}
    if not isinstance(content, dict) or above == "/stages":
        return {above}
    return {above}.union(*(keys(value, f"{above}/{key}") for key, value in content.items()))


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_call_still_binds_with_the_same_defaults(name):
    old, new = RELEASED["names"][name], NOW["names"][name]
    positional = [parameter for parameter in old["parameters"] if parameter["kind"].startswith("POSITIONAL")]
    assert new["parameters"][: len(positional)] == positional
    assert [parameter for parameter in old["parameters"] if parameter not in new["parameters"]] == []
    assert all(parameter["default"] for parameter in new["parameters"] if parameter not in old["parameters"])
    for part in ("bases", "members"):
        assert set(old.get(part, ())) <= set(new.get(part, ()))


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_released_flags_are_still_flags_and_config_keys(command, tmp_path, capsys):
    old, new = RELEASED["flags"][command], NOW["flags"][command]
    assert old.items() <= new.items()
    assert not any(new[flag]["required"] for flag in new.keys() - old.keys())
    for flag in old.keys() - {"--config"}:
        for key in {flag.lstrip("-"), flag.lstrip("-").replace("-", "_")}:
            (tmp_path / "job.toml").write_text(f"{key} = {'true' if old[flag]['is_flag'] else 1}\nlast = 1")
            assert main([command, "--config", str(tmp_path / "job.toml")]) == 2
            assert "has the key 'last'" in capsys.readouterr().err


def test_released_params_keep_their_defaults():
    assert RELEASED["params"].items() <= NOW["params"].items()


def test_a_stored_series_of_dated_runs_goes_on(towns):
    assert main([*NIGHT, "--run-date", "2026-01-03", "--stability", "1"]) == 0
    old, new = read("runs/2026-01-02/summary.json"), read("runs/2026-01-03/summary.json")
    assert (new["changes"]["previous"], new["changes"]["kept"]) == ("runs/2026-01-02", [0, 1, 2])
    assert keys(old) - keys(new) == set() and new["format_version"] == old["format_version"]
    old, new = (Path(f"runs/2026-01-0{day}/centers.csv").read_bytes().splitlines() for day in (2, 3))
    assert len(old) == len(new) and all(line.startswith(start + b",") for start, line in zip(old, new, strict=True))
    assert read("runs/latest.json")["run_date"] == "2026-01-03"


def test_a_retry_of_a_stored_night_is_already_done(towns, monkeypatch, capsys):
    stored = read("runs/2026-01-02/summary.json")
    monkeypatch.setattr(
        "spark_fair.commands.folders.summary.describe_input", lambda *_: stored["input"]
    )  # it has moved since
    assert main([*NIGHT, "--run-date", "2026-01-02"]) == 0
    assert "Already done" in capsys.readouterr().out


def test_a_stored_series_labels_rows_as_it_did(towns):
    assert main(["assign", "towns.csv", "--model", "runs", "--output", "again"]) == 0
    pd.testing.assert_frame_equal(pd.read_parquet("again/assignments"), pd.read_parquet("assign/assignments"))
    assert keys(read("assign/summary.json")) <= keys(read("again/summary.json"))


def test_a_stored_model_folder_opens_whole(towns):
    model, stored = spark_fair.load_model("model"), read("model/model.json")
    rows, centers = ((x - stored["mean"]) / stored["spread"] for x in (towns[stored["features"]].values, model.centers))
    assert model.centers.tolist() == stored["centers"]
    np.testing.assert_allclose(spark_fair.assign(towns, model).distance, oracle.distances(rows, centers).min(axis=1))


def test_stored_pipelines_load_and_are_saved_under_the_same_class_names(towns, spark):
    from pyspark.ml import Pipeline, PipelineModel

    frame, fitted = spark.createDataFrame(towns), PipelineModel.load(str(Path("pipeline_model").absolute()))
    table = oracle.distances(towns[["latitude", "longitude"]].values, fitted.stages[1].model.centers, "haversine")
    np.testing.assert_allclose([row.km for row in fitted.transform(frame).collect()], table.min(axis=1), atol=1e-9)

    pipeline = Pipeline.load(str(Path("pipeline").absolute()))
    refitted = pipeline.fit(frame).stages[1]
    assert (refitted.getAlpha(), refitted.summary.trainingCost) == (1.5, pytest.approx(table.min(axis=1).max()))
    for stage in (pipeline.getStages()[1], refitted):
        stage.save(str(folder := Path(type(stage).__name__).absolute()))
        assert read(next(folder.glob("metadata/part-*")))["class"] == f"spark_fair.ml.{folder.name}"


def test_a_stored_model_of_format_2_keeps_its_sites_and_its_outliers():
    people, pairs = (pd.read_csv(HERE / "format_2" / name, dtype=str) for name in ("people.csv", "pairs.csv"))
    labelled = spark_fair.assign(people, HERE / "format_2" / "model", distances=pairs)
    assert labelled[["cluster", "distance", "outlier"]].to_numpy().tolist() == [
        [0, 5, False],
        [0, 9, False],
        [1, 8, False],
        [1, 35, True],
    ]
