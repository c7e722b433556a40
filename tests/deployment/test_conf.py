"""The files in conf/ work as they stand."""

import ast
import json
import os
import re
import sys
from datetime import datetime, timedelta, timezone
from importlib import import_module, metadata

import pytest
import yaml
from packaging.requirements import Requirement

from spark_fair.cli import job_main
from tests.deployment.support import PROJECT, TOWNS, export_towns, run, summary

CONF = PROJECT / "conf"


@pytest.fixture
def sites(tmp_path):
    """A folder with today's export, and tomorrow's in case midnight passes."""
    for days in (0, 1):
        export_towns(tmp_path / "the sites", datetime.now(timezone.utc).date() + timedelta(days))
    return tmp_path / "the sites"


def latest(sites):
    return summary(sites / "runs" / json.loads((sites / "runs" / "latest.json").read_text())["path"])


def test_the_example_job(tmp_path, monkeypatch):
    monkeypatch.chdir(PROJECT)
    assert job_main(["--config", "conf/towns.toml", "--effort", "0", "--output", str(tmp_path)]) == 0
    assert summary(tmp_path)["rows"] == len(TOWNS.read_bytes().splitlines()) - 1


def test_the_papers_job_runs_the_fast_algorithm_on_a_part_of_the_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(PROJECT)
    assert job_main(["--config", "conf/paper.toml", "--engine", "local", "--output", str(tmp_path)]) == 0
    found = summary(tmp_path)
    assert (found["algorithm"], found["settings"]["effort"]) == ("fast", 0)
    assert found["settings"]["working_set"] < found["rows"]


def test_the_image_pins_each_dependency_to_a_version_that_the_package_allows():
    lines = (CONF / "constraints.txt").read_text().splitlines()
    pinned = dict(line.split("==") for line in lines if not line.startswith("#"))
    for needed in map(Requirement, metadata.requires("spark-fair")):
        if needed.marker is None:
            assert needed.specifier.contains(pinned[needed.name])


def test_the_python_of_the_environment_archive_runs_pth_files(tmp_path, monkeypatch):
    build_dist = import_module("scripts.build_dist")
    monkeypatch.setattr(build_dist, "dependencies", list)
    run("tar", "-xf", build_dist.build_environment(tmp_path, 0), "-C", tmp_path)
    (tmp_path / "packages" / "probe.pth").write_text("import sys; sys.was_probed = True\n")
    variables = os.environ | {"PATH": f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}"}
    assert run(tmp_path / "bin" / "python", "-c", "import sys; print(sys.was_probed)", env=variables) == "True\n"


def test_the_cron_line_speaks_only_of_failure(sites, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "conf").symlink_to(CONF)
    command = (CONF / "crontab").read_text().splitlines()[-1].split(maxsplit=5)[5]
    assert "%" not in command  # cron would end the command there

    def night(folder):
        return run("sh", "-c", command, env=os.environ | {"SPARK_FAIR": str(tmp_path), "SITES": str(folder)})

    assert night(sites) == ""
    logged = json.loads((sites / "nightly.log").read_text().splitlines()[-1])["summary"]
    assert logged == latest(sites) | {"worst_rows": [], "farthest_rows": []}  # A log names no rows.
    assert "status 2" in night(tmp_path)


def test_the_job_accepts_the_arguments_in_the_kubernetes_manifest(sites):
    template = yaml.safe_load((CONF / "scheduled-spark-application.yaml").read_text())["spec"]["template"]
    words = [
        word.replace("/sites", str(sites)).replace("/opt/spark-fair", str(PROJECT)) for word in template["arguments"]
    ]
    assert job_main(words) == 0
    assert latest(sites)["failed_gates"] == []


def test_the_spark_defaults_leave_master_and_resources_to_the_submitter():
    lines = (CONF / "spark-defaults.conf").read_text().splitlines()
    keys = [line.split()[0] for line in lines if line.startswith("spark.")]
    assert keys
    assert not [key for key in keys if key.endswith(("master", "deployMode", "memory", "cores", "instances"))]


def test_the_nights_of_the_dag_take_turns_in_a_backfill_too():
    calls = (node for node in ast.walk(ast.parse((CONF / "airflow_dag.py").read_text())) if isinstance(node, ast.Call))
    (task,) = (call for call in calls if ast.unparse(call.func) == "SparkSubmitOperator")
    assert {word.arg: ast.unparse(word.value) for word in task.keywords}["max_active_tis_per_dag"] == "1"


def test_no_submit_command_replaces_the_clusters_own_settings():
    texts = [(PROJECT / name).read_text("utf-8") for name in ("jobs/fair_k_center.py", "conf/airflow_dag.py")]
    texts += re.findall(r"```sh(.*?)```", (PROJECT / "docs" / "deployment.md").read_text("utf-8"), re.S)
    assert not re.search(r"properties[-_]file|SPARK_CONF_DIR", "".join(texts))
