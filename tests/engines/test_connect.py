"""Spark Connect, against a real server. The tests that are imported here run again, on its session."""

import json
import os
import sys

import numpy as np
import pandas as pd
import pytest

import spark_fair
from spark_fair.engines.connect import blocks, shipping
from spark_fair.engines.connect.adapter import ConnectAdapter
from spark_fair.engines.connect.session import disconnect
from tests import oracle
from tests.api.test_auditing import frame  # noqa: F401
from tests.api.test_frames import test_on_spark_centers_have_ids_and_no_positions  # noqa: F401
from tests.capacities.conftest import people  # noqa: F401
from tests.capacities.test_results import test_on_spark_a_table_with_demands_gives_the_plan_of_the_local_engine  # noqa: F401
from tests.cli.conftest import PLACES, centers, cli, in_empty_folder, no_report, summary, towns  # noqa: F401
from tests.cli.test_travel import PAIRS, PEOPLE
from tests.deployment.support import free_port, run
from tests.engines.connect_server import connect_server
from tests.engines.test_invariance import test_spark_agrees_with_the_local_engine  # noqa: F401
from tests.engines.test_spark import (  # noqa: F401
    test_a_costly_frame_is_computed_once,
    test_one_partition_of_mostly_duplicates_fills_every_core,
    test_unusable_frames_are_refused,
)
from tests.publish.test_table import catalog, test_a_catalog_table_gets_each_date_once_with_its_own_columns  # noqa: F401
from tests.verification.test_verify import test_on_spark_vectors_are_checked_in_files_of_several_parts  # noqa: F401

# ruff: noqa: F811
pytest.importorskip("pyspark", minversion="4", reason="Spark 3.5 does not ship the Connect server")
pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")

MESSAGE_BYTES = 4 << 20
POINTS = pd.DataFrame(oracle.blobs(900), columns=["x", "y"])
QUICK = {"k": 3, "algorithm": "fast", "effort": 0, "working_set": 300}


@pytest.fixture(scope="module")
def server_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("connect")


