"""Durations, which a matrix of distances gives in minutes."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.errors import InputError
from spark_fair.inputs.tables.values import numerals

_PER_MINUTE = {"s": 60, "ms": 60_000, "us": 60_000_000, "ns": 60_000_000_000}
# This is how pandas, Python, PostgreSQL and spreadsheets write one. 1:30 alone could be hours or minutes.
_CLOCK = r"^(?:(?P<days>\d+) days?,? )?(?P<hours>\d+):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:\.\d+)?)$"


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
    parts = pc.extract_regex(numerals.tidy(text), _CLOCK)
    days, hours, minutes, seconds = (numerals.parse(part) for part in parts.flatten())
    return (np.nan_to_num(days) * 24 + hours) * 60 + minutes + seconds / 60
