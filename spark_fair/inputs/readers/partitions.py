"""Which files a filter leaves of a partitioned folder or a catalog table. The others have no say in a run."""

from __future__ import annotations

import posixpath
import re
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from spark_fair.errors import InputError, MissingInputError
from spark_fair.inputs.readers import formats
from spark_fair.inputs.readers.files import Listing
from spark_fair.inputs.readers.spec import Source
from spark_fair.inputs.tables.values.numerals import PLAIN
from spark_fair.storage.locating import locate

if TYPE_CHECKING:
    from collections.abc import Callable

    from pyspark.sql import DataFrame, SparkSession

_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|--|/\*|[\w.]+|\S""", re.DOTALL)
_NUMBER = "spark_fair_partition"


def pruned(listing: Listing | None, source: Source, session: Callable[[], SparkSession]) -> Listing | None:
    """Leave out the `key=value` folders in which no row can pass the source's filter. No row is read."""
    if listing is None or not source.where or not listing.files[0].partitions:
        return listing
    from spark_fair.inputs.readers import where

    partitions = list(dict.fromkeys(file.partitions for file in listing.files))
    keys = [key for key, _ in partitions[0]]
    from pyspark.sql.types import LongType, StringType, StructField, StructType

    schema = StructType([StructField(_NUMBER, LongType()), *(StructField(key, StringType()) for key in keys)])
    rows = [(number, *(value for _, value in partition)) for number, partition in enumerate(partitions)]
    frame = session().createDataFrame(rows, schema)
    conditions = [part for part in conjuncts(source.where) if _is_about_partitions(frame, keys, part)]
    if not conditions:
        return listing
    condition = " and ".join(f"({part})" for part in conditions)
    if formats.detect(listing.files[:1], source.format) == "csv":
        frame = where.apply_to_text(frame, condition, lambda _name: source.decimal or PLAIN)
    else:
        frame = where.apply(frame, condition)
    kept = {partitions[row[0]] for row in frame.select(_NUMBER).collect()}
    if not kept:
        raise _no_partition(source)
    files = [file for file in listing.files if file.partitions in kept]
    return replace(listing, files=files, is_whole=len(files) == len(listing.files))


def conjuncts(condition: str) -> list[str]:
    """Split a SQL condition into parts that must all hold. Where that is in doubt, it stays whole."""
    parts = []
    start = 0
    depth = 0
    open_betweens = 0
    for token in _TOKEN.finditer(condition):
        word = token[0].lower()
        if word in ("--", "/*") or (word == "or" and depth == 0) or depth < 0:
            return [condition]
        if word in ("(", "[", "case"):
            depth += 1
        elif word in (")", "]", "end"):
            depth -= 1
        elif depth == 0 and word == "between":
            open_betweens += 1
        elif depth == 0 and word == "and":
            if open_betweens:
                open_betweens -= 1
            else:
                parts.append(condition[start : token.start()].strip())
                start = token.end()
    return [*parts, condition[start:].strip()]


def _is_about_partitions(frame: DataFrame, keys: list[str], condition: str) -> bool:
    """Tell whether a condition reads partition columns alone, and so is the same for all rows of a partition."""
    from pyspark.errors import PySparkException

    if not any(key.lower() in condition.lower() for key in keys):
        return False
    try:  # Spark refuses an unknown column here, and within an aggregate also anything random
        return bool(frame.selectExpr(f"max({condition})").columns)
    except PySparkException:
        return False


def catalog_files(source: Source, session: SparkSession) -> list[dict[str, Any]]:
    """Describe the files that Spark would read of a catalog table, under the source's filter. There may be none."""
    from spark_fair.inputs.readers import spark, where

    frame = spark.read_other(session, source, "table")
    filtered = where.apply(frame, source.where) if source.where else frame
    try:
        paths = sorted(map(unquote, filtered.inputFiles()))
    except Exception:  # a platform may keep the files of its tables to itself
        return []
    if source.where and not paths and frame.inputFiles():
        raise _no_partition(source)
    entries = {}
    with suppress(InputError, OSError):  # where this process cannot reach the files, their names must do
        for folder in sorted({posixpath.dirname(path) for path in paths}):
            for entry in locate(folder, lambda: session).children(lambda name: not name.startswith((".", "_"))):
                entries[f"{folder}/{posixpath.basename(entry.path)}"] = {
                    "bytes": entry.size,
                    "modified": entry.modified,
                }
    return [{"path": path, "bytes": None, "modified": None} | entries.get(path, {}) for path in paths]


def _no_partition(source: Source) -> MissingInputError:
    return MissingInputError(
        f"No partition of {source.location} passes --where {source.where!r}, so there are no rows."
    )
