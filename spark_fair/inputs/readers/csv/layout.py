"""Working out how a CSV file is laid out: its separator, its quotes, and where its rows begin and end."""

import csv
import io
import itertools
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from spark_fair.core.notes import assume
from spark_fair.doubts.files import cut_short
from spark_fair.errors import InputError
from spark_fair.inputs.readers import charsets, header
from spark_fair.inputs.readers.csv import quoting
from spark_fair.inputs.readers.header import JUDGED_LINES, Line, is_number
from spark_fair.inputs.readers.spec import Source
from spark_fair.inputs.tables.values import names

_DELIMITERS = ",\t;|"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_BYTES = 1 << 17
TAIL_BYTES = 1 << 15


@dataclass(frozen=True)
class Layout:
    """How a CSV file is written.

    `header` holds the heading of each column, and is empty if the file has none. `above`, `header_lines` and `below`
    hold the fields of the lines above the header, of the header itself, and of the footnotes.
    `is_padded` means that a space follows each separator, so that values are to be trimmed.
    """

    encoding: str
    delimiter: str
    quoting: quoting.Quoting
    is_padded: bool
    above: tuple[tuple[str, ...], ...]
    header_lines: tuple[tuple[str, ...], ...]
    below: tuple[tuple[str, ...], ...]
    header: tuple[str, ...]
    names: tuple[str, ...]

    @property
    def repeatable(self) -> list[tuple[str, ...]]:
        """List the header's lines with a word. A row that equals one is the header again, as in joined files."""
        return [fields for fields in self.header_lines if any(field and not is_number(field) for field in fields)]


class Text(NamedTuple):
    """A CSV file or its beginning. `body` is the UTF-8 text of the rows, which has `lines_above` lines over it.

    `last_rows` are those at the end of the file, if that was seen.
    """

    path: str
    layout: Layout
    body: bytes
    lines_above: int
    is_whole: bool
    last_rows: bytes = b""


def sniff(data: bytes, is_whole: bool, source: Source, path: str, tail: bytes = b"") -> Text | None:
    """Lay out the file that begins with `data`, or return None if it is blank. If that is a part, `tail` ends it."""
    text, encoding = charsets.to_utf8(data, is_whole, source.encoding, path)
    skipped = source.skip_rows or 0
    spans = _line_spans(text, skipped)
    lines = [text[start:end].decode().replace("\0", "") for start, end in spans]
    delimiter = source.delimiter
    if declared := re.fullmatch(r'"?sep=([\t -~])"?\s*', "".join(lines[:1]), re.IGNORECASE):
        delimiter = delimiter or declared[1]
        skipped = max(skipped, 1)
    choices = [choice for choice in _DELIMITERS if choice == "," or any(choice in line for line in lines)]
    if delimiter is None and len(choices) > 1:
        delimiter = max(choices, key=lambda choice: _fit(_records(lines, skipped, choice, source), source))
    delimiter = delimiter or ","

    records = _records(lines, skipped, delimiter, source)
    if not records:
        if is_whole and not "".join(lines[skipped:]).strip(f' \t\r\n"{delimiter}'):
            return None
        raise InputError(f"{path} has no complete row near its start. A quote may be open, or the file is not CSV.")
    found = header.find(records, source)
    first = records[found.top]
    width = len(found.headings)
    lines_above = records[found.end - 1].end if source.header else first.start
    body = text[spans[lines_above - 1][1] if lines_above else 0 :]

    if is_whole or encoding.startswith(("utf-16", "utf-32")):
        tail = body[-TAIL_BYTES:] if is_whole else b""
    else:
        tail = tail.decode(encoding, "replace").encode()
    last_lines = _last_lines(tail, is_whole and len(tail) == len(body))
    below = _footnotes(last_lines, delimiter, width, source, path)
    last_rows = b"".join(last_lines[: below[0].start if below else None])
    footnote_bytes = sum(map(len, last_lines)) - len(last_rows)
    body = body[: len(body) - footnote_bytes] if is_whole else body
    header.note(found, len(below), source)

    if {"quote", "escape", "comment"} & source.options.keys():
        rules = quoting.Quoting()
    elif quoting.are_plain(text[spans[first.start][0] : len(text) - footnote_bytes * is_whole], delimiter):
        rules = quoting.Quoting(is_plain=True)
        assume(f"{path} has a quote that its field does not close, so every quote in it is read as text.")
    else:
        rules = quoting.examine(body, delimiter, is_whole)
    if (rules.has_newlines or rules.is_loose) and "multiline" not in source.options:
        quoting.check_swallowed(body, delimiter, width, is_number, path, lines_above)
    unquoted = re.sub(r'"[^"]*"', "", body[:_BYTES].decode(errors="replace"))
    layout = Layout(
        encoding,
        delimiter,
        rules,
        is_padded=rules.has_spaces or 2 * unquoted.count(delimiter + " ") > unquoted.count(delimiter),
        above=tuple(tuple(record.fields) for record in _records(lines[: first.start], 0, delimiter, source)),
        header_lines=tuple(tuple(field.strip(" ") for field in line.fields) for line in records[found.top : found.end]),
        below=tuple(tuple(record.fields) for record in below),
        header=tuple(found.headings if source.header else ()),
        names=tuple(names.from_header(found.headings)),
    )
    return Text(path, layout, body, lines_above, is_whole, last_rows)


