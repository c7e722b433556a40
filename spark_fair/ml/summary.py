"""What a fit of the estimator leaves to look at."""

from functools import cached_property

from pyspark.sql import DataFrame

from spark_fair.inputs.values.names import quoted
from spark_fair.results.result import FitResult


class FairKCenterSummary:
    """The attributes of `KMeansSummary`, and `result` with the fairness and the bounds.

    `trainingCost` is the largest distance, under every objective. `meanDistance`, `objectiveValue` and
    `objectiveBound` are the figures of `result` with those names. `numIter` counts the passes over the data.
    """

    def __init__(self, result: FitResult, predictions: DataFrame, featuresCol: str, predictionCol: str) -> None:
        self.result = result
        self.predictions = predictions
        self.featuresCol = featuresCol
        self.predictionCol = predictionCol
        self.k = len(result.centers)
        self.trainingCost = result.cost
        self.meanDistance = result.mean_distance
        self.objectiveValue = result.objective_value
        self.objectiveBound = result.objective_bound
        self.numIter = sum(stage.passes for stage in result.stages.values())

    @property
    def cluster(self) -> DataFrame:
        """The prediction column alone."""
        return self.predictions.select(quoted(self.predictionCol))

    @cached_property
    def clusterSizes(self) -> list[int]:
        """The rows of each cluster. The first use runs a Spark job."""
        counts = {row[0]: row[1] for row in self.cluster.toDF("cluster").groupBy("cluster").count().collect()}
        return [counts.get(cluster, 0) for cluster in range(self.k)]
