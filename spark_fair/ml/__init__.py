"""Individually fair k-center as a `pyspark.ml` estimator, to use in place of `KMeans`."""

from spark_fair.ml.estimator import FairKCenter, FairKCenterModel, FairKCenterSummary

__all__ = ["FairKCenter", "FairKCenterModel", "FairKCenterSummary"]
