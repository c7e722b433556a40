"""Whether a stored export holds a plan: the plan is written again, and both files are read back side by side."""

import csv
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from spark_fair.publish.exports.formats import FILES, write_exports
from spark_fair.publish.exports.headings import figure_heading
from spark_fair.publish.exports.maps import LINES
from spark_fair.publish.exports.sheets import IN_WORDS, LOSERS, headings_in
from spark_fair.publish.exports.tables import Tables
from spark_fair.storage.locating import locate
from spark_fair.storage.location import Location
from spark_fair.storage.parquet_files import opened
from spark_fair.verification.differences import differences, fault_in_batches, is_same, is_same_cell

_SQLITE = b"SQLite format 3\0"  # GDAL would open any other content too, and some formats name further files.
_ROW_DIGITS = 1e-15  # Earlier releases wrote 16 digits of a number, where a float may need 17.
_CSV_BLOCK_BYTES = 16 << 20  # No line may be longer, and the text of a shape can be long.


def export_fault(kind: str, tables: Tables, is_older: bool, file: Location) -> str | None:
    """Say how the export in `file`, of that `kind`, differs from the one that the plan gives, if it does.

    One that `is_older` has no lines, no sheet of who loses, and the names of columns and figures for headings.
    """
    with tempfile.TemporaryDirectory(prefix="spark-fair-") as scratch:
        stored = Path(scratch, f"stored-{FILES[kind]}")
        with opened(file) as source, stored.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        write_exports([kind], tables, locate(scratch))
        found = Path(scratch, FILES[kind])
        if kind == "xlsx":
            return _workbook_fault(stored, found, tables, is_older)
        return _csv_fault(stored, found) if kind == "csv" else _geopackage_fault(stored, found, is_older)


def _csv_fault(stored: Path, found: Path) -> str | None:
    try:
        with closing(_csv_batches(stored)) as theirs, closing(_csv_batches(found)) as ours:
            return fault_in_batches(theirs, ours)
    except (pa.ArrowException, UnicodeError, csv.Error):
        return "it cannot be read as CSV"


def _csv_batches(path: Path) -> Any:
    with path.open(encoding="utf-8-sig", newline="") as file:
        headings = next(csv.reader(file), [])
    with pyarrow.csv.open_csv(
        path,
        pyarrow.csv.ReadOptions(block_size=_CSV_BLOCK_BYTES),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(headings, pa.string())),
    ) as reader:
        yield from reader


def _workbook_fault(stored: Path, found: Path, tables: Tables, is_older: bool) -> str | None:
    from openpyxl import load_workbook

    try:
        with closing(load_workbook(stored, read_only=True)) as theirs, closing(load_workbook(found, True)) as ours:
            sheets = [name for name in ours.sheetnames if not (is_older and name == LOSERS)]
            if theirs.sheetnames != sheets:
                return f"it should have the sheets {', '.join(sheets)}"
            for name in sheets:
                lines = _in_plain_words(_lines(theirs[name]), name, tables) if is_older else _lines(theirs[name])
                if fault := _sheet_fault(name, lines, _lines(ours[name])):
                    return fault
            return None
    except (zipfile.BadZipFile, KeyError, SyntaxError, ValueError):
        return "it cannot be read as a workbook"


def _in_plain_words(lines: Iterator[list[Any]], sheet: str, tables: Tables) -> Iterator[list[Any]]:
    """Give the lines of an older sheet the headings that this release writes."""
    if sheet == "summary":
        return ([figure_heading(str(line[0]), tables.summary["unit"]), *line[1:]] for line in lines if line)
    return chain([headings_in(tables, sheet, map(str, next(lines, [])))], lines)


def _sheet_fault(sheet: str, stored: Iterator[list[Any]], found: Iterator[list[Any]]) -> str | None:
    """Compare two sheets line by line. The sentences change between releases, and are left to the file's digest."""
    if sheet == "summary":
        stated, written = (
            {line[0]: line[1:] for line in each if line and line[0] != IN_WORDS} for each in (stored, found)
        )
        wrong = next(differences(stated, written, "summary"), None)
        return wrong and f"the input gives another {wrong.removesuffix('[0]')}"
    is_alike = _is_same_in_rows if sheet in ("rows", LOSERS) else is_same_cell
    no_line: list[Any] = []
    for number, (theirs, ours) in enumerate(zip_longest(stored, found, fillvalue=no_line), 1):
        if theirs != ours and not (len(theirs) == len(ours) and all(map(is_alike, theirs, ours))):
            return f"the input gives another line {number:,} of the sheet {sheet}"
    return None


def _is_same_in_rows(stated: Any, found: Any) -> bool:
    return is_same(stated, found, _ROW_DIGITS)


def _lines(sheet: Any) -> Iterator[list[Any]]:
    """Give the values of each line, without the empty cells at its end."""
    sheet.reset_dimensions()  # a stated size could hide cells
    for values in sheet.iter_rows(values_only=True):
        line = list(values)
        while line and line[-1] in (None, ""):
            line.pop()
        yield line


def _geopackage_fault(stored: Path, found: Path, is_older: bool) -> str | None:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    with stored.open("rb") as file:
        if file.read(len(_SQLITE)) != _SQLITE:
            return "it is no GeoPackage"
    layers = ["centers", "rows", *([] if is_older else [LINES])]
    try:
        if sorted(pyogrio.list_layers(stored)[:, 0]) != sorted(layers):
            return f"it should have the layers {', '.join(layers)}"
        for layer in layers:
            if len({pyogrio.read_info(path, layer=layer)["crs"] for path in (stored, found)}) > 1:
                return f"its layer {layer} has another CRS"
        stated, written = (
            [row for batch in _features(path, "centers") for row in batch.to_pylist()] for path in (stored, found)
        )
        if wrong := next(differences(stated, written, "centers", is_same_cell), None):
            return f"the input gives another {wrong}"
        for layer in layers[1:]:
            with closing(_features(stored, layer)) as theirs, closing(_features(found, layer)) as ours:
                if fault := fault_in_batches(theirs, ours):
                    return f"in its layer {layer}, {fault}"
        return None
    except (DataSourceError, DataLayerError, pa.ArrowException):
        return "it cannot be read as a GeoPackage"


def _features(path: Path, layer: str) -> Any:
    from pyogrio.raw import open_arrow

    with open_arrow(path, layer=layer, use_pyarrow=True) as (_, reader):
        yield pa.RecordBatch.from_pylist([], reader.schema)  # so that an empty layer has its columns too
        yield from reader
