"""Working out how a CSV file is laid out: its separator, what stands above its header, and its columns."""

import csv
import io
import itertools
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from spark_fair.errors import InputError
from spark_fair.readers import charsets
from spark_fair.readers.csv import quoting
from spark_fair.readers.spec import Source
from spark_fair.tables.values import names

_DELIMITERS = ",\t;|"
_LINES = 200
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?[0-9][0-9.,' \u00a0\u202f]*([eE][-+]?[0-9]+)?\s*")
_HEX_WKB = re.compile(r"0[01][0-9eE]{40,}")
_BYTES = 1 << 17


@dataclass(frozen=True)
class Layout:
    """How a CSV file is written.

    `above` holds the fields of the lines above the header. `header` is empty if the file has none.
    `is_padded` means that a space follows each separator, so that values are to be trimmed.
    """

    encoding: str
    delimiter: str
    quoting: quoting.Quoting
    is_padded: bool
    above: tuple[tuple[str, ...], ...]
    header: tuple[str, ...]
    names: tuple[str, ...]

    @property
    def is_header_unlike_data(self) -> bool:
        """If the header has a word in it, a row that equals it is the header again, as where files were joined."""
        return any(field and not is_number(field) for field in self.header)


class Text(NamedTuple):
    """A CSV file or its beginning. `body` is the UTF-8 text below the header, which has `lines_above` lines over it."""

    path: str
    layout: Layout
    body: bytes
    lines_above: int
    is_whole: bool


class _Record(NamedTuple):
    fields: list[str]
    first_line: int
    end_line: int


def is_number(field: str) -> bool:
    """Tell whether a field looks like a number in any notation. Hexadecimal WKB may have only digits, and does not."""
    return _NUMBER.fullmatch(field) is not None and _HEX_WKB.fullmatch(field) is None


def sniff(data: bytes, is_whole: bool, source: Source, path: str) -> Text | None:
    """Lay out the file that begins with `data`, or return None if it is blank."""
    text, encoding = charsets.to_utf8(data, is_whole, source.encoding, path)
    skipped = source.skip_rows or 0
    spans = _line_spans(text, skipped)
    lines = [text[start:end].decode().replace("\0", "") for start, end in spans]
    delimiter = source.delimiter
    if declared := re.fullmatch(r'"?sep=([\t -~])"?\s*', "".join(lines[:1]), re.IGNORECASE):
        delimiter = delimiter or declared[1]
        skipped = max(skipped, 1)
    delimiter = delimiter or max(_DELIMITERS, key=lambda choice: _fit(_records(lines, skipped, choice, source), source))

    records = _records(lines, skipped, delimiter, source)
    if not records:
        if is_whole and not "".join(lines[skipped:]).strip(f' \t\r\n"{delimiter}'):
            return None
        raise InputError(f"{path} has no complete row near its start. A quote may be open, or the file is not CSV.")
    top = _header_index(records, source)
    first = records[top]
    header = _fitted(first.fields, records[top + 1 :]) if source.header else []
    lines_above = first.end_line if source.header else first.first_line
    body = text[spans[lines_above - 1][1] if lines_above else 0 :]

    if {"quote", "escape", "comment"} & source.options.keys():
        rules = quoting.Quoting()
    elif quoting.are_plain(text[spans[first.first_line][0] :], delimiter):
        rules = quoting.Quoting(is_plain=True)
    else:
        rules = quoting.examine(body, delimiter, is_whole)
    if (rules.has_newlines or rules.is_loose) and "multiline" not in source.options:
        quoting.check_swallowed(body, delimiter, len(header or first.fields), is_number, path, lines_above)
    unquoted = re.sub(r'"[^"]*"', "", "".join(lines[lines_above:]))
    layout = Layout(
        encoding,
        delimiter,
        rules,
        is_padded=rules.has_spaces or 2 * unquoted.count(delimiter + " ") > unquoted.count(delimiter),
        above=tuple(tuple(record.fields) for record in _records(lines[: first.first_line], 0, delimiter, source)),
        header=tuple(field.strip(" ") for field in header),
        names=tuple(names.from_header(header) if source.header else names.by_position(len(first.fields))),
    )
    return Text(path, layout, body, lines_above, is_whole)


def _line_spans(text: bytes, skipped: int) -> list[tuple[int, int]]:
    """Find where the first lines lie: the skipped ones, and enough more to judge by."""
    lines = (line.span() for line in _LINE.finditer(text))
    spans = list(itertools.islice(lines, skipped + 3))
    limit = (spans[-1][1] if spans else 0) + _BYTES
    return spans + list(itertools.takewhile(lambda span: span[1] <= limit, itertools.islice(lines, _LINES)))


def _records(lines: list[str], skipped: int, delimiter: str, source: Source) -> list[_Record]:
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
                records.append(_Record(fields, line, skipped + reader.line_num))
            line = skipped + reader.line_num
    return records


def _usual_width(records: list[_Record]) -> int:
    """Return the commonest number of fields; among equals, that of the later record."""
    return Counter(len(record.fields) for record in reversed(records)).most_common(1)[0][0]


def _fit(records: list[_Record], source: Source) -> tuple[float, ...]:
    """Score how much the records look like a table. Higher is better."""
    width = _usual_width(records) if records else 0
    if width < 2:
        return (len(records[0].fields) > 1,) * 2 if records else ()
    agreeing = [record.fields for record in records if len(record.fields) == width]
    header = records[_header_index(records, source)].fields
    has_names = source.header and len(header) > 1 and not any(map(is_number, header))
    numbers = sum(map(is_number, agreeing[-1])) / width
    return len(header) > 1, len(agreeing) == len(records), has_names, len(agreeing) / len(records), numbers


def _header_index(records: list[_Record], source: Source) -> int:
    """Find the header: of the records down to the first row of numbers, the one with the most names."""
    if not source.header or source.skip_rows is not None:
        return 0
    width = _usual_width(records)
    rows = [record.fields for record in records if len(record.fields) == width]
    rows = rows[len(rows) // 2 :][-20:]
    numeric = [index for index in range(width) if 2 * sum(is_number(row[index]) for row in rows) >= len(rows)]

    def is_data(fields: list[str]) -> bool:
        return len(fields) == width and 2 * sum(is_number(fields[index]) for index in numeric) > len(numeric)

    def merit(index: int) -> tuple[int, ...]:
        filled = {field.strip() for field in records[index].fields} - {""}
        follows_gap = index > 0 and records[index - 1].end_line < records[index].first_line
        is_remark = records[index].fields[0].startswith("#")
        words = sum(not is_number(field) for field in filled)
        if not records[index].fields[0].strip() and words == width - 1:
            words += 1  # pandas and R leave the heading of their row numbers blank
        return words, len(filled), not is_remark, follows_gap, index if follows_gap else -index

    end = next((index for index, record in enumerate(records) if is_data(record.fields)), len(records))
    fitting = [index for index in range(end) if len(_fitted(records[index].fields, records[index + 1 :])) == width]
    if not numeric:
        return next(iter(fitting), 0)
    best = max(fitting, key=merit, default=0)
    is_title = sum(bool(field.strip()) for field in records[best].fields) == 1 and width > 2
    # Below a mere title, a line of numbers that begins with no number is the header of a matrix with numeric ids.
    if is_title and end < len(records) - 1 and not is_number(records[end].fields[0]):
        return end
    return best


def _fitted(header: list[str], below: list[_Record]) -> list[str]:
    """Give the header as many fields as the rows, where the two differ only by separators at the end."""
    width = _usual_width(below) if below else len(header)
    spare = header[width:] + [field for record in below for field in record.fields[len(header) :]]
    return header if "".join(spare).strip() else (header + [""] * width)[:width]
