"""Whatever a caller holds, as a `Table`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.tables.frames.local import ArrowTable, PandasTable
from spark_fair.tables.frames.portable import retyped
from spark_fair.tables.frames.table import Table
from spark_fair.tables.values.spatial import Spatial, spatial_of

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
        from spark_fair.tables.frames.spark import SparkTable

        return SparkTable(data)

    import pandas as pd

    if isinstance(data, pd.DataFrame):
        table = PandasTable(data)
        if ("geopandas.geodataframe", "GeoDataFrame") in kinds and hasattr(data, "geometry"):
            table.spatial = Spatial(str(data.geometry.name), data.crs)
        return table
    if ("geopandas.geoseries", "GeoSeries") in kinds:
        return as_table(data.to_frame(data.name or "geometry").set_geometry(data.name or "geometry"))
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
        if pa.types.is_struct((stream := pa.chunked_array(data)).type):
            return _from_arrow(pa.table(stream.flatten(), [field.name for field in stream.type]))
        data = stream.to_numpy()
    array = _as_matrix(data)
    table = PandasTable(pd.DataFrame(array, columns=[f"x{index}" for index in range(array.shape[1])], copy=False))
    table.is_array = True
    return table


def on_spark(table: Table, session: Any) -> Table:
    """`session` is called only if the table is not there yet."""
    if not isinstance(table, ArrowTable):
        return table
    from spark_fair.tables.frames.spark import SparkTable

    return SparkTable.from_arrow(table.to_arrow(), session()).like(table)


def _from_arrow(data: pa.Table) -> Table:
    """Few of Arrow's functions take the views in which Polars holds text."""
    plain = pa.schema(field.with_type(retyped(field.type, _without_views)) for field in data.schema)
    table = ArrowTable(data if plain.types == data.schema.types else data.cast(plain))
    table.spatial = spatial_of(data.schema.metadata)
    return table


def _without_views(kind: pa.DataType) -> pa.DataType:
    return {"string_view": pa.large_string(), "binary_view": pa.large_binary()}.get(str(kind), kind)


def _as_matrix(data: Any) -> np.ndarray:
    name = f"{type(data).__module__.partition('.')[0]}.{type(data).__name__}".removeprefix("builtins.")
    if name.startswith("scipy.") and hasattr(data, "toarray"):
        if (size := int(np.prod(data.shape, dtype=object)) * 8) > MAX_SPARSE_BYTES:
            raise InputError(
                f"A sparse matrix is made dense, and this one would take {size >> 30:,} GB where the limit is "
                f"{MAX_SPARSE_BYTES >> 30} GB. Reduce it first, as with TruncatedSVD."
            )
        data = data.toarray(order="C")
    is_array = hasattr(data, "__array__") or hasattr(data, "__array_interface__") or isinstance(data, Sequence)
    if not is_array or isinstance(data, str | bytes) or hasattr(type(data), "columns"):
        raise InputError(f"{_WANTED}; got {name}." + " Call its collect() first." * hasattr(data, "collect"))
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
