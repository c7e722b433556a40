"""Blocks as the rows of a DataFrame of one binary column, which is persisted or else written to a scratch folder."""

from __future__ import annotations

import logging
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

from spark_fair.core.spelling import spelled
from spark_fair.core.stages import Stages
from spark_fair.engines.adapter import Adapter, BlockSource
from spark_fair.engines.blocks import T
from spark_fair.engines.cells import Batches, cells_of, values_of
from spark_fair.engines.cluster import MOST_RESULTS, ClusterBlocks, FirstLook, first_look, join, replaced, run
from spark_fair.engines.connect.shipping import gather, ship
from spark_fair.engines.parcels import receive
from spark_fair.engines.rows import Block
from spark_fair.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

log = logging.getLogger(__name__)

Step = Callable[[Iterable[Any]], Iterable[Any]]


class ConnectBlocks(ClusterBlocks):
    """Blocks under Spark Connect. A server that refuses to persist them writes them to the folder `scratch`."""

    def __init__(self, spark: Adapter, source: BlockSource, stages: Stages, scratch: str | None) -> None:
        super().__init__(spark, source, stages)
        self._session = spark.session
        self._scratch = scratch
        self._name = f"spark_fair_{uuid.uuid4().hex}"
        self._views: list[str] = []
        self._persisted: list[DataFrame] = []
        self._folder: str | None = None

    def _load(self, parcels: DataFrame, task: Callable[[Block], T]) -> list[FirstLook]:
        self._keep(_mapped(parcels, receive))
        return list(gather(self._states, partial(_on_values, partial(first_look, task))))

    def _fold(self, task: Callable[[Block], T], merge: Callable[[T, T], T]) -> tuple[int, T]:
        frame = self._states
        count = self._count
        joined = partial(join, merge)
        step: Step = partial(run, ship(self._session, task).fetch)
        while count > MOST_RESULTS:
            count = -(-count // MOST_RESULTS)
            frame = _mapped(frame, step).repartition(count)
            step = partial(_reduced, joined)
        result = reduce(joined, gather(frame, partial(_on_values, step)))
        while len(self._persisted) > 1:
            self._persisted.pop(0).unpersist()
        return result

    def update(self, task: Callable[[Block], Block]) -> None:
        self._keep(_mapped(self._states, partial(replaced, ship(self._session, task).fetch)))

    def close(self) -> None:
        with suppress(Exception):  # the server may be gone, and that error is the one to show
            while self._views:
                self._session.catalog.dropTempView(self._views.pop())  # which also ends its persistence
        if self._folder is not None:
            self._remove(self._folder)

    def _keep(self, states: DataFrame) -> None:
        """Store the blocks under a name. Without one, each pass would send the whole plan again, with its functions."""
        self._views.append(name := f"{self._name}_{len(self._views)}")
        if self._folder is None:
            states.createTempView(name)
            try:
                self._states = self._session.table(name).persist()
                self._persisted.append(self._states)
                return
            except Exception as error:
                if not self._scratch:
                    raise InputError(
                        "This Spark Connect server refuses to persist a DataFrame. Name a folder that it can write, "
                        f"for the blocks of this run, with {spelled('scratch')}."
                    ) from error
                self._folder = f"{self._scratch.rstrip('/')}/{self._name}"
        path = f"{self._folder}/{len(self._views)}"
        states.write.options(**{"compression": "none", "parquet.enable.dictionary": "false"}).parquet(path)
        self._states = self._spark.arrow_ready(self._session.read.schema("cell binary").parquet(path))

    def _remove(self, folder: str) -> None:
        """Empty the scratch folder by overwriting it, as Connect cannot delete. On a mounted disk, also remove it."""
        try:
            self._session.range(0, numPartitions=1).selectExpr("string(id)").write.mode("overwrite").text(folder)
            list(gather(self._session.range(1, numPartitions=1), partial(_remove_mounted, folder)))
        except Exception as error:
            log.warning("Could not remove the scratch folder %s (%s).", folder, str(error).partition("\n")[0])


def _mapped(frame: DataFrame, step: Step) -> DataFrame:
    return frame.mapInArrow(partial(_to_cells, step), "cell binary")


def _on_values(step: Step, batches: Batches) -> Iterable[Any]:
    return step(values_of(batches))


def _to_cells(step: Step, batches: Batches) -> Iterator[Any]:
    return cells_of(_on_values(step, batches))


def _reduced(merge: Callable[[T, T], T], values: Iterable[T]) -> Iterator[T]:
    values = iter(values)
    for first in values:
        yield reduce(merge, values, first)


def _remove_mounted(folder: str, _: Batches) -> list[None]:
    if (path := folder.removeprefix("file:")).startswith("/"):
        shutil.rmtree(path, ignore_errors=True)
    return []
