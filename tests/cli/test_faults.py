import json
import os
import signal
import subprocess
import sys
import time
import weakref
from contextlib import contextmanager
from pathlib import Path

import pytest

from spark_fair.cli.console import Console
from tests.cli import killed_fit
from tests.cli.conftest import PLACES, centers, contents, summary

FIT = ["fit", "towns.csv", *PLACES, "--k", "5", "--alpha", "1.5"]

needs_proc = pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="finds processes through /proc")


@contextmanager
def started(*words, **environment):
    """The command in a session of its own, by which its descendants can be found and, at the end, killed."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PYSPARK_")}
    with subprocess.Popen(
        [sys.executable, "-m", "spark_fair", *FIT, "--log-format", "json", *words],
        stderr=subprocess.PIPE,
        text=True,
        env=inherited | environment,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            for pid in descendants(process):
                os.kill(pid, signal.SIGKILL)


def descendants(process):
    """The command line of each live process in the session of `process`, by id."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            state, _, _, session = (folder / "stat").read_text().rpartition(")")[2].split()[:4]
            if int(session) == process.pid and state != "Z":
                found[int(folder.name)] = (folder / "cmdline").read_text()
        except OSError:
            continue
    return found


def wait_for_stage(process, is_wanted):
    for line in process.stderr:
        if is_wanted(json.loads(line).get("stage", "")):
            return
    raise AssertionError("the run ended before that stage")


def eventually(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def test_a_kill_in_any_stage_leaves_the_old_result_and_the_next_run_cleans_up(fit, out, tmp_path):
    fit("--k", 2)
    old = contents(out)
    subprocess.run([sys.executable, killed_fit.__file__, "out", *FIT], check=True, timeout=300)
    killed = list((tmp_path / "killed").iterdir())
    assert {"open", "assign", "write"} < {folder.name for folder in killed}
    for folder in killed:
        assert old.items() < contents(folder).items()
        assert "holds a finished result" in fit("--output", folder, status=2).err
        assert contents(folder) == old


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_old_result_and_nothing_else(fit, out, monkeypatch, number):
    fit("--k", 2)
    old, handler = contents(out), signal.getsignal(number)
    monkeypatch.setattr(Console, "show_stage", lambda _, name: name == "write" and signal.raise_signal(number))
    assert fit("--overwrite", status=128 + number).err == f"Error: Stopped by {number.name}.\n"
    assert contents(out) == old
    assert signal.getsignal(number) is handler


def test_a_signal_that_lands_in_a_finaliser_still_stops_the_run(fit, monkeypatch):
    def lose_a_signal(*_):
        weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
        time.sleep(30)

    monkeypatch.setattr(Console, "show_stage", lose_a_signal)
    assert "Stopped by SIGTERM" in fit(status=128 + signal.SIGTERM).err


def test_a_signal_that_a_library_disguises_is_still_reported_as_one(fit, monkeypatch):
    def disguise(*_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError from None

    monkeypatch.setattr(Console, "show_stage", disguise)
    assert "Stopped by SIGINT" in fit(status=128 + signal.SIGINT).err


@pytest.mark.spark
@needs_proc
def test_sigterm_in_a_spark_job_leaves_no_process_behind(towns, out):
    with started("--output", "out", "--master", "local[1]") as process:
        eventually(lambda: any("worker_daemon" in line for line in descendants(process).values()))
        process.terminate()
        last = json.loads(process.stderr.readlines()[-1])
        assert process.wait() == last["exit_status"] == 128 + signal.SIGTERM
        assert not any("java" in line for line in descendants(process).values())
        eventually(lambda: not descendants(process))
    assert not out.exists()


@pytest.mark.cluster
@needs_proc
def test_a_killed_executor_changes_nothing(fit, out, tmp_path):
    from pyspark.find_spark_home import _find_spark_home

    home = tmp_path / "spark"  # the worker writes into Spark's home
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(_find_spark_home(), name))
    fit("--effort", 0)
    cluster = ["--output", "survived", "--master", "local-cluster[1,1,1024]", "--effort", "0", "--verbose"]
    with started(*cluster, SPARK_LOCAL_IP="127.0.0.1", SPARK_HOME=str(home)) as process:
        wait_for_stage(process, lambda stage: stage not in ("", "start", "open", "read"))
        (executor,) = [pid for pid, line in descendants(process).items() if "CoarseGrainedExecutorBackend" in line]
        os.kill(executor, signal.SIGKILL)
        log = process.stderr.read()
        assert process.wait() == 0, log
    assert "Lost executor" in log
    assert centers(tmp_path / "survived").equals(centers(out))
    assert summary(tmp_path / "survived")["cost"] == summary(out)["cost"]
