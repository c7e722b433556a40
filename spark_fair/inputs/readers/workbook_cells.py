"""A small program that prints what the sheets of a workbook show, as a line of JSON for each sheet.

A small workbook can ask for many gigabytes, and Calamine ends its process if it cannot have them. So this runs in a
process of its own, under a cap on memory.

openpyxl reads `.xlsx`, since Calamine does not show hidden rows, number formats or formulas without a value. Calamine
reads the other formats. If there are several sheets to choose from, only the first rows of each are printed.
"""

import datetime
import itertools
import json
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

MAX_CELLS = 10_000_000
MAX_CHARACTERS = 300 << 20
MAX_MEMORY = 2 << 30
TOO_LARGE = 3  # the exit status

_FIRST_ROWS = 200
_PIECE_BYTES = 16 << 20
_CODE_FORMAT = re.compile(r"0[-0 ]*0")  # such as 00000 for a postcode

# A sheet has a `name`, `rows` of cells, the positions of the `hidden` rows, and the corners of the `merged` ranges.
# An empty cell is an empty text, and a cell without a value is a list of one text, which says what it holds.
Sheet = dict[str, Any]


def main(path: str, wanted: str) -> None:
    """Print the sheet named `wanted`, or else all visible ones that hold anything."""
    sys.modules["numpy"] = None  # type: ignore[assignment]  # openpyxl would load it, with memory for each core
    _cap_memory()
    parts = zipfile.ZipFile(path).namelist() if zipfile.is_zipfile(path) else []
    with open(path, "rb") as file:
        book = _Xlsx(file) if any(re.search(r"workbook\d*\.xml$", part) for part in parts) else _Other(file)
        names = [name for name in book.is_visible if wanted and name.strip().casefold() == wanted.strip().casefold()]
        names = names or [name for name, is_visible in book.is_visible.items() if is_visible]
        if len(names) > 1:
            starts = [sheet for name in names if (sheet := _read(book, name, _FIRST_ROWS))["rows"]]
            names = [sheet["name"] for sheet in starts]
        for sheet in [_read(book, names[0], None)] if len(names) == 1 else starts if names else []:
            print(json.dumps(sheet, default=_as_text))


def _read(book: "_Xlsx | _Other", name: str, most: int | None) -> Sheet:
    sheet: Sheet = {"name": name, "rows": [], "hidden": [], "merged": []}
    width = characters = 0
    for at, cells in itertools.islice(book.filled_rows(sheet), most):
        width = max(width, len(cells))
        characters += sum(len(cell) for cell in cells if type(cell) is str)
        if (at + 1) * width > MAX_CELLS or characters > MAX_CHARACTERS:
            raise MemoryError
        sheet["rows"] += [[]] * (at - len(sheet["rows"])) + [cells]
    return sheet


class _Xlsx:
    """openpyxl's streaming parser. Its public readers drop what is needed here, or hold an object for each cell."""

    def __init__(self, file: BinaryIO) -> None:
        import openpyxl

        self._book = openpyxl.load_workbook(file, read_only=True, keep_links=False)
        self.is_visible = {sheet.title: sheet.sheet_state == "visible" for sheet in self._book.worksheets}
        # XlsxWriter saves 0 for every formula, and asks for them to be computed when the workbook is opened.
        settings = (name for name in self._book._archive.namelist() if name.endswith("workbook.xml"))
        self._is_uncomputed = any(b'fullCalcOnLoad="1"' in self._book._archive.read(name) for name in settings)

    def filled_rows(self, sheet: Sheet) -> Iterator[tuple[int, list[Any]]]:
        """Yield the position and the cells of each row that holds anything, and note what is hidden or merged."""
        from openpyxl.cell.read_only import ReadOnlyCell
        from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

        book, page, is_uncomputed = self._book, self._book[sheet["name"]], self._is_uncomputed
        formats = (ReadOnlyCell(page, 1, 1, None, style_id=at).number_format for at in range(len(book._cell_styles)))
        plain = (re.sub(r'[\\"]|\[.*?\]|;.*', "", pattern) for pattern in formats)
        codes = {at: pattern for at, pattern in enumerate(plain) if _CODE_FORMAT.fullmatch(pattern)}

        class Parser(WorkSheetParser):
            def parse_cell(self, element: Any) -> tuple[int, Any]:
                cell = super().parse_cell(element)
                value, kind = cell["value"], cell["data_type"]
                if kind == "e":
                    value = [f"the error {value}"]
                elif kind == "n" and not value and element.find(FORMULA_TAG) is not None:
                    value = ["a formula without a saved value"] if value is None or is_uncomputed else value
                elif kind == "n" and cell["style_id"] in codes and value is not None and value == abs(int(value)):
                    value = _as_code(int(value), codes[cell["style_id"]])
                return cell["column"] - 1, value

        with page._get_source() as source:
            if sum(piece.count(b"</v>") for piece in iter(lambda: source.read(_PIECE_BYTES), b"")) > MAX_CELLS:
                raise MemoryError  # now, and not after minutes of parsing
        with page._get_source() as source:
            parser = Parser(source, page._shared_strings, True, book.epoch, book._date_formats, book._timedelta_formats)
            for number, cells in parser.parse():
                is_hidden = parser.row_dimensions.pop(str(number), {}).get("hidden") in ("1", "true")
                if values := {column: value for column, value in cells if value not in (None, "")}:
                    sheet["hidden"] += [number - 1] * is_hidden
                    yield number - 1, [values.get(column, "") for column in range(max(values) + 1)]
        for cells in parser.merged_cells.mergeCell if parser.merged_cells else ():
            sheet["merged"].append([(cells.min_row - 1, cells.min_col - 1), (cells.max_row - 1, cells.max_col - 1)])


class _Other:
    """Calamine's reader of `.xls`, `.xlsb` and `.ods`."""

    def __init__(self, file: BinaryIO) -> None:
        import python_calamine as calamine

        self._book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        self.is_visible = {sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible for sheet in sheets}
        self._error = getattr(calamine, "CellError", None)  # The versions for Python 3.10 give an empty cell.

    def filled_rows(self, sheet: Sheet) -> Iterator[tuple[int, list[Any]]]:
        """Yield the position and the cells of each row that holds anything, and note what is merged."""
        page = self._book.get_sheet_by_name(sheet["name"])
        with suppress(Exception):  # Calamine knows the merged cells of only some formats.
            sheet["merged"] = page.merged_cell_ranges or []
        options: dict[str, Any] = {"preserve_errors": True} if self._error else {}
        rows: list[list[Any]] = page.to_python(skip_empty_area=False, **options)
        for at, cells in enumerate(rows):
            if any(cell != "" for cell in cells):
                yield at, [["an error"] if type(cell) is self._error else cell for cell in cells]


def _as_code(number: int, pattern: str) -> str:
    """Write a whole number as a format of zeros shows it."""
    digits = str(number).zfill(pattern.count("0"))
    spare = len(digits) - pattern.count("0")
    return digits[:spare] + pattern.replace("0", "{}").format(*digits[spare:])


def _cap_memory() -> None:
    with suppress(ImportError, ValueError, OSError):  # Windows and macOS have no such cap
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))


def _as_text(value: Any) -> str:
    """Write a date or a time of day as ISO 8601 does, and a duration as hours, minutes and seconds."""
    if not isinstance(value, datetime.timedelta):
        return str(value).removesuffix(" 00:00:00")
    minutes, seconds = divmod(value.total_seconds(), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except MemoryError:
        sys.exit(TOO_LARGE)
