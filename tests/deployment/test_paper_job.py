"""conf/paper.toml through spark-submit, on a standalone cluster with Spark's own worker daemon. `.ci/run` runs it."""

import sys

import pytest

from spark_fair.cli import main
from tests.deployment.support import PROJECT, TOWNS, centers, event_log_settings, events, summary

pytestmark = pytest.mark.cluster


def test_the_papers_steps_run_on_the_executors(cluster, tmp_path):
    words = [TOWNS, f"--config={PROJECT}/conf/paper.toml", "--output"]
    settings = event_log_settings(tmp_path) | {"spark.executorEnv.PYTHONPATH": PROJECT}
    cluster.submit([], [*words, tmp_path / "out"], python=sys.executable, settings=settings, PYTHONPATH=PROJECT)

    assert (summary(tmp_path / "out")["engine"], summary(tmp_path / "out")["algorithm"]) == ("spark", "fast")
    assert main(["fit", *map(str, words), str(tmp_path / "local"), "--engine=local"]) == 0
    assert centers(tmp_path / "out").equals(centers(tmp_path / "local"))

    steps = {job["Properties"].get("spark.job.description") for job in events(tmp_path, "JobStart")}
    assert {"sample", "radii", "fair center"} <= steps

    # The first stage that has the marked blocks is the one that computes r′. Later ones find them cached.
    stages = [event["Stage Info"] for event in events(tmp_path, "StageCompleted")]
    marking = next(one for one in stages if any("RadiusEstimator.mark" in rdd["Name"] for rdd in one["RDD Info"]))
    tasks = [task for task in events(tmp_path, "TaskEnd") if task["Stage ID"] == marking["Stage ID"]]
    executors = {event["Executor ID"] for event in events(tmp_path, "ExecutorAdded")} - {"driver"}
    assert tasks and {task["Task Info"]["Executor ID"] for task in tasks} <= executors
    assert {task["Task End Reason"]["Reason"] for task in tasks} == {"Success"}
