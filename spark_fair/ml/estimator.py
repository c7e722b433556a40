"""The estimator and its model. Saved pipelines record their `__module__`, so it stays `spark_fair.ml`."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from pyspark import ml
from pyspark.ml.util import DefaultParamsReadable, DefaultParamsWritable, MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import DataFrame

from spark_fair.api import fit
from spark_fair.core.notes import taking_notes
from spark_fair.core.spelling import PARAMS, spelled_as
from spark_fair.errors import InputError, MissingInputError, SparkFairWarning
from spark_fair.inputs.doubting import check_names
from spark_fair.inputs.places.earlier_centers import check_kind
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.inputs.values.names import check_free, quoted
from spark_fair.ml.params import KMEANS_ONLY, SETTINGS, FairKCenterParams, add_setters, own_params
from spark_fair.ml.persistence import ModelReader, ModelWriter, ParamsReader, ParamsWriter, read_saved
from spark_fair.model import Model
from spark_fair.request import accepted_names
from spark_fair.results.labels import label
from spark_fair.results.result import FitResult
from spark_fair.settings import AUTO, DECLARED, Columns
from spark_fair.storage.centers_file import second_columns
from spark_fair.storage.model_format import model_from_json

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from spark_fair.ml.keywords import EstimatorParams


class FairKCenter(ml.Estimator["FairKCenterModel"], FairKCenterParams, DefaultParamsReadable, DefaultParamsWritable):
    """Chooses k rows as centers, so that each row has one within `alpha` fair radii and the largest distance is small.

    `objective="squares"` makes it a fair k-means, and `objective`, `slack`, `distanceLimit` and `k="auto"` set the
    other goals of `spark_fair.fit`.

    Params are given by keyword, and `explainParams()` lists them. Those that tune KMeans' own iteration, such as
    `maxIter`, are accepted with a warning and have no effect.

    >>> model = FairKCenter(k=20, alpha=1.2, weightCol="population").fit(frame)
    >>> model.transform(frame).groupBy("prediction").count()
    """

    __module__ = "spark_fair.ml"

    def __init__(self, **params: Unpack[EstimatorParams]) -> None:
        super().__init__()
        self.setParams(**params)

    def setParams(self, **params: Unpack[EstimatorParams]) -> FairKCenter:  # type: ignore[override]
        """Set params by name, and return this instance. None puts a param back to its default."""
        for name in KMEANS_ONLY:
            if params.get(name) is not None:
                message = f"{name} tunes KMeans and has no effect here. effort sets how hard FairKCenter searches."
                warnings.warn(message, SparkFairWarning, stacklevel=3)
        return super().setParams(**params)

    def write(self) -> MLWriter:
        return ParamsWriter(self)

    @classmethod
    def read(cls) -> Any:
        return ParamsReader(cls)

    @spelled_as(PARAMS)
    def _fit(self, dataset: DataFrame) -> FairKCenterModel:
        added = {"cluster_column": self.getPredictionCol(), "distance_column": self.getDistanceCol() or None}
        if self.getOutliers():
            added["outlier_column"] = self.getOutlierCol() or None
        check_free(dataset.columns, **added)
        if dataset.isStreaming:
            raise InputError("A fit needs all its rows at once. Fit a static DataFrame, then transform the stream.")
        weight = self.getWeightCol() if self.isDefined("weightCol") else None
        settings = {name: self.getOrDefault(param) for param, name in SETTINGS.items()}
        if not self.isSet("alpha") and settings["alpha"] == AUTO:  # a stored estimator may have another default
            settings["alpha"] = None
        result = fit(
            dataset,
            features=self.getFeaturesCol(),
            weight=weight or None,
            demand=self.getDemandCol() or None,
            within=self.getWithin(),
            backup=self.getBackup(),
            metric=self._metric(),
            sites=self.getSites(),
            fixed_centers=self.getFixedCenters(),
            compare=self.getCompare(),
            previous=self._previous_model(dataset),
            accept=self.getAccept(),
            **settings,
        )
        model = self._copyValues(FairKCenterModel(result.model))
        if self.getK() == AUTO:
            model._set(k=result.k)
        model._resetUid(self.uid)  # as in Spark, so that the estimator's params can be passed to transform
        model._summary = FairKCenterSummary(
            result, model.transform(dataset), self.getFeaturesCol(), self.getPredictionCol()
        )
        return model

    def _previous_model(self, dataset: DataFrame) -> Model | None:
        """Return the model that `previous` holds or names, or None if there is none yet, as on a first night."""
        previous = self.getPrevious()
        if not previous:
            return None
        if previous.startswith('{"format"'):
            return model_from_json(previous, "in the param previous")
        try:
            return read_saved(previous, dataset.sparkSession)
        except MissingInputError:
            warnings.warn(f"{previous} holds no model yet, so this fit starts afresh.", SparkFairWarning, stacklevel=5)
            return None


add_setters(FairKCenter, [*own_params(), "weightCol"])


class FairKCenterModel(ml.Model, FairKCenterParams, MLReadable["FairKCenterModel"], MLWritable):
    """Gives each row its nearest center. Ties go to the lower cluster.

    Under capacities, a fitted row gets the center that the fit gave it, and any other the least distance plus toll.

    `model` is the `spark_fair.Model` within, and any such model can be wrapped. `load` also reads the output folder
    of `spark-fair fit`, and the command line reads the folder that `save` writes.
    """

    __module__ = "spark_fair.ml"

    def __init__(self, model: Model) -> None:
        super().__init__()
        check_kind(model, "euclidean")
        self.model = model
        self._summary: FairKCenterSummary | None = None
        self._setDefault(k=len(model.centers), distanceMeasure=model.geometry.metric, scale=model.geometry.scale)

    def clusterCenters(self) -> list[np.ndarray]:
        """The centers, in the units of the features. Each is a row of the data, a site or a fixed center."""
        return list(self.model.centers.copy())

    @property
    def numFeatures(self) -> int:
        return self.model.centers.shape[1]

    def predict(self, value: Any) -> int:
        """The cluster of one vector, or list of coordinates."""
        point = value.toArray() if hasattr(value, "toArray") else value
        return int(self.model.nearest(np.asarray([point]))[0][0])

    @property
    def hasSummary(self) -> bool:
        """True after a fit, and False after a load."""
        return self._summary is not None

    @property
    def summary(self) -> FairKCenterSummary:
        if self._summary is None:
            raise RuntimeError("This model has no training summary: it was loaded, not fitted.")
        return self._summary

    def write(self) -> MLWriter:
        return ModelWriter(self, self.model)

    @classmethod
    def read(cls) -> MLReader[FairKCenterModel]:
        return ModelReader(cls)

    @spelled_as(PARAMS)
    def _transform(self, dataset: DataFrame) -> DataFrame:
        table = as_table(dataset)
        columns = Columns((self.getFeaturesCol(),))
        taken = [*dataset.columns, self.getPredictionCol(), self.getDistanceCol() or "", self.getOutlierCol() or ""]
        with taking_notes(accepted_names(self.getAccept())):
            check_names(table, columns, self.model.geometry.metric, self.model)
            return label(
                table,
                self.model,
                columns,
                cluster_column=self.getPredictionCol(),
                distance_column=self.getDistanceCol() or None,
                outlier_column=self.getOutlierCol() or None,
                on_invalid=DECLARED["on_invalid"].domain.checked("on_invalid", self.getOnInvalid()),
                second=second_columns(taken) if self.getBackup() else (),
                is_unscreened=True,
            ).native()

    def __repr__(self) -> str:
        measure = self.model.geometry.metric
        count = len(self.model.centers)
        return f"FairKCenterModel: uid={self.uid}, k={count}, distanceMeasure={measure}, numFeatures={self.numFeatures}"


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
