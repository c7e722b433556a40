"""What both engines on a cluster share: how many blocks there are, and the checksum that guards each pass.

A *state* is a block's checksum, then the block, and after loading its tallies.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import TYPE_CHECKING, Any

from spark_fair.core.stages import Stages
from spark_fair.engines.blocks import Blocks, Decoded, T, block_count
from spark_fair.engines.parcels import total
from spark_fair.engines.rows import Block
from spark_fair.engines.workers import tune_worker
from spark_fair.errors import SparkFairError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

MOST_RESULTS = 32  # The driver merges up to this many results. More are first merged on the executors.
Fetch = Callable[[], Callable[[Block], Any]]


class ClusterBlocks(Blocks):
    """Blocks on Spark's executors. `width` is the size of a row in coordinates, if the frame does not show it."""

    def __init__(self, frame: DataFrame, stages: Stages, width: int | None = None) -> None:
        super().__init__(stages)
        self._frame = frame
        self._width = width
        self._checksum: int | None = None

    def load(self, decode: Callable[[Any], Decoded], task: Callable[[Block], T]) -> tuple[Any, list[T]]:
        self.stages.count_pass()
        looks = self._load(decode, task)
        self._checksum = sum(checksum for checksum, _, _ in looks)
        tally = total([tally for _, tallies, _ in looks for tally in tallies])
        return tally, [result for _, _, results in looks for result in results]

    def fold(self, task: Callable[[Block], T], merge: Callable[[T, T], T]) -> T:
        self.stages.count_pass()
        checksum, result = self._fold(task, merge)
        if checksum != self._checksum:
            raise SparkFairError(
                "The input changed during the fit: Spark lost some blocks, and reading them again gave other rows. "
                "Fit a snapshot of the data, or a query that is deterministic."
            )
        return result

    @abstractmethod
    def _load(self, decode: Callable[[Any], Decoded], task: Callable[[Block], T]) -> list[tuple]:
        """Build and keep the blocks, and return what `first_look` gives for each."""

    @abstractmethod
    def _fold(self, task: Callable[[Block], T], merge: Callable[[T, T], T]) -> tuple[int, T]:
        """Apply `run` to each block, and return the results merged by `join`."""

    def _block_count(self, cores: int) -> int:
        return block_count(self._frame.count(), self._width or self._seen_width(), cores)

    def _seen_width(self) -> int:
        first: Any = self._frame.schema[0].dataType
        is_ml_vector = getattr(first, "names", None) == ["type", "size", "indices", "values"]
        if not is_ml_vector and first.typeName() != "array":
            return len(self._frame.columns)
        vector = (self._frame.where(self._frame[0].isNotNull()).head() or [()])[0]
        return (vector["size"] or len(vector["values"])) if is_ml_vector and vector else len(vector)


def first_look(task: Callable[[Block], T], states: Iterable[tuple]) -> Iterator[tuple[int, list[Any], list[T]]]:
    """Give each new block's checksum, its tallies, and a list with the result of `task` unless it is empty."""
    for checksum, block, tallies in states:
        yield checksum, tallies, [task(block)] if len(block.rows) else []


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
