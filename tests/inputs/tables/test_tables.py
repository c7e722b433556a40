import operator

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_fair.errors import InputError
from spark_fair.inputs.tables.failures import translate_errors
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values.tally import Tally
from spark_fair.settings import Columns

POINTS = np.array([[1.0, 0.0, 3.0, 0.0], [0.0, 0.0, 6.0, 0.0], [7.0, 8.0, 9.0, 2.0]])


def tally(data, *features):
    table = as_table(data)
    columns = table.resolve(Columns(features or tuple(table.columns)))
    decoder = table.decoder(columns)
    return table.fold(columns, lambda batch: decoder(batch).tally, operator.add, Tally())


@pytest.mark.parametrize(
    "data",
    [
        POINTS.tolist(),
        np.asfortranarray(POINTS),
        POINTS.astype(">f8"),
        POINTS.astype(np.float32),
        POINTS.astype(np.float16),
        POINTS.astype(np.uint8),
        POINTS.astype(str),
        pd.DataFrame(POINTS, index=[5, 5, 1]).astype({0: "Int64", 1: "category", 2: object}),
        pd.DataFrame({"a": [1, "0", 7.0], "b": pd.arrays.SparseArray(POINTS[:, 1]), "c": POINTS[:, 2], "d": [0, 0, 2]}),
        pd.DataFrame({"v": list(POINTS)}),
        pa.table({"v": pa.array(POINTS.tolist(), pa.large_list(pa.int16()))}),
        pa.table({"v": pa.FixedShapeTensorArray.from_numpy_ndarray(POINTS)}),
    ],
    ids=lambda data: type(data).__name__,
)
def test_every_container_gives_the_same_numbers(data):
    assert tally(data) == tally(POINTS)


def test_spark_columns_arrays_and_ml_vectors_give_the_same_numbers(spark, tmp_path, read_local):
    from pyspark.ml.feature import VectorAssembler

    rows = ", ".join(str(tuple(row)) for row in POINTS.tolist())
    frame = spark.sql(f"select *, array(float(a), b, c, d) as list from values {rows} t(a, b, c, d)")
    frame = VectorAssembler(inputCols=list("abcd"), outputCol="vector").transform(frame).coalesce(1)
    assert {type(row.vector).__name__ for row in frame.collect()} == {"DenseVector", "SparseVector"}
    for features in ("abcd", ("list",), ("vector",)):
        assert tally(frame, *features) == tally(POINTS)
    frame.write.parquet(str(tmp_path / "out"))
    assert tally(read_local(tmp_path / "out"), "vector") == tally(POINTS)
    assert tally(pd.DataFrame({"vector": [row.vector for row in frame.collect()]})) == tally(POINTS)


def test_many_partitions_are_merged_on_the_executors(spark, monkeypatch):
    monkeypatch.setattr("spark_fair.engines.spark.adapter.COLLECTED_PARTITIONS", 1)
    assert tally(spark.range(0, 300, 1, 2)) == tally(np.arange(300))


def test_decoded_points_are_a_copy_in_row_order():
    table = as_table(POINTS)
    columns = Columns(tuple(table.columns))
    points = table.decoder(columns)(table.project(columns)[0]).points
    assert points.flags.c_contiguous
    assert points.flags.writeable
    assert not np.shares_memory(points, POINTS)


def test_masked_entries_are_invalid():
    assert tally(np.ma.masked_equal(POINTS, 6)).usable == 2


@pytest.mark.parametrize("data", ["towns.csv", None, [[1, 2], [3]], np.zeros((2, 2, 2)), np.zeros((2, 0))])
def test_what_is_no_table_is_refused(data):
    with pytest.raises(InputError, match="The data must be"):
        as_table(data)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (Columns(("day",)), "column 'day' is of type"),
        (Columns(("x", "v")), "several features.*'v'"),
        (Columns(("x",), weight="v"), "The weight.*'v'"),
        (Columns(("x",), id="v"), "The id.*'v'"),
        (Columns(("x", "X")), "feature 2 times"),
        (Columns(("twin",)), "names 2 columns"),
    ],
)
def test_unfit_columns_are_refused_before_any_job(spark, columns, message):
    local = pd.DataFrame([[1.0, [1.0], pd.Timestamp(0), 1, 2]], columns=["x", "v", "day", "twin", "twin"])
    frame = spark.sql("select 1d as x, array(1d) as v, current_date() as day, 1 as twin, raise_error('ran') as twin")
    for data in (local, frame):
        with pytest.raises(InputError, match=message):
            as_table(data).resolve(columns)


def test_cached_releases_only_what_it_persisted(spark):
    frame = spark.range(3)
    with pytest.raises(KeyError), as_table(frame).cached() as table:
        assert table.native().storageLevel.useMemory
        raise KeyError
    assert not frame.storageLevel.useMemory
    with as_table(frame.cache()).cached():
        pass
    assert frame.storageLevel.useMemory
    frame.unpersist()


def test_a_failure_that_is_not_the_inputs_passes_untranslated(spark):
    with pytest.raises(Exception, match="something else") as raised, translate_errors():
        spark.sql("select raise_error('something else')").collect()
    assert not isinstance(raised.value, InputError)
