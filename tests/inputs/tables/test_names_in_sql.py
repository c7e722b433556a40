"""Spark fills in `${...}` wherever SQL has it. A user's column keeps its name, and is never taken for another."""

import numpy as np
import pytest

import spark_fair
from spark_fair.inputs.readers.dispatch import open_table
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.values.names import name_sql, text_sql

# Filled in, the second name would be the first.
NAMES = ["x", "x${usd}", "a.b `${env:HOME}` 'ü' \\"]
ROWS = [(float(row), float(row * row % 7), float(row % 3)) for row in range(9)]


def test_names_and_text_come_through_sql_unchanged(spark):
    frame = spark.createDataFrame([(1, 2, 3)], NAMES)
    assert tuple(frame.selectExpr(*map(name_sql, NAMES), *map(text_sql, NAMES)).head()) == (1, 2, 3, *NAMES)
    nested = frame.selectExpr(f"named_struct({text_sql(NAMES[1])}, 4)").toDF(NAMES[2])
    assert nested.selectExpr(name_sql(NAMES[2], NAMES[1])).head()[0] == 4


@pytest.mark.parametrize("padding", [0, 32])
def test_a_frame_with_such_names_is_labelled_as_it_is_locally(spark, padding):
    names = [*NAMES[1:], *(f"zero ${{{index}}}" for index in range(padding))]
    frame = spark.createDataFrame([(*row, *[0.0] * padding) for row in ROWS], [NAMES[0], *names])
    local = spark_fair.fit(frame.toPandas(), 2, 2, features=names, effort=0)
    np.testing.assert_array_equal(spark_fair.fit(frame, 2, 2, features=names, effort=0).centers, local.centers)
    labelled = spark_fair.assign(frame, local).toPandas()
    assert labelled.distance.tolist() == spark_fair.assign(frame.toPandas(), local).distance.tolist()


def test_such_names_are_read_through_an_assembler(spark):
    from pyspark.ml.feature import VectorAssembler

    from spark_fair.ml import FairKCenter

    rows = spark.createDataFrame([row[:2] for row in ROWS], NAMES[:2])
    frame = VectorAssembler(inputCols=rows.columns, outputCol="features").transform(rows)
    model = FairKCenter(k=2, alpha=2, effort=0, distanceCol="distance").fit(frame)
    local = spark_fair.fit(rows.toPandas(), 2, 2, effort=0)
    np.testing.assert_array_equal(model.clusterCenters(), local.centers)
    assert max(row.distance for row in model.transform(frame).collect()) == pytest.approx(local.cost)


@pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
def test_a_catalog_table_keeps_such_columns_and_is_never_taken_for_another(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = spark.createDataFrame(ROWS, [*NAMES[:2], "w"])
    asked = {"features": NAMES[:2], "effort": 0, "output": "runs/{date}", "accept": "unfilled-placeholder"}
    try:
        spark_fair.run(frame, 2, run_date="2026-03-01", table="`priced`", **asked)
        with pytest.raises(spark_fair.InputError, match="use another table"):
            spark_fair.run(frame.limit(4), 2, run_date="2026-03-02", table="`priced${usd}`", **asked)
        with pytest.raises(spark_fair.InputError, match="use another table"):
            open_table(Source("`priced${usd}`", "table"), "spark", lambda: spark)
        assert sorted(tuple(row)[:2] for row in spark.table("priced").collect()) == [row[:2] for row in ROWS]
    finally:
        spark.sql("drop table if exists priced")
