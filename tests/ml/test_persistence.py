import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import Pipeline
from pyspark.ml.feature import StandardScaler, VectorAssembler
from scipy.spatial.distance import cdist

from spark_fair import InputError
from spark_fair.cli import main
from spark_fair.ml import FairKCenter, FairKCenterModel

FORMAT_1 = Path(__file__).parents[1] / "released" / "format_1" / "estimator_model"
NAMES = [f"x{index}" for index in range(6)]

LOADER = """
import json, sys
from pyspark.ml import PipelineModel
from pyspark.sql import SparkSession

builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
spark = builder.config("spark.driver.host", "127.0.0.1").config("spark.driver.bindAddress", "127.0.0.1").getOrCreate()
labelled = PipelineModel.load("saved").transform(spark.read.parquet("rows"))
print(json.dumps(sorted(labelled.select("x0", "prediction", "gap").collect())))
spark.stop()
"""


def values(stage):
    return {param.name: value for param, value in stage.extractParamMap().items()}


def test_a_saved_pipeline_loads_in_a_new_process(frame, tmp_path):
    stages = [
        VectorAssembler(inputCols=NAMES, outputCol="raw"),
        StandardScaler(inputCol="raw", outputCol="features"),
        FairKCenter(k=3, alpha=math.inf, effort=0, engine="local", weightCol="w", distanceCol="gap"),
    ]
    rows = frame.drop("features")
    fitted = Pipeline(stages=stages).fit(rows)
    fitted.save(str(tmp_path / "saved"))
    rows.write.parquet(str(tmp_path / "rows"))
    done = subprocess.run([sys.executable, "-c", LOADER], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    wanted = sorted(map(list, fitted.transform(rows).select("x0", "prediction", "gap").collect()))
    assert json.loads(done.stdout.splitlines()[-1]) == wanted


def test_an_estimator_keeps_its_params(spark, tmp_path):
    estimator = FairKCenter(k=7, alpha=math.inf, fixedCenters=np.eye(2), seed=2**62 + 1)
    estimator.save(str(tmp_path / "saved"))
    loaded = FairKCenter.load(str(tmp_path / "saved"))
    assert loaded.uid == estimator.uid and values(loaded) == values(estimator)


def test_a_model_keeps_its_params_and_is_replaced_only_on_request(model, frame, tmp_path):
    path = str(tmp_path / "saved")
    model.copy().setPredictionCol("old").save(path)
    with pytest.raises(InputError, match="overwrite"):
        model.save(path)
    model.write().overwrite().save(path)
    loaded = FairKCenterModel.load(path)
    assert loaded.uid == model.uid and values(loaded) == values(model) and not loaded.hasSummary
    np.testing.assert_array_equal(loaded.clusterCenters(), model.clusterCenters())

    again = FairKCenter(k=3, alpha=2, effort=0, engine="local", previous=path).fit(frame)
    assert again.summary.result.changes.kept == (0, 1, 2)


def test_the_estimator_and_the_command_line_read_each_other(model, frame, points, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("spark_fair.report.pages.render", lambda *_: "")
    pd.DataFrame(points, columns=NAMES).to_csv("rows.csv", index=False)
    rows = ["rows.csv", "--features", ",".join(NAMES)]

    model.save(str(tmp_path / "saved"))
    assert main(["assign", *rows, "--model", "saved", "--output", "labelled"]) == 0
    wanted = cdist(points, model.clusterCenters()).argmin(axis=1)
    assert pd.read_parquet("labelled/assignments").cluster.tolist() == wanted.tolist()

    assert main(["fit", *rows, "--k", "5", "--scale", "standard", "--effort", "0", "--output", "out"]) == 0
    predicted = FairKCenterModel.load(tmp_path / "out").transform(frame).collect()
    assert [row.prediction for row in predicted] == pd.read_parquet("out/assignments").cluster.tolist()


def test_a_model_stored_in_format_1_loads(spark):
    model = FairKCenterModel.load(str(FORMAT_1))
    rows = spark.createDataFrame([([1.0, 1.0],), ([10.0, 3.0],)], "place array<double>")
    assert [row[1:] for row in model.transform(rows).collect()] == [(0, 2.0), (1, 3.0)]
    assert (model.getAlpha(), model.getDistanceMeasure(), model.getPredictionCol()) == (1.5, "manhattan", "site")


@pytest.mark.parametrize(("text", "message"), [(None, "no model"), ("{", "damaged")])
def test_a_damaged_model_is_refused(spark, tmp_path, text, message):
    shutil.copytree(FORMAT_1 / "metadata", tmp_path / "metadata")
    if text:
        (tmp_path / "model.json").write_text(text)
    with pytest.raises(InputError, match=message):
        FairKCenterModel.load(str(tmp_path))


def test_a_goal_is_saved_and_the_model_has_the_k_that_was_chosen(frame, points, tmp_path):
    goal = {"k": "auto", "distanceLimit": 10, "objective": "within", "within": 2}
    FairKCenter(alpha=math.inf, engine="local", **goal).save(str(tmp_path / "estimator"))
    estimator = FairKCenter.load(str(tmp_path / "estimator"))
    assert (estimator.getK(), estimator.getDistanceLimit(), estimator.getWithin()) == ("auto", 10.0, [2.0])

    model = estimator.fit(frame)
    distances = cdist(points, model.clusterCenters()).min(axis=1)
    assert model.summary.meanDistance == pytest.approx(distances.mean())
    assert model.summary.objectiveValue == pytest.approx((distances <= 2).mean())
    assert model.summary.objectiveBound >= model.summary.objectiveValue - 1e-9
    model.save(str(tmp_path / "model"))
    loaded = FairKCenterModel.load(str(tmp_path / "model"))
    assert (loaded.getK(), loaded.getObjective()) == (3, "within")
