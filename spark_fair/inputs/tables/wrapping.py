"""Whatever a caller holds, as a `Table`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fair.core.notes import assume
from spark_fair.errors import InputError
from spark_fair.inputs.tables.local_table import ArrowTable, PandasTable
from spark_fair.inputs.tables.portable import without_views
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values.crs import DEGREES
from spark_fair.inputs.values.numerals import common_durations
from spark_fair.inputs.values.spatial import Spatial, primary_of, spatial_of

MAX_SPARSE_BYTES = 8 << 30  # of a sparse matrix, once it is dense

_WANTED = "The data must be a Spark, pandas, Polars or Arrow frame, or an array of shape (rows, features)"


def as_table(data: Any) -> Table:
    """Wrap a frame, or an array, whose columns are x0, x1, ... A stream of Arrow batches is read to its end."""
    if isinstance(data, Table):
        return data
    if isinstance(data, pa.Table | pa.RecordBatch):
        return _from_arrow(pa.table(data))
    kinds = {(".".join(kind.__module__.split(".")[:2]), kind.__name__) for kind in type(data).__mro__}
    if kinds & {("pyspark.pandas", "DataFrame"), ("pyspark.pandas", "Series")}:
        return as_table((data.to_frame() if data.ndim == 1 else data).to_spark())
    if ("pyspark.sql", "DataFrame") in kinds:
        from spark_fair.inputs.tables.spark_table import SparkTable

        table: Table = SparkTable(data)
        table.spatial = _spatial_of_spark(data)
        return table

    import pandas as pd

    if isinstance(data, pd.DataFrame):
        table = PandasTable(data)
        table.spatial = _spatial_of_frame(data)
        return table
    if ("geopandas.geoseries", "GeoSeries") in kinds:
        return as_table(data.to_frame(data.name or "geometry").set_geometry(data.name or "geometry"))
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
        if pa.types.is_struct((stream := pa.chunked_array(data)).type):
            return _from_arrow(pa.table(stream.flatten(), pa.schema(stream.type)))
        data = stream.to_numpy()
    array = _as_matrix(data)
    table = PandasTable(pd.DataFrame(array, columns=[f"x{index}" for index in range(array.shape[1])], copy=False))
    table.is_array = True
    return table


def on_spark(table: Table, session: Any) -> Table:
    """Return the table on Spark. `session` is called only if the table is not there yet."""
    if not isinstance(table, ArrowTable):
        return table
    from spark_fair.inputs.tables.spark_table import SparkTable

    data = table.to_arrow()
    sent = SparkTable.from_arrow(data, session()).like(table)
    sent.durations = {**table.durations, **common_durations([data.schema])}  # Spark is sent only their counts
    return sent


def is_sparse(data: Any) -> bool:
    """Tell whether `data` is one of SciPy's sparse matrices or arrays."""
    return type(data).__module__.startswith("scipy.") and hasattr(data, "toarray")


def made_dense(matrix: Any, absent: float) -> np.ndarray:
    """Return a sparse matrix as an array, with the value `absent` for each entry that it does not store."""
    size = int(np.prod(matrix.shape, dtype=object)) * 8
    if size > MAX_SPARSE_BYTES:
        raise InputError(
            f"A sparse matrix is made dense, and this one would take {size >> 30:,} GB where the limit is "
            f"{MAX_SPARSE_BYTES >> 30} GB. Reduce its features, as with TruncatedSVD, or give distances as pairs."
        )
    if absent == 0:
        return matrix.toarray(order="C")
    stored = matrix.tocoo(copy=True)
    stored.sum_duplicates()
    dense = np.full(matrix.shape, absent)
    dense[(stored.row, stored.col)[-matrix.ndim :]] = stored.data
    return dense


def _from_arrow(data: pa.Table) -> Table:
    table = ArrowTable(without_views(data))
    table.spatial = spatial_of(data.schema)
    return table


def _spatial_of_frame(frame: Any) -> Spatial | None:
    """Describe the geometry columns of a pandas frame, the active one of a GeoDataFrame first."""
    found = [
        Spatial(str(name), frame.iloc[:, at].array.crs)
        for at, (name, kind) in enumerate(frame.dtypes.items())
        if kind.name == "geometry"
    ]
    is_active = hasattr(type(frame), "set_geometry") and hasattr(frame, "geometry")
    return primary_of(found, str(frame.geometry.name) if is_active else None)


def _spatial_of_spark(frame: Any) -> Spatial | None:
    """Describe the columns of Spark's own geometry types. The SRID 0 is unknown, and a negative one is mixed."""
    found = []
    for field in frame.schema.fields:
        if field.dataType.typeName().startswith(("geometry", "geography")) and hasattr(field.dataType, "srid"):
            srid = field.dataType.srid
            stated = DEGREES if srid == 4326 else f"EPSG:{srid}"
            found.append(Spatial(field.name, stated if srid > 0 else None))
    return primary_of(found, None)


def _as_matrix(data: Any) -> np.ndarray:
    name = f"{type(data).__module__.partition('.')[0]}.{type(data).__name__}".removeprefix("builtins.")
    if is_sparse(data):
        data = made_dense(data, 0.0)
    is_array = hasattr(data, "__array__") or hasattr(data, "__array_interface__") or isinstance(data, Sequence)
    if not is_array or isinstance(data, str | bytes) or hasattr(type(data), "columns"):
        hint = " Call its collect() first." if hasattr(data, "collect") else ""
        raise InputError(f"{_WANTED}; got {name}.{hint}")
    try:
        array = np.ma.filled(data.astype(np.float64), np.nan) if np.ma.isMaskedArray(data) else np.asarray(data)
    except ValueError as error:
        raise InputError(f"{_WANTED}; got rows of different lengths.") from error
    if array.ndim == 0 or array.dtype.names:
        raise InputError(f"{_WANTED}; got {'a structured array' if array.ndim else name}.")
    if array.ndim > 2 or array.shape[1:] == (0,):
        raise InputError(f"{_WANTED}; got shape {array.shape}.")
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return array[:, None] if array.ndim == 1 else array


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
