"""What commit 8c43987 offered and stored, through the public surface alone. Its records are never changed."""

import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.cli import main
from tests.released.outputs import key_paths, shape_of
from tests.released.surface import surface

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface_8c43987.json").read_text())
NOW = json.loads(json.dumps(surface()))
NIGHT = [
    *("fit", "towns.csv", "--lat=latitude", "--lon=longitude", "--weight=population", "--id=name", "--k=3"),
    *("--alpha=2", "--sites=sites.csv", "--fixed-centers=fixed.csv", "--outliers=0.05", "--max-cost=500"),
    *("--previous=runs", "--output=runs/{date}"),
]
STORED_SUMMARY = Path("runs/2026-02-01/summary.json")
STORED_TIME = 1767225600  # when the input files were last changed, which Git does not keep


@pytest.fixture
def towns(tmp_path, monkeypatch):
    """Work in a copy of the stored folders, in which the dated run looks as if it had been made there."""
    monkeypatch.chdir(shutil.copytree(HERE / "format_2" / "stored", tmp_path / "stored"))
    summary = read(STORED_SUMMARY)
    summary["input"]["files"], summary["input"]["digest"] = released_listing("towns.csv")
    summary["settings"]["sites_digest"] = released_listing("sites.csv")[1]
    summary["settings"]["fixed_centers_digest"] = released_listing("fixed.csv")[1]
    STORED_SUMMARY.write_text(json.dumps(summary), "utf-8")
    return pd.read_csv("towns.csv")


def released_listing(name):
    """A file's listing and its digest, as 8c43987 recorded them. Both hold the absolute path, so neither is stored."""
    os.utime(name, (STORED_TIME, STORED_TIME))
    files = [{"path": Path(name).absolute().as_posix(), "bytes": os.path.getsize(name), "modified": float(STORED_TIME)}]
    return files, hashlib.sha256(json.dumps([files, []]).encode()).hexdigest()


def read(path):
    return json.loads(Path(path).read_text("utf-8"))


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
    """A config file is refused at its first unknown key, so one that is refused at its last has no other."""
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


@pytest.mark.parametrize("name", RELEASED["outputs"])
def test_a_released_command_still_writes_its_files_keys_and_columns(name, towns):
    old = RELEASED["outputs"][name]
    assert main([*old["command"].split(), "--output", "new"]) == 0
    new = shape_of(Path("new"))
    assert set(old["files"]) - set(new["files"]) == set()
    assert set(old["summary"]) - set(new["summary"]) == set()
    for table, columns in old["columns"].items():
        assert [column for column in new["columns"][table] if column in columns] == columns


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


def test_a_retry_of_a_stored_night_with_fixed_centers_is_already_done(towns, capsys):
    before = STORED_SUMMARY.read_bytes()
    assert main([*NIGHT, "--run-date=2026-02-01"]) == 0
    assert "Already done" in capsys.readouterr().out
    assert STORED_SUMMARY.read_bytes() == before


def test_a_retry_of_a_stored_night_with_other_fixed_centers_is_refused(towns, capsys):
    pd.read_csv("sites.csv").tail(1).to_csv("fixed.csv", index=False)
    assert main([*NIGHT, "--run-date=2026-02-01"]) == 2
    assert "fixed_centers" in capsys.readouterr().err


def test_the_next_night_keeps_the_stored_centers(towns):
    assert main([*NIGHT, "--run-date=2026-02-02"]) == 0
    new = read("runs/2026-02-02/summary.json")
    assert (new["changes"]["previous"], new["changes"]["kept"]) == ("runs/2026-02-01", [0, 1, 2])
    assert key_paths(read(STORED_SUMMARY)) - key_paths(new) == set()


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


@pytest.mark.spark
def test_a_run_that_recorded_the_files_of_all_partitions_is_still_done_until_one_of_them_changes(towns, spark, capsys):
    for day in "ab":
        Path(f"lake/dt={day}").mkdir(parents=True)
        towns.to_parquet(f"lake/dt={day}/part.parquet")
    words = ["fit", "lake", "--lat=latitude", "--lon=longitude", "--k=2", "--effort=0", "--run-date=2026-03-01"]
    main([*words, "--output=whole"])
    words += ["--where=dt = 'a'", "--output=one"]
    main(words)
    summary = read("one/summary.json")
    summary["input"] = read("whole/summary.json")["input"] | {"where": "dt = 'a'"}  # as 8c43987 recorded it
    del summary["left_open"]
    Path("one/summary.json").write_text(json.dumps(summary), "utf-8")

    assert main(words) == 0 and "Already done" in capsys.readouterr().out
    towns[:9].to_parquet("lake/dt=a/part.parquet")
    assert main(words) == 2
