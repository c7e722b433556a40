"""The SQL filter of `--where`: the rows that pass it, and the partitions that it leaves to be read."""

import posixpath
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

from pyspark.errors import AnalysisException, ParseException, PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import LongType, StringType, StructField, StructType

from spark_fair.errors import InputError, MissingInputError
from spark_fair.inputs.readers import file_formats, spark_sources
from spark_fair.inputs.readers.listing import Listing
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.tables.failures import first_line
from spark_fair.inputs.values import names, numerals
from spark_fair.inputs.values.numerals import PLAIN
from spark_fair.storage.locating import locate

_WHOLE = r"^[+-]?(0|[1-9][0-9]{0,17})$"
_CODE = r"^(0[0-9]+|[0-9]{19,})$"

_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|--|/\*|[\w.]+|\S""", re.DOTALL)
_NUMBER = "spark_fair_partition"


def apply(frame: DataFrame, condition: str) -> DataFrame:
    """Filter a frame, or raise an error that says why the condition cannot be used."""
    try:
        filtered = frame.where(condition)
        filtered.schema  # noqa: B018  # Spark Connect looks at the condition only now
        return filtered
    except (AnalysisException, ParseException) as error:
        raise InputError(f"--where {condition!r} cannot be used: {first_line(error)}") from error


def apply_to_text(frame: DataFrame, condition: str, notation: Callable[[str], str]) -> DataFrame:
    """Filter a table of text as if its columns of numbers were numeric, and keep their text.

    Left to itself, Spark compares two text columns by the alphabet, and cuts 40.5 down to 40 to compare it with 40.
    """
    apply(frame, condition)
    mentioned = [name for name in frame.columns if _is_mentioned(name, condition)]
    typed = _as_numbers(frame, {name: notation(name) for name in mentioned})
    kept = {name: f"spark_fair_text_{index}" for index, name in enumerate(typed)}
    view = frame.withColumns({**{copy: F.col(names.quoted(name)) for name, copy in kept.items()}, **typed})
    return apply(view, condition).select([F.col(names.quoted(kept.get(n, n))).alias(n) for n in frame.columns])


def _is_mentioned(name: str, condition: str) -> bool:
    return re.search(rf"(?<!\w){re.escape(name.replace('`', '``'))}(?!\w)", condition, re.IGNORECASE) is not None


def _as_numbers(frame: DataFrame, notations: dict[str, str]) -> dict[str, Column]:
    """Find in one pass which of these columns are numeric, and cast those. Integers beside 007 or 2A are codes."""
    readings = {name: _reading(name, notation) for name, notation in notations.items()}
    tallies = []
    for text, number in readings.values():
        is_marked = text.rlike(f"{numerals.pattern('.')}|{numerals.pattern(',')}")
        tests = {
            "filled": (text != "") & ~F.upper(text).isin("NA", "N/A", "NAN", "NULL", "?", "-"),
            "numbers": is_marked,
            "codes": text.rlike(_CODE),
            "whole": number.rlike(_WHOLE),
        }
        counts = [F.count(F.when(test, 1)).alias(key) for key, test in tests.items()]
        tallies.append(F.struct(*counts, F.min(F.when(is_marked & number.isNull(), text)).alias("unread")))
    seen = frame.agg(F.count(F.lit(1)), *tallies).collect()[0][1:]

    typed = {}
    for (name, (_, number)), tally in zip(readings.items(), seen, strict=True):
        is_whole = tally.whole + tally.codes == tally.numbers
        if 2 * tally.numbers <= tally.filled or (is_whole and tally.whole < tally.filled):
            continue
        if tally.unread is not None:
            raise InputError(
                f"--where uses column {name!r}, whose value {tally.unread!r} is ambiguous. "
                "Name the decimal mark with --decimal . or --decimal , or else correct the value."
            )
        typed[name] = number.cast("bigint" if is_whole else "double")
    return typed


def _reading(name: str, notation: str) -> tuple[Column, Column]:
    """Return a column's tidied text, and that text as Spark can cast it to a number, or null if it is none."""
    text = F.translate(F.regexp_replace(F.col(names.quoted(name)), r"^[\s\h]+|[\s\h]+$", ""), "\u2212", "-")
    is_number = text.rlike(numerals.pattern(notation))
    if notation == numerals.UNDECIDED:
        is_number &= ~text.rlike(numerals.LOOKS_GROUPED)
    return text, F.when(is_number, F.translate(F.regexp_replace(text, numerals.grouping(notation), ""), ",", "."))


def pruned(listing: Listing, source: Source, session: Callable[[], SparkSession]) -> Listing:
    """Leave out the `key=value` folders in which no row can pass the source's filter. No row is read."""
    if not source.where or not listing.files[0].partitions:
        return listing
    partitions = list(dict.fromkeys(file.partitions for file in listing.files))
    keys = [key for key, _ in partitions[0]]
    schema = StructType([StructField(_NUMBER, LongType()), *(StructField(key, StringType()) for key in keys)])
    rows = [(number, *(value for _, value in partition)) for number, partition in enumerate(partitions)]
    frame = session().createDataFrame(rows, schema)
    conditions = [part for part in conjuncts(source.where) if _is_about_partitions(frame, keys, part)]
    if not conditions:
        return listing
    condition = " and ".join(f"({part})" for part in conditions)
    if file_formats.detect(listing.files[:1], source.format) == "csv":
        frame = apply_to_text(frame, condition, lambda _name: source.decimal or PLAIN)
    else:
        frame = apply(frame, condition)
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
    if not any(key.lower() in condition.lower() for key in keys):
        return False
    try:  # Spark refuses an unknown column here, and within an aggregate also anything random
        return bool(frame.selectExpr(f"max({condition})").columns)
    except PySparkException:
        return False


def catalog_files(source: Source, session: SparkSession) -> list[dict[str, Any]]:
    """Describe the files that Spark would read of a catalog table, under the source's filter. There may be none."""
    frame = spark_sources.read_other(session, source, "table")
    filtered = apply(frame, source.where) if source.where else frame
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
