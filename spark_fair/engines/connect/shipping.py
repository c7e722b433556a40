"""Values of any size to the executors and back, under Spark Connect's limit on one message."""

from __future__ import annotations

import hashlib
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import pyarrow as pa

from spark_fair.engines.cells import Batches
from spark_fair.engines.connect.edition import OTHER_EDITION, edition, unfit_server
from spark_fair.engines.connect.installing import install

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_INLINE_BYTES = 2 << 20  # A larger value becomes an artifact, which the server keeps until the session ends.
_PIECE_BYTES = 2 << 20  # A result comes back in rows of at most this size.
_SENT: WeakKeyDictionary[SparkSession, set[str]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Shipped:
    """A value on its way to the executors. If the value is a function, this can be called in its place.

    `content` is a pickle, or the name of an artifact that holds one.
    """

    content: bytes | str
    edition: str

    def fetch(self) -> Any:
        if self.edition != edition():
            raise unfit_server(OTHER_EDITION)
        return _opened(self.content)

    def __call__(self, *arguments: Any) -> Any:
        return self.fetch()(*arguments)


def ship(session: SparkSession, value: Any) -> Shipped:
    """Make `value` available on the executors, after installing the package there if need be."""
    from pyspark import cloudpickle

    install(session)
    content = cloudpickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    if len(content) <= _INLINE_BYTES:
        return Shipped(content, edition())
    name = f"spark_fair_{hashlib.sha256(content).hexdigest()[:24]}.bin"
    sent = _SENT.setdefault(session, set())
    if name not in sent:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name).write_bytes(content)
            session.addArtifacts(f"{folder}/{name}", file=True)
        sent.add(name)
    return Shipped(name, edition())


def gather(frame: DataFrame, function: Callable[[Batches], Iterable[Any]]) -> Iterator[Any]:
    """Run `function` on each partition, and bring the values that it gives to this process, in order."""
    pieces: list[bytes] = []
    for piece, is_last in frame.mapInArrow(partial(_in_pieces, function), "piece binary, is_last boolean").collect():
        pieces.append(piece)
        if is_last:
            yield pickle.loads(b"".join(pieces))
            pieces = []


@lru_cache(maxsize=2)
def _opened(content: bytes | str) -> Any:
    if isinstance(content, bytes):
        return pickle.loads(content)
    from pyspark import SparkFiles

    with open(SparkFiles.get(content), "rb") as file:
        return pickle.load(file)


def _in_pieces(function: Callable[[Batches], Iterable[Any]], batches: Batches) -> Iterator[pa.RecordBatch]:
    for value in function(batches):
        content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        for start in range(0, len(content), _PIECE_BYTES):
            piece = content[start : start + _PIECE_BYTES]
            is_last = start + _PIECE_BYTES >= len(content)
            yield pa.record_batch([pa.array([piece], pa.binary()), pa.array([is_last])], names=["piece", "is_last"])
