"""Spark's private names. A failure here means that this Spark lacks one, or has changed what it does."""

import inspect
import os
import pickle
import re
from pathlib import Path

import pytest

import spark_fair
from spark_fair.engines import private


def test_no_other_module_reaches_into_spark():
    reach = re.compile(r"(?<!self)\._j(vm|sc|df|c|sparkSession)\b|SparkContext\._|from pyspark\S* import _")
    modules = Path(spark_fair.__file__).parent.rglob("*.py")
    assert [path.name for path in modules if reach.search(path.read_text("utf-8"))] == ["private.py"]


def test_the_home_of_spark_is_found():
    assert Path(private.spark_home(), "bin", "spark-submit").exists()


def test_a_gateway_is_launched_with_its_output_in_our_file(tmp_path, monkeypatch):
    from pyspark import SparkConf
    from pyspark.errors import PySparkRuntimeError

    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "spark-submit").write_text("#!/bin/sh\necho out\necho error >&2\nexit 1\n")
    (tmp_path / "bin" / "spark-submit").chmod(0o755)
    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    with open(tmp_path / "log", "w") as output, pytest.raises(PySparkRuntimeError, match="JAVA_GATEWAY_EXITED"):
        private.launch_gateway(SparkConf(loadDefaults=False), output)
    assert (tmp_path / "log").read_text().split() == ["out", "error"]


def test_a_gateway_is_seen_forgotten_and_attached_again(spark):
    gateway = spark.sparkContext._gateway
    assert private.has_context() and private.has_gateway() and gateway.proc.poll() is None
    private.detach_gateway()
    try:
        assert not private.has_gateway()
    finally:
        jvm = private.attach_gateway(gateway)
    assert jvm.java.lang.ProcessHandle.current().pid() == private.jvm_of(spark).java.lang.ProcessHandle.current().pid()


def test_hadoop_sees_the_settings_of_the_session(spark):
    spark.conf.set("fs.example.setting", "seen")
    try:
        assert private.hadoop_settings(spark).get("fs.example.setting") == "seen"
    finally:
        spark.conf.unset("fs.example.setting")


def test_a_frame_shows_its_plans(spark):
    query = private.query_of(spark.range(3).selectExpr("id + 1 as next"))
    assert (query.analyzed().nodeName(), query.optimizedPlan().child().nodeName()) == ("Project", "Range")


def test_cells_are_unpickled_by_workers_with_variables_of_their_own(spark):
    cells = spark.createDataFrame([(pickle.dumps({"a": 1}),)], "cell binary").coalesce(1)
    objects = private.unpickled(cells, private.with_variables(spark.sparkContext, {"EXAMPLE": "set"}))
    assert objects.map(lambda value: (value, os.getenv("EXAMPLE"))).collect() == [({"a": 1}, "set")]
    assert "EXAMPLE" not in spark.sparkContext.environment


def test_an_error_gives_the_trace_of_the_jvm(spark):
    from pyspark.errors import AnalysisException

    with pytest.raises(AnalysisException) as error:
        spark.range(1).select("absent")
    assert "at org.apache.spark" in private.java_trace(error.value)
    assert private.java_trace(ValueError()) == ""


def test_a_saved_stage_is_cleared(spark, tmp_path):
    from pyspark.ml.util import MLWriter

    (tmp_path / "stage" / "metadata").mkdir(parents=True)
    private.clear_saved_stage(MLWriter(), str(tmp_path / "stage"))
    assert not (tmp_path / "stage").exists()


def test_the_connect_client_can_clear_a_saved_stage():
    pytest.importorskip("pyspark", minversion="4")
    pytest.importorskip("grpc")
    from pyspark.ml.connect.readwrite import RemoteMLWriter

    assert list(inspect.signature(RemoteMLWriter.handleOverwrite).parameters) == ["path", "shouldOverwrite"]
