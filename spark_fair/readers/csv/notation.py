"""Which decimal mark each column of a CSV file uses, judged from the first rows."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence

import pyarrow as pa

from spark_fair.readers.csv.layout import Text
from spark_fair.readers.csv.local_csv import parse_sample
from spark_fair.tables.values import numerals

_FILES = 8


def detect(texts: Sequence[Text]) -> Callable[[str], str]:
    """Return a function from a column's name to its notation, as `numerals` defines it.

    A column that proves its decimal mark has it. One that does not follows the others, if they agree. One column may
    mislead, as a list such as 1,2 does, so 1.234 is read as 1,234 only if two other columns use a decimal comma.
    """
    samples = [parse_sample(text) for text in texts[:_FILES]]
    has_semicolons = any(text.layout.delimiter == ";" for text in texts)

    def values(name: str) -> pa.Array:
        chunks = [chunk for sample in samples if name in sample.column_names for chunk in sample[name].chunks]
        return pa.chunked_array(chunks, pa.string()).combine_chunks()

    @functools.cache
    def marks(name: str) -> set[str]:
        return numerals.marks_shown(values(name))

    @functools.cache
    def witnesses() -> Counter[str]:
        return Counter(mark for name in samples[0].column_names for mark in marks(name))

    def notation(name: str) -> str:
        if own := marks(name):
            return min(own) if len(own) == 1 else numerals.PLAIN
        points = witnesses()["."]
        commas = witnesses()[","]
        if points and not commas:
            return "." if points > 1 else numerals.PLAIN
        if commas and not points and (commas > 1 or not numerals.has_point(values(name))):
            return ","
        return numerals.UNDECIDED if commas or has_semicolons else numerals.PLAIN

    return notation
