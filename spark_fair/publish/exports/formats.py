"""`--export`: what is refused before the fit, and the writing of each format after it."""

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.job import Job
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import names
from spark_fair.inputs.values.decoding import is_text, plain
from spark_fair.publish.exports import maps, sheets
from spark_fair.publish.exports.tables import Tables
from spark_fair.settings import Columns
from spark_fair.storage.location import Location

FILES = {"csv": "assignments.csv", "xlsx": "plan.xlsx", "gpkg": "plan.gpkg"}
_MOST_COLUMNS = {"xlsx": 16_384, "gpkg": 1_998}  # SQLite has room for 2,000, with the number and the shape of a row.
_CHUNK_BYTES = 8 << 20


def check_exports(formats: Sequence[str], job: Job) -> None:
    """Raise now if the rows could not be written in one of the formats."""
    # Beside the labels, a row gets the id of its center and, under a comparison, today's with its distance.
    added = len(job.new_columns) + len(job.second_columns) + bool(job.nearest_column) + 1 + 2 * bool(job.before_column)
    for name in formats:
        kept = job.inputs.table.without(job.unwanted_columns)
        try:
            _check_columns(name, kept, added)
            if name == "xlsx":
                _check_cells(kept)
            elif name == "gpkg":
                maps.check_places(job, kept)
        except InputError as error:
            raise InputError(f"{spelled('export', name)} cannot be written. {error}") from None


def write_exports(formats: Sequence[str], tables: Tables, folder: Location) -> None:
    """Write each format on this machine, where its library can, and copy it to the folder."""
    writers = {"csv": sheets.write_csv, "xlsx": sheets.write_workbook, "gpkg": maps.write_geopackage}
    for name in formats:
        with tempfile.TemporaryDirectory(prefix="spark-fair-") as scratch:
            path = Path(scratch, FILES[name])
            writers[name](tables, path)
            with path.open("rb") as file:
                (folder / path.name).write_chunks(iter(partial(file.read, _CHUNK_BYTES), b""))


def _check_columns(name: str, kept: Table, added: int) -> None:
    remedy = f"Choose the columns to write with {spelled('keep_columns')}."
    fitting = {*kept.plain_columns(), *(each.column for each in kept.shape_columns())}
    if odd := [column for column in kept.columns if column not in fitting]:
        raise InputError(
            f"A cell holds one number, text or date, and each column needs a name of its own, whatever its case. "
            f"That is not so of {names.listed(odd)}. {remedy}"
        )
    if (count := len(kept.columns) + added) > _MOST_COLUMNS.get(name, count):
        raise InputError(f"It holds {_MOST_COLUMNS[name]:,} columns, and the rows have {count:,}. {remedy}")


def _check_cells(kept: Table) -> None:
    """Refuse more rows than a sheet has, or a longer text than a cell takes. That is up to two passes."""
    if (count := kept.count()) > sheets.MOST_ROWS:
        raise InputError(f"A sheet holds {sheets.MOST_ROWS:,} rows, and the input has {count:,}. Use csv or gpkg.")
    texts = [column for column in kept.plain_columns() if not kept.stores_numbers(column)]
    if not texts:
        return
    longest, at = kept.fold(Columns((texts[0],)), _longest_text, max, (0, 0), texts[1:])
    if longest > sheets.MOST_CHARACTERS:
        raise InputError(
            f"A cell holds {sheets.MOST_CHARACTERS:,} characters, and column {texts[at]!r} has a text of {longest:,}. "
            f"Leave it out with {spelled('keep_columns')}."
        )


def _longest_text(batch: pa.RecordBatch) -> tuple[int, int]:
    """Return the length of the batch's longest text, and the position of its column."""
    columns = map(plain, batch.columns)
    lengths = [(pc.max(pc.utf8_length(column)).as_py() or 0) if is_text(column) else 0 for column in columns]
    return max(lengths), lengths.index(max(lengths))
