"""A column that holds all of a row's coordinates: a list, an array or a Spark ML vector.

A file stores an ML vector as a record of its type, size, indices and values. Spark hands one over *packed*: as the
size of a sparse vector or else `DENSE`, and one list of entries, in which a sparse vector's indices precede its values.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.errors import InputError

PACKED_FIELDS = ("sparse_size", "entries")
DENSE = -1

_STORED_FIELDS = ("type", "size", "indices", "values")
_MAX_SPARSE_SIZE = 100_000


class _Sparse(NamedTuple):
    """The stored values of some sparse vectors, end to end, with the index of each and their `counts` by vector."""

    counts: np.ndarray
    indices: np.ndarray
    values: np.ndarray


def is_list(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def is_vector(kind: pa.DataType) -> bool:
    return is_list(kind) or _has_fields(kind, _STORED_FIELDS) or _has_fields(kind, PACKED_FIELDS)


def lengths(column: pa.Array) -> np.ndarray:
    """Count the coordinates in each row. A null has none."""
    if is_list(column.type):
        return pc.list_value_length(column).fill_null(0).to_numpy()
    sizes = _sparse_sizes(column)
    return np.where(sizes == DENSE, lengths(_entries(column)), sizes)


def flatten(column: pa.Array, width: int) -> pa.Array:
    """Return the coordinates of all rows, end to end. Every row must have `width` of them."""
    if is_list(column.type):
        return column.flatten()
    is_sparse = _sparse_sizes(column) != DENSE
    if not is_sparse.any():
        return _entries(column).flatten()
    if width > _MAX_SPARSE_SIZE:
        raise InputError(
            f"Sparse vectors are made dense, and may have up to {_MAX_SPARSE_SIZE:,} coordinates; got {width:,}. "
            "Reduce them first, such as with PCA."
        )
    points = np.zeros((len(column), width))
    points[~is_sparse] = _numbers(pc.filter(_entries(column), ~is_sparse)).reshape(-1, width)
    sparse = _sparse_parts(pc.filter(column, is_sparse))
    points[np.repeat(np.flatnonzero(is_sparse), sparse.counts), sparse.indices.astype(int)] = sparse.values
    return pa.array(points.ravel())


def _has_fields(kind: pa.DataType, names: tuple[str, ...]) -> bool:
    return pa.types.is_struct(kind) and {field.name for field in kind} == set(names)


def _field(column: pa.Array, name: str, kind: pa.DataType) -> pa.Array:
    """Return a field of a record in the type that it should have, which a batch can lose in pandas."""
    return pc.struct_field(column, name).cast(kind)


def _sparse_sizes(column: pa.Array) -> np.ndarray:
    if _has_fields(column.type, PACKED_FIELDS):
        sizes = _field(column, "sparse_size", pa.int32())
    else:
        is_sparse = pc.equal(_field(column, "type", pa.int8()), 0)
        sizes = pc.if_else(is_sparse, _field(column, "size", pa.int32()).fill_null(0), DENSE)
    return sizes.fill_null(DENSE).to_numpy()


def _entries(column: pa.Array) -> pa.Array:
    return _field(column, "entries" if _has_fields(column.type, PACKED_FIELDS) else "values", pa.list_(pa.float64()))


def _sparse_parts(column: pa.Array) -> _Sparse:
    entries = _entries(column)
    counts = lengths(entries)
    numbers = _numbers(entries)
    if not _has_fields(column.type, PACKED_FIELDS):
        return _Sparse(counts, _numbers(_field(column, "indices", pa.list_(pa.int32()))), numbers)
    is_index = np.repeat(np.tile([True, False], len(counts)), np.repeat(counts // 2, 2))
    return _Sparse(counts // 2, numbers[is_index], numbers[~is_index])


def _numbers(lists: pa.Array) -> np.ndarray:
    return lists.flatten().to_numpy(zero_copy_only=False)
