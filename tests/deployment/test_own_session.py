"""The command in a process of its own, where it starts Spark itself. Run by `make test-cluster`."""

import os
import sys

import pytest

from tests.deployment.support import TOWNS, run, summary

pytestmark = pytest.mark.cluster
FIT = ["fit", "--lat=latitude", "--lon=longitude", "--k=3", "--effort=0", "--engine=spark", "--output=out"]
METASTORE = """
import sys, pyspark.sql
spark = pyspark.sql.SparkSession.builder.config("spark.ui.enabled", "false").enableHiveSupport().getOrCreate()
spark.read.csv(sys.argv[1], header=True).limit(50).write.saveAsTable("towns")
"""
KILLED = """
import sys, pyspark, spark_fair.cli, spark_fair.cli.console

def kill(_, stage):
    if stage == "radii":
        pyspark.SparkContext._gateway.proc.kill()
        pyspark.SparkContext._gateway.proc.wait()

spark_fair.cli.console.Console.show_stage = kill
sys.exit(spark_fair.cli.main(sys.argv[1:]))
"""


@pytest.fixture
def python(tmp_path):
    def call(*words, status=0, **variables):
        brief = {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_SUBMIT_OPTS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
        printed = run(sys.executable, *words, status=status, cwd=tmp_path, env=os.environ | brief | variables)
        assert "Traceback" not in printed and "\tat " not in printed
        return printed

    return call


def test_a_table_in_a_hive_metastore_is_found(python, tmp_path):
    python("-c", METASTORE, TOWNS)
    python("-m", "spark_fair", *FIT, "towns")
    assert summary(tmp_path / "out")["rows"] == 50


def test_a_catalog_table_that_a_run_writes_outlasts_its_session(python, tmp_path):
    python("-m", "spark_fair", *FIT, TOWNS, "--table=labels", "--keep-columns=latitude,longitude")
    rows = summary(tmp_path / "out")["rows"]
    python("-m", "spark_fair", *FIT, "labels", "--overwrite", "--cluster-column=again", "--distance-column=far")
    assert summary(tmp_path / "out")["rows"] == rows


def test_a_result_over_sparks_limit_is_one_sentence(python, tmp_path):
    limit = {"PYSPARK_SUBMIT_ARGS": "--conf spark.driver.maxResultSize=20k pyspark-shell"}
    assert "spark.driver.maxResultSize (20.0 KiB). Raise" in python("-m", "spark_fair", *FIT, TOWNS, status=1, **limit)
    assert not list(tmp_path.iterdir())


def test_a_jvm_that_dies_is_one_sentence(python, tmp_path):
    assert "JVM has ended" in python("-c", KILLED, *FIT, TOWNS, "--format=csv", status=1)
    assert not (tmp_path / "out").exists()
