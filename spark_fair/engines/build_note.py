"""The versions for which the package's build compiled its kernels. A process with other versions passes them over."""

import json
import sys
from fnmatch import fnmatch
from functools import cache
from importlib import resources
from pathlib import Path

import llvmlite
import numba

from spark_fair.kernels.machine_code import BUILT, edition


def write_note(folder: Path) -> None:
    """Record this process's versions beside the kernels that it has compiled into `folder`, as other builds may too."""
    (folder / f"{edition()}-{'-'.join(_versions().values())}.json").write_text(json.dumps(_versions()))


@cache
def mismatch() -> str | None:
    """Say how this process's versions differ from the build's, or return None if they agree or none are noted."""
    folder = resources.files("spark_fair.kernels") / BUILT
    files = folder.iterdir() if folder.is_dir() else ()
    builds = [json.loads(file.read_text()) for file in files if fnmatch(file.name, f"{edition()}-*.json")]
    own = _versions()
    if not builds or own in builds:
        return None
    differing = [name for name in own if own[name] != builds[0][name]]
    return ", and ".join(f"{name} {own[name]} in place of {builds[0][name]}" for name in differing)


def mismatch_warning(where: str, difference: str) -> str:
    """Word the warning for a `mismatch` that was found in some processes, which `where` names in the plural."""
    return (
        f"The kernels in the package are passed over, since {where} run with {difference}. Each machine compiles "
        "its own on first use, which takes about a minute. Build spark-fair with the versions that run it."
    )


def _versions() -> dict[str, str]:
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {"Python": python, "Numba": numba.__version__, "llvmlite": llvmlite.__version__}
