"""From what Python callers hold to tables: rows, weights and distances, and masks and positions of places."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.places.list_reading import points_named
from spark_fair.inputs.places.lists import Listed
from spark_fair.inputs.rows import Inputs
from spark_fair.inputs.tables.local_table import ArrowTable
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table, matrix_table

_POSITION = "spark_fair_position"


def rows_in(data: Any, is_wide: bool) -> Table:
    """Wrap a frame or an array of rows, which may be a table of distances that `is_wide`."""
    if not is_wide:
        return as_table(data)
    is_unnamed = isinstance(data, pd.DataFrame) and data.columns.has_duplicates
    return matrix_table(data.to_numpy() if is_unnamed else data)


def with_amounts(table: Table, weights: Any, data: Any, name: str) -> tuple[Table, str]:
    """Add a number for each row to the `table` of `data`, as the argument of that `name` has them.

    Returns the table, and the name of the new column.
    """
    if not isinstance(table, ArrowTable):
        raise InputError(f"For a Spark DataFrame, {name} must be the name of a column.")
    weights = _aligned(weights, data, name)
    if np.shape(weights) != (table.count(),):
        raise InputError(f"{name} must be a column's name or {table.count():,} numbers; got shape {np.shape(weights)}.")
    column = as_table(weights if np.ma.isMaskedArray(weights) else np.asarray(weights))
    assert isinstance(column, ArrowTable)
    while name in table.columns:
        name += "_"
    return table.joined(column.to_arrow().rename_columns([name])), name


def distances_in(distances: Any) -> Table:
    """Wrap a frame of distances. The index of a pandas frame becomes its first columns if it holds ids.

    That is so after a pivot. An index of whole numbers without a name only counts lines, unless it equals the headings.
    """
    if not isinstance(distances, pd.DataFrame):
        return as_table(distances)
    index = distances.index
    is_count = index.names == [None] and index.dtype.kind in "iu" and not index.equals(distances.columns)
    if is_count or set(index.names) & set(distances.columns):
        return as_table(distances)
    names = [name or f"__index_level_{at}__" for at, name in enumerate(index.names)]
    return as_table(distances.reset_index(names=names))


def places_chosen_by(table: Table, inputs: Inputs, sites: Listed | None, *, are_sites: bool) -> Listed | None:
    """Read a mask or a list of positions as the places that it chooses, or return None if `table` is neither."""
    chosen = _by_mask(table, inputs, sites) or _by_number(table, inputs)
    return chosen if chosen or are_sites else _by_position(table, inputs, sites)


def as_ids(table: Table, name: str | None) -> Table:
    """Turn a plain list of text into a column of ids called `name`, and leave any other table as it is."""
    if table.is_array and len(table.columns) == 1 and name is not None and not table.stores_numbers("x0"):
        return as_table(table.native().set_axis([name], axis=1))
    return table


def _by_mask(table: Table, inputs: Inputs, sites: Listed | None) -> Listed | None:
    """Read an array of booleans as a mask over the `sites`, the columns of a wide matrix, or else the rows."""
    if not table.is_array or len(table.columns) != 1 or table.native().dtypes.iloc[0].kind != "b":
        return None
    mask = table.native().to_numpy()[:, 0]
    chosen = np.flatnonzero(mask)
    rows = inputs.table
    if not len(chosen):
        raise InputError("The boolean mask chooses nothing. Leave it out.")
    if sites is not None and len(mask) == len(sites.points):
        return Listed(sites.points[chosen], None if sites.ids is None else sites.ids.take(chosen), sites.id_name)
    if isinstance(rows, MatrixTable):
        if rows.pair_count is None and len(mask) == len(rows.matrix.sites):
            return Listed(chosen[:, None].astype(np.float64))
    elif sites is None and inputs.ordered is not None and len(mask) == inputs.ordered.count():
        return _rows_at(chosen, inputs)
    raise InputError(
        f"A boolean mask must have a value for each site or, without sites, for each row; got {len(mask):,}. "
        "Beside a table of pairs or a Spark DataFrame, give ids instead."
    )


def _by_number(table: Table, inputs: Inputs) -> Listed | None:
    """Read whole numbers as positions among the columns of a wide matrix, unless they are some site's id."""
    rows = inputs.table
    numbers = _whole_numbers(table)
    if not isinstance(rows, MatrixTable) or rows.pair_count is not None or numbers is None:
        return None
    is_square = inputs.columns.id is None and rows.count() == len(rows.matrix.sites)
    is_named = (rows.site_numbers(pa.array(numbers).cast(pa.string()), True) >= 0).any() and not is_square
    is_in_range = 0 <= numbers.min() <= numbers.max() < len(rows.matrix.sites)
    return Listed(numbers[:, None].astype(np.float64)) if is_in_range and not is_named else None


def _by_position(table: Table, inputs: Inputs, sites: Listed | None) -> Listed | None:
    """Read a plain list of whole numbers as positions of rows, unless a row is one number itself."""
    columns = inputs.columns
    numbers = _whole_numbers(table)
    is_wide = len(columns.features) > 1 or (columns.features and inputs.table.is_vector(columns.features[0]))
    is_plain = table.is_array and numbers is not None and table.native().dtypes.iloc[0].kind in "iu"
    if inputs.metric == "precomputed" or not is_wide or not is_plain or numbers is None:
        return None
    if sites is not None or inputs.ordered is None or (columns.id and inputs.table.stores_numbers(columns.id)):
        raise InputError(
            "Whole numbers are positions only where the rows have an order, there are no sites and no ids that "
            "are numbers. Give ids as text, or the rows themselves."
        )
    return _rows_at(numbers, inputs)


def _rows_at(positions: np.ndarray, inputs: Inputs) -> Listed:
    assert inputs.ordered is not None
    numbered = inputs.ordered.numbered(_POSITION).like(inputs.table)
    wanted = pa.array(positions).cast(pa.string())
    return Listed(points_named(numbered, replace(inputs.columns, id=_POSITION), inputs.metric, wanted, True))


def _whole_numbers(table: Table) -> np.ndarray | None:
    if table.is_spark or len(table.columns) != 1 or not table.count() or not table.stores_numbers(table.columns[0]):
        return None
    values = table.native().to_numpy(np.float64, na_value=np.nan)[:, 0]
    return values.astype(np.int64) if (np.isfinite(values) & (values == values.round())).all() else None


def _aligned(weights: Any, data: Any, name: str) -> Any:
    """Put a Series of weights in the order of a frame's rows, by their labels."""
    both_have_labels = isinstance(weights, pd.Series) and isinstance(data, pd.DataFrame | pd.Series)
    if not both_have_labels or weights.index.equals(data.index):
        return weights
    if not weights.index.is_unique or not data.index.isin(weights.index).all():
        raise InputError(
            f"{name} is a Series whose index does not hold each label of the data's index once. "
            f"To match them by position, pass {name}.to_numpy()."
        )
    return weights.reindex(data.index)
