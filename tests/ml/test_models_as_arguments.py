import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import Pipeline
from pyspark.ml.feature import VectorAssembler

import spark_fair
from spark_fair import InputError, SparkFairWarning
from spark_fair.ml import FairKCenter
from spark_fair.ml.keywords import EstimatorParams
from tests import oracle

POINTS = oracle.blobs(150)


@pytest.fixture(scope="module")
def assembled(spark):
    rows = spark.createDataFrame(pd.DataFrame(POINTS, columns=["x", "y"]))
    assembler = VectorAssembler(inputCols=["x", "y"], outputCol="features")
    return assembler.transform(rows), Pipeline(stages=[assembler, FairKCenter(k=3, alpha=2.0)]).fit(rows)


def test_a_model_a_pipeline_and_their_paths_stand_for_a_fit(assembled, tmp_path):
    frame, pipeline = assembled
    model = pipeline.stages[-1]
    model.save(str(tmp_path / "model"))
    pipeline.save(str(tmp_path / "pipeline"))
    for given in (model, pipeline, tmp_path / "model", str(tmp_path / "pipeline")):
        assert spark_fair.assign(POINTS, given).distance.max() == model.summary.trainingCost
        assert spark_fair.audit(POINTS, given).cost == model.summary.trainingCost
        assert spark_fair.fit(POINTS, 3, 2.0, previous=given).changes.kept == (0, 1, 2)
    FairKCenter(k=3, alpha=2.0, previous=pipeline).save(str(tmp_path / "estimator"))
    for estimator in (
        FairKCenter.load(str(tmp_path / "estimator")),
        FairKCenter(k=3, alpha=2.0, previous=tmp_path / "pipeline"),
    ):
        assert estimator.fit(frame).summary.result.changes.kept == (0, 1, 2)
    with pytest.raises(InputError, match="got a VectorAssembler that holds 0"):
        spark_fair.assign(POINTS, pipeline.stages[0])


def test_a_first_night_starts_afresh_and_a_missed_alpha_warns(assembled, tmp_path):
    frame, pipeline = assembled
    with pytest.warns(SparkFairWarning, match="holds no model yet"):
        fresh = FairKCenter(k=3, alpha=2.0, previous=tmp_path / "absent").fit(frame)
    assert np.array_equal(fresh.clusterCenters(), pipeline.stages[-1].clusterCenters())
    with pytest.warns(SparkFairWarning, match="miss alpha=0.7"):
        FairKCenter(k=3, alpha=0.7).fit(frame)


def test_mypy_knows_every_param_and_refuses_wrong_ones(tmp_path):
    assert EstimatorParams.__annotations__.keys() == {param.name for param in FairKCenter().params}
    lines = ["from spark_fair.ml import FairKCenter", "FairKCenter(k='auto', alpha=2, distanceLimit=3)"]
    (tmp_path / "user.py").write_text("\n".join([*lines, "FairKCenter(k='ten')", "FairKCenter(alhpa=2)"]))
    # The modules that are followed are only those on the way to the constructor, which keeps this quick.
    followed = "spark_fair.ml,spark_fair.ml.estimator,spark_fair.ml.keywords,typing_extensions"
    (tmp_path / "mypy.ini").write_text(f"[mypy]\nfollow_imports = skip\n[mypy-{followed}]\nfollow_imports = silent\n")
    command = [sys.executable, "-m", "mypy", tmp_path / "user.py", "--config-file", tmp_path / "mypy.ini"]
    command += ["--cache-dir", tmp_path / "cache"]
    said = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2]).stdout
    assert [line.split(":")[1] for line in said.splitlines() if ": error:" in line] == ["3", "4"]
