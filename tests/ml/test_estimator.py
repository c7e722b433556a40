import numpy as np
import pytest
from chispa import assert_df_equality
from pyspark.ml.clustering import KMeans
from pyspark.ml.evaluation import ClusteringEvaluator
from pyspark.ml.functions import vector_to_array
from pyspark.ml.linalg import DenseVector, SparseVector, Vectors
from pyspark.sql import functions as F
from scipy.spatial.distance import cdist

import spark_fair
from spark_fair import InputError, SparkFairWarning
from spark_fair.ml import FairKCenter, FairKCenterModel


@pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
@pytest.mark.parametrize("kind", [KMeans, FairKCenter])
def test_code_written_for_kmeans_runs(kind, frame, points):
    estimator = kind(k=2, seed=4, maxIter=5).setK(3).setPredictionCol("group").setTol(0.1)
    model = estimator.fit(frame)
    predicted = model.transform(frame)
    groups = [row.group for row in predicted.collect()]
    assert predicted.columns == [*frame.columns, "group"] and dict(predicted.dtypes)["group"] == "int"
    assert groups == cdist(points, model.clusterCenters()).argmin(axis=1).tolist()
    assert model.predict(Vectors.dense(points[60])) == groups[60]
    assert (model.getK(), model.getSeed(), model.getDistanceMeasure(), model.uid) == (3, 4, "euclidean", estimator.uid)
    summary = model.summary
    assert model.hasSummary and (summary.k, summary.featuresCol, summary.predictionCol) == (3, "features", "group")
    assert summary.clusterSizes == np.bincount(groups).tolist() and summary.cluster.columns == ["group"]
    assert summary.trainingCost > 0 and summary.numIter > 0
    assert ClusteringEvaluator(predictionCol="group").evaluate(summary.predictions) > 0.9


def test_mixed_vectors_give_the_centers_of_the_array(frame, points, model):
    assert {type(row.features) for row in frame.collect()} == {DenseVector, SparseVector}
    wanted = spark_fair.fit(points, 3, 2, effort=0)
    np.testing.assert_array_equal(model.clusterCenters(), wanted.centers)
    assert (model.summary.trainingCost, model.summary.result.fairness) == (wanted.cost, wanted.fairness)
    gaps = [row.gap for row in model.transform(frame).collect()]
    np.testing.assert_allclose(gaps, cdist(points, wanted.centers).min(axis=1))


@pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
def test_only_so_many_centers_are_new(frame, points):
    today = points[:3] + 0.5
    model = FairKCenter(k=3, alpha=float("inf"), compare=today.tolist(), maxOpened=1).fit(frame)
    assert (cdist(model.clusterCenters(), today).min(axis=1) > 0).sum() == 1
    with pytest.raises(InputError, match=r"maxOpened counts .* compare"):
        FairKCenter(k=3, maxOpened=1).fit(frame)


def test_each_param_reaches_the_fit(frame, points):
    shared = {"scale": "standard", "algorithm": "fast", "epsilon": 0.3, "delta": 0.2, "seed": 9, "effort": 0}
    shared |= {"engine": "local", "stability": 0.2, "alpha": 3.0}
    estimator = FairKCenter(featuresCol="a.b", weightCol="w", distanceMeasure="cosine", workingSet=99, **shared)
    estimator.setFixedCenters([Vectors.dense(points[0] + 1)]).setOnInvalid("drop")
    model = estimator.fit(frame.select(vector_to_array("features").alias("a.b"), "w"), {estimator.k: 4})
    others = {"metric": "angular", "working_set": 99, "on_invalid": "drop", "fixed_centers": points[:1] + 1}
    wanted = spark_fair.fit(points, 4, weight=np.arange(150) % 4, **shared, **others)
    assert model.summary.result.settings == wanted.settings and estimator.getK() == 2
    np.testing.assert_array_equal(model.clusterCenters(), wanted.centers)


