"""`assignments.csv` and `plan.xlsx`, in which a user's text never becomes a formula, a link or a number."""

import datetime
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spark_fair.inputs.values.decoding import is_text
from spark_fair.publish.exports.tables import Tables
from spark_fair.report.verdict import closing_lines
from spark_fair.storage.centers_file import guarded

MOST_ROWS = 1_048_575  # of a sheet, below its headings
MOST_CHARACTERS = 32_767

_MOST_DIGITS = 15  # Excel rounds a number to this many, which would change a long id.
_FIRST_YEAR = 1901  # Excel's calendar is wrong or absent before this.
_NARROW = 12  # The width of a column, in characters, lies between these two.
_WIDE = 40
# A workbook spells a character that XML would lose as _xHHHH_, and so too the underscore of text that looks like that.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_csv(tables: Tables, path: Path) -> None:
    """Write the rows as UTF-8 with a byte order mark, without which Excel misreads accents."""
    with path.open("wb") as file:
        file.write("\ufeff".encode())
        for number, batch in enumerate(tables.batches()):
            columns = tables.with_wkt(batch)
            cells = [guarded(column) if is_text(column) else column for column in columns.values()]
            headings = guarded(pa.array(list(columns))).to_pylist()
            options = pyarrow.csv.WriteOptions(include_header=number == 0)
            pyarrow.csv.write_csv(pa.table(cells, names=headings), file, options)


def write_workbook(summary: dict[str, Any], tables: Tables, path: Path) -> None:
    """Write the sheets summary, centers, changes, groups and rows. A table that the plan lacks has no sheet."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    _write_sheet(book, "summary", ["figure", "value"], _summary_lines(summary), _WIDE)
    for name, frame in (("centers", tables.centers), ("changes", tables.changes), ("groups", tables.groups)):
        if frame is not None:
            _write_sheet(book, name, list(frame), frame.astype(object).itertuples(index=False, name=None), _NARROW)
    shapes = {each.column for each in tables.shapes}  # whose text would outgrow a cell
    headings = [name for name in next(tables.batches()).schema.names if name not in shapes]
    _write_sheet(book, "rows", headings, _row_lines(tables, headings), _NARROW)
    book.save(path)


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


def _row_lines(tables: Tables, headings: list[str]) -> Iterator[tuple]:
    for batch in tables.batches():
        yield from zip(*(_values(batch[name]) for name in headings), strict=True)


def _values(column: pa.Array) -> list[Any]:
    """Return the values of a column, with a date that Python cannot hold as text."""
    if not (pa.types.is_date(column.type) or pa.types.is_timestamp(column.type)):
        return column.to_pylist()
    years = pc.year(column)
    is_held = pc.and_(pc.greater_equal(years, datetime.MINYEAR), pc.less_equal(years, datetime.MAXYEAR))
    held = pc.if_else(is_held, column, None).to_pylist()
    return [value or text for value, text in zip(held, column.cast(pa.string()).to_pylist(), strict=True)]


def _write_sheet(book: Any, name: str, headings: Sequence[str], lines: Iterable[tuple], least_width: int) -> None:
    """Write a table line by line, which is the only way that the library takes it."""
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(name)
    sheet.freeze_panes = "A2"
    top = [_text_cell(sheet, heading) for heading in headings]
    for column, (heading, cell) in enumerate(zip(headings, top, strict=True), 1):
        cell.font = Font(name="Calibri", size=11, bold=True)
        sheet.column_dimensions[get_column_letter(column)].width = min(max(len(heading) + 3, least_width), _WIDE)
    sheet.append(top)
    count = 1
    for line in lines:
        sheet.append([_cell(sheet, value) for value in line])
        count += 1
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(headings))}{count}"


def _cell(sheet: Any, value: Any) -> Any:
    """Return the value itself if a cell holds it exactly, and otherwise a cell with its text."""
    if value is None or value is pd.NA or value != value:
        return None
    if isinstance(value, float) and math.isfinite(value):
        return _number_cell(sheet, value)
    return value if _is_exact_in_a_cell(value) else _text_cell(sheet, str(value))


def _number_cell(sheet: Any, number: float) -> Any:
    """Return a cell with all the digits of a float. openpyxl writes 16, and a place may need 17 to be the same."""
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, repr(float(number)))
    cell.data_type = "n"
    return cell


def _text_cell(sheet: Any, text: str) -> Any:
    """Return a cell of text, which openpyxl would otherwise take for a formula or an error if it looked like one."""
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    cell.data_type = "s"
    return cell


def _is_exact_in_a_cell(value: Any) -> bool:
    if type(value) is datetime.datetime:  # of which a cell holds milliseconds, and no zone
        return value.year >= _FIRST_YEAR and value.tzinfo is None and value.microsecond % 1000 == 0
    if type(value) is datetime.date:
        return value.year >= _FIRST_YEAR
    return isinstance(value, int | Decimal) and len(Decimal(value).as_tuple().digits) <= _MOST_DIGITS