def _last_lines(tail: bytes, is_all: bool) -> list[bytes]:
    """Split the end of a file into lines. Unless it `is_all` of the rows, it may begin within a row, or in quotes."""
    lines = _LINE.findall(tail)[0 if is_all else 1 :]
    odd = [at for at, line in enumerate(lines) if line.count(b'"') % 2]
    return lines[odd[0] + 1 :] if len(odd) % 2 and not is_all else lines


def _footnotes(lines: list[bytes], delimiter: str, width: int, source: Source, path: str) -> list[Line]:
    """Return the footnotes among the last lines of a file, and doubt a last row that is cut short."""
    records = _records([line.decode().replace("\0", "") for line in lines], 0, delimiter, source)[-JUDGED_LINES:]
    if count := header.footnotes(records, width):
        return records[-count:]
    if lines and lines[-1][-1:] not in b'\r\n"\0\x1a':
        cut_short.ask(path, [record.fields[-1] for record in records if len(record.fields) == width])
        assume(f"{source.location} has no line end after a last row, which is taken to be whole and not cut short.")
    return []


def _line_spans(text: bytes, skipped: int) -> list[tuple[int, int]]:
    """Find where the first lines lie: the skipped ones, and enough more to judge by."""
    lines = (line.span() for line in _LINE.finditer(text))
    spans = list(itertools.islice(lines, skipped + 3))
    limit = (spans[-1][1] if spans else 0) + _BYTES
    return spans + list(itertools.takewhile(lambda span: span[1] <= limit, itertools.islice(lines, JUDGED_LINES)))


def _records(lines: list[str], skipped: int, delimiter: str, source: Source) -> list[Line]:
    """Split the lines into records, and leave out the blank ones."""
    quote = source.options.get("quote", '"')[:1]
    comment = source.options.get("comment")
    text = "".join(lines[skipped:])
    quote = "" if quoting.are_plain(text.encode(), delimiter) else quote
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=delimiter,
        quotechar=quote or '"',
        quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
        skipinitialspace=delimiter != " ",
    )
    records = []
    line = skipped
    with suppress(csv.Error):  # an open quote, which `quoting` reports
        for fields in reader:
            if "".join(fields).strip() and not (comment and fields[0].startswith(comment)):
                records.append(Line(fields, line, skipped + reader.line_num))
            line = skipped + reader.line_num
    return records


def _fit(records: list[Line], source: Source) -> tuple[float, ...]:
    """Score how much the records look like a table that has the named columns. Higher is better."""
    if not records:
        return ()
    found = header.find(records, source)
    is_split = len(found.headings) > 1
    width = header.usual_width(records)
    if width < 2:
        return found.found, is_split, is_split
    agreeing = [record.fields for record in records if len(record.fields) == width]
    has_names = source.header and is_split and not any(map(is_number, found.headings))
    numbers = sum(map(is_number, agreeing[-1])) / width
    return found.found, is_split, len(agreeing) == len(records), has_names, len(agreeing) / len(records), numbers