def test_transform_is_lazy_and_leaves_other_columns_alone(spark, frame, model):
    odd = frame.select(
        F.col("features"),
        F.col("features").alias("other vector"),
        F.col("x0").alias("a.b", metadata={"note": "kept"}),
        F.create_map(F.lit("k"), F.struct(F.col("w"))).alias("`map`"),
        F.expr("make_dt_interval(1, 2)").alias("twin"),
        F.col("x1").cast("decimal(30, 12)").alias("twin"),
        F.to_date(F.lit("1500-01-03")).alias("c0"),
    )
    jobs = spark.sparkContext.statusTracker().getJobIdsForGroup
    before = jobs()
    result = model.transform(odd, {model.predictionCol: "the.cluster"})
    assert jobs() == before
    assert result.schema.fields[:-2] == odd.schema.fields and result.columns[-2:] == ["the.cluster", "gap"]
    assert [row[:-2] for row in result.collect()] == [tuple(row) for row in odd.collect()]


def test_vectors_from_parquet_are_transformed_also_as_a_stream_which_cannot_be_fitted(spark, frame, model, tmp_path):
    static = frame.select("x0", "features")
    static.write.parquet(str(tmp_path / "in"))
    stream = spark.readStream.schema(static.schema).parquet(str(tmp_path / "in"))
    writer = model.transform(stream).writeStream.option("checkpointLocation", str(tmp_path / "state"))
    writer.trigger(availableNow=True).start(str(tmp_path / "out"), format="parquet").awaitTermination()
    streamed, wanted = (
        spark.read.parquet(str(tmp_path / "out")),
        model.transform(spark.read.parquet(str(tmp_path / "in"))),
    )
    assert wanted.count() == 150
    assert_df_equality(streamed.drop("features"), wanted.drop("features"), ignore_row_order=True, ignore_nullable=True)
    with pytest.raises(InputError, match="static DataFrame"):
        FairKCenter().fit(stream)


def test_an_unusable_row_fails_the_pass_or_gets_no_prediction(spark, model):
    rows = spark.createDataFrame([([20.0, 0.0, 0.0, 0.0, 0.0, 0.0],), (None,)], "features array<double>")
    with pytest.raises(Exception, match="'features' is null or empty"):
        model.transform(rows).collect()
    lenient = model.copy().setOnInvalid("drop").setDistanceCol(None)
    assert [row[1:] for row in lenient.transform(rows).collect()] == [(model.predict([20, 0, 0, 0, 0, 0]),), (None,)]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"featuresCol": "featurs"}, "Did you mean 'features'"),
        ({"predictionCol": "X0"}, "already has a column 'x0'.*predictionCol"),
        ({"distanceCol": "prediction"}, "name of its own.*distanceCol"),
        ({"distanceMeasure": "precomputed"}, "distanceMeasure must be one of"),
        ({"k": 0}, "k must be"),
    ],
)
def test_a_mistake_is_named_before_any_job(spark, frame, params, message):
    jobs = spark.sparkContext.statusTracker().getJobIdsForGroup
    before = jobs()
    with pytest.raises(InputError, match=message):
        FairKCenter(**params).fit(frame)
    assert jobs() == before


def test_an_unknown_param_fails_and_one_of_kmeans_warns():
    with pytest.raises(TypeError, match="no param 'alfa'"):
        FairKCenter(alfa=2)
    with pytest.warns(SparkFairWarning, match="maxIter"):
        FairKCenter(maxIter=3)


def test_every_param_has_a_getter_and_a_setter():
    for param in FairKCenter().params:
        name, estimator = param.name[0].upper() + param.name[1:], FairKCenter()
        value = next(value for value in ([[3.0]], [3.0], ["text"], "text", 3, True) if converts(param, value))
        assert getattr(getattr(estimator, f"set{name}")(value), f"get{name}")() == value
        assert [held for held in estimator.params if estimator.isSet(held)] == [estimator.getParam(param.name)]


def converts(param, value):
    try:
        return param.typeConverter(value) == value
    except TypeError:
        return False


def test_any_model_can_be_wrapped(points):
    fit = spark_fair.fit(points, 4, metric="manhattan", effort=0)
    model = FairKCenterModel(fit.model)
    assert (model.getK(), model.getDistanceMeasure(), model.numFeatures, model.hasSummary) == (4, "manhattan", 6, False)
    assert [model.predict(center) for center in fit.centers] == [0, 1, 2, 3]
    with pytest.raises(InputError, match="shape"):
        model.predict([1, 2])
