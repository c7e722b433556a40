"""What both engines on a cluster share: how many blocks there are, and the checksum that guards each pass.

A *state* is a block's checksum, then the block, and after loading its tallies.
"""

from __future__ import annotations

import logging
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

from spark_fair.core.stages import Stages
from spark_fair.engines import build_note
from spark_fair.engines.adapter import WIDTH_KEY, Adapter, BlockSource
from spark_fair.engines.blocks import Blocks, Decoded, T, block_count
from spark_fair.engines.parcels import parcels_of, total
from spark_fair.engines.rows import Block
from spark_fair.engines.workers import tune_worker
from spark_fair.errors import SparkFairError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

log = logging.getLogger(__name__)

MOST_RESULTS = 32  # The driver merges up to this many results. More are first merged on the executors.
Fetch = Callable[[], Callable[[Block], Any]]


class FirstLook(NamedTuple):
    """What the driver learns of a new block. `results` is empty if the block is.

    `other_versions` says why the block's worker cannot use the kernels that were built with the package.
    """

    checksum: int
    tallies: list[Any]
    results: list[Any]
    other_versions: str | None


class ClusterBlocks(Blocks):
    """Blocks on Spark's executors."""

    def __init__(self, spark: Adapter, source: BlockSource, stages: Stages) -> None:
        super().__init__(stages)
        self._spark = spark
        self._source = source
        self._checksum: int | None = None
        self._count = 0

    def load(self, decode: Callable[[Any], Decoded], task: Callable[[Block], T]) -> tuple[Any, list[T]]:
        self.stages.count_pass()
        frame = self._source.frame
        with self._spark.persisted(frame) if self._source.is_costly else nullcontext():
            rows = frame.count()
            self._count = block_count(rows, self._source.width or _seen_width(frame), self._spark.cores())
            parcels = parcels_of(self._spark.arrow_ready(frame), self._spark.shipped(decode), self._count)
            looks = self._load(parcels, task)
        if difference := next((look.other_versions for look in looks if look.other_versions), None):
            log.warning("%s", build_note.mismatch_warning("the executors", difference))
        self._checksum = sum(look.checksum for look in looks)
        tally = total([tally for look in looks for tally in look.tallies])
        return tally, [result for look in looks for result in look.results]

    def _pass(self, task: Callable[[Block], T], merge: Callable[[T, T], T]) -> T:
        checksum, result = self._fold(task, merge)
        if checksum != self._checksum:
            raise SparkFairError(
                "The input changed during the fit: Spark lost some blocks, and reading them again gave other rows. "
                "Fit a snapshot of the data, or a query that is deterministic."
            )
        return result

    @abstractmethod
    def _load(self, parcels: DataFrame, task: Callable[[Block], T]) -> list[FirstLook]:
        """Build and keep the blocks, and return what `first_look` gives for each."""

    @abstractmethod
    def _fold(self, task: Callable[[Block], T], merge: Callable[[T, T], T]) -> tuple[int, T]:
        """Apply `run` to each block, and return the results merged by `join`."""


def _seen_width(frame: DataFrame) -> int:
    """Return the number of columns or, if the first holds vectors, the length of one of those."""
    if WIDTH_KEY in frame.schema[0].metadata:
        return frame.schema[0].metadata[WIDTH_KEY]
    first: Any = frame.schema[0].dataType
    is_ml_vector = getattr(first, "names", None) == ["sparse_size", "entries"]
    if not is_ml_vector and first.typeName() != "array":
        return len(frame.columns)
    row = frame.where(frame[0].isNotNull()).head()
    if row is None:
        return 0
    return max(row[0]["sparse_size"], len(row[0]["entries"] or ())) if is_ml_vector else len(row[0])


def first_look(task: Callable[[Block], T], states: Iterable[tuple]) -> Iterator[FirstLook]:
    """Report on each block that has just been built."""
    for checksum, block, tallies in states:
        yield FirstLook(checksum, tallies, [task(block)] if len(block.rows) else [], build_note.mismatch())


def run(fetch: Fetch, states: Iterable[tuple]) -> Iterator[tuple[int, Any]]:
    """Give each block's checksum and the result of the fetched task, which is None for an empty block."""
    tune_worker()
    for checksum, block, *_ in states:
        yield checksum, fetch()(block) if len(block.rows) else None


def replaced(fetch: Fetch, states: Iterable[tuple]) -> Iterator[tuple[int, Block]]:
    """Give each block's checksum and the block that the fetched task makes of it."""
    tune_worker()
    for checksum, block, *_ in states:
        yield checksum, fetch()(block) if len(block.rows) else block


def join(merge: Callable[[T, T], T], left: tuple[int, Any], right: tuple[int, Any]) -> tuple[int, Any]:
    """Combine two outputs of `run`: add their checksums, and merge their results."""
    results = [result for _, result in (left, right) if result is not None]
    return left[0] + right[0], reduce(merge, results) if results else None
