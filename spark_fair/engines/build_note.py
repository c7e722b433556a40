"""The versions for which the package's build compiled its kernels. A process with other versions passes them over."""

import json
import sys
from functools import cache
from importlib import resources
from pathlib import Path

import llvmlite
import numba

from spark_fair.kernels.machine_code import BUILT

_NOTE = "versions.json"


def write_note(folder: Path) -> None:
    """Record this process's versions beside the kernels that it has compiled into `folder`."""
    (folder / _NOTE).write_text(json.dumps(_versions()))


@cache
def mismatch() -> str | None:
    """Say how this process's versions differ from those of the build, or return None if they agree or none is noted."""
    try:
        built = json.loads((resources.files("spark_fair.kernels") / BUILT / _NOTE).read_text())
    except (OSError, KeyError, ValueError):
        return None
    differing = [
        f"{name} {own} in place of {built.get(name)}" for name, own in _versions().items() if own != built.get(name)
    ]
    return ", and ".join(differing) or None


def mismatch_warning(where: str, difference: str) -> str:
    """Word the warning for a `mismatch` that was found in some processes, which `where` names in the plural."""
    return (
        f"The kernels in the package are passed over, since {where} run with {difference}. Each machine compiles "
        "its own on first use, which takes about a minute. Build spark-fair with the versions that run it."
    )


def _versions() -> dict[str, str]:
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {"Python": python, "Numba": numba.__version__, "llvmlite": llvmlite.__version__}
