"""Reading the columns behind VectorAssembler must give what reading its vectors gives."""

import numpy as np
import pytest
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import functions as F
from scipy.spatial.distance import cdist

from spark_fair import InputError
from spark_fair.engines.spark.assembler import assembled_columns
from spark_fair.ml import FairKCenter

NAMES = ["y", "x", "n"]


@pytest.fixture(scope="module")
def plain(spark):
    rows = [(i, float(i % 7), float(i * i % 11) / 3, i % 3) for i in range(40)]
    return spark.createDataFrame(rows, "id int, x float, y double, n long").localCheckpoint()


def assembled(frame, names=NAMES, **more):
    return VectorAssembler(inputCols=names, outputCol="features", **more).transform(frame)


@pytest.mark.parametrize(
    "step",
    [
        lambda frame: frame,
        lambda frame: frame.filter("id > 3").withColumn("other", F.lit(1)).repartition(3),
        lambda frame: frame.select("features", "n", "x", "y").orderBy("x").limit(30),
    ],
)
def test_the_columns_are_found_in_their_order_behind_steps_that_keep_rows_whole(plain, step):
    assert assembled_columns(step(assembled(plain)), "features") == NAMES


CHANGES = {
    "dropped": lambda frame: frame.drop("x"),
    "replaced": lambda frame: frame.withColumn("x", -F.col("x")),
    "swapped": lambda frame: frame.select(F.col("x").alias("y"), F.col("y").alias("x"), "n", "features"),
    "doubled": lambda frame: frame.select("*", (F.col("id") * 2.0).alias("x")),
    "united": lambda frame: frame.union(frame.withColumn("x", F.col("x") + 100)),
    "joined": lambda frame: frame.drop("x").join(frame.select((39 - F.col("id")).alias("id"), "x"), "id"),
    "grouped": lambda frame: frame.groupBy(*NAMES[1:]).agg(F.max("y").alias("y"), F.min("features").alias("features")),
}


@pytest.mark.parametrize("change", CHANGES)
def test_columns_that_may_differ_from_the_vectors_are_not_used(plain, change):
    assert assembled_columns(CHANGES[change](assembled(plain)), "features") is None


def test_an_assembler_of_vectors_is_not_seen_through(plain):
    nested = assembled(assembled(plain).withColumnRenamed("features", "inner"), ["inner", "id"])
    assert assembled_columns(nested, "features") is None


def test_the_fit_and_the_labels_are_those_of_the_vectors(plain):
    frame = assembled(plain)
    vectors = frame.localCheckpoint()
    assert assembled_columns(vectors, "features") is None
    estimator = FairKCenter(k=3, alpha=2, effort=0, distanceCol="gap")
    model = estimator.fit(frame)
    np.testing.assert_array_equal(model.clusterCenters(), estimator.fit(vectors).clusterCenters())
    rows = model.transform(frame).collect()
    table = cdist([row.features.toArray() for row in rows], model.clusterCenters())
    np.testing.assert_allclose([row.gap for row in rows], table.min(axis=1))


def test_a_null_that_the_assembler_keeps_is_an_invalid_row(plain):
    frame = assembled(plain.withColumn("y", F.expr("if(id = 5, null, y)")), handleInvalid="keep")
    with pytest.raises(InputError, match="features"):
        FairKCenter(k=3, alpha=2, effort=0).fit(frame)
    assert FairKCenter(k=3, alpha=2, effort=0, onInvalid="drop").fit(frame).summary.result.total_weight == 39
