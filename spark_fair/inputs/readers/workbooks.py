"""Excel and OpenDocument workbooks. A sheet is read as it is shown, and its header is found as that of a CSV file."""

import bisect
import inspect
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa

from spark_fair.core.notes import assume
from spark_fair.doubts.files import cells_without_value, merged_weight
from spark_fair.errors import EmptyInputError, InputError
from spark_fair.inputs.readers import containers, header, notation, workbook_cells
from spark_fair.inputs.readers.header import JUDGED_LINES, Line
from spark_fair.inputs.readers.listing import InputFile
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.readers.workbook_cells import Sheet
from spark_fair.inputs.values import names, numerals

_EXACT_WHOLE = 2**53
_NOTATION = b"spark_fair.notation"
_BLANK = b"spark_fair.blank_heading"

Rows = dict[int, list[Any]]  # The rows that show anything, all equally long, by their position in the sheet.


def read(file: InputFile, source: Source) -> pa.Table:
    """Read one sheet. A column whose cells are all numbers is numeric, and any other is text.

    Each field's metadata holds what `notation_of` and `has_blank_heading` return.
    """
    sheet = _chosen_sheet(file, source)
    if sheet["hidden"]:
        assume(f"The {len(sheet['hidden']):,} rows that {file.path} hides or filters out are left out.")
    rows = _shown(sheet, source)
    if not rows:
        raise EmptyInputError(f"{file.path} is empty: it has no rows.")
    places = list(rows)
    found = header.find(_lines(sheet, rows, places[:JUDGED_LINES]), source)
    repeats = [rows[at] for at in places[found.top : found.end] if any(type(cell) is str and cell for cell in rows[at])]
    places = places[found.end :]
    footnotes = header.footnotes(_lines(sheet, rows, places[-JUDGED_LINES:]), len(found.headings))
    header.note(found, footnotes, source)
    places = [at for at in places[: len(places) - footnotes] if rows[at] not in repeats]

    margin = max(map(len, sheet["rows"])) - len(found.headings)
    columns: dict[str, list[Any]] = {}
    blank_headings = set()
    for column, (name, heading) in enumerate(zip(names.from_header(found.headings), found.headings, strict=True)):
        cells = {at: rows[at][column] for at in places}
        if source.header and not heading:
            if all(cell == "" for cell in cells.values()):
                continue
            blank_headings.add(name)
        if source.named.is_amount(name):
            tall = (corner for corner, (bottom, _) in sheet["merged"] if corner[0] in cells and bottom > corner[0])
            merged_weight.ask(file.path, name, [top + 1 for top, left in tall if left == margin + column])
        columns[name] = _values(cells, name, source, file.path)
    return _table(columns, blank_headings, source, file.path)


def notation_of(field: pa.Field) -> str:
    """Return how numbers are written in a text column that `read` has made."""
    return field.metadata[_NOTATION].decode()


def has_blank_heading(field: pa.Field) -> bool:
    """Tell whether `read` had to make up the name of this column."""
    return _BLANK in field.metadata


def _chosen_sheet(file: InputFile, source: Source) -> Sheet:
    """Read the sheet that is named, or the only one, or the only one that has the named columns."""
    if not file.size:
        raise EmptyInputError(f"{file.path} is empty: it has no rows.")
    if file.raw(0, 2) == b"PK":
        with containers.opened_zip(file) as archive:
            containers.check_size(archive.infolist(), file.path)
            if damaged := archive.testzip():  # This also checks each declared size, at which Calamine would not stop.
                raise InputError(f"{file.path} is truncated or damaged, in its part {damaged}.")
    sheets = _sheets(file, source.layer)
    if source.layer is None and len(sheets) > 1:
        counts = {}
        for sheet in sheets:
            rows = _shown(sheet, source)
            counts[sheet["name"]] = header.find(_lines(sheet, rows, rows), source).found if rows else 0
        # A list need not have all the names, so that the sheet with the most may be the input's own.
        least = 1 if source.named.is_list else max(1, *counts.values())
        fitting = [name for name, count in counts.items() if count >= least]
        if len(fitting) == 1:
            assume(f"Of the sheets of {file.path}, {fitting[0]!r} is read, which alone has the named columns.")
            return _sheets(file, fitting[0])[0]
    containers.choose_layer(source.layer, [sheet["name"] for sheet in sheets], "sheet", file.path)
    return sheets[0]