@pytest.fixture(scope="module")
def url(server_folder):
    settings = {"spark.connect.grpc.maxInboundMessageSize": MESSAGE_BYTES}
    settings |= {"spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
    with connect_server(server_folder, settings) as address:
        yield address


@pytest.fixture(scope="module")
def spark(url):
    from pyspark.sql import SparkSession

    session = SparkSession.builder.remote(url).create()
    yield session
    disconnect(session)


def assert_as_local(spark, **more):
    result = spark_fair.fit(spark.createDataFrame(POINTS), **QUICK, **more)
    assert result.centers.tolist() == spark_fair.fit(POINTS, **QUICK).centers.tolist()
    assert not [table for table in spark.catalog.listTables() if table.name.startswith("spark_fair")]


def test_many_blocks_are_merged_on_the_executors(spark, monkeypatch):
    monkeypatch.setattr("spark_fair.engines.cluster.block_count", lambda *_: 3)
    monkeypatch.setattr(blocks, "MOST_RESULTS", 2)
    assert_as_local(spark)


def test_a_server_that_refuses_to_persist_needs_a_scratch_folder_and_leaves_it_empty(spark, monkeypatch, tmp_path):
    def refuse(*_):
        raise spark_fair.SparkFairError("[NOT_SUPPORTED_WITH_SERVERLESS] PERSIST TABLE is not supported.")

    for name in ("persist", "cache", "checkpoint", "localCheckpoint"):
        monkeypatch.setattr(type(spark.range(1)), name, refuse)
    with pytest.raises(spark_fair.InputError, match=r"refuses to persist.*with scratch"):
        assert_as_local(spark)
    assert_as_local(spark, scratch=tmp_path)
    assert not list(tmp_path.iterdir())


def test_arguments_and_results_past_the_message_limit(spark):
    large = np.random.default_rng(0).random(3 * MESSAGE_BYTES // 8)
    echo = shipping.ship(spark, lambda _: [large[::-1]])
    (back,) = shipping.gather(spark.range(1, numPartitions=1), echo)
    assert (back == large[::-1]).all()


def test_a_sweep_and_labels_over_a_table_of_distances(spark):
    people, named = spark.createDataFrame(PEOPLE), {"id": "id", "distances": spark.createDataFrame(PAIRS)}
    fits = spark_fair.sweep(people, [1, 2], np.inf, weight="w", **named).fits
    assert [fit.cost for fit in fits.values()] == [60, 35]
    assert max(row.distance for row in spark_fair.assign(people, fits[2, np.inf], **named).collect()) == 35


def test_the_estimator_in_a_pipeline_is_saved_and_loaded(spark, tmp_path):
    from pyspark.ml import Pipeline, PipelineModel
    from pyspark.ml.feature import VectorAssembler

    from spark_fair.ml import FairKCenter, FairKCenterModel

    rows, paths = spark.createDataFrame(POINTS), {name: str(tmp_path / name) for name in ("plan", "fitted", "model")}
    stages = [VectorAssembler(inputCols=["x", "y"], outputCol="features"), FairKCenter(k=3, effort=0, distanceCol="d")]
    Pipeline(stages=stages).save(paths["plan"])
    (fitted := Pipeline.load(paths["plan"]).fit(rows)).save(paths["fitted"])
    expected = spark_fair.fit(POINTS, 3, effort=0)
    assert PipelineModel.load(paths["fitted"]).transform(rows).agg({"d": "max"}).head()[0] == expected.cost
    for _ in range(2):
        fitted.stages[1].write().overwrite().save(paths["model"])
    with pytest.raises(spark_fair.InputError, match="already exists"):
        fitted.stages[1].save(paths["model"])
    for model in (FairKCenterModel.load(paths["model"]).model, spark_fair.load_model(paths["model"])):
        assert model.centers.tolist() == expected.centers.tolist()


def test_a_platforms_own_subclass_of_the_session_saves_a_model(spark, monkeypatch, tmp_path):
    from spark_fair.ml import FairKCenterModel

    monkeypatch.setattr(spark, "__class__", type("HostedSession", (type(spark),), {"__module__": "hosted.session"}))
    model = spark_fair.fit(POINTS, 3, effort=0).model
    FairKCenterModel(model).save(str(tmp_path / "model"))
    assert FairKCenterModel.load(str(tmp_path / "model")).model.centers.tolist() == model.centers.tolist()


def test_a_server_older_than_its_client_gets_no_arrow_udf(spark, monkeypatch):
    monkeypatch.setattr(ConnectAdapter, "version", (4, 0))
    monkeypatch.setattr("pyspark.sql.functions.arrow_udf", None, raising=False)
    result = spark_fair.fit(POINTS, 3, effort=0)
    assert spark_fair.assign(spark.createDataFrame(POINTS), result).agg({"distance": "max"}).head()[0] == result.cost


def test_the_command_needs_no_java_and_replaces_another_version(url, server_folder, towns, tmp_path):
    (stale := server_folder / "packages" / "spark_fair").mkdir(parents=True)
    (stale / "__init__.py").write_text("")
    words = [sys.executable, "-m", "spark_fair", "fit", "towns.csv", *PLACES, "--k=4", "--effort=0", "--output"]
    variables = {"PATH": "", "JAVA_HOME": str(tmp_path), "PYTHONPATH": os.environ.get("PYTHONPATH", "")}
    run(*words, "remote", "--where=population > 0", cwd=tmp_path, env=variables | {"SPARK_REMOTE": url})
    run(*words, "local", cwd=tmp_path, env=variables)
    assert summary(tmp_path / "remote")["engine"] == "spark"
    assert centers(tmp_path / "remote").equals(centers(tmp_path / "local"))
    assert len(pd.read_parquet(tmp_path / "remote" / "assignments")) == len(towns)


def test_input_that_the_server_cannot_see_is_sent_and_such_an_output_is_refused(
    spark, cli, towns, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    words = ["fit", "towns.csv", *PLACES, "--k=4", "--effort=0", "--engine=spark", "--output=out", "--overwrite"]
    unseen = ["towns.csv"]
    monkeypatch.setattr(ConnectAdapter, "sees", lambda _, path, __: not path.endswith(tuple(unseen)))
    cli(*words)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["rows"] == len(towns)
    unseen.append("probe")
    assert "cannot see the output folder" in cli(*words, status=2).err


@pytest.mark.parametrize(
    ("address", "status", "said"),
    [("no url", 2, "is no address"), ("sc://127.0.0.1:{}/;token=secret", 1, "No Spark Connect server answers")],
)
def test_a_bad_address_is_one_sentence(cli, towns, tmp_path, monkeypatch, address, status, said):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("spark_fair.engines.connect.session._PATIENCE", 0.2)
    monkeypatch.setattr("spark_fair.engines.spark.session.running_session", lambda: None)
    words, address = ["fit", "towns.csv", *PLACES, "--k=2", "--effort=0", "--output=out"], address.format(free_port())
    printed = cli(*words, "--remote", address, status=status).err
    assert said in printed and "secret" not in printed and printed.count("\n") == 1
    monkeypatch.setenv("SPARK_REMOTE", address)
    assert "goes on without it" in cli(*words).err
