"""`assignments.csv` and `plan.xlsx`, in which a user's text never becomes a formula, a link or a number."""

import datetime
import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from spark_fair.commands.exports.plan import Plan
from spark_fair.report.verdict import closing_lines
from spark_fair.storage.centers_file import guarded
from spark_fair.tables.values.decoding import is_text
from spark_fair.tables.values.extras import optional_library

MOST_ROWS = 1_048_575  # of a sheet, below its headings
MOST_CHARACTERS = 32_767

_MOST_DIGITS = 15  # Excel rounds a number to this many, which would change a long id.
_FIRST_YEAR = 1901  # Excel's calendar is wrong or absent before this.
_WIDTHS = 12, 40
_TEXT_STAYS_TEXT = {"strings_to_formulas": False, "strings_to_urls": False, "strings_to_numbers": False}


def write_csv(plan: Plan, path: Path) -> None:
    """Write the rows as UTF-8 with a byte order mark, without which Excel misreads accents."""
    with path.open("wb") as file:
        file.write("\ufeff".encode())
        for number, batch in enumerate(plan.batches()):
            columns = plan.with_wkt(batch)
            cells = [guarded(column) if is_text(column) else column for column in columns.values()]
            headings = guarded(pa.array(list(columns))).to_pylist()
            options = pyarrow.csv.WriteOptions(include_header=number == 0)
            pyarrow.csv.write_csv(pa.table(cells, names=headings), file, options)


def write_workbook(summary: dict[str, Any], plan: Plan, path: Path) -> None:
    """Write the sheets summary, centers, changes, groups and rows. A table that the plan lacks has no sheet."""
    options = {"constant_memory": True, "use_zip64": True, "tmpdir": str(path.parent), **_TEXT_STAYS_TEXT}
    with optional_library("xlsxwriter").Workbook(str(path), options) as book:
        _write_sheet(book, "summary", ["figure", "value"], _summary_lines(summary)).set_column(0, 1, _WIDTHS[1])
        for name, frame in (("centers", plan.centers), ("changes", plan.changes), ("groups", plan.groups)):
            if frame is not None:
                _write_sheet(book, name, list(frame), frame.astype(object).itertuples(index=False, name=None))
        shapes = {each.column for each in plan.shapes}  # whose text would outgrow a cell
        headings = [name for name in next(plan.batches()).schema.names if name not in shapes]
        _write_sheet(book, "rows", headings, _row_lines(plan, headings))


def _summary_lines(summary: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Give the closing lines, and then each single figure of the summary under its key."""
    yield from (("in words", line) for line in closing_lines(summary))
    for key, value in summary.items():
        if key in ("comparison", "outliers", "within_distance", "within", "dropped") and value:
            yield from _flattened(key, value)
        elif not isinstance(value, dict | list) and key != "application_id":
            yield key, value


def _flattened(prefix: str, figures: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in figures.items():
        if isinstance(value, dict):
            yield from _flattened(f"{prefix}.{key}", value)
        elif not isinstance(value, list):
            yield f"{prefix}.{key}", value


def _row_lines(plan: Plan, headings: list[str]) -> Iterator[tuple]:
    for batch in plan.batches():
        yield from zip(*(batch[name].to_pylist() for name in headings), strict=True)


def _write_sheet(book: Any, name: str, headings: Sequence[str], lines: Iterable[tuple]) -> Any:
    """Write a table line by line, which is the only way that the library takes it."""
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True})
    formats: dict[type, Any] = {
        datetime.date: book.add_format({"num_format": "yyyy-mm-dd"}),
        datetime.datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
    }
    sheet.freeze_panes(1, 0)
    for column, heading in enumerate(headings):
        sheet.set_column(column, column, min(max(len(heading) + 3, _WIDTHS[0]), _WIDTHS[1]))
        _write_text(sheet, 0, column, heading, bold)
    row = 0
    for row, line in enumerate(lines, 1):
        for column, value in enumerate(line):
            _write_cell(sheet, row, column, value, formats)
    sheet.autofilter(0, 0, row, len(headings) - 1)
    return sheet


def _write_cell(sheet: Any, row: int, column: int, value: Any, formats: dict[type, Any]) -> None:
    if value is None or value is pd.NA or value != value:
        return
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif _is_exact_in_a_cell(value):
        sheet.write_number(row, column, value)
    elif type(value) in formats and value.year >= _FIRST_YEAR and getattr(value, "tzinfo", None) is None:
        sheet.write_datetime(row, column, value, formats[type(value)])
    else:
        _write_text(sheet, row, column, str(value))


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    """Write text. XlsxWriter would take `<r>...</r>` for its own markup, so that is written in pieces."""
    if text.startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)


def _is_exact_in_a_cell(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, int | Decimal) and len(Decimal(value).as_tuple().digits) <= _MOST_DIGITS
