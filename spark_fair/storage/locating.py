"""From a path or URI to its file system, and whether two of them overlap."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

from spark_fair.engines.adapter import adapter_of
from spark_fair.engines.spark.session import get_session, is_submitted
from spark_fair.errors import InputError
from spark_fair.storage.hadoop_location import HadoopLocation
from spark_fair.storage.location import LocalLocation, Location, expand_choices

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:/")


def locate(path: str | os.PathLike[str], session: Callable[[], SparkSession] = get_session) -> Location:
    """Return the place that `path` names. `session` is called only for a file system other than the local one.

    A path with no scheme is local, except under spark-submit, where it lies on Hadoop's default file system.
    """
    text = os.fspath(path)
    if not text:
        raise InputError("A path is empty. Name a file or folder.")
    if _SCHEME.match(text):
        if text.startswith("file:"):
            return LocalLocation(path_in(text, is_windows=os.name == "nt"))
    elif not is_submitted():
        return LocalLocation(os.path.expanduser(text))
    if not adapter_of(session()).has_jvm:
        return _on_client(text)
    try:
        location = HadoopLocation.of(text, session())
    except OSError as error:
        raise InputError(
            f"Cannot open {text}: {error}. Its file system needs a connector on Spark's class path, and its settings."
        ) from error
    return LocalLocation(os.path.expanduser(text)) if location.uri.startswith("file:") else location


def path_in(file_uri: str, *, is_windows: bool) -> str:
    """Return the path in a `file:` URI. On Windows, that of file:///C:/data begins with the drive."""
    path = re.sub(r"^file:(//[^/]*)?", "", file_uri)
    return re.sub(r"^/(?=[A-Za-z]:)", "", path) if is_windows else path


def _on_client(text: str) -> Location:
    """Locate a path without a JVM, as a Spark Connect client must."""
    from spark_fair.storage.bucket_location import BucketLocation

    try:
        return BucketLocation.of(text) if _SCHEME.match(text) else LocalLocation(os.path.expanduser(text))
    except OSError as error:
        raise InputError(f"Under Spark Connect the client must reach {text} too, and cannot: {error}.") from error


def overlap(pattern: Location, folder: Location) -> bool:
    """Tell whether `pattern`, a path or a glob, names `folder`, something inside it, or a folder above it."""
    parts = folder.uri.rstrip("/").split("/")
    for spelling in {pattern.uri, *expand_choices(pattern.uri)}:
        wanted = spelling.split("**")[0].rstrip("/").split("/")
        if all(part == glob or fnmatchcase(part, glob) for part, glob in zip(parts, wanted, strict=False)):
            return True
    return False


def literal(path: str) -> str:
    """Escape a path for Spark, which reads every path as a glob."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", path)
