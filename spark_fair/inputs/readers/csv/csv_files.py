"""The CSV files of one input, laid out and checked against each other. Both engines start here."""

import dataclasses
from collections.abc import Sequence

from spark_fair.errors import EmptyInputError, InputError
from spark_fair.inputs.readers.csv.layout import TAIL_BYTES, Text, sniff
from spark_fair.inputs.readers.files import InputFile
from spark_fair.inputs.readers.spec import Source
from spark_fair.inputs.tables.values import names

LEAST_SAMPLE = 1 << 18


def lay_out(files: Sequence[InputFile], source: Source, budget: int | None) -> list[tuple[InputFile, Text]]:
    """Lay out each file that is not blank, from all of it or its share of `budget` bytes. Names get one spelling."""
    limit = None if budget is None else max(LEAST_SAMPLE, budget // len(files))
    found: list[tuple[InputFile, Text]] = []
    for file in files:
        text = text_of(file, source, limit)
        if text is not None:
            if limit is not None and len(found) >= 256:  # of so many files, only the layouts fit in memory
                text = text._replace(body=b"", is_whole=False, last_rows=b"")
            found.append((file, _named_like(found[0][1], text) if found else text))
    if not found:
        skipped = f" below the {source.skip_rows:,} lines that --skip-rows skips" if source.skip_rows else ""
        raise EmptyInputError(f"{source.location} is empty{skipped}: it has no rows.")
    return found


def text_of(file: InputFile, source: Source, limit: int | None) -> Text | None:
    """Lay out one file from its first `limit` bytes and, unless it is packed, its end."""
    data, is_whole = file.head(limit)
    count = 0 if is_whole or file.is_packed() else min(TAIL_BYTES, file.size)
    return sniff(data, is_whole, source, file.path, file.raw(file.size - count, count) if count else b"")


def _named_like(first: Text, text: Text) -> Text:
    """Match columns by name, in any order and case."""
    wanted = first.layout.names
    own = text.layout.names
    if set(own) == set(wanted):
        return text
    spelling = {names.folded(name): name for name in wanted}
    renamed = tuple(spelling.get(names.folded(name), name) for name in own)
    if sorted(renamed) != sorted(wanted):
        odd = [name for name in (*wanted, *renamed) if (name in wanted) != (name in renamed)] or own
        raise InputError(
            f"{first.path} and {text.path} have different columns; only one of them has {names.listed(odd)}. "
            "Give files with the same columns, choosing them with a glob if need be."
        )
    return text._replace(layout=dataclasses.replace(text.layout, names=renamed))
