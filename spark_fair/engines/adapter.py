"""What the package asks of a SparkSession, where classic Spark and Spark Connect need different calls.

`adapter_of` gives the one that suits a session.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame, DataFrameReader, SparkSession

    from spark_fair.core.stages import Stages
    from spark_fair.engines.blocks import Blocks, T

COLLECTED_PARTITIONS = 256  # The most results of a fold over a frame that the driver merges itself.
WIDTH_KEY = "spark_fair_width"  # Under this key, a column's metadata may hold the length of its arrays.
_AWAITED_CORES = 32  # Under dynamic allocation, plan for up to this many cores that have yet to arrive.


class BlockSource(NamedTuple):
    """A frame to make blocks of. They are sized by a count of its rows, before which a costly frame is persisted.

    `width` is the size of a row in coordinates, where the frame's columns do not show it.
    """

    frame: DataFrame
    width: int | None
    is_costly: bool


class Adapter(ABC):
    """A SparkSession behind one interface.

    `has_jvm` says whether this process can call into Spark's JVM, and so use Hadoop's file systems.
    """

    has_jvm: bool

    def __init__(self, session: SparkSession) -> None:
        self.session = session

    @property
    def version(self) -> tuple[int, ...]:
        """The major and minor version of the Spark that runs the jobs, which may differ from that of pyspark."""
        return tuple(map(int, re.findall(r"\d+", self.session.version)[:2]))

    @property
    def application_id(self) -> str | None:
        """The id under which the cluster lists this application, or None if the server hides it."""
        return self.setting("spark.app.id")

    @property
    @abstractmethod
    def ml_context(self) -> Any:
        """What pyspark.ml's functions for saving and loading metadata take as their context."""

    def setting(self, key: str) -> str | None:
        """Return one of Spark's settings, or None if it is unset or the server hides it."""
        with suppress(Exception):
            return self.session.conf.get(key)
        return None

    def cores(self) -> int:
        """Return the cores to plan for: those at hand or, under dynamic allocation, those that work will bring."""
        present = self._present_cores()
        if (self.setting("spark.dynamicAllocation.enabled") or "").lower() != "true":
            return present
        executors = int(self.setting("spark.dynamicAllocation.maxExecutors") or _AWAITED_CORES)
        cores_each = int(self.setting("spark.executor.cores") or _AWAITED_CORES)  # unset, it may take a whole machine
        return max(present, min(executors * cores_each, _AWAITED_CORES))

    def arrow_ready(self, frame: DataFrame, column: str | None = None) -> DataFrame:
        """Return the same rows in a form that an Arrow function can read.

        Right above a columnar scan, Spark 4.3 fails such a function if a column is a vector or another UDT, and never
        ends it if batches have no limit. A filter that keeps every row, and that the optimiser cannot see through,
        makes it read rows. It looks at `column`, a quoted name, or else at the first one.
        """
        from pyspark.sql import functions as F

        has_no_limit = int(self.setting("spark.sql.execution.arrow.maxRecordsPerBatch") or 1) <= 0
        if has_no_limit or '"udt"' in frame.schema.json():
            return frame.where(F.length(F.col(column or frame.columns[0]).isNull().cast("string")) > 0)
        return frame

    @abstractmethod
    def _present_cores(self) -> int:
        """Return how many tasks the executors that are there can run at once."""

    @abstractmethod
    def blocks(self, source: BlockSource, stages: Stages, scratch: str | None) -> Blocks:
        """Return the engine that will hold the rows of `source` as blocks on the executors."""

    @abstractmethod
    def fold(self, frame: DataFrame, function: Callable[[pa.RecordBatch], T], merge: Callable[[T, T], T], zero: T) -> T:
        """Run `function` on each Arrow batch of `frame`, on the executors, and merge the results in order."""

    @abstractmethod
    def shared(self, value: T) -> AbstractContextManager[Callable[[], T]]:
        """Send a large value to the executors once, and yield a small function that fetches it there."""

    @abstractmethod
    def shipped(self, function: Callable[..., T]) -> Callable[..., T]:
        """Return `function` in a form that a Spark function may call on the executors, whatever its size."""

    @abstractmethod
    def load(self, reader: DataFrameReader, paths: list[str]) -> DataFrame:
        """Open files with `reader`, so that their schema is inferred once only."""

    @abstractmethod
    def sees(self, path: str, size: int) -> bool:
        """Whether Spark's driver finds a file of this process at `path`, written as Spark reads it, of that size."""

    @abstractmethod
    def name_jobs(self, name: str | None) -> None:
        """Give later jobs a description in Spark's UI, where the session allows that."""

    @abstractmethod
    def cancel_jobs(self) -> None:
        """Cancel every running job of the session."""

    @abstractmethod
    def has_died(self) -> bool:
        """Whether the session had a JVM in this process's care, and it no longer answers."""

    @abstractmethod
    def stop(self) -> None:
        """End the session."""

    def is_persisted(self, frame: DataFrame) -> bool:
        with suppress(Exception):  # a server that refuses to persist may refuse the question too
            return frame.storageLevel.useMemory or frame.storageLevel.useDisk
        return False

    def counts_for_free(self, frame: DataFrame) -> bool:
        """Whether Spark is known to count the rows of `frame` without computing any of its columns."""
        return False

    def assembled_columns(self, frame: DataFrame, name: str) -> list[str] | None:
        """Return plain columns of `frame` that are known to hold the coordinates of its vectors `name`, or None."""
        return None

    @contextmanager
    def persisted(self, frame: DataFrame) -> Iterator[None]:
        """Keep `frame` computed while the block runs. A frame that its owner has persisted is left as it is."""
        is_ours = self._persist(frame)
        try:
            yield
        finally:
            if is_ours:
                with suppress(Exception):  # the JVM may have died, and the first error is the one to show
                    frame.unpersist()

    def _persist(self, frame: DataFrame) -> bool:
        """Persist `frame` unless it is so already. Returns whether this call did it."""
        from pyspark import StorageLevel

        if self.is_persisted(frame):
            return False
        frame.persist(StorageLevel.MEMORY_AND_DISK)
        return True


def adapter_of(session: SparkSession) -> Adapter:
    """Return the adapter for `session`, whose class may be a platform's own subclass, as on Dataproc."""
    if any(base.__module__.startswith("pyspark.sql.connect") for base in type(session).__mro__):
        from spark_fair.engines.connect.adapter import ConnectAdapter

        return ConnectAdapter(session)
    from spark_fair.engines.spark.adapter import ClassicAdapter

    return ClassicAdapter(session)
