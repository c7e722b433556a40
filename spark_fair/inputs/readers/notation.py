"""Which decimal mark each column of text uses, in a CSV file or a sheet."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.doubts.files import thousands_points
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.values import numerals


def detect(
    samples: Sequence[pa.Table], source: Source, path: str, *, has_semicolons: bool = False, is_typed: bool = False
) -> Callable[[str], str]:
    """Return a function from a column's name to its notation, as `numerals` defines it.

    `samples` hold some rows of some files as text. `is_typed` says that the file could have stored numbers.

    A column has the mark that the user gives, unless most of its values prove the other. Failing that, it has the one
    that it proves, or else that of the other columns, if they agree. One column may mislead, as a list such as 1,2
    does, so 1.234 is read as 1,234 only if two other columns use a decimal comma.
    """
    present = [set(sample.column_names) for sample in samples]
    columns = samples[0].column_names

    def values(*wanted: str) -> pa.Array:
        parts = (sample[name] for sample, has in zip(samples, present, strict=True) for name in wanted if name in has)
        return pa.chunked_array([chunk for part in parts for chunk in part.chunks], pa.string()).combine_chunks()

    @functools.cache
    def marks(name: str) -> set[str]:
        return numerals.marks_shown(values(name))

    @functools.cache
    def witnesses() -> Counter[str]:
        return Counter(mark for name in columns for mark in marks(name))

    def shown(name: str) -> str:
        if own := marks(name):
            return min(own) if len(own) == 1 else numerals.PLAIN
        points = witnesses()["."]
        commas = witnesses()[","]
        if points and not commas:
            return "." if points > 1 else numerals.PLAIN
        if commas and not points and (commas > 1 or not numerals.has_point(values(name))):
            return ","
        return numerals.UNDECIDED if commas or has_semicolons else numerals.PLAIN

    if given := source.decimal:
        return lambda name: numerals.prevailing_mark(values(name), given)

    named = source.named
    settled: dict[str, str] = {}
    for amounts in (
        *([name] for name in filter(named.is_amount, columns)),
        list(filter(named.holds_distances, columns)),
    ):
        if not numerals.may_be_thousands(values(*amounts)):
            continue
        for name in (name for name in amounts if numerals.may_be_thousands(values(name))):
            if shown(name) in (".", numerals.PLAIN):
                has_whole = _has_whole(values(name))
                if named.decimal and (has_whole or is_typed):
                    settled = settled | dict.fromkeys(amounts, named.decimal)
                    break
                thousands_points.ask(path, name, has_whole, is_typed)

    def notation(name: str) -> str:
        own = settled.get(name) or shown(name)
        return named.decimal if named.decimal and own == numerals.UNDECIDED else own

    return notation


def _has_whole(text: pa.Array) -> bool:
    """Tell whether numbers without a point stand among those with three decimals, in a way that no program writes.

    One that writes 0 for nothing may be leaving out zeros at the end, unless it writes 1.200 too.
    """

    def has(expression: str) -> bool:
        return bool(pc.any(pc.match_substring_regex(numerals.tidy(text), expression)).as_py())

    return has("^[1-9][0-9]{0,2}$") or (has("^0$") and has(r"\.[0-9]{2}0$"))
