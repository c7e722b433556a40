"""Blocks in this process, worked on by threads."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from spark_fair.core.stages import Stages
from spark_fair.engines import threads
from spark_fair.engines.blocks import Blocks, Decoded, T, block_count
from spark_fair.engines.rows import Block, Rows


class LocalBlocks(Blocks):
    """Blocks in this process. `load` makes them from the Arrow `batches`, unless ready `blocks` are given."""

    def __init__(self, batches: Sequence[Any], stages: Stages, blocks: Sequence[Block] = ()) -> None:
        super().__init__(stages)
        self._batches = batches
        self._blocks = list(blocks)

    def load(self, decode: Callable[[Any], Decoded], task: Callable[[Block], T]) -> tuple[Any, list[T]]:
        self.stages.count_pass()
        parts = []
        tally = None
        for batch in self._batches:
            decoded = decode(batch)
            parts.append(Rows.of(decoded.points, decoded.weights, decoded.matrix, decoded.demands))
            tally = decoded.tally if tally is None else tally + decoded.tally
        rows = Rows.join_alike(parts)
        del parts
        rows = rows.merged()
        ends = np.linspace(0, len(rows), block_count(len(rows), rows.width, threads.cores()) + 1).astype(int)
        self._blocks = [Block(rows[first:last]) for first, last in pairwise(ends) if first < last]
        return tally, list(map(task, self._blocks))

    def _pass(self, task: Callable[[Block], T], merge: Callable[[T, T], T]) -> T:
        return reduce(merge, self._map(task))

    def update(self, task: Callable[[Block], Block]) -> None:
        self._blocks = list(self._map(task))

    def _map(self, task: Callable[[Block], T]) -> Iterator[T]:
        return threads.in_threads(task, self._blocks, self._blocks[0].rows.raw.shape[1])
