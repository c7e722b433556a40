import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import spark_fair
from spark_fair.kernels import compiled, machine_code


@pytest.fixture
def folder_for(monkeypatch, tmp_path):
    monkeypatch.setattr(machine_code.tempfile, "gettempdir", lambda: str(tmp_path / "temporary"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return machine_code.cache_folder.__wrapped__


def test_a_folder_that_others_can_write_is_not_trusted(folder_for, tmp_path):
    ours = folder_for()
    assert ours.is_relative_to(tmp_path / "home")
    ours.parent.chmod(0o777)
    assert folder_for().is_relative_to(tmp_path / "temporary")


def test_kernels_run_with_no_folder_at_all(folder_for, tmp_path, monkeypatch):
    for name in ("home", "temporary"):
        (tmp_path / name).write_text("a file is in the way")
    assert folder_for() is None
    monkeypatch.setattr(machine_code, "cache_folder", folder_for)
    assert compiled.kernel(lambda value: value + 1)(2) == 3


@pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
def test_a_new_process_runs_cached_kernels_without_loading_the_compiler():
    fit, names = "cost = spark_fair.fit(numpy.random.default_rng(0).random((60, 16)), 3).cost", {}
    exec(f"import numpy, spark_fair; {fit}", names)  # 16 columns, so that the kernels call BLAS
    code = f"import sys, numpy, spark_fair; {fit}; print(cost, 'numba.np.arraymath' in sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == [str(names["cost"]), "False"]


def loads_of_a_kernel(folder, cache, first="pass", **variables):
    """Call a kernel of the package in `folder` in a new process, and say how often it was loaded and not compiled."""
    code = f"""from spark_fair.kernels import machine_code; {first}
from spark_fair.kernels.sums import column_sums as f, np; print(f(np.ones((3, 1)))[0, 0], len(f.stats.cache_hits))"""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder, env=variables)
    total, loads = printed.stdout.split()
    assert total == "3.0"
    return int(loads)


@pytest.mark.parametrize(("change", "loads"), [("processor", 1), ("baseline", 0), ("source", 0), ("damage", 0)])
def test_the_built_code_is_loaded_on_any_processor_that_can_run_it_and_for_this_version_only(tmp_path, change, loads):
    unbuilt = shutil.ignore_patterns(machine_code.BUILT)
    package = shutil.copytree(Path(spark_fair.__file__).parent, tmp_path / "spark_fair", ignore=unbuilt)
    target = {"NUMBA_CPU_NAME": machine_code.baseline(), "NUMBA_CPU_FEATURES": ""}
    assert loads_of_a_kernel(tmp_path, tmp_path / "build", **target) == 0
    (built := package / "kernels" / machine_code.BUILT).mkdir()
    for file in (tmp_path / "build").rglob("*.bin"):
        (built / file.name).write_bytes(file.read_bytes()[: -9 if change == "damage" else None])
    if change == "source":
        (package / "kernels" / "more.py").write_text("# a later version")
    first = "machine_code.baseline = lambda: 'older'" if change == "baseline" else "pass"
    assert loads_of_a_kernel(tmp_path, tmp_path / "run", first) == loads
