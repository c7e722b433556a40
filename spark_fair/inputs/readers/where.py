"""The SQL filter of `--where`."""

import re
from collections.abc import Callable

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_fair.errors import InputError
from spark_fair.inputs.tables.frames.failures import first_line
from spark_fair.inputs.tables.values import names, numerals

_WHOLE = r"^[+-]?(0|[1-9][0-9]{0,17})$"
_CODE = r"^(0[0-9]+|[0-9]{19,})$"


def apply(frame: DataFrame, condition: str) -> DataFrame:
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
