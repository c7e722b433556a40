"""The adapter of a classic session, which has a SparkContext with RDDs and broadcasts."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import reduce
from typing import TYPE_CHECKING, Any

from spark_fair.engines import private
from spark_fair.engines.adapter import COLLECTED_PARTITIONS, Adapter, BlockSource
from spark_fair.engines.cells import cells_of
from spark_fair.engines.spark.assembler import assembled_columns
from spark_fair.engines.spark.blocks import SparkBlocks

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame, DataFrameReader

    from spark_fair.core.stages import Stages
    from spark_fair.engines.blocks import Blocks, T


class ClassicAdapter(Adapter):
    has_jvm = True

    @property
    def ml_context(self) -> Any:
        return self.session.sparkContext

    def blocks(self, source: BlockSource, stages: Stages, scratch: str | None) -> Blocks:
        return SparkBlocks(self, source, stages)

    def fold(self, frame: DataFrame, function: Callable[[pa.RecordBatch], T], merge: Callable[[T, T], T], zero: T) -> T:
        parts = self.arrow_ready(frame).mapInArrow(
            lambda batches: cells_of([reduce(merge, map(function, batches), zero)]), "cell binary"
        )
        if parts.rdd.getNumPartitions() > COLLECTED_PARTITIONS:
            return parts.rdd.map(lambda row: pickle.loads(row[0])).treeAggregate(zero, merge, merge)
        return reduce(merge, (pickle.loads(row[0]) for row in parts.collect()), zero)

    @contextmanager
    def shared(self, value: T) -> Iterator[Callable[[], T]]:
        broadcast = self.session.sparkContext.broadcast(value)
        try:
            yield lambda: broadcast.value
        finally:
            with suppress(Exception):  # the JVM may have died, and the first error is the one to show
                broadcast.unpersist()

    def shipped(self, function: Callable[..., T]) -> Callable[..., T]:
        return function  # Spark broadcasts a large function by itself

    def load(self, reader: DataFrameReader, paths: list[str]) -> DataFrame:
        return reader.load(paths)

    def sees(self, path: str, size: int) -> bool:
        return True  # the driver runs on this machine

    def counts_for_free(self, frame: DataFrame) -> bool:
        """Say so if the frame only adds columns, as VectorAssembler does, to columnar files or a cached frame."""
        with suppress(Exception):  # the plan is no public interface
            plan = private.query_of(frame.select()).optimizedPlan()
            while plan.nodeName() == "Project":
                plan = plan.child()
            is_columnar = plan.nodeName() == "LogicalRelation" and plan.relation().toString() in ("parquet", "orc")
            return is_columnar or plan.nodeName() == "InMemoryRelation"
        return False

    def assembled_columns(self, frame: DataFrame, name: str) -> list[str] | None:
        return assembled_columns(frame, name)

    def name_jobs(self, name: str | None) -> None:
        with suppress(Exception):  # if the JVM has died, the next job says so
            self.session.sparkContext.setJobDescription(name)  # type: ignore[arg-type]

    def cancel_jobs(self) -> None:
        self.session.sparkContext.cancelAllJobs()

    def has_died(self) -> bool:
        jvm = private.jvm_of(self.session)
        try:
            jvm.java.lang.Runtime.getRuntime()
        except Exception:
            return True
        return False

    def stop(self) -> None:
        self.session.stop()

    def _present_cores(self) -> int:
        return self.session.sparkContext.defaultParallelism
