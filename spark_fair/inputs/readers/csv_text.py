"""CSV files in the driver: how they are laid out, which both engines need, and their rows as Arrow parses them.

Every column is text, and an empty field is null.
"""

import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spark_fair.core.notes import assume
from spark_fair.doubts.files import cut_short
from spark_fair.errors import EmptyInputError, InputError
from spark_fair.inputs.readers import charsets, csv_quotes, header
from spark_fair.inputs.readers.charsets import line_at
from spark_fair.inputs.readers.csv_quotes import standardise
from spark_fair.inputs.readers.header import JUDGED_LINES, Line, is_number
from spark_fair.inputs.readers.listing import InputFile
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.tables.failures import first_line
from spark_fair.inputs.values import names

_DELIMITERS = ",\t;|"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_JUDGED_BYTES = 1 << 17
_TAIL_BYTES = 1 << 15

LEAST_SAMPLE = 1 << 18
_MOST_BODIES = 256  # Beyond so many files, only the layouts are kept in memory.
_LEAST_LINES = 3  # that are judged, however long they are
RAGGED_REMEDY = (
    "The file is truncated, or a text holds a separator without quotes around it. "
    "If the layout was misjudged, set --delimiter or --skip-rows."
)
_SAMPLE_BYTES = 1 << 18
_BLOCK_BYTES = 16 << 20


@dataclass(frozen=True)
class CsvLayout:
    """How a CSV file is written.

    `header` holds the heading of each column, and is empty if the file has none. `above`, `header_lines` and `below`
    hold the fields of the lines above the header, of the header itself, and of the footnotes.
    `is_padded` means that a space follows each separator, so that values are to be trimmed.
    """

    encoding: str
    delimiter: str
    quoting: csv_quotes.Quoting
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


class CsvText(NamedTuple):
    """A CSV file or its beginning. `body` is the UTF-8 text of the rows, which has `lines_above` lines over it.

    `last_rows` are those at the end of the file, if that was seen.
    """

    path: str
    layout: CsvLayout
    body: bytes
    lines_above: int
    is_whole: bool
    last_rows: bytes = b""


def sniff(data: bytes, is_whole: bool, source: Source, path: str, tail: bytes = b"") -> CsvText | None:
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
        tail = body[-_TAIL_BYTES:] if is_whole else b""
    else:
        tail = tail.decode(encoding, "replace").encode()
    last_lines = _last_lines(tail, is_whole and len(tail) == len(body))
    below = _footnotes(last_lines, delimiter, width, source, path)
    last_rows = b"".join(last_lines[: below[0].start if below else None])
    footnote_bytes = sum(map(len, last_lines)) - len(last_rows)
    body = body[: len(body) - footnote_bytes] if is_whole else body
    header.note(found, len(below), source)

    if {"quote", "escape", "comment"} & source.options.keys():
        rules = csv_quotes.Quoting()
    elif csv_quotes.are_plain(text[spans[first.start][0] : len(text) - footnote_bytes * is_whole], delimiter):
        rules = csv_quotes.Quoting(is_plain=True)
        assume(f"{path} has a quote that its field does not close, so every quote in it is read as text.")
    else:
        rules = csv_quotes.examine(body, delimiter, is_whole)
    if (rules.has_newlines or rules.is_loose) and "multiline" not in source.options:
        csv_quotes.check_swallowed(body, delimiter, width, is_number, path, lines_above)
    unquoted = re.sub(r'"[^"]*"', "", body[:_JUDGED_BYTES].decode(errors="replace"))
    layout = CsvLayout(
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
    return CsvText(path, layout, body, lines_above, is_whole, last_rows)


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
    spans = list(itertools.islice(lines, skipped + _LEAST_LINES))
    limit = (spans[-1][1] if spans else 0) + _JUDGED_BYTES
    return spans + list(itertools.takewhile(lambda span: span[1] <= limit, itertools.islice(lines, JUDGED_LINES)))


def _records(lines: list[str], skipped: int, delimiter: str, source: Source) -> list[Line]:
    """Split the lines into records, and leave out the blank ones."""
    quote = source.options.get("quote", '"')[:1]
    comment = source.options.get("comment")
    text = "".join(lines[skipped:])
    quote = "" if csv_quotes.are_plain(text.encode(), delimiter) else quote
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=delimiter,
        quotechar=quote or '"',
        quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
        skipinitialspace=delimiter != " ",
    )
    records = []
    line = skipped
    with suppress(csv.Error):  # an open quote, which `csv_quotes` reports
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


