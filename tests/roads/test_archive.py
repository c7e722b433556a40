"""The archive of `make dist` carries a router that runs."""

import sys

from scripts import build_dist
from tests.deployment.support import run
from tests.roads.conftest import needs_router


@needs_router
def test_the_archive_holds_the_router_and_its_programs(tmp_path, monkeypatch):
    router = [package for package in build_dist.dependencies() if package.name == "osrm-bindings"]
    monkeypatch.setattr(build_dist, "dependencies", lambda: router)
    run("tar", "-xf", build_dist.build_environment(tmp_path, level=0), "-C", tmp_path)
    run(sys.executable, "-E", "-S", "-c", "import osrm", cwd=tmp_path / "packages")
    assert router[0].version in run(tmp_path / "packages" / "osrm" / "bin" / "osrm-extract", "--version")
