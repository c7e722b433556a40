"""Numbers and durations that are written as text. One parser serves both engines, so that they agree bit for bit."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.errors import InputError

# A column's notation is its decimal mark, "." or ",", or one of these two, in which no mark groups digits.
PLAIN = "plain"  # 1.234 has a decimal point
UNDECIDED = "undecided"  # 1.234 may as well be 1234

_EXPONENT = "([eE][+-]?[0-9]+)?"
_GAP = "[ '\u2019\u00a0\u2009\u202f]"
_INFINITE = "^[+-]?(?i:inf|infinity)$"
LOOKS_GROUPED = r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$"
_OTHER_MARK = {".": ",", ",": "."}

_PER_MINUTE = {"s": 60, "ms": 60_000, "us": 60_000_000, "ns": 60_000_000_000}
# This is how pandas, Python, PostgreSQL and spreadsheets write one. 1:30 alone could be hours or minutes.
_CLOCK = r"^(?:(?P<days>\d+) days?,? )?(?P<hours>\d+):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:\.\d+)?)$"


def pattern(notation: str) -> str:
    """Return a regular expression, for RE2 and Java alike, of the numbers in this notation."""
    point = "," if notation == "," else "[.]"
    runs = "|".join(f"({between}[0-9]{{3}})+" for between in grouping(notation).split("|"))
    grouped = f"[1-9][0-9]{{0,2}}({runs})"
    lakhs = "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}" if notation == "." else ""
    return f"^[+-]?(([0-9]+|{grouped}{lakhs})({point}[0-9]*)?|{point}[0-9]+){_EXPONENT}$"


def grouping(notation: str) -> str:
    """Return a regular expression of what may stand between groups of digits."""
    return f"[{_OTHER_MARK[notation]}]|{_GAP}" if notation in _OTHER_MARK else _GAP


def parse(text: pa.Array, notation: str = PLAIN) -> np.ndarray:
    """Return the float64 nearest to each text, or NaN where it is no number."""
    if notation in (".", PLAIN) or not has_point(text):
        with suppress(pa.ArrowInvalid):
            plain = pc.replace_substring(text, ",", ".") if notation == "," else text
            return plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
    text = tidy(text)
    is_number = _matches(text, f"{pattern(notation)}|{_INFINITE}")
    if notation == UNDECIDED:
        is_number = pc.and_not(is_number, _matches(text, LOOKS_GROUPED))
    text = pc.replace_substring(pc.replace_substring_regex(text, grouping(notation), ""), ",", ".")
    return pc.if_else(is_number, text, None).cast(pa.float64()).to_numpy(zero_copy_only=False)


def needs_mark(text: pa.Array, notation: str) -> np.ndarray:
    """Mark the texts that `parse` would read if it were told the decimal mark."""
    if notation in _OTHER_MARK:
        return np.zeros(len(text), bool)
    return _matches(tidy(text), f"{pattern('.')}|{pattern(',')}").to_numpy(zero_copy_only=False)


def marks_shown(text: pa.Array) -> set[str]:
    """Return the decimal marks that a column proves: 1,5 and 1.234.567 prove the comma, and 1,234 proves nothing.

    A column that is mostly not numbers proves none.
    """
    text = tidy(text.drop_null())
    with_point = _matches(text, pattern("."))
    with_comma = _matches(text, pattern(","))
    if 2 * pc.sum(pc.or_(with_point, with_comma), min_count=0).as_py() <= len(text):
        return set()
    proofs = {".": pc.and_not(with_point, with_comma), ",": pc.and_not(with_comma, with_point)}
    return {mark for mark, proof in proofs.items() if pc.any(proof).as_py()}


def prevailing_mark(text: pa.Array, given: str) -> str:
    """Return the decimal mark that is `given`, unless most of the texts are numbers only with the other one."""
    text = tidy(text.drop_null())
    proofs = pc.and_not(_matches(text, pattern(_OTHER_MARK[given])), _matches(text, pattern(given)))
    return _OTHER_MARK[given] if 2 * pc.sum(proofs, min_count=0).as_py() > len(text) else given


def may_be_thousands(text: pa.Array) -> bool:
    """Tell whether some numbers have a point, and each of them could as well group thousands with it."""
    text = tidy(text.filter(pc.match_substring(text, ".")))
    numbers = text.filter(_matches(text, pattern(".")))
    return bool(pc.all(_matches(numbers, LOOKS_GROUPED)).as_py())


def has_point(text: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring(text, ".")).as_py())


def tidy(text: pa.Array) -> pa.Array:
    """Trim the spaces around each text, and turn a typographic minus into a plain one."""
    return pc.replace_substring(pc.utf8_trim_whitespace(text), "\u2212", "-")


def _matches(text: pa.Array, expression: str) -> pa.Array:
    return pc.match_substring_regex(text, expression).fill_null(False)


def ticks_per_minute(kind: pa.DataType) -> int | None:
    """Return how many of a duration's counts make a minute, or None for any other type."""
    return _PER_MINUTE[kind.unit] if pa.types.is_duration(kind) else None


def common_durations(schemas: Iterable[pa.Schema]) -> dict[str, int]:
    """Return `ticks_per_minute` for each column of durations. Spark sees only the counts, so all files must agree."""
    found: dict[str, int | None] = {}
    for schema in schemas:
        for field in schema:
            ticks = ticks_per_minute(field.type)
            if found.setdefault(field.name, ticks) != ticks:
                raise InputError(f"The files store the durations in {field.name!r} in different units. Use one unit.")
    return {name: ticks for name, ticks in found.items() if ticks is not None}


def parse_minutes(text: pa.Array) -> np.ndarray:
    """Return the minutes in each text such as `1:05:30` or `0 days 01:05:30`, and NaN for any other."""
    parts = pc.extract_regex(tidy(text), _CLOCK)
    days, hours, minutes, seconds = (parse(part) for part in parts.flatten())
    return (np.nan_to_num(days) * 24 + hours) * 60 + minutes + seconds / 60