def lay_out(files: Sequence[InputFile], source: Source, budget: int | None) -> list[tuple[InputFile, CsvText]]:
    """Lay out each file that is not blank, from all of it or its share of `budget` bytes. Names get one spelling."""
    limit = None if budget is None else max(LEAST_SAMPLE, budget // len(files))
    found: list[tuple[InputFile, CsvText]] = []
    for file in files:
        text = text_of(file, source, limit)
        if text is not None:
            if limit is not None and len(found) >= _MOST_BODIES:
                text = text._replace(body=b"", is_whole=False, last_rows=b"")
            found.append((file, _named_like(found[0][1], text) if found else text))
    if not found:
        skipped = f" below the {source.skip_rows:,} lines that --skip-rows skips" if source.skip_rows else ""
        raise EmptyInputError(f"{source.location} is empty{skipped}: it has no rows.")
    return found


def text_of(file: InputFile, source: Source, limit: int | None) -> CsvText | None:
    """Lay out one file from its first `limit` bytes and, unless it is packed, its end."""
    data, is_whole = file.head(limit)
    count = 0 if is_whole or file.is_packed() else min(_TAIL_BYTES, file.size)
    return sniff(data, is_whole, source, file.path, file.raw(file.size - count, count) if count else b"")


def _named_like(first: CsvText, text: CsvText) -> CsvText:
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


def parse(text: CsvText) -> pa.Table:
    """Parse all rows of a whole file, less the blank ones and repeats of the header."""
    layout = text.layout
    ragged = []
    body = standardise(text.body, layout.delimiter, layout.quoting, text.path, text.lines_above)

    def on_ragged(row: Any) -> str:
        if not row.text.strip(f' \t"{layout.delimiter}\x1a'):
            return "skip"
        ragged.append(row)
        return "error"

    try:
        table = _read(body, layout, on_ragged)
    except pa.ArrowInvalid as error:
        if not ragged:
            raise InputError(f"Cannot read {text.path} as CSV: {first_line(error)}") from error
        row = ragged[0]
        found = re.search(rb"(?<![^\r\n])" + re.escape(row.text.encode()) + rb"(?![^\r\n])", body)
        line = text.lines_above + (line_at(body, found.start()) if found else row.number)
        fields = "1 field" if row.actual_columns == 1 else f"{row.actual_columns} fields"
        raise InputError(
            f"{text.path}, line {line:,}: {fields} where the table has {row.expected_columns}. {RAGGED_REMEDY}"
        ) from error

    table = _without(table, [""] * table.num_columns)
    for repeat in layout.repeatable:
        table = _without(table, [*repeat, *[""] * table.num_columns][: table.num_columns])
    if layout.is_padded:
        trimmed = (pc.utf8_trim(column, " ") for column in table.columns)
        table = pa.table([pc.if_else(pc.equal(column, ""), None, column) for column in trimmed], table.column_names)
    return table


def parse_sample(text: CsvText) -> pa.Table:
    """Parse the first rows and the last, which differ in a sorted file. They are the same on every engine."""
    start = text.body[:_SAMPLE_BYTES]
    if len(text.body) > _SAMPLE_BYTES:
        start = start[: max(start.rfind(b"\n"), start.rfind(b"\r")) + 1]
        start += text.last_rows if start.count(b'"') % 2 == 0 else b""
    if text.layout.is_padded:
        start = re.sub(rb' +"', b'"', start)
    return _read(start, text.layout, lambda _row: "skip")


def _read(body: bytes, layout: CsvLayout, on_ragged: Callable[[Any], str]) -> pa.Table:
    return pyarrow.csv.read_csv(
        pa.BufferReader(body or b"\n"),
        pyarrow.csv.ReadOptions(column_names=layout.names, use_threads=False, block_size=_BLOCK_BYTES),
        pyarrow.csv.ParseOptions(
            delimiter=layout.delimiter,
            quote_char=False if layout.quoting.is_plain else '"',
            newlines_in_values=b'"' in body,
            invalid_row_handler=on_ragged,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(layout.names, pa.string()), null_values=[""], strings_can_be_null=True
        ),
    )


def _without(table: pa.Table, fields: Sequence[str]) -> pa.Table:
    """Drop the rows that hold exactly these fields, spaces aside."""
    is_same = pa.scalar(True)
    for column, field in zip(table.columns, fields, strict=True):
        is_same = pc.and_(is_same, pc.equal(pc.utf8_trim(column, " ").fill_null(""), field))
        if not pc.any(is_same).as_py():
            return table
    return table.filter(pc.invert(is_same))
