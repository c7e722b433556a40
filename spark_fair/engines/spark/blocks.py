"""Blocks as a persisted RDD, one to a partition."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

from pyspark import RDD, StorageLevel

from spark_fair.core.stages import Stages
from spark_fair.engines import private
from spark_fair.engines.adapter import Adapter, BlockSource
from spark_fair.engines.blocks import Decoded, T
from spark_fair.engines.cluster import MOST_RESULTS, ClusterBlocks, Fetch, FirstLook, first_look, join, replaced, run
from spark_fair.engines.parcels import receive
from spark_fair.engines.rows import Block
from spark_fair.engines.workers import SWITCH

if TYPE_CHECKING:
    from pyspark import Broadcast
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
        contents = private.unpickled(parcels, private.with_variables(self._context, {SWITCH: "1"}))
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
