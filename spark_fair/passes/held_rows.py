"""What the checker of an objective reads alike of rows with coordinates and of rows under a matrix."""

from typing import Generic, Protocol, TypeVar

from spark_fair.passes.counts import Counts


class _Data(Protocol):
    @property
    def free(self) -> int: ...

    @property
    def allowance(self) -> object: ...


Data = TypeVar("Data", bound=_Data)


class HeldRows(Generic[Data]):
    """The data whose rows the driver holds, with the counts of all rows. `Demand` describes the members."""

    def __init__(self, data: Data, counts: Counts) -> None:
        self._data = data
        self._counts = counts

    @property
    def counts(self) -> Counts:
        return self._counts

    @property
    def free(self) -> int:
        return self._data.free

    @property
    def has_outliers(self) -> bool:
        return self._data.allowance is not None
