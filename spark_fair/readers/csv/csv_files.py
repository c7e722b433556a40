"""The CSV files of one input, laid out and checked against each other. Both engines start here."""

import dataclasses
import logging
from collections.abc import Sequence

from spark_fair.errors import EmptyInputError, InputError
from spark_fair.readers import charsets
from spark_fair.readers.csv.layout import Text, is_number, sniff
from spark_fair.readers.files import InputFile
from spark_fair.readers.spec import Source
from spark_fair.tables.values import names

log = logging.getLogger(__name__)

LEAST_SAMPLE = 1 << 18


def lay_out(files: Sequence[InputFile], source: Source, budget: int | None) -> list[tuple[InputFile, Text]]:
    """Lay out each file that is not blank, from all of it or its share of `budget` bytes. Names get one spelling."""
    limit = None if budget is None else max(LEAST_SAMPLE, budget // len(files))
    found: list[tuple[InputFile, Text]] = []
    notes: dict[str, list[str]] = {}
    for file in files:
        text = sniff(*file.head(limit), source, file.path)
        for note in _doubts(file, text, source):
            notes.setdefault(note, []).append(file.path)
        if text is not None:
            if limit is not None and len(found) >= 256:  # of so many files, only the layouts fit in memory
                text = text._replace(body=b"", is_whole=False)
            found.append((file, _named_like(found[0][1], text) if found else text))
    if not found:
        skipped = f" below the {source.skip_rows:,} lines that --skip-rows skips" if source.skip_rows else ""
        raise EmptyInputError(f"{source.location} is empty{skipped}: it has no rows.")
    for note, paths in notes.items():
        others = f" (and {len(paths) - 1:,} more)" if len(paths) > 1 else ""
        log.warning("%s%s %s", paths[0], others, note)
    return found


def _doubts(file: InputFile, text: Text | None, source: Source) -> list[str]:
    """List what was assumed about a file, where a wrong assumption would not show."""
    if text is None:
        return ["is empty."]
    layout = text.layout
    doubts = []
    if layout.encoding == charsets.GUESS and source.encoding is None:
        doubts.append(charsets.GUESS_NOTE)
    if layout.quoting.is_plain:
        doubts.append("has a quote that its field does not close, so every quote in it is read as text.")
    if layout.above and source.skip_rows is None:
        doubts.append(f"is read with {names.listed(layout.names[:3])} as the start of its header, below a title.")
    if 2 * sum(map(is_number, layout.header)) > len(layout.header):
        doubts.append("has numbers for column names. If its first line is a row, use --no-header.")
    last = text.body[-1:] if text.is_whole or file.codec else file.raw(file.size - 1, 1)
    if last not in b'\r\n"\0\x1a':
        doubts.append("has no line end after its last row. If it was cut short, its last value is incomplete.")
    return doubts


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
