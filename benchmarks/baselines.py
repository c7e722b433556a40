"""Our fits beside three other ways to choose k centers: MLlib's KMeans, farthest-first and the rule of Jung et al.

python -m benchmarks.baselines glosses.parquet K ALPHA      compares them on the output of `benchmarks.embed`
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

import spark_fair
from spark_fair.engines.rows import Rows
from spark_fair.engines.threads import on_all_cores
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.scans import farthest_first, greedy_scan
from spark_fair.kernels.space import Space
from spark_fair.passes.measures import needed_weight, ratios
from spark_fair.radii.estimator import RadiusEstimator


def gonzalez(space: Space, points: np.ndarray, k: int) -> np.ndarray:
    """Plain k-center, from the first row on."""
    count = len(points)
    return farthest_first(space, leaves_of(space, points), np.full(count, np.inf), np.ones(count), np.arange(count), k)


def jung(space: Space, points: np.ndarray, radii: np.ndarray, k: int) -> np.ndarray:
    """The greedy rule of Jung, Kannan and Lutz: by rising fair radius, open a row with no center within a·r of it.

    a = 2 opens at most k rows. Bisection finds about the least a that does.
    """
    leaves = leaves_of(space, points)
    order = np.argsort(radii, kind="stable")
    none = np.zeros(len(points))
    low = 0.0
    high = 2.0
    for _ in range(20):
        middle = (low + high) / 2
        is_few = len(greedy_scan(space, leaves, order, middle * radii, none, k)) <= k
        low, high = (low, middle) if is_few else (middle, high)
    return greedy_scan(space, leaves, order, high * radii, none, k)


def mllib_k_means(points: np.ndarray, weights: np.ndarray, k: int) -> np.ndarray:
    """Run MLlib's KMeans with its defaults on embedded points. Returns its means, which need not be rows."""
    from pyspark.ml.clustering import KMeans
    from pyspark.ml.functions import array_to_vector
    from pyspark.sql import SparkSession

    spark = SparkSession.builder.master("local[2]").config("spark.driver.memory", "4g").getOrCreate()
    spark.conf.set("spark.sql.execution.arrow.pyspark.enabled", "true")
    frame = spark.createDataFrame(pd.DataFrame({"features": list(points), "weight": weights}))
    frame = frame.withColumn("features", array_to_vector("features"))
    return np.array(KMeans(k=k, weightCol="weight", seed=0).fit(frame).clusterCenters())


def compare(frame: pd.DataFrame, raw: np.ndarray, k: int, alpha: float | str, **columns: Any) -> None:
    """Print each method's figures, exact over all rows. `raw` holds the frame's coordinates."""
    fits = {
        "default": spark_fair.fit(frame, k, alpha, **columns),
        "squares": spark_fair.fit(frame, k, alpha, objective="squares", **columns),
        "squares, alpha inf": spark_fair.fit(frame, k, np.inf, objective="squares", **columns),
        "effort 0": spark_fair.fit(frame, k, alpha, effort=0, **columns),
    }
    geometry = fits["default"].model.geometry
    rows = Rows.of(raw, frame[columns["weight"]].to_numpy(float) if "weight" in columns else None)
    space = geometry.space
    points = geometry.embed(rows.raw)
    exact = RadiusEstimator.of(geometry, rows, None, needed_weight(rows.weight.sum(), k))
    radii = on_all_cores(exact.estimate, rows.raw)

    means = mllib_k_means(points, rows.weight, k)
    if space.sphere:
        means /= np.linalg.norm(means, axis=1, keepdims=True)
    methods = {name: geometry.embed(fit.centers) for name, fit in fits.items()} | {
        "MLlib KMeans": means,
        "farthest-first": points[gonzalez(space, points, k)],
        "Jung et al.": points[jung(space, points, radii, k)],
    }
    leaves = leaves_of(space, points)
    print("| method | longest | mean | mean square | fairness |\n|---|---|---|---|---|")
    for name, centers in methods.items():
        served = nearest(space, leaves, centers, np.zeros(len(centers)))[1]
        mean, square = (np.average(served**power, weights=rows.weight) for power in (1, 2))
        print(f"| {name} | {served.max():.4g} | {mean:.4g} | {square:.4g} | {ratios(served, radii).max():.2f} |")
    print(f"The default fit proves a bound of {fits['default'].cost_lower_bound:.4g}.", flush=True)


if __name__ == "__main__":
    embedded = pd.read_parquet(sys.argv[1])
    compare(
        embedded,
        np.stack(embedded["embedding"]),
        int(sys.argv[2]),
        float(sys.argv[3]),
        features="embedding",
        metric="cosine",
    )
