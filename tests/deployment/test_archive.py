"""The archive for --archives, in an interpreter that sees nothing else. Run by `make test-dist`."""

import shutil
import sys

from scripts.build_dist import build_environment
from tests.deployment.support import PROJECT, run

# Each library is imported as the source imports it, in whatever function. Spark and scikit-learn are the user's own.
PROGRAM = """
import ast, pathlib, site, sys

packages, source = sys.argv[1:]
site.addsitedir(packages)
others = {*sys.stdlib_module_names, "spark_fair", "pyspark", "py4j", "grpc", "sklearn", "IPython"}
others |= {"osrm"}  # which is optional, and has a test of its own
others |= {"tomli", "tomllib", "typing_extensions"}  # for one version of Python alone, or for type checkers
for path in pathlib.Path(source).rglob("*.py"):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            if (getattr(node, "module", None) or node.names[0].name).split(".")[0] not in others:
                exec(ast.unparse(node), {})

import pyproj, scipy.spatial, shapely

assert scipy.__file__.startswith(packages)
assert scipy.spatial.cKDTree([[0, 0], [3, 4]]).query([3, 5]) == (1, 1)
assert shapely.box(0, 0, 2, 4).centroid.y == 2
assert round(pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(180, 0)[0]) == 20037508
"""


def test_every_library_of_the_package_is_imported_from_the_archive(tmp_path):
    try:
        run("tar", "-xf", build_environment(tmp_path, level=0), "-C", tmp_path)
        run(sys.executable, "-I", "-S", "-c", PROGRAM, tmp_path / "packages", PROJECT / "spark_fair")
    finally:
        shutil.rmtree(tmp_path)
