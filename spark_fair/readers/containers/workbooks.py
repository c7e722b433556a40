"""Excel and OpenDocument workbooks. A sheet's header is found as that of a CSV file is."""

import csv
import dataclasses
import inspect
import io
import json
import logging
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from spark_fair.errors import EmptyInputError, InputError
from spark_fair.readers.containers import archives, layers, workbook_cells
from spark_fair.readers.csv import layout, notation
from spark_fair.readers.files import InputFile
from spark_fair.readers.spec import Source
from spark_fair.tables.values import names, numerals
from spark_fair.tables.values.extras import optional_library

log = logging.getLogger(__name__)

_SAMPLE_ROWS = 200
_PIECE_BYTES = 16 << 20
_ERROR_CELL = b' t="e"'
_EXACT_WHOLE = 2**53
_NOTATION = b"spark_fair.notation"
_BLANK = b"spark_fair.blank_heading"


def read(file: InputFile, source: Source) -> pa.Table:
    """Read one sheet. A column whose cells are all numbers is numeric, and any other is text.

    Each field's metadata holds what `notation_of` and `has_blank_heading` return.
    """
    rows = _without_empty_columns(_cells(file, source.layer))
    sample = _as_csv(rows[: (source.skip_rows or 0) + _SAMPLE_ROWS])
    text = layout.sniff(sample, True, dataclasses.replace(source, delimiter=",", encoding="utf-8"), file.path)
    if text is None:
        raise EmptyInputError(f"{file.path} is empty: it has no rows.")
    found = text.layout
    if found.above and source.skip_rows is None:
        log.warning(
            "%s is read with %s as the start of its header, below a title.", file.path, names.listed(found.names[:3])
        )
    header = rows[text.lines_above - 1] if found.is_header_unlike_data else None
    body = [row for row in rows[text.lines_above :] if row != header and any(cell != "" for cell in row)]
    detected = notation.detect([text])
    fields = []
    columns = []
    for at, name in enumerate(found.names):
        cells = [row[at] for row in body]
        is_blank = bool(found.header) and not found.header[at]
        if is_blank and all(cell == "" for cell in cells):
            continue
        columns.append(_column(cells))
        # A fraction that the sheet stores as a number is written here with a point, whatever the texts around it use.
        has_fractions = any(type(cell) is float and not cell.is_integer() for cell in cells)
        noted = {_NOTATION: numerals.PLAIN if has_fractions else source.decimal or detected(name)}
        fields.append(pa.field(name, columns[-1].type, metadata=noted | ({_BLANK: ""} if is_blank else {})))
    return pa.table(columns, pa.schema(fields))


def notation_of(field: pa.Field) -> str:
    """Return how numbers are written in a text column that `read` has made."""
    return field.metadata[_NOTATION].decode()


def has_blank_heading(field: pa.Field) -> bool:
    """Tell whether `read` had to make up the name of this column."""
    return _BLANK in field.metadata


def _cells(file: InputFile, layer: str | None) -> list[list[Any]]:
    """Return the rows of the chosen sheet, all equally long, with an empty text for an empty cell."""
    optional_library("python_calamine", file.path)
    if not file.size:
        raise EmptyInputError(f"{file.path} is empty: it has no rows.")
    if file.raw(0, 2) == b"PK":
        with archives.opened(file) as archive:
            archives.check_size(archive.infolist(), file.path)
            # Unpacking each part here also checks its declared size, at which Calamine would not stop.
            if sum(_error_cells(archive, member) for member in archive.infolist()):
                log.warning("%s has cells with an error, such as #DIV/0!, which are read as empty.", file.path)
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
            "column in use. Delete any stray cell far from the table, or save the sheet as CSV."
        )
    if done.returncode:
        reason = said.rpartition("\n")[2][:200]
        raise InputError(f"{file.path} is damaged, has a password, or is no workbook: {reason}.")
    sheets, *rows = map(json.loads, done.stdout.splitlines())
    layers.choose(layer, sheets, "sheet", file.path)
    return rows


def _error_cells(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """Count about how many cells of one part of a workbook hold an error, which Calamine does not tell from a blank."""
    with archive.open(member) as part:
        count = sum(piece.count(_ERROR_CELL) for piece in iter(lambda: part.read(_PIECE_BYTES), b""))
    return count if "worksheets/" in member.filename else 0


def _without_empty_columns(rows: list[list[Any]]) -> list[list[Any]]:
    """Drop the margin of empty columns to the left of the table."""
    width = len(rows[0]) if rows else 0
    first = next((at for at in range(width) if any(row[at] != "" for row in rows)), 0)
    return [row[first:] for row in rows] if first else rows


def _as_csv(rows: Sequence[Sequence[Any]]) -> bytes:
    """Write the rows as CSV, each on exactly one line."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([" ".join(_as_text(cell).split()) for cell in row] for row in rows)
    return text.getvalue().encode()


def _column(cells: list[Any]) -> pa.Array:
    values = [None if cell == "" else cell for cell in cells]
    kinds = {type(value) for value in values if value is not None}
    if kinds == {bool}:
        return pa.array(values, pa.bool_())
    if kinds and kinds <= {int, float}:
        is_whole = all(value is None or _is_whole(value) for value in values)
        numbers = pa.array(values, pa.float64())
        return numbers.cast(pa.int64()) if is_whole else numbers
    return pa.array([None if value is None else _as_text(value) for value in values], pa.string())


def _is_whole(number: float) -> bool:
    return abs(number) < _EXACT_WHOLE and number == int(number)


def _as_text(cell: Any) -> str:
    """Write a cell as text. A sheet stores whole numbers as floats too, and they get no point."""
    return str(int(cell)) if type(cell) is float and _is_whole(cell) else str(cell)
