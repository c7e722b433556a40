"""Work on all the cores of this process. The kernels release the GIL."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache, partial, reduce
from typing import Any, TypeVar

import numpy as np

from spark_fair.engines.resources import usable_cores
from spark_fair.kernels.leaves import Leaves, stretches
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.space import Space
from spark_fair.kernels.tiles import PRODUCT_WIDTH

T = TypeVar("T")

_MOST_SLABS = 8  # Each slab takes working memory of its own.
_LEAST_SLAB_ROWS = 500  # Fewer rows are not worth a thread.
_LEAST_SLAB_PAIRS = 100_000_000  # Nor are fewer pairs of a row and a target, since most of them are pruned.


def cores() -> int:
    """Return how many threads to work with: one for each core that this process may use."""
    return usable_cores()


def in_threads(task: Callable[[Any], T], items: Sequence[Any], width: int = 0) -> Iterator[T]:
    """Give `task(item)` for each item, in order, computed on a pool of threads.

    For rows of a great `width` the kernels call BLAS, which is kept from starting threads of its own meanwhile.
    Ctrl-C does not wait for the tasks that have begun.
    """
    if len(items) == 1:
        yield task(items[0])
        return
    is_wide = width + 1 >= PRODUCT_WIDTH  # embedding may add an axis
    threads = ThreadPoolExecutor(cores())
    waits = True
    with _blas().limit(limits=1) if is_wide else nullcontext():
        try:
            yield from threads.map(task, items)
        except KeyboardInterrupt:
            waits = False
            raise
        finally:
            threads.shutdown(wait=waits, cancel_futures=True)


def on_all_cores(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    """Compute `function(points)`, which must treat each row alone. Each thread gets rows that lie together."""
    parts = min(cores(), _MOST_SLABS, len(points) // _LEAST_SLAB_ROWS)
    if parts < 2:
        return function(points)
    order = np.argsort(points[:, 0])
    results = np.concatenate(list(in_threads(function, np.array_split(points[order], parts), points.shape[1])))
    return results[np.argsort(order)]


def nearest_on_all_cores(
    space: Space, rows: Leaves, targets: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the kernel `nearest`. If that is much work, each thread gets a stretch of the leaves."""
    parts = min(cores(), _MOST_SLABS, len(rows.order) * len(targets) // _LEAST_SLAB_PAIRS)
    if parts < 2:
        return nearest(space, rows, targets, offsets)
    task = partial(nearest, space, targets=targets, offsets=offsets)
    winners, values = zip(*in_threads(task, stretches(rows, parts), targets.shape[1]), strict=True)
    return reduce(np.maximum, winners), reduce(np.minimum, values)


@cache
def _blas() -> Any:
    """Return the controller of BLAS's threads. The kernels use SciPy's BLAS, which must be loaded to be found."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
