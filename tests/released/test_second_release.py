"""What commit 8c43987 stored, in format_2/stored/, still opens. The stored files are never changed."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.cli import main

HERE = Path(__file__).parent
NIGHT = [
    *("fit", "towns.csv", "--lat=latitude", "--lon=longitude", "--weight=population", "--id=name", "--k=3"),
    *("--alpha=2", "--sites=sites.csv", "--fixed-centers=fixed.csv", "--outliers=0.05", "--max-cost=500"),
    *("--previous=runs", "--output=runs/{date}"),
]


@pytest.fixture
def towns(tmp_path, monkeypatch):
    """Work in a copy of the stored folders."""
    monkeypatch.chdir(shutil.copytree(HERE / "format_2" / "stored", tmp_path / "stored"))
    return pd.read_csv("towns.csv")


def read(path):
    return json.loads(Path(path).read_text("utf-8"))


@pytest.mark.parametrize(("name", "flags"), [("outliers", []), ("matrix", ["--distances", "minutes.csv"])])
def test_a_stored_model_labels_rows_and_marks_outliers_as_it_did(name, flags, towns):
    added = ["cluster", "distance", "outlier"]
    stored = pd.read_parquet(f"{name}/assignments", columns=added)
    assert read(f"{name}/model/model.json")["format_version"] == 2 and stored.outlier.any()
    assert main(["assign", "towns.csv", "--model", name, *flags, "--output", "again"]) == 0
    pd.testing.assert_frame_equal(pd.read_parquet("again/assignments", columns=added), stored)

    distances = pd.read_csv("minutes.csv") if flags else None
    labelled = spark_fair.assign(towns, spark_fair.load_model(f"{name}/model"), distances=distances)
    pd.testing.assert_frame_equal(labelled[added], stored, check_dtype=False)


def test_the_next_night_keeps_the_stored_centers(towns):
    assert main([*NIGHT, "--run-date=2026-02-02"]) == 0
    new = read("runs/2026-02-02/summary.json")
    assert (new["changes"]["previous"], new["changes"]["kept"]) == ("runs/2026-02-01", [0, 1, 2])


def test_a_stored_pipeline_with_outliers_labels_rows_as_it_did_and_fits_again(towns, spark):
    from pyspark.ml import Pipeline, PipelineModel

    frame, stored = spark.createDataFrame(towns), pd.read_csv("pipeline_labels.csv")
    labelled = PipelineModel.load(str(Path("pipeline_model").absolute())).transform(frame)
    pd.testing.assert_frame_equal(labelled.select(*stored).toPandas(), stored, check_dtype=False)

    refitted = Pipeline.load(str(Path("pipeline").absolute())).fit(frame).stages[1]
    assert (refitted.getOutliers(), refitted.getOutlierCol()) == (0.1, "left_out")
    assert refitted.summary.trainingCost == pytest.approx(stored.km[~stored.left_out].max())


def test_outliers_that_a_model_lists_by_their_row_in_a_wide_table_are_still_marked():
    table = np.random.default_rng(135).integers(1, 40, (12, 4)).astype(float)
    labels = spark_fair.assign(table, HERE / "format_2" / "stored" / "numbered_outliers")
    assert np.flatnonzero(labels["outlier"]).tolist() == [3, 10]  # the second is near, and left out for its ratio
