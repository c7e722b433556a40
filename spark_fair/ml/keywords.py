"""The keywords of the estimator with their types, for type checkers. A test holds them to its params."""

import os
from collections.abc import Iterable
from typing import Any, Literal, TypedDict

from pyspark.ml import Transformer
from pyspark.sql import DataFrame

from spark_fair.model import Model
from spark_fair.results.result import FitResult

_Places = DataFrame | Iterable[Any]


class EstimatorParams(TypedDict, total=False):
    """What `FairKCenter` and its `setParams` take. None puts a param back to its default."""

    k: int | Literal["auto"] | None
    alpha: float | Literal["auto"] | None
    objective: str | None
    slack: float | None
    distanceLimit: float | None
    within: float | Iterable[float] | None
    backup: bool | None
    outliers: float | None
    capacity: float | None
    capacityCol: str | None
    balance: float | None
    minLoad: float | None
    minLoadCol: str | None
    demandCol: str | None
    distanceMeasure: str | None
    scale: str | None
    sites: _Places | None
    fixedCenters: _Places | None
    compare: _Places | None
    maxOpened: int | None
    previous: Transformer | FitResult | Model | str | os.PathLike[str] | None
    stability: float | None
    effort: int | None
    timeLimit: float | None
    seed: int | None
    algorithm: str | None
    sample: str | None
    epsilon: float | None
    delta: float | None
    engine: str | None
    workingSet: int | None
    scratch: str | None
    onInvalid: str | None
    accept: str | Iterable[str] | None
    featuresCol: str | None
    weightCol: str | None
    predictionCol: str | None
    distanceCol: str | None
    outlierCol: str | None
    # These tune KMeans' own iteration, and have no effect.
    maxIter: int | None
    tol: float | None
    initMode: str | None
    initSteps: int | None
    solver: str | None
    maxBlockSizeInMB: float | None
