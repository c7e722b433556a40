"""Which edition of the package this is. Many commits share one version number, so it is told by the code itself."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib import resources
from typing import Any

from spark_fair.errors import SparkFairError

OTHER_EDITION = "has another version of spark_fair"


@cache
def edition() -> str:
    """Return a digest of the package's source files."""
    return hashlib.sha256(b"".join(content for _, content in sources())).hexdigest()[:16]


def sources(folder: Any = None, name: str = "spark_fair") -> Iterator[tuple[str, bytes]]:
    """Give the path and the content of each Python file of the package, in a fixed order."""
    for entry in sorted((folder or resources.files(name)).iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from sources(entry, f"{name}/{entry.name}")
        elif entry.name.endswith(".py"):
            yield f"{name}/{entry.name}", entry.read_bytes()


def unfit_server(fault: str) -> SparkFairError:
    """Return the error for a server whose Python cannot run this edition."""
    return SparkFairError(f"The Spark Connect server's Python {fault}: install the client's spark-fair on its nodes.")
