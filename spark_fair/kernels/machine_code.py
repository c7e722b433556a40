"""Where compiled kernels are kept: in the package, which its build has filled, and in a cache of the user's own.

A file is named after the text of all kernels and after all that its code depends on, the processor included. So code
that was built for anything else is never even opened. The build compiles for the *baseline* of its architecture: a
processor that stands for all those in common use, so that any of them can run its code.
"""

import hashlib
import os
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

BUILT = "built"  # the folder in this package

_X86_64_V3 = ("avx", "avx2", "bmi", "bmi2", "cx16", "f16c", "fma", "lzcnt", "movbe", "popcnt", "sse4.2", "xsave")


@cache
def baseline() -> str:
    """Return LLVM's name for the best baseline that this processor can run.

    Nearly all x86 servers since 2015 have x86-64-v3. Elsewhere the generic processor serves, which on ARM has vectors.
    """
    if llvm.get_process_triple().startswith("x86_64"):
        features = llvm.get_host_cpu_features()
        if all(features.get(name) for name in _X86_64_V3):
            return "x86-64-v3"
    return "generic"


@cache
def edition() -> str:
    """Return a digest of the source of all kernels. It changes with any edit of a file in this folder."""
    sources = sorted((file for file in resources.files(__package__).iterdir() if file.name.endswith(".py")), key=str)
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:16]


def file_name(kernel: str, *built_for: object) -> str:
    """Name the file of one kernel, given all that its machine code depends on besides the source."""
    return f"{edition()}-{kernel}-{hashlib.sha256(repr(built_for).encode()).hexdigest()[:24]}.bin"


def read(name: str) -> bytes | None:
    """Return the content of a kernel's file from the package, or else from the cache, or None if neither has it."""
    folder = cache_folder()
    for file in filter(None, [_built().get(name), folder and folder / name]):
        with suppress(OSError):
            return file.read_bytes()
    return None


def write(name: str, content: bytes, folder: Path | None) -> None:
    """Write a kernel's file in one step, so that no process reads half of it. Without a folder, do nothing."""
    if folder is not None:
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        draft.write_bytes(content)
        draft.replace(folder / name)


def machine_code() -> dict[str, bytes]:
    """Return the content of every compiled kernel of this edition, by file name."""
    folder = cache_folder()
    files = _built() | {file.name: file for file in (folder.glob("*.bin") if folder else ())}
    return {name: file.read_bytes() for name, file in files.items() if name.startswith(edition())}


@cache
def cache_folder() -> Path | None:
    """Find or make a cache folder that only this user can write, or return None if there can be none.

    It lies under NUMBA_CACHE_DIR, the user's cache or the temporary folder, whichever works first.
    """
    user = os.getuid() if hasattr(os, "getuid") else 0
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), home, tempfile.gettempdir()]):
        with suppress(OSError):
            root = Path(parent, f"spark-fair-{user}")
            if not root.is_absolute():
                continue
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = root.lstat()
            # The cache holds machine code, so nobody else may have been able to put it there.
            if os.name == "nt" or (status.st_uid == user and not status.st_mode & 0o022):
                (root / edition()).mkdir(exist_ok=True)
                return root / edition()
    return None


@cache
def _built() -> dict[str, Any]:
    """Return the files that the package's build has compiled, by name."""
    folder = resources.files(__package__) / BUILT
    return {file.name: file for file in folder.iterdir()} if folder.is_dir() else {}
