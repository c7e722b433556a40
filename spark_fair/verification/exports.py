"""Whether a stored export holds a plan: the plan is written again, and both files are read back side by side."""

import csv
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from spark_fair.publish.exports.formats import FILES, write_exports
from spark_fair.publish.exports.tables import Tables
from spark_fair.results.summary import reading_figures
from spark_fair.storage.locating import locate
from spark_fair.storage.location import Location
from spark_fair.storage.parquet_files import opened
from spark_fair.verification.differences import differences, is_same, is_same_cell
from spark_fair.verification.row_digests import fault_in_batches

_SQLITE = b"SQLite format 3\0"  # GDAL would open any other content too, and some formats name further files.
_WORDS = "in words"  # Such lines change between releases, and are left to the digest of the file.
_ROW_DIGITS = 1e-15  # Earlier releases wrote 16 digits of a number, where a float may need 17.
_CSV_BLOCK_BYTES = 16 << 20  # No line may be longer, and the text of a shape can be long.


def export_fault(kind: str, tables: Tables, summary: dict[str, Any], file: Location) -> str | None:
    """Say how the export in `file`, of that `kind`, differs from the one that the plan gives, if it does."""
    with tempfile.TemporaryDirectory(prefix="spark-fair-") as scratch:
        stored = Path(scratch, f"stored-{FILES[kind]}")
        with opened(file) as source, stored.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        whole = {
            "accepted": {},
            **{key: reading_figures(tables.job)[key] for key in ("metric", "table_sites")},
            **summary,
        }  # the workbook's sentences need these
        write_exports([kind], tables, whole, locate(scratch))
        found = Path(scratch, FILES[kind])
        if kind == "xlsx":
            return _workbook_fault(stored, found, {_WORDS, *whole.keys() - summary.keys()})
        return (_csv_fault if kind == "csv" else _geopackage_fault)(stored, found)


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


def _workbook_fault(stored: Path, found: Path, skipped: set[str]) -> str | None:
    """Compare two workbooks, but for the lines of the summary sheet whose labels are to be `skipped`."""
    from openpyxl import load_workbook

    try:
        with closing(load_workbook(stored, read_only=True)) as theirs, closing(load_workbook(found, True)) as ours:
            if theirs.sheetnames != ours.sheetnames:
                return f"it should have the sheets {', '.join(ours.sheetnames)}"
            return next(
                filter(None, (_sheet_fault(theirs[name], ours[name], skipped) for name in ours.sheetnames)), None
            )
    except (zipfile.BadZipFile, KeyError, SyntaxError, ValueError):
        return "it cannot be read as a workbook"


def _sheet_fault(stored: Any, found: Any, skipped: set[str]) -> str | None:
    """Compare two sheets line by line, which is the only way that the library gives them."""
    if found.title == "summary":
        stated, written = (
            {line[0]: line[1:] for line in _lines(each) if line and line[0] not in skipped} for each in (stored, found)
        )
        wrong = next(differences(stated, written, "summary"), None)
        return wrong and f"the input gives another {wrong.removesuffix('[0]')}"
    is_alike = _is_same_in_rows if found.title == "rows" else is_same_cell
    no_line: list[Any] = []
    for number, (theirs, ours) in enumerate(zip_longest(_lines(stored), _lines(found), fillvalue=no_line), 1):
        if theirs != ours and not (len(theirs) == len(ours) and all(map(is_alike, theirs, ours))):
            return f"the input gives another line {number:,} of the sheet {found.title}"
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


def _geopackage_fault(stored: Path, found: Path) -> str | None:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    with stored.open("rb") as file:
        if file.read(len(_SQLITE)) != _SQLITE:
            return "it is no GeoPackage"
    try:
        if sorted(pyogrio.list_layers(stored)[:, 0]) != ["centers", "rows"]:
            return "it should have the layers centers and rows"
        for layer in ("centers", "rows"):
            if len({pyogrio.read_info(path, layer=layer)["crs"] for path in (stored, found)}) > 1:
                return f"its layer {layer} has another CRS"
        stated, written = (
            [row for batch in _features(path, "centers") for row in batch.to_pylist()] for path in (stored, found)
        )
        if wrong := next(differences(stated, written, "centers", is_same_cell), None):
            return f"the input gives another {wrong}"
        with closing(_features(stored, "rows")) as theirs, closing(_features(found, "rows")) as ours:
            return fault_in_batches(theirs, ours)
    except (DataSourceError, DataLayerError, pa.ArrowException):
        return "it cannot be read as a GeoPackage"


def _features(path: Path, layer: str) -> Any:
    from pyogrio.raw import open_arrow

    with open_arrow(path, layer=layer, use_pyarrow=True) as (_, reader):
        yield from reader
