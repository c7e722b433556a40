"""The interface through which the algorithms see the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from spark_fair.core.stages import Stages
from spark_fair.engines.lockstep import Pass, in_lockstep, running_job
from spark_fair.engines.rows import Block

T = TypeVar("T")

_LEAST_ROWS = 20_000  # A block of fewer rows is not worth a task of its own.
_USUAL_BYTES = 32 << 20  # Larger blocks mean fewer tasks, and more memory in each worker.


class Decoded(Protocol):
    """The usable rows of one Arrow batch, and a tally of the batch that can be added to others."""

    @property
    def points(self) -> np.ndarray: ...

    @property
    def weights(self) -> np.ndarray | None: ...

    @property
    def demands(self) -> np.ndarray | None: ...

    @property
    def matrix(self) -> Any: ...

    @property
    def tally(self) -> Any: ...


class Blocks(ABC):
    """Distinct rows of positive weight, split into blocks."""

    def __init__(self, stages: Stages) -> None:
        self.stages = stages

    @abstractmethod
    def load(self, decode: Callable[[Any], Decoded], task: Callable[[Block], T]) -> tuple[Any, list[T]]:
        """Read the input into blocks.

        Returns the sum of the decoder's tallies, or None if there was no batch, and `task` of each block with rows.
        """

    def fold(self, task: Callable[[Block], T], merge: Callable[[T, T], T]) -> T:
        """One pass: run `task` on each block that has rows, and merge the results in any order."""
        if (job := running_job.get()) is not None and job.blocks is self:
            return job.wait_for(Pass(task, merge))
        self.stages.count_pass()
        return self._pass(task, merge)

    def together(self, *functions: Callable[[], Any]) -> list[Any]:
        """Return what each function returns, from only as many passes as the one that needs most.

        While one waits for a pass the others run, so it must allow for whatever they change. None may begin a stage.
        """
        return in_lockstep(functions, self, self.fold)

    @abstractmethod
    def _pass(self, task: Callable[[Block], T], merge: Callable[[T, T], T]) -> T:
        """Do the work of `fold`."""

    @abstractmethod
    def update(self, task: Callable[[Block], Block]) -> None:
        """Replace each block by `task(block)`. The work may wait for the next `fold`."""

    def close(self) -> None:  # noqa: B027
        """Release whatever the engine holds."""


def block_count(rows: int, width: int, cores: int) -> int:
    """Choose how many blocks to make: of about 32 MB, and equally many for each core. No result depends on it."""
    by_size = -(-rows * 8 * (width + 2) // _USUAL_BYTES)
    if by_size > cores:
        return -(-by_size // cores) * cores
    return max(1, by_size, min(cores, rows // _LEAST_ROWS))
