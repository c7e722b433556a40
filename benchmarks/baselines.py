"""Three other ways to choose k rows as centers. Each takes embedded points, and returns their indices.

python -m benchmarks.baselines glosses.parquet K ALPHA      compares them on the output of `benchmarks.embed`
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

import spark_fair
from spark_fair.algorithms.passes.reach import needed_weight, ratios
from spark_fair.algorithms.radii.estimator import RadiusEstimator
from spark_fair.engines.rows import Rows
from spark_fair.engines.threads import on_all_cores
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.scans import farthest_first, greedy_scan
from spark_fair.kernels.space import Space


def gonzalez(space: Space, points: np.ndarray, k: int) -> np.ndarray:
    """Plain k-center, from the first row on."""
    count = len(points)
    return farthest_first(space, leaves_of(space, points), np.full(count, np.inf), np.ones(count), np.arange(count), k)


def snapped_k_means(space: Space, points: np.ndarray, weights: np.ndarray, k: int) -> np.ndarray:
    """Weighted k-means++ and 30 rounds of Lloyd's algorithm, with each mean then moved to its nearest row."""
    flat, random = space._replace(sphere=0.0), np.random.default_rng(0)
    leaves, means, chances = leaves_of(flat, points), np.empty((0, points.shape[1])), weights
    gaps = np.full(len(points), np.inf)
    for _ in range(k):
        means = np.vstack([means, points[random.choice(len(points), p=chances / chances.sum())]])
        gaps = np.minimum(gaps, nearest(flat, leaves, means[-1:], np.zeros(1))[1])
        chances = weights * gaps**2
    for _ in range(30):
        cluster = nearest(flat, leaves, means, np.zeros(k))[0]
        held = np.bincount(cluster, weights, k)
        sums = csr_array((weights, (cluster, np.arange(len(points)))), (k, len(points))) @ points
        means[held > 0] = sums[held > 0] / held[held > 0, None]
    return np.unique(nearest(flat, leaves_of(flat, means), points, np.zeros(len(points)))[0])


def jung(space: Space, points: np.ndarray, radii: np.ndarray, k: int) -> np.ndarray:
    """The greedy rule of Jung, Kannan and Lutz: by rising fair radius, open a row with no center within a·r of it.

    a = 2 opens at most k rows. Bisection finds about the least a that does.
    """
    leaves, order, none = leaves_of(space, points), np.argsort(radii, kind="stable"), np.zeros(len(points))
    low, high = 0.0, 2.0
    for _ in range(20):
        middle = (low + high) / 2
        is_few = len(greedy_scan(space, leaves, order, middle * radii, none, k)) <= k
        low, high = (low, middle) if is_few else (middle, high)
    return greedy_scan(space, leaves, order, high * radii, none, k)


def compare(frame: pd.DataFrame, raw: np.ndarray, k: int, alpha: float | str, **columns: Any) -> None:
    """Print cost at fairness, both exact over all rows. `raw` holds the frame's coordinates."""
    fits = {f"effort {effort}": spark_fair.fit(frame, k, alpha, effort=effort, **columns) for effort in (0, 1)}
    geometry = fits["effort 0"].model.geometry
    rows = Rows.of(raw, frame[columns["weight"]].to_numpy(float) if "weight" in columns else None)
    space, points = geometry.space, geometry.embed(rows.raw)
    exact = RadiusEstimator.of(geometry, rows, None, needed_weight(rows.weight.sum(), k))
    radii = on_all_cores(exact.estimate, rows.raw)
    chosen = {
        "farthest-first": rows.raw[gonzalez(space, points, k)],
        "k-means": rows.raw[snapped_k_means(space, points, rows.weight, k)],
        "Jung et al.": rows.raw[jung(space, points, radii, k)],
    }
    for name, centers in (chosen | {name: fit.centers for name, fit in fits.items()}).items():
        served = geometry.nearest(rows.raw, centers)[1]
        bound = f", bound {fits[name].cost_lower_bound:.4g}" if name in fits else ""
        print(f"    {name}: {served.max():.4g} at {ratios(served, radii).max():.3f}{bound}", flush=True)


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
