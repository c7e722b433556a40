"""The r′ kernel on one core, against SciPy's kd-tree and against this machine's matrix product.

python -m benchmarks.kernel
"""

import time
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import sgemm
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_limits

from benchmarks.mixture import mixture
from spark_fair.core.geometry import Geometry
from spark_fair.engines.rows import Block, Rows
from spark_fair.paper.fair_sampling import fair_sampling, sample_sizes


def seconds(work: Callable[[], object]) -> float:
    """The better of two runs, so that compiling does not count."""

    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once(), once())


def against_tree(width: int, block_rows: int, tree_rows: int) -> None:
    """For a million rows and k=50. Our time includes grouping the block's rows into leaves."""
    s, t = sample_sizes(1_000_000, 50, 0.01)
    sample, points = np.split(mixture(s + block_rows, width), [s])
    estimator, block, tree = (
        fair_sampling(Geometry("euclidean"), sample, 50, t),
        Block(Rows.of(points, None)),
        cKDTree(sample),
    )
    ours = seconds(lambda: estimator.mark(block)) / block_rows * 1e6
    theirs = seconds(lambda: tree.query(points[:tree_rows], [t])) / tree_rows * 1e6
    marked = estimator.mark(block).rows[:: block_rows // 200]
    np.testing.assert_allclose(marked.radius, tree.query(marked.raw, [t])[0][:, 0], rtol=1e-12)
    print(f"{width:>3} dimensions: {ours:6.2f} µs a row, cKDTree {theirs:7.1f} µs, {theirs / ours:.0f} times as fast")


def against_product(width: int = 384, rows: int = 4096) -> None:
    """On directions with no structure, so that nothing is pruned and every pair counts. For 200,000 rows and k=100."""
    s, t = sample_sizes(200_000, 100, 0.01)
    sample, points = np.split(np.random.default_rng(0).standard_normal((s + rows, width)), [s])
    estimator, block = fair_sampling(Geometry("angular"), sample, 100, t), Block(Rows.of(points, None))
    ours = 2 * rows * s * width / seconds(lambda: estimator.mark(block)) / 1e9
    square = np.asfortranarray(np.ones((2048, 2048), np.float32))
    peak = 2 * 2048**3 / seconds(lambda: sgemm(1.0, square, square)) / 1e9
    print(
        f"{width:>3} dimensions: {ours:.0f} GFLOP/s, which is {ours / peak:.0%} of the {peak:.0f} of a float32 product"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        for case in ((2, 250_000, 10_000), (6, 250_000, 5000), (54, 70_000, 1000)):
            against_tree(*case)
        against_product()
