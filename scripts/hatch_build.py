"""The build's hook: it compiles the kernels into the package, so that no first run on any processor has to.

Run as a program, with a folder, it does the compiling. If that fails, the package is built without them.
"""

import math
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUILT = "spark_fair/kernels/built"


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        folder = Path(self.root, BUILT) if version == "editable" else Path(self._scratch.name)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [self.root, os.getenv("PYTHONPATH")]))}
        if subprocess.run([sys.executable, __file__, folder], env=environment).returncode:
            self.app.display_warning("The kernels were not compiled. The first run will do that.")
        elif version != "editable":
            build_data["force_include"][str(folder)] = BUILT
            build_data.update(pure_python=False, infer_tag=True)  # The code is for this Python and architecture.

    def finalize(self, *_: Any) -> None:
        self._scratch.cleanup()


def compile_into(folder: Path) -> None:
    """Compile for the baseline processor, by small runs that between them call every kernel."""
    from spark_fair.kernels import machine_code

    os.environ.update(NUMBA_CPU_NAME=machine_code.baseline(), NUMBA_CPU_FEATURES="")  # before Numba is imported

    import numpy as np
    import pyarrow as pa

    import spark_fair
    from spark_fair.engines import build_note

    warnings.simplefilter("ignore")
    points = np.random.default_rng(0).uniform(10, 50, (5000, 2))
    spark_fair.fit(points, 5, 1.2, metric="haversine", algorithm="fast", working_set=300)
    spark_fair.fit(points[:1000], 250, 1.5)
    spark_fair.fit(points[:200], 5, 1.5, objective="mean", balance=1.0)
    spark_fair.fit(points.astype(np.float32), 5, 1.2, metric="angular", scale="standard")
    spark_fair.fit(points.reshape(100, 100), 5, 1.2)
    spark_fair.fit(points[:900], 5, math.inf, sites=points[:300], outliers=0.01)
    spark_fair.fit(points[:900, :1] % points[:40, 1], 5, 1.2, metric="precomputed")
    people, pairs = {"id": ["a"]}, {"from_id": ["a"], "to_id": ["b"], "travel_time": [1.0]}
    spark_fair.fit(pa.table(people), 1, id="id", distances=pa.table(pairs))
    code = machine_code.machine_code()
    folder.mkdir(exist_ok=True)
    for name, content in code.items():
        machine_code.write(name, content, folder)
    build_note.write_note(folder)
    for stale in folder.iterdir():
        if not stale.name.startswith(machine_code.edition()):
            stale.unlink(missing_ok=True)


if __name__ == "__main__":
    compile_into(Path(sys.argv[1]))
