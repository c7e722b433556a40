"""Blocks as a persisted RDD, one to a partition."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

from pyspark import RDD, StorageLevel
from pyspark.serializers import CPickleSerializer

from spark_fair.core.stages import Stages
from spark_fair.engines.adapter import Adapter, BlockSource
from spark_fair.engines.blocks import Decoded, T
from spark_fair.engines.cluster import MOST_RESULTS, ClusterBlocks, Fetch, FirstLook, first_look, join, replaced, run
from spark_fair.engines.parcels import receive
from spark_fair.engines.rows import Block
from spark_fair.engines.workers import SWITCH

if TYPE_CHECKING:
    from pyspark import Broadcast, SparkContext
    from pyspark.sql import DataFrame

# The JVM holds each block as one byte array, so "deserialized" saves a copy on each pass. Blocks spill to disk.
_STORAGE = StorageLevel(True, True, False, True)
_INLINE_BYTES = 200_000  # A larger task is broadcast, so that each executor fetches it once.
_DESCRIPTION = "spark.job.description"


class SparkBlocks(ClusterBlocks):
    """Blocks on classic Spark. Each pass is one `mapPartitions` over them."""

    def __init__(self, spark: Adapter, source: BlockSource, stages: Stages) -> None:
        super().__init__(spark, source, stages)
        self._context = spark.session.sparkContext
        self._persisted: list[RDD] = []
        self._broadcasts: list[Broadcast] = []

    def load(self, decode: Callable[[Any], Decoded], task: Callable[[Block], T]) -> tuple[Any, list[T]]:
        with self._job():
            return super().load(decode, task)

    def _load(self, parcels: DataFrame, task: Callable[[Block], T]) -> list[FirstLook]:
        contents = _unpickled(parcels, _with_own_workers(self._context))
        self._rdd = self._persist(contents.mapPartitions(receive), "spark-fair blocks")
        return self._rdd.mapPartitions(partial(first_look, task)).collect()

    def _fold(self, task: Callable[[Block], T], merge: Callable[[T, T], T]) -> tuple[int, T]:
        kept = len(self._broadcasts)
        try:
            with self._job():
                results = self._rdd.mapPartitions(partial(run, self._ship(task)))
                if self._count > MOST_RESULTS:
                    return results.treeReduce(partial(join, merge), 2 if self._count <= MOST_RESULTS**2 else 3)
                return reduce(partial(join, merge), results.collect())
        finally:
            self._release(len(self._persisted) - 1, kept)

    def update(self, task: Callable[[Block], Block]) -> None:
        name = f"spark-fair blocks after {getattr(task, '__qualname__', 'an update')}"
        self._rdd = self._persist(self._rdd.mapPartitions(partial(replaced, self._ship(task))), name)

    def close(self) -> None:
        self._release(len(self._persisted), 0)

    def _persist(self, rdd: RDD, name: str) -> RDD:
        self._persisted.append(rdd.setName(name).persist(_STORAGE))
        return rdd

    def _ship(self, task: Callable[[Block], Any]) -> Fetch:
        """Return a function that fetches `task` on an executor. A large task, as with the sample, is broadcast."""
        content = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        if len(content) <= _INLINE_BYTES:
            return partial(pickle.loads, content)
        del content
        self._broadcasts.append(self._context.broadcast(task))
        return partial(getattr, self._broadcasts[-1], "value")

    def _release(self, old_rdds: int, kept_broadcasts: int) -> None:
        """Free the oldest RDDs and the newest broadcasts. Spark needs those of `update` to rebuild a lost block."""
        with suppress(Exception):  # the context may have stopped, and that error is the one to show
            for _ in range(old_rdds):
                self._persisted.pop(0).unpersist()
            while len(self._broadcasts) > kept_broadcasts:
                self._broadcasts.pop().destroy()

    @contextmanager
    def _job(self) -> Iterator[None]:
        before = self._context.getLocalProperty(_DESCRIPTION)
        self._context.setLocalProperty(_DESCRIPTION, self.stages.current)
        try:
            yield
        finally:
            with suppress(Exception):
                self._context.setLocalProperty(_DESCRIPTION, before)  # type: ignore[arg-type]


def _unpickled(cells: DataFrame, context: SparkContext) -> RDD:
    """Return the objects that are pickled in the one binary column of `cells`, as an RDD of `context`.

    The JVM hands each cell on as it is. `DataFrame.rdd` would recode its bytes as text, at 100 MB a second.
    """
    jvm: Any = context._jvm
    contents = getattr(cells._jdf, "as")(jvm.org.apache.spark.sql.Encoders.BINARY())
    return RDD(contents.javaRDD(), context, CPickleSerializer())


def _with_own_workers(context: SparkContext) -> SparkContext:
    """Return a twin of `context` whose tasks may tune their workers, unless the session has set that switch itself.

    Spark keeps a pool of Python workers for each set of environment variables. So the twin's tasks get workers that
    run nobody else's, and that Spark ends once they are idle.
    """
    twin = object.__new__(type(context))  # A context refuses to be copied, lest it be sent to an executor.
    vars(twin).update(vars(context), environment={SWITCH: "1", **context.environment})
    return twin
