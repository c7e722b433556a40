import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# As in a session that the command starts. SPARK_FAIR_TEST_WORKERS=stock tests with the workers of a user's own.
_TUNED_WORKERS = {
    "spark.python.daemon.module": "spark_fair.worker_daemon",
    "spark.executorEnv.SPARK_FAIR_TUNE_WORKERS": "1",
}


def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker("spark")


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    os.environ["PYSPARK_PYTHON"] = sys.executable
    session = (  # tuned for a quick start, since every job here is brief
        SparkSession.builder.master("local[2]")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
        .config(map={} if os.environ.get("SPARK_FAIR_TEST_WORKERS") == "stock" else _TUNED_WORKERS)
        .config("spark.sql.shuffle.partitions", "2")
        .config("spark.sql.execution.arrow.maxRecordsPerBatch", "97")
        .config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
        .getOrCreate()
    )
    session.sparkContext.setLogLevel("ERROR")
    yield session
    session.stop()


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public data sets that `benchmarks/README.md` describes."""
    folder = Path(os.environ.get("SPARK_FAIR_DATA", ""))
    if not (folder / "optima.csv").exists():
        pytest.skip("the public reference data is absent; set SPARK_FAIR_DATA to its folder")
    return folder
