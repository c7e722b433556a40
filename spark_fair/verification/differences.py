"""Where a stored value or table differs from the one that was computed again.

Large tables are compared in any order, from a few sums of hashes for each.
The words name keys, columns and lines, and never a row's id or place.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values import ids, names
from spark_fair.inputs.values.decoding import is_text
from spark_fair.results.naming import as_written
from spark_fair.settings import Columns
from spark_fair.storage.centers_file import read_csv, to_csv
from spark_fair.verification.claims import SAME, Finding, is_number

_SAME_CELL = 2 * SAME  # A table gives some means to ten digits, and the last may round either way.
BATCH_ROWS = 50_000
_ODD = np.uint64(0x9E3779B97F4A7C15)  # Multiplying by it makes the hash of a row depend on the order of its cells.


def is_same(stated: Any, found: Any, tolerance: float = _SAME_CELL) -> bool:
    """Tell whether two single values agree. Only a float may differ by rounding, since a whole number may be an id."""
    if is_number(stated) and is_number(found):
        is_rounded = isinstance(stated, float) or isinstance(found, float)
        return math.isclose(stated, found, rel_tol=tolerance) if is_rounded else stated == found
    return type(stated) is type(found) and stated == found


def is_same_cell(stated: Any, found: Any) -> bool:
    """Tell whether two cells agree. A number may stand as text, since a CSV copy of an input has no types."""
    if isinstance(stated, str) != isinstance(found, str):
        text, other = (stated, found) if isinstance(stated, str) else (found, stated)
        return is_number(other) and is_same(pd.to_numeric([text], errors="coerce").tolist()[0], other)
    return is_same(stated, found)


def differences(stated: Any, found: Any, path: str, is_alike: Callable[[Any, Any], bool] = is_same) -> Iterator[str]:
    """List the paths at which two values of JSON's types differ."""
    if isinstance(stated, dict) and isinstance(found, dict):
        for key in {**found, **stated}:
            if key in stated and key in found:
                yield from differences(stated[key], found[key], f"{path}.{key}", is_alike)
            else:
                yield f"{path}.{key}"
    elif isinstance(stated, list) and isinstance(found, list) and len(stated) == len(found):
        for index, pair in enumerate(zip(stated, found, strict=True)):
            yield from differences(pair[0], pair[1], f"{path}[{index}]", is_alike)
    elif not is_alike(stated, found):
        yield path


def compared(name: str, stated: Any, found: Any) -> Finding:
    """Give the verdict on a figure, or on a record or list of them."""
    wrong = next(differences(stated, found, name), None)
    if isinstance(found, dict | list) or isinstance(stated, dict | list):
        return Finding(name, not wrong, f"the input gives another {wrong}." if wrong else "as the input gives it.")
    if wrong:
        return Finding(name, False, f"the summary says {_shown(stated, 12)}, and it should be {_shown(found, 12)}.")
    return Finding(name, True, f"{_shown(found, 10)}.")


def table_fault(content: bytes, found: pd.DataFrame) -> str | None:
    """Say how a CSV file differs from the table that it should hold, if it does."""
    stored = read_csv(content)
    written = read_csv(to_csv(found).encode(errors="backslashreplace"))
    if missing := [name for name in written if name not in stored]:
        return f"it lacks the column {missing[0]!r}"
    if strange := [name for name in stored if name not in written]:
        return f"the input gives no column {strange[0]!r}"
    if len(stored) != len(written) or not isinstance(stored.index, pd.RangeIndex):
        return f"it should have {len(written):,} lines of {len(written.columns):,} cells"
    for name, kind in zip(written, found.dtypes, strict=True):
        is_equal = stored[name].fillna("") == written[name].fillna("")
        if kind.kind in "fi":
            theirs, ours = (pd.to_numeric(table[name], errors="coerce") for table in (stored, written))
            is_equal |= theirs == ours
            is_equal |= (kind.kind == "f") & (theirs / ours - 1).abs().le(_SAME_CELL)
        if not is_equal.all():
            return f"the input gives another {name!r} in line {is_equal.argmin() + 2:,}"
    return None


def _shown(value: Any, digits: int) -> str:
    if is_number(value):
        return f"{value:,.{digits}g}"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else repr(value)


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
