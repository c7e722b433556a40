"""Whether two large tables hold the same rows in any order, from a few sums of hashes for each."""

from collections.abc import Iterable, Sequence
from functools import partial, reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values import ids, names
from spark_fair.inputs.values.decoding import is_text
from spark_fair.results.row_names import as_written
from spark_fair.settings import Columns

BATCH_ROWS = 50_000

_ODD = np.uint64(0x9E3779B97F4A7C15)  # Multiplying by it makes the hash of a row depend on the order of its cells.


def fault_in_batches(stored: Iterable[pa.RecordBatch], found: Iterable[pa.RecordBatch]) -> str | None:
    """Say how the `stored` rows differ from those `found`, if they do. There are always some of those."""
    sides = [iter(stored), iter(found)]
    first = next(sides[0], None)
    if first is None:
        return "it has no rows"
    firsts = [first, next(sides[1])]
    if fault := _fault_in_columns(*(first.schema.names for first in firsts)):
        return fault
    columns = firsts[1].schema.names
    is_loose = [is_text(firsts[0][name]) != is_text(firsts[1][name]) for name in columns]

    def digest(batch: pa.RecordBatch) -> np.ndarray:
        return _digest(is_loose, batch.select(columns))

    sums = (reduce(np.add, map(digest, side), digest(first)) for first, side in zip(firsts, sides, strict=True))
    return _fault_in_sums(columns, *sums)


def fault_on_spark(stored: Table, found: Table) -> str | None:
    """Do what `fault_in_batches` does on the executors, in one pass over each table."""
    if fault := _fault_in_columns(stored.columns, found.columns):
        return fault
    columns = found.columns
    is_loose = [stored.stores_numbers(name) != found.stores_numbers(name) for name in columns]
    single = {*found.plain_columns(), *(each.column for each in found.wkb_columns())}
    # Vectors and records reach Python in forms that depend on the frame's plan, and their JSON does not.
    cells = [names.quoted(name) if name in single else f"to_json(struct({names.quoted(name)}))" for name in columns]

    def digest(table: Table) -> np.ndarray:
        flat = as_table(table.native().selectExpr([f"{cell} as c{index}" for index, cell in enumerate(cells)]))
        first, *others = flat.columns
        zero = np.zeros(len(columns) + 2, np.uint64)
        return flat.fold(Columns((first,)), partial(_digest, is_loose), np.add, zero, others)

    return _fault_in_sums(columns, digest(stored), digest(found))


def _fault_in_columns(stored: Sequence[str], found: Sequence[str]) -> str | None:
    if missing := [name for name in found if name not in stored]:
        return f"it lacks the columns {names.listed(missing)}"
    if len(stored) > len(found):
        return f"the input gives no columns {names.listed([name for name in stored if name not in found])}"
    return None


def _fault_in_sums(columns: Sequence[str], stored: np.ndarray, found: np.ndarray) -> str | None:
    if stored[0] != found[0]:
        return f"it has {stored[0]:,} rows, and should have {found[0]:,}"
    if other := [name for name, is_other in zip(columns, stored[2:] != found[2:], strict=True) if is_other]:
        return f"the input gives other values of {names.listed(other)}"
    return None if stored[1] == found[1] else "some values stand in the wrong rows"


def _digest(is_loose: Sequence[bool], batch: pa.RecordBatch) -> np.ndarray:
    """Return the number of rows, the sum of their hashes, and that of each column's hashes, all modulo 2⁶⁴."""
    cells = [_hashes(column, loose) for column, loose in zip(batch.columns, is_loose, strict=True)]
    return np.array([len(batch), *(hashes.sum() for hashes in (_joined(cells, len(batch)), *cells))], np.uint64)


def _joined(cells: Iterable[np.ndarray], count: int) -> np.ndarray:
    return reduce(lambda row, cell: pd.util.hash_array(row * _ODD + cell), cells, np.zeros(count, np.uint64))


def _hashes(column: pa.Array, is_loose: bool = False) -> np.ndarray:
    """Hash each cell by its value, whichever engine chose its type. An empty text is like a null.

    A column `is_loose` if one table has text where the other has numbers, so that 1.50 must equal 1.5.
    """
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        return _hashes(column.storage, is_loose)
    if pa.types.is_struct(kind):
        return _joined(map(_hashes, column.flatten()), len(column))
    if pa.types.is_map(kind):
        return _hashes(column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
    if pa.types.is_nested(kind):
        lengths = pc.list_value_length(column).fill_null(0).to_numpy()
        starts = np.append(0, np.cumsum(lengths))
        positions = (np.arange(starts[-1]) - np.repeat(starts[:-1], lengths)).astype(np.uint64)
        items = _joined([_hashes(column.flatten()), positions], len(positions))
        return np.diff(np.append(np.uint64(0), np.cumsum(items))[starts])
    if "binary" in str(kind):
        return ids.hashes_of(column.cast(pa.large_binary()).view(pa.large_string()))
    if pa.types.is_timestamp(kind):  # Spark's default way to store one in Parquet loses the zone
        column = column.cast(pa.timestamp("us", kind.tz), safe=False).view(pa.int64())
    if is_loose:
        return ids.hashes_of(ids.as_number(pc.utf8_lower(ids.as_text(column))))
    return ids.hashes_of(as_written(column))
