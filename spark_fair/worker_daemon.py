"""The process from which a local Spark that we started forks its Python workers: Spark's own, with a faster start.

Spark puts `pyspark.zip` and a jar first on the workers' path. Python compiles what it imports from them anew in each
process, and reads their indexes again for each task. On one machine the installed pyspark serves as well.
"""

import runpy
import sys
from importlib import import_module
from importlib.machinery import PathFinder

if __name__ == "__main__":
    unpacked = [entry for entry in sys.path if not entry.endswith(("pyspark.zip", ".jar"))]
    if PathFinder.find_spec("pyspark", unpacked):
        sys.path[:] = unpacked
        sys.path_importer_cache.clear()
    for name in (
        "pandas",
        "spark_fair.results.labels",
        "spark_fair.model",
    ):  # once here, not once in each worker
        import_module(name)
    runpy.run_module("pyspark.daemon", run_name="__main__", alter_sys=True)
