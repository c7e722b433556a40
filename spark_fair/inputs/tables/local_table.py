"""Tables in this process. Nothing here imports Spark or starts a JVM, unless to write to a remote file system."""

import functools
import json
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.errors import InputError
from spark_fair.inputs.tables.portable import SPARK_SCHEMA, for_spark, spark_schema, without_extension
from spark_fair.inputs.tables.table import LABEL, OTHER, SCALAR, SHAPE, VECTOR, Compute, T, Table
from spark_fair.inputs.values import vectors
from spark_fair.inputs.values.points import as_wkb
from spark_fair.inputs.values.spatial import geoparquet_metadata
from spark_fair.settings import Columns

_BATCH_BYTES = 4 << 20
_LEAST_BATCH_ROWS = 256


class ArrowTable(Table):
    """A table whose rows are an Arrow table."""

    def __init__(self, data: pa.Table) -> None:
        self._data: Any = data

    @property
    def columns(self) -> list[str]:
        return self._data.column_names

    def count(self) -> int:
        return len(self._data)

    def project(self, columns: Columns, extra: Sequence[str] = ()) -> list[pa.RecordBatch]:
        others = [*columns.amounts, *extra]
        arrays = [
            *self._features(columns.features if columns.point is None else [columns.point]),
            *map(self._column, others),
        ]
        table = pa.table(arrays, names=[f"c{index}" for index in range(len(arrays))])
        return table.to_batches(max_chunksize=max(_LEAST_BATCH_ROWS, _BATCH_BYTES * len(table) // max(table.nbytes, 1)))

    def fold(
        self,
        columns: Columns,
        function: Callable[[pa.RecordBatch], T],
        merge: Callable[[T, T], T],
        zero: T,
        extra: Sequence[str] = (),
    ) -> T:
        return functools.reduce(merge, map(function, self.project(columns, extra)), zero)

    def with_columns(self, columns: Columns, function: Compute, schema: pa.Schema, extra: Sequence[str] = ()) -> Table:
        batches = [
            pa.RecordBatch.from_arrays(list(function(batch)), schema=schema) for batch in self.project(columns, extra)
        ]
        return self.joined(pa.Table.from_batches(batches, schema))

    def numbered(self, name: str) -> Table:
        return self.joined(pa.table({name: np.arange(self.count())}))

    def without(self, names: Sequence[str]) -> Table:
        return ArrowTable(self._data.drop_columns(list(names))).like(self)

    def write_parquet(self, uri: str) -> None:
        import pyarrow.parquet as pq

        from spark_fair.storage.locating import locate
        from spark_fair.storage.location import LocalLocation

        folder = locate(uri)
        if isinstance(folder, LocalLocation):
            folder.make_folder()
            data = for_spark(self.to_arrow())
            metadata: dict[bytes, Any] = {}
            if (own := spark_schema(data.schema)) is not None:
                metadata[SPARK_SCHEMA] = json.dumps(own)
            if shapes := self.wkb_columns():
                metadata |= geoparquet_metadata(shapes)
            data = data.replace_schema_metadata(metadata or None)
            with open(os.path.join(str(folder), "part-00000.parquet"), "wb") as file:
                pq.write_table(data, file)
        else:
            from spark_fair.engines.spark.session import get_session
            from spark_fair.inputs.tables import spark_table

            spark_table.write_parquet(spark_table.to_frame(self.to_arrow(), get_session()), uri)

    def check_writable(self) -> None:
        for_spark(self.to_arrow())

    def native(self) -> Any:
        return _to_pandas(self._data)

    def to_arrow(self) -> pa.Table:
        return self._data

    @functools.cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.columns)}

    def _column(self, name: str) -> pa.Array | pa.ChunkedArray:
        return self._at((name,) if name in self._positions else self.path(name))

    def _at(self, path: tuple[str, ...]) -> pa.Array | pa.ChunkedArray:
        return functools.reduce(pc.struct_field, ([field] for field in path[1:]), self._whole(path[0]))

    def _fields(self, path: tuple[str, ...]) -> list[str]:
        kind = self._at(path).type
        return [field.name for field in kind] if pa.types.is_struct(kind) else []

    def _whole(self, name: str) -> pa.Array | pa.ChunkedArray:
        return without_extension(self._data.column(name))

    def _features(self, features: Sequence[str]) -> list[pa.Array | pa.ChunkedArray]:
        return [self._column(name) for name in features]

    def joined(self, computed: pa.Table) -> Table:
        """Return this table with further columns, row by row."""
        data = self._data
        for name, column in zip(computed.column_names, computed.columns, strict=True):
            index = data.schema.get_field_index(name)
            data = data.append_column(name, column) if index < 0 else data.set_column(index, name, column)
        return ArrowTable(data).like(self)

    def _kind(self, name: str) -> tuple[str, str]:
        kind = self._column(name).type
        if pa.types.is_dictionary(kind):
            kind = kind.value_type
        if vectors.is_vector(kind):
            return VECTOR if not vectors.is_list(kind) or _is_scalar(kind.value_type) else OTHER, str(kind)
        if pa.types.is_struct(kind) or "binary" in str(kind):
            return SHAPE, str(kind)
        return SCALAR if _is_scalar(kind) else LABEL if pa.types.is_temporal(kind) else OTHER, str(kind)


