"""The adapter of a Spark Connect session, which has DataFrames alone, and whose server may refuse to persist them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import TYPE_CHECKING, Any

from pyspark.errors import PySparkException

from spark_fair.engines.adapter import COLLECTED_PARTITIONS, Adapter, BlockSource
from spark_fair.engines.connect.blocks import ConnectBlocks
from spark_fair.engines.connect.session import disconnect
from spark_fair.engines.connect.shipping import gather, ship

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame, DataFrameReader

    from spark_fair.core.stages import Stages
    from spark_fair.engines.blocks import Blocks, T

_MOST_CORES = 1 << 16


class ConnectAdapter(Adapter):
    has_jvm = False

    @property
    def ml_context(self) -> Any:
        return self.session

    def blocks(self, source: BlockSource, stages: Stages, scratch: str | None) -> Blocks:
        return ConnectBlocks(self, source, stages, scratch)

    def fold(self, frame: DataFrame, function: Callable[[pa.RecordBatch], T], merge: Callable[[T, T], T], zero: T) -> T:
        fold_partition = self.shipped(lambda batches: [reduce(merge, map(function, batches), zero)])
        # A client cannot ask how many partitions a frame has, so it always sets a limit.
        return reduce(merge, gather(self.arrow_ready(frame).coalesce(COLLECTED_PARTITIONS), fold_partition), zero)

    @contextmanager
    def shared(self, value: T) -> Iterator[Callable[[], T]]:
        yield ship(self.session, value).fetch

    def shipped(self, function: Callable[..., T]) -> Callable[..., T]:
        return ship(self.session, function)

    def load(self, reader: DataFrameReader, paths: list[str]) -> DataFrame:
        return reader.schema(reader.load(paths).schema).load(paths)  # or each job would infer the schema anew

    def sees(self, path: str, size: int) -> bool:
        try:
            found = self.session.read.format("binaryFile").load(path).select("length").collect()
        except PySparkException:
            return False
        return [row[0] for row in found] == [size]

    def name_jobs(self, name: str | None) -> None:
        """Do nothing, since the server names its jobs itself."""

    def cancel_jobs(self) -> None:
        self.session.interruptAll()

    def has_died(self) -> bool:
        return False

    def stop(self) -> None:
        disconnect(self.session)

    def _persist(self, frame: DataFrame) -> bool:
        try:
            return super()._persist(frame)
        except Exception:  # then the rows are computed again, and their fingerprint shows any change
            return False

    def _present_cores(self) -> int:
        spread = self.session.range(_MOST_CORES).selectExpr("spark_partition_id() as part")  # one part for each core
        return spread.selectExpr("max(part) + 1").collect()[0][0]
