"""docker-compose.yml on a real engine. Run by `make test-compose`.

BASE names the base image. Without it, the test makes a stand-in.
"""

import os
import shutil
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from spark_fair.cli import main
from tests.deployment.compose import Compose, find_compose, works
from tests.deployment.support import (
    PROJECT,
    TOWNS,
    centers,
    event_log_settings,
    events,
    run,
    summary,
    wait_for,
)

NODES = ["master", "worker-1", "worker-2"]

pytestmark = [
    pytest.mark.skipif(not works("docker", "info"), reason="no Docker engine answers"),
    pytest.mark.skipif(not find_compose(), reason="Docker Compose is not installed"),
]


@pytest.fixture(scope="module")
def base():
    if "BASE" in os.environ:
        yield os.environ["BASE"]
        return
    if os.geteuid() != 0 or not shutil.which("debootstrap") or not works("python3.11", "-m", "pip", "--version"):
        pytest.skip("set BASE=python:3.11-slim-bookworm; a stand-in for it needs root, debootstrap and python3.11")
    tag = f"spark-fair-base-{uuid.uuid4().hex[:8]}"
    run(Path(__file__).with_name("stand_in_base.sh"), tag)
    yield tag
    run("docker", "rmi", tag)


@pytest.fixture(scope="module")
def compose(base, tmp_path_factory):
    """The cluster, once it has run the example."""
    compose = Compose(find_compose(), tmp_path_factory.mktemp("compose"), base)
    try:
        compose("up", "--detach")
        assert run("docker", "wait", compose.inspect("fit")["Id"]).strip() == "0", compose("logs")
        yield compose
    finally:
        compose.remove()


def test_up_runs_the_example_and_leaves_results_to_the_owner(compose, tmp_path):
    words = [str(TOWNS), f"--config={PROJECT}/conf/towns.toml", "--algorithm=fast", "--working-set=1000"]
    assert main(["fit", *words, f"--output={tmp_path}"]) == 0
    out = compose.folder / "results" / "towns"
    assert (summary(out)["engine"], summary(out)["algorithm"]) == ("spark", "fast")
    assert centers(out).equals(centers(tmp_path))

    compose.as_owner("cp", "-r", "results/towns", "copy")
    compose.as_owner("rm", "-r", "results/towns")
    assert not out.exists()


def test_nodes_are_healthy_share_one_image_and_are_not_root(compose):
    containers = {service: compose.inspect(service) for service in [*NODES, "fit"]}
    assert len({container["Image"] for container in containers.values()}) == 1
    for service in NODES:
        assert containers[service]["State"]["Health"]["Status"] == "healthy"
        assert run("docker", "exec", containers[service]["Id"], "id", "-u").strip() != "0"


def test_new_containers_compile_nothing(compose):
    for service in NODES[1:]:
        found = run(
            "docker", "exec", compose.inspect(service)["Id"], "find", "/home/spark", "/tmp", "-path", "*spark-fair-*"
        )
        assert "spark-fair-10001" in found and ".bin" not in found


def test_ports_are_published_on_loopback_only(compose):
    ports = [compose.inspect(service)["HostConfig"]["PortBindings"] or {} for service in [*NODES, "fit"]]
    assert {binding["HostIp"] for port in ports for bindings in port.values() for binding in bindings} == {"127.0.0.1"}


def test_bad_input_keeps_its_message_and_exit_status(compose):
    words = ["data/no $such file.csv", "--features", "x,y", "--k", 2, "--output", "results/none"]
    assert words[0] in compose("run", "--rm", "-T", "fit", *words, status=2)


def test_a_users_file_gives_the_same_centers_though_a_worker_dies(compose, job):
    for file in (job.input, job.config):
        shutil.copy(file, compose.folder / "data")
    log = compose.folder / "results" / "events"
    log.mkdir()
    log.chmod(0o777)
    settings = event_log_settings("/work/results/events") | {"spark.cores.max": 2}
    options = " ".join(f"-D{key}={value}" for key, value in settings.items())
    words = [f"data/{job.input.name}", "--config", f"data/{job.config.name}", "--output", "results/mine"]
    workers = [compose.inspect(service) for service in NODES[1:]]
    hosts = {net["IPAddress"] for worker in workers for net in worker["NetworkSettings"]["Networks"].values()}

    def both_hold_blocks():
        passes = [one for one in events(log, "JobStart") if one["Properties"].get("spark.job.description") == "sample"]
        stages = {stage for one in passes for stage in one["Stage IDs"]}
        return {task["Task Info"]["Host"] for task in events(log, "TaskEnd") if task["Stage ID"] in stages} == hosts

    with ThreadPoolExecutor() as pool:
        fit = pool.submit(compose, "run", "--rm", "-T", "-e", f"SPARK_SUBMIT_OPTS={options}", "fit", *words)
        wait_for(lambda: fit.done() or any(log.glob("app-*")), "the event log")
        compose("exec", "-T", "master", "sh", "-c", "chmod a+r results/events/app-*")  # Spark makes it private
        wait_for(lambda: fit.done() or both_hold_blocks(), "a pass over blocks on both workers")
        assert not fit.done(), fit.result()
        run("docker", "kill", workers[0]["Id"])
        fit.result()

    (lost, *_) = events(log, "ExecutorRemoved")
    assert any(later["Submission Time"] > lost["Timestamp"] for later in events(log, "JobStart"))
    assert centers(compose.folder / "results" / "mine").equals(job.centers)
