"""What commit 2ffd35b stored, in format_1/, still opens. The stored files are never changed."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.cli import main
from tests import oracle

HERE = Path(__file__).parent
PLACES = ["towns.csv", "--lat", "latitude", "--lon", "longitude", "--weight", "population", "--id", "name"]
NIGHT = ["fit", *PLACES, "--k", "3", "--alpha", "1.5", "--output", "runs/{date}", "--previous", "runs"]


@pytest.fixture
def towns(tmp_path, monkeypatch):
    """Work in a copy of the stored folders."""
    monkeypatch.chdir(shutil.copytree(HERE / "format_1", tmp_path / "stored"))
    return pd.read_csv("towns.csv")


def read(path):
    return json.loads(Path(path).read_text("utf-8"))


def test_a_stored_series_of_dated_runs_goes_on(towns):
    assert main([*NIGHT, "--run-date", "2026-01-03", "--stability", "1", "--name-rows"]) == 0
    old, new = read("runs/2026-01-02/summary.json"), read("runs/2026-01-03/summary.json")
    assert (new["changes"]["previous"], new["changes"]["kept"]) == ("runs/2026-01-02", [0, 1, 2])
    assert new["format_version"] == old["format_version"]
    old, new = (Path(f"runs/2026-01-0{day}/centers.csv").read_bytes().splitlines() for day in (2, 3))
    assert len(old) == len(new) and all(line.startswith(start + b",") for start, line in zip(old, new, strict=True))
    assert read("runs/latest.json")["run_date"] == "2026-01-03"


def test_a_stored_series_labels_rows_as_it_did(towns):
    assert main(["assign", "towns.csv", "--model", "runs", "--output", "again"]) == 0
    pd.testing.assert_frame_equal(pd.read_parquet("again/assignments"), pd.read_parquet("assign/assignments"))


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
