"""A small program that prints the cells of a workbook as JSON, a row on each line.

Calamine allocates a sheet's whole rectangle, and ends its process if it cannot. One stray cell far from the table can
ask for many gigabytes. So it runs in a process of its own, under a cap on memory.

The first line lists the visible sheets that hold anything, or is the sheet that was asked for if there is such a one.
The rows follow only if that list has one entry.
"""

import datetime
import json
import sys
from contextlib import suppress
from typing import Any

MAX_CELLS = 10_000_000
MAX_MEMORY = 2 << 30
TOO_LARGE = 3  # exit statuses
UNREADABLE = 4


def main(path: str, wanted: str) -> int:
    """Print the sheet named `wanted`, or the only one if that is empty. Returns the exit status."""
    import python_calamine as calamine

    _cap_memory()
    try:
        with open(path, "rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [
            sheet.name for sheet in sheets if wanted and sheet.name.strip().casefold() == wanted.strip().casefold()
        ]
        if not names:
            names = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
            if len(names) > 1:
                names = [name for name in names if book.get_sheet_by_name(name).end is not None]
        print(json.dumps(names))
        if len(names) != 1:
            return 0
        sheet = book.get_sheet_by_name(names[0])
        last_row, last_column = sheet.end or (0, 0)
        if (last_row + 1) * (last_column + 1) > MAX_CELLS:
            return TOO_LARGE
        for row in sheet.to_python(skip_empty_area=False):
            print(json.dumps(row, default=_as_text))
    except MemoryError:
        return TOO_LARGE
    except calamine.CalamineError as error:
        print(error, file=sys.stderr)
        return UNREADABLE
    return 0


def _cap_memory() -> None:
    with suppress(ImportError, ValueError, OSError):  # Windows and macOS have no such cap
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))


def _as_text(value: Any) -> str:
    """Write a date or a time of day as ISO 8601 does, and a duration as hours, minutes and seconds."""
    if not isinstance(value, datetime.timedelta):
        return str(value)
    minutes, seconds = divmod(value.total_seconds(), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
