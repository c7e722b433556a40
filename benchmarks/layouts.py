"""The forms in which a user hands the same points to an estimator."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as sql

LAYOUTS = ("dense", "sparse", "mixed", "arrays", "columns")


def frame_of(spark: SparkSession, path: Path, features: list[str], weight: str | None, layout: str) -> DataFrame:
    """Read a Parquet folder, and add the column "features". Nothing is cached.

    "dense" and "columns" give the output of VectorAssembler. Since that makes sparse vectors only of rows that are
    mostly zeros, "sparse" and "mixed" read a copy in which every row, or every second one, is stored as sparse.
    """
    frame = spark.read.parquet(str(path))
    is_array = frame.schema[features[0]].dataType.typeName() == "array"
    if layout == "arrays":
        # KMeans refuses an array whose type allows nulls.
        values = F.col(features[0]) if is_array else F.array(*features)
        return frame.withColumn("features", F.transform(values, lambda value: F.coalesce(value, F.lit(np.nan))))
    if is_array or layout in ("sparse", "mixed"):
        fields = [sql.StructField("features", VectorUDT()), *([frame.schema[weight]] if weight else [])]
        return spark.read.schema(sql.StructType(fields)).parquet(str(_copy_as_vectors(path, features, weight, layout)))
    return VectorAssembler(inputCols=features, outputCol="features").transform(frame)


def _copy_as_vectors(path: Path, features: list[str], weight: str | None, layout: str) -> Path:
    copy = path.with_name(f"{path.name}_{layout}_vectors")
    if not (copy / "_SUCCESS").exists():
        copy.mkdir(exist_ok=True)
        for file in sorted(path.glob("*.parquet")):
            table = pq.read_table(file)
            points = np.column_stack([_numbers(table[name].combine_chunks()) for name in features])
            rows = np.arange(len(points))
            is_sparse = rows % 2 == 0 if layout == "mixed" else np.full(len(rows), layout == "sparse")
            columns = {"features": _vectors(points, is_sparse)} | ({weight: table[weight]} if weight else {})
            pq.write_table(pa.table(columns), copy / file.name, 100_000)
        (copy / "_SUCCESS").touch()
    return copy


def _numbers(column: pa.Array) -> np.ndarray:
    flat = column.flatten() if pa.types.is_nested(column.type) else column
    return flat.to_numpy().astype(np.float64).reshape(len(column), -1)


def _vectors(points: np.ndarray, is_sparse: np.ndarray) -> pa.StructArray:
    """Return the points as Spark stores its ML vectors."""
    count, width = points.shape
    sparse_ends = np.append(0, np.cumsum(is_sparse * width))
    axes = np.tile(np.arange(width, dtype=np.int32), is_sparse.sum())
    fields = {
        "type": pa.array(~is_sparse).cast(pa.int8()),
        "size": pa.array(np.full(count, width, np.int32), mask=~is_sparse),
        "indices": pa.ListArray.from_arrays(sparse_ends, axes, mask=pa.array(~is_sparse)),
        "values": pa.ListArray.from_arrays(np.arange(count + 1) * width, points.ravel()),
    }
    return pa.StructArray.from_arrays(list(fields.values()), list(fields))
