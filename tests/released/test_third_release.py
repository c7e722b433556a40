"""What commit 6d3c2dd stored, in 6d3c2dd/, still opens. The stored files are never changed.

They are as that commit wrote them, but that the input's path is relative and each report is cut to one line.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import spark_fair
from spark_fair.cli import main

PLACES = ["towns.csv", "--lat=latitude", "--lon=longitude", "--weight=population", "--id=name"]
NIGHT = ["fit", *PLACES, "--k=3", "--alpha=2", "--previous=runs", "--table=./assignments", "--output=runs/{date}"]


@pytest.fixture(autouse=True)
def towns(tmp_path, monkeypatch):
    """Work in a copy of the stored folders."""
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "6d3c2dd", tmp_path / "stored"))
    return pd.read_csv("towns.csv")


def read(path):
    return json.loads(Path(path).read_text("utf-8"))


def test_a_stored_result_holds_with_its_objective_its_comparison_and_its_proofs(towns):
    verdicts = spark_fair.verify(towns, "plan")
    assert [claim.detail for claim in verdicts.claims if not claim.holds] == []
    checked = {claim.name for claim in verdicts.claims}
    assert {"cost", "cost_lower_bound", "k_lower_bound", "objective_bound", "comparison", "assignments"} <= checked


@pytest.mark.parametrize("folder", ["plan", "runs/2026-04-02"])
def test_the_command_verifies_a_stored_result(folder):
    assert main(["verify", "towns.csv", "--result", folder]) == 0


def test_a_stored_result_labels_rows_as_it_did():
    assert main(["assign", "towns.csv", "--model=plan", "--output=again"]) == 0
    old, new = (pd.read_parquet(f"{name}/assignments", columns=["cluster", "distance"]) for name in ("plan", "again"))
    pd.testing.assert_frame_equal(new, old)
    centers = pd.read_csv("plan/centers.csv")[["latitude", "longitude"]]
    np.testing.assert_array_equal(spark_fair.load_model("plan").centers, centers)


def test_a_stored_result_serves_as_the_previous_one_and_as_the_centers_of_today():
    goal = ["--k=4", "--alpha=2", "--objective=mean", "--distance-limit=45"]
    assert main(["fit", *PLACES, *goal, "--previous=plan", "--compare=plan", "--output=next"]) == 0
    old, new = read("plan/summary.json"), read("next/summary.json")
    assert new["changes"]["kept"] == [0, 1, 2, 3]
    for figure in ("cost", "mean_distance"):
        assert new["comparison"][figure] == pytest.approx(old[figure], rel=1e-9)


def test_a_stored_folder_table_takes_a_new_night_with_its_columns_and_types(towns):
    stored = {path: path.read_bytes() for path in Path("assignments").glob("*/*.parquet")}
    assert main([*NIGHT, "--run-date=2026-04-03"]) == 0
    assert read("runs/2026-04-03/summary.json")["changes"]["previous"] == "runs/2026-04-02"
    assert {path: path.read_bytes() for path in stored} == stored
    old, new = (pq.read_table(next(Path(f"assignments/run_date=2026-04-0{day}").glob("*.parquet"))) for day in (2, 3))
    assert new.equals(old)
    assert pd.read_parquet("assignments").run_date.value_counts().tolist() == [len(towns)] * 3


def test_a_stored_night_is_run_again_with_overwrite(towns):
    assert main([*NIGHT, "--run-date=2026-04-02", "--overwrite"]) == 0
    assert read("runs/2026-04-02/summary.json")["changes"]["kept"] == [0, 1, 2]
    assert pd.read_parquet("assignments").run_date.value_counts().tolist() == [len(towns)] * 2


def test_a_stored_estimator_that_set_no_alpha_keeps_the_alpha_that_it_was_saved_with(towns, spark):
    from spark_fair.ml import FairKCenter

    estimator = FairKCenter.load(str(Path("estimator").absolute()))
    rows = spark.createDataFrame(towns).selectExpr("array(latitude, longitude) as features", "population")
    summary = estimator.fit(rows).summary
    assert (estimator.getAlpha(), summary.result.alpha) == (1, 1)
    assert (summary.k, sum(summary.clusterSizes), summary.trainingCost) == (3, len(towns), summary.result.cost)
    assert summary.meanDistance == summary.objectiveValue == summary.result.mean_distance
    assert summary.objectiveBound == summary.result.objective_bound