class PandasTable(ArrowTable):
    """Only the columns that are read go through Arrow, so the others may hold any Python objects."""

    @property
    def columns(self) -> list[str]:
        return [str(name) for name in self._data.columns]

    def native(self) -> Any:
        return self._data

    def to_arrow(self) -> pa.Table:
        return pa.table([_from_pandas(series) for _, series in self._data.items()], names=self.columns)

    def _whole(self, name: str) -> pa.Array | pa.ChunkedArray:
        return _from_pandas(self._data.iloc[:, self._positions[name]])

    def _features(self, features: Sequence[str]) -> list[pa.Array | pa.ChunkedArray]:
        """A run of float columns becomes one vector, which shares the memory of a NumPy array in row order."""
        first = self._positions.get(features[0], 0)
        run = slice(first, first + len(features))
        if len(features) > 1 and self.columns[run] == list(features):
            block = self._data.iloc[:, run]
            if any(all(kind == one for kind in block.dtypes) for one in (np.float32, np.float64)):
                return [pa.FixedSizeListArray.from_arrays(pa.array(block.to_numpy().ravel()), len(features))]
        return super()._features(features)

    def joined(self, computed: pa.Table) -> Table:
        import pandas as pd

        frame = self._data.copy(deep=False)
        for name, column in zip(computed.column_names, computed.columns, strict=True):
            is_nested = pa.types.is_nested(column.type)
            frame[name] = (
                pd.arrays.ArrowExtensionArray(column) if is_nested else _to_pandas(pa.table({name: column}))[name].array
            )
        return PandasTable(frame).like(self)

    def without(self, names: Sequence[str]) -> Table:
        return PandasTable(self._data.drop(columns=list(names))).like(self) if names else self

    def _kind(self, name: str) -> tuple[str, str]:
        kind = self._types[self._positions[name]] if name in self._positions else np.dtype(object)
        return (SCALAR, str(kind)) if kind.kind in "biuf" else super()._kind(name)

    @functools.cached_property
    def _types(self) -> list[Any]:
        return list(self._data.dtypes)


def _is_scalar(kind: pa.DataType) -> bool:
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    return is_number or str(kind) in ("bool", "null", "string", "large_string", "string_view")


def _from_pandas(series: Any) -> pa.Array | pa.ChunkedArray:
    if series.dtype.name == "geometry":
        return as_wkb(np.asarray(series))
    if hasattr(series, "sparse"):
        series = series.sparse.to_dense()
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError) as error:
        if series.dtype.kind not in "Of":
            raise InputError(f"Column {series.name!r} is of type {series.dtype}, which cannot be read.") from error
    if hasattr(series.dropna().iloc[0], "toArray"):  # Spark ML vectors, as `toPandas` leaves them
        return pa.array(series.map(lambda vector: vector.toArray(), na_action="ignore"), from_pandas=True)
    if hasattr(series.dropna().iloc[0], "wkb"):  # Shapely's geometries
        return as_wkb(series.where(series.notna(), None).to_numpy())
    return pa.array(series.map(str, na_action="ignore"), pa.string(), from_pandas=True)


def _to_pandas(table: pa.Table) -> Any:
    """Whole numbers with nulls among them stay whole."""
    import pandas as pd

    nullable = {pa.int32(): pd.Int32Dtype(), pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    needed = {column.type for column in table.columns if column.null_count}
    return table.to_pandas(types_mapper=lambda kind: nullable.get(kind) if kind in needed else None)
