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

from spark_fair.inputs.values.decoding import is_text, plain
from spark_fair.publish.exports.headings import column_headings, figure_heading
from spark_fair.publish.exports.tables import Tables
from spark_fair.storage.centers_file import free_name, guarded

MOST_ROWS = 1_048_575  # of a sheet, below its headings
MOST_CHARACTERS = 32_767
IN_WORDS = "in words"  # The label of a sentence on the sheet summary.
LOSERS = "who loses"

_RECORDS = (
    "comparison",
    "backup",
    "loads",
    "outliers",
    "within_distance",
    "within_distance_twice",
    "within",
    "dropped",
)
_BATCH_ROWS = 10_000  # So many rows are turned into Python's values at a time.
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


def write_workbook(tables: Tables, path: Path) -> None:
    """Write the sheets summary, centers, changes, who loses, groups and rows, as far as the plan has them."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    _write_sheet(book, "summary", ["figure", "value"], _summary_lines(tables), _WIDE)

    def write(name: str, columns: Iterable[str], lines: Iterable[tuple]) -> None:
        _write_sheet(book, name, headings_in(tables, name, columns), lines, _NARROW)

    def write_frame(name: str, frame: pd.DataFrame | None) -> None:
        if frame is not None:
            write(name, frame, frame.astype(object).itertuples(index=False, name=None))

    shapes = {each.column for each in tables.shapes}  # whose text would outgrow a cell
    columns = [name for name in next(tables.batches()).schema.names if name not in shapes]
    write_frame("centers", tables.centers)
    write_frame("changes", tables.changes)
    if tables.changes is not None:
        losers = _losers(tables, tables.brief_columns(columns))
        write(LOSERS, losers.column_names, _lines(losers.to_batches(_BATCH_ROWS)))
    write_frame("groups", tables.groups)
    write("rows", columns, _lines(batch.select(columns) for batch in tables.batches()))
    book.save(path)


def headings_in(tables: Tables, sheet: str, columns: Iterable[str]) -> list[str]:
    """Return the headings that the columns of a table have on its sheet."""
    unit = tables.summary["unit"]
    if sheet == "groups":
        return [figure_heading(name, unit) for name in columns]
    of_sites = () if sheet in ("rows", LOSERS) else tables.job.siting.columns
    return column_headings(columns, {*tables.job.inputs.table.columns, *of_sites}, unit)


def _losers(tables: Tables, columns: list[str]) -> pa.Table:
    """List the rows that get farther from a center, and by how much, the greatest loss first.

    One that no longer reaches a center loses infinitely, and one that is seen to weigh nothing is left out.
    """
    job = tables.job
    heading = free_name("increase", job.inputs.table.columns + columns)
    weight = job.inputs.columns.weight

    def losing(batch: pa.RecordBatch) -> pa.Table:
        distance = batch[job.new_columns["distance_column"]].fill_null(math.inf)
        increase = pc.subtract(distance, batch[job.before_column])
        loses = pc.greater(increase, 0)
        if weight in columns and not is_text(weights := plain(batch[weight])):
            loses = pc.and_(loses, pc.greater(weights.cast(pa.float64(), safe=False), 0))
        return pa.Table.from_batches([batch]).select(columns).append_column(heading, increase).filter(loses)

    losers = pa.concat_tables(map(losing, tables.batches()))
    return losers.take(pc.array_sort_indices(losers[heading].combine_chunks(), "descending"))


def _summary_lines(tables: Tables) -> Iterator[tuple[str, Any]]:
    """Give the closing lines, and then each single figure of the summary."""
    yield from ((IN_WORDS, line) for line in tables.sentences)
    unit = tables.summary["unit"]
    for key, value in tables.summary.items():
        if key in _RECORDS and value:
            yield from ((figure_heading(path, unit), each) for path, each in _flattened(key, value))
        elif not isinstance(value, dict | list) and key != "application_id":
            yield figure_heading(key, unit), value


def _flattened(prefix: str, figures: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in figures.items():
        if isinstance(value, dict):
            yield from _flattened(f"{prefix}.{key}", value)
        elif not isinstance(value, list):
            yield f"{prefix}.{key}", value


def _lines(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple]:
    for batch in batches:
        yield from zip(*map(_values, batch.columns), strict=True)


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
