"""Matrices as SciPy holds them: sparse, or condensed to the one dimension of `pdist`."""

import math
from typing import Any

import numpy as np

from spark_fair.core.notes import assume
from spark_fair.inputs.tables.frames.table import Table
from spark_fair.inputs.tables.frames.wrapping import as_table, is_sparse, made_dense


def matrix_table(data: Any) -> Table:
    """Wrap data whose values are distances. An entry that a sparse matrix does not store is unreachable."""
    if is_sparse(data):
        return as_table(made_dense(data, np.inf).astype(_float_type(data), copy=False))
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(_float_type(data)), np.nan)
    table = as_table(data)
    return unfolded(table) if table.is_array and len(table.columns) == 1 and np.ndim(data) == 1 else table


def unfolded(table: Table) -> Table:
    """Turn an array of one column into a square matrix, if it is as long as a condensed one. Others stay the same."""
    if not table.is_array or len(table.columns) != 1 or not table.stores_numbers(table.columns[0]):
        return table
    count = table.count()
    places = (1 + math.isqrt(1 + 8 * count)) // 2
    if places < 3 or places * (places - 1) // 2 != count:
        return table
    from scipy.spatial.distance import squareform

    assume(
        f"The {count:,} distances are read as the condensed matrix of {places:,} places, as by SciPy's squareform. "
        "If they are the distances of as many rows to one site, give them as a frame with one column."
    )
    values = table.collected().native().iloc[:, 0]
    return as_table(squareform(values.to_numpy(_float_type(values)), checks=False))


def _float_type(data: Any) -> type:
    """Keep single precision, since such a value means the decimal that it shows."""
    return np.float32 if data.dtype == np.float32 else np.float64
