import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from spark_fair.cli import main
from tests.deployment.support import PROJECT, centers, run

# These take minutes or download packages, so they run only when named. The Makefile has a target for each.
collect_ignore = ["test_airflow.py", "test_bare_nodes.py", "test_compose.py", "test_install.py"]
collect_ignore += ["test_archive.py", "test_s3.py", "test_standalone.py"]


class Job(NamedTuple):
    input: Path
    config: Path
    centers: pd.DataFrame


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    from tests.deployment.cluster import Cluster

    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.stop()
        for copies in ("worker-1", "worker-2", "tmp"):
            shutil.rmtree(cluster.folder / copies, ignore_errors=True)


@pytest.fixture(scope="session")
def dist(tmp_path_factory):
    """What `make dist` builds, but not compressed."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, PROJECT / "scripts" / "build_dist.py", folder, "--level=0")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """An input large enough for two blocks, its settings, and the centers that the local engine finds."""
    folder = tmp_path_factory.mktemp("job")
    source, config, random = folder / "my points.csv", folder / "job.toml", np.random.default_rng(0)
    points = random.normal(size=(45_000, 2)) + 6 * random.integers(3, size=(45_000, 2))
    pd.DataFrame(points.round(4), columns=["x", "y"]).to_csv(source, index=False)
    config.write_text('features = ["x", "y"]\nk = 8\nalgorithm = "fast"\neffort = 0\nworking_set = 16000\n')
    assert main(["fit", str(source), f"--config={config}", "--engine=local", f"--output={folder / 'out'}"]) == 0
    return Job(source, config, centers(folder / "out"))
