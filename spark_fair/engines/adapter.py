"""What the package asks of a SparkSession, where classic Spark and Spark Connect need different calls.

`adapters.adapter_of` gives the one that suits a session.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame, DataFrameReader, SparkSession

    from spark_fair.core.stages import Stages
    from spark_fair.engines.blocks import Blocks, T

COLLECTED_PARTITIONS = 256  # The most results of a fold over a frame that the driver merges itself.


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

    @abstractmethod
    def blocks(self, frame: DataFrame, stages: Stages, width: int | None, scratch: str | None) -> Blocks:
        """Return the engine that will hold the rows of `frame` as blocks on the executors."""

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

        if frame.storageLevel != StorageLevel.NONE:
            return False
        frame.persist(StorageLevel.MEMORY_AND_DISK)
        return True
