"""From a DataFrame to blocks. Each row goes to the block that its hash names, in a *parcel* of many rows."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from spark_fair.engines.blocks import Decoded
from spark_fair.engines.rows import Block, Rows
from spark_fair.engines.workers import tune_worker
from spark_fair.errors import InputError
from spark_fair.kernels.hashing import row_hashes

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_PARCEL_BYTES = 16 << 20  # A task gathers this much before it deals the rows out, so that parcels are not tiny.


def parcels_of(frame: DataFrame, decode: Callable[[Any], Decoded], count: int) -> DataFrame:
    """Decode the rows and shuffle them into `count` partitions, each with the parcels of one block."""
    parcels = frame.mapInArrow(partial(_send, decode, partition_labels(count)), "label int, parcel binary")
    return parcels.repartition(count, "label").select("parcel")


def partition_labels(count: int) -> np.ndarray:
    """Find for each partition an int that Spark's hash partitioning, Murmur3 with seed 42, sends there.

    Should Spark ever hash another way, blocks would be uneven but still right.
    """

    def turn(bits: np.ndarray, places: int) -> np.ndarray:
        return (bits << np.uint32(places)) | (bits >> np.uint32(32 - places))

    labels = np.arange(40 * count, dtype=np.uint32)
    bits = turn(labels * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593)
    bits = (turn(bits ^ np.uint32(42), 13) * np.uint32(5) + np.uint32(0xE6546B64)) ^ np.uint32(4)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        bits = (bits ^ (bits >> np.uint32(shift))) * np.uint32(factor)
    return np.unique(bits.view(np.int32) % count, return_index=True)[1].astype(np.int32)


def _send(
    decode: Callable[[Any], Decoded], labels: np.ndarray, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    tune_worker()
    waiting: list[Rows] = []
    tally: Any = None
    try:
        for batch in batches:
            decoded = decode(batch)
            tally = decoded.tally if tally is None else tally + decoded.tally
            waiting.append(Rows.of(decoded.points, decoded.weights, decoded.matrix, decoded.demands))
            if sum(8 * len(rows) * rows.width for rows in waiting) >= _PARCEL_BYTES:
                yield _parcels(labels, _deal(Rows.join_alike(waiting), len(labels)))
                waiting = []
    except InputError as error:  # Spark would retry the task, then bury the message in a Java trace
        waiting = []
        tally = error
    if waiting:
        yield _parcels(labels, _deal(Rows.join_alike(waiting), len(labels)))
    if tally is not None:
        yield _parcels(labels[:1], [tally])


def _deal(rows: Rows, count: int) -> list[Rows]:
    """Split rows into `count` parts by their hashes."""
    hashes = rows.hashes()
    probe = hashes[:: max(1, len(hashes) // 4096)]
    if len(np.unique(probe)) < 0.9 * len(probe) and not rows.has_fractions:
        rows = rows.merged()  # or the copies of a common row would all crowd into one block
        hashes = rows.hashes()
    blocks = (hashes % np.uint64(count)).astype(np.min_scalar_type(count))
    order = np.argsort(blocks, kind="stable")
    return [rows[part] for part in np.split(order, np.cumsum(np.bincount(blocks, minlength=count))[:-1])]


def _parcels(labels: np.ndarray, contents: list[Any]) -> pa.RecordBatch:
    parcels = pa.array([pickle.dumps(content, pickle.HIGHEST_PROTOCOL) for content in contents], pa.binary())
    return pa.record_batch([pa.array(labels), parcels], names=["label", "parcel"])


def receive(parcels: Iterable[Any]) -> Iterator[tuple[int, Block, list[Any]]]:
    """Join a partition's parcels, and give their checksum, their block and their tallies.

    Each tally is the decoder's for some batches, or the error that the decoder raised.
    """
    tune_worker()
    contents = list(parcels)
    tallies = [content for content in contents if not isinstance(content, Rows)]
    rows = Rows.join_alike([content for content in contents if isinstance(content, Rows)])
    del contents
    rows = rows.merged()
    yield _checksum(rows), Block(rows), tallies


def _checksum(rows: Rows) -> int:
    """Digest rows with their weights, any demands and, under a matrix, their pairs."""
    hashes = rows.hashes() if rows.matrix is None else rows.hashes() + rows.matrix.digests()
    weights = rows.weight.view(np.uint64)
    if rows.demand is not None:
        weights = row_hashes(np.column_stack([rows.weight, rows.demand]))
    return int((hashes * (weights | np.uint64(1)) + weights).sum())


def total(tallies: list[Any]) -> Any:
    """Add up the tallies that `receive` gathered, or raise the first error among them. None stands for no batch."""
    for tally in tallies:
        if isinstance(tally, InputError):
            raise tally
    return reduce(add, tallies) if tallies else None
