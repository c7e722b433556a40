"""A column that holds all of a row's coordinates: a list, an array or a Spark ML vector."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.errors import InputError

_ML_FIELDS = ["type", "size", "indices", "values"]
_MAX_SPARSE_SIZE = 100_000


def is_list(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def is_vector(kind: pa.DataType) -> bool:
    return is_list(kind) or (pa.types.is_struct(kind) and {field.name for field in kind} == set(_ML_FIELDS))


def lengths(column: pa.Array) -> np.ndarray:
    """Count the coordinates in each row. A null has none."""
    if is_list(column.type):
        return pc.list_value_length(column).fill_null(0).to_numpy()
    kind, size, _, values = _parts(column)
    return np.where(_is_sparse(kind), size.fill_null(0).to_numpy(zero_copy_only=False), lengths(values)).astype(int)


def flatten(column: pa.Array, width: int) -> pa.Array:
    """Return the coordinates of all rows, end to end. Every row must have `width` of them."""
    if is_list(column.type):
        return column.flatten()
    kind, _, indices, values = _parts(column)
    is_sparse = _is_sparse(kind)
    if not is_sparse.any():
        return values.flatten()
    if width > _MAX_SPARSE_SIZE:
        raise InputError(
            f"Sparse vectors are made dense, and may have up to {_MAX_SPARSE_SIZE:,} coordinates; got {width:,}. "
            "Reduce them first, such as with PCA."
        )
    points = np.zeros((len(column), width))
    points[~is_sparse] = _numbers(pc.filter(values, ~is_sparse)).reshape(-1, width)
    indices = pc.filter(indices, is_sparse)
    values = pc.filter(values, is_sparse)
    points[np.repeat(np.flatnonzero(is_sparse), lengths(indices)), _numbers(indices).astype(int)] = _numbers(values)
    return pa.array(points.ravel())


def _parts(column: pa.Array) -> list[pa.Array]:
    """Return the fields of a Spark ML vector in their order and types, which a batch can lose in pandas."""
    kinds = [pa.int8(), pa.int32(), pa.list_(pa.int32()), pa.list_(pa.float64())]
    return [pc.struct_field(column, name).cast(kind) for name, kind in zip(_ML_FIELDS, kinds, strict=True)]


def _is_sparse(kind: pa.Array) -> np.ndarray:
    return pc.equal(kind, 0).fill_null(False).to_numpy(zero_copy_only=False)


def _numbers(lists: pa.Array) -> np.ndarray:
    return lists.flatten().to_numpy(zero_copy_only=False)