def _sheets(file: InputFile, layer: str | None) -> list[Sheet]:
    """Run `workbook_cells` on the file."""
    with tempfile.TemporaryDirectory(prefix="spark-fair-") as folder:
        copy = Path(folder, "workbook")
        copy.write_bytes(file.raw(0, file.size))
        # The child finds its libraries where this process does, which may be in an archive that Spark has shipped.
        paths = [str(Path(entry).resolve()) for entry in sys.path if entry]
        program = f"import sys; sys.path[:] = {paths!r}\n{inspect.getsource(workbook_cells)}"
        command = [sys.executable, "-c", program, str(copy), layer or ""]
        done = subprocess.run(command, capture_output=True, cwd=folder, stdin=subprocess.DEVNULL)
    said = done.stderr.decode(errors="replace").strip()
    if done.returncode == workbook_cells.TOO_LARGE or re.search("memory allocation|MemoryError|limit exceeded", said):
        raise InputError(
            f"{file.path} is too large: the limit is {workbook_cells.MAX_CELLS:,} cells, from A1 to the last row and "
            f"column in use, and {workbook_cells.MAX_CHARACTERS >> 20} MB of text. "
            "Delete any stray cell far from the table, or save the sheet as CSV."
        )
    if done.returncode:
        reason = said.rpartition("\n")[2][:200]
        raise InputError(f"{file.path} is damaged, has a password, or is no workbook: {reason}.")
    return list(map(json.loads, done.stdout.splitlines()))


def _shown(sheet: Sheet, source: Source) -> Rows:
    """Spread each merged cell over its range, and leave out hidden and skipped rows and an empty margin at the left."""
    width = max(map(len, sheet["rows"]), default=0)
    rows = {at: row + [""] * (width - len(row)) for at, row in enumerate(sheet["rows"]) if row}
    for (top, left), (bottom, right) in sheet["merged"]:
        if top in rows and left < width:
            span = min(right + 1, width) - left
            for at in filter(rows.__contains__, range(top, min(bottom + 1, len(sheet["rows"])))):
                rows[at][left : left + span] = [rows[top][left]] * span
    left_out = {*sheet["hidden"], *range(min(source.skip_rows or 0, len(sheet["rows"])))}
    rows = {at: row for at, row in rows.items() if at not in left_out and any(_as_text(cell).strip() for cell in row)}
    margin = next((column for column in range(width) if any(row[column] != "" for row in rows.values())), 0)
    return {at: row[margin:] for at, row in rows.items()} if margin else rows


def _lines(sheet: Sheet, rows: Rows, places: Iterable[int]) -> list[Line]:
    """Write some rows as text. A hidden row leaves no gap."""
    starts = {at: at - bisect.bisect(sheet["hidden"], at) for at in places}
    texts = {at: [" ".join(_as_text(cell).split()) for cell in rows[at]] for at in starts}
    return [Line(texts[at], start, start + 1) for at, start in starts.items()]


def _values(cells: dict[int, Any], name: str, source: Source, path: str) -> list[Any]:
    """Return the values of a column, with None for a cell that has none. A column that is used must have them."""
    faults = [f"row {at + 1:,} holds {cell[0]}" for at, cell in cells.items() if type(cell) is list]
    if source.named.uses(name):
        cells_without_value.ask(path, name, faults)
    if faults:
        assume(f"In column {name!r} of {path}, cells with an error or a formula without a value are read as empty.")
    return [None if cell == "" or type(cell) is list else cell for cell in cells.values()]


def _table(columns: dict[str, list[Any]], blank_headings: set[str], source: Source, path: str) -> pa.Table:
    """Give each column its type, and each column of text the notation that its text cells show."""
    texts = {
        name: pa.array([v if type(v) is str else None for v in values], pa.string()) for name, values in columns.items()
    }
    notation_in = notation.detect([pa.table(texts)], source, path, is_typed=True)
    fields, arrays = [], []
    for name, values in columns.items():
        mark = notation_in(name)
        has_fractions = any(type(value) is float and not value.is_integer() for value in values)
        has_numerals = numerals.needs_mark(texts[name], numerals.PLAIN).any()
        if has_fractions and (mark == numerals.UNDECIDED or not has_numerals):
            mark = numerals.PLAIN
        arrays.append(_column(values, mark))
        fields.append(
            pa.field(
                name, arrays[-1].type, metadata={_NOTATION: mark} | ({_BLANK: ""} if name in blank_headings else {})
            )
        )
    return pa.table(arrays, pa.schema(fields))


def _column(values: list[Any], mark: str) -> pa.Array:
    """Make a column. Among text, a number is written with the decimal `mark` of that text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds == {bool}:
        return pa.array(values, pa.bool_())
    if kinds and kinds <= {int, float}:
        numbers = pa.array([None if value is None else float(value) for value in values], pa.float64())
        return numbers.cast(pa.int64()) if all(value is None or _is_whole(value) for value in values) else numbers
    point = "," if mark == "," else "."
    return pa.array([None if value is None else _as_text(value, point) for value in values], pa.string())


def _is_whole(number: float) -> bool:
    return abs(number) < _EXACT_WHOLE and number == int(number)


def _as_text(cell: Any, point: str = ".") -> str:
    """Write a cell as text. A sheet stores whole numbers as floats too, and they get no point."""
    if type(cell) is float:
        return str(int(cell)) if _is_whole(cell) else str(cell).replace(".", point)
    return "0" if type(cell) is list else str(cell)  # a cell without a value stands where a number would
