"""Python values as the cells of a DataFrame's one binary column. Only this package's own tasks write such cells."""

import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

Batches = Iterable[pa.RecordBatch]


def cells_of(values: Iterable[Any]) -> Iterator[pa.RecordBatch]:
    """Turn each value into a row of one binary column, named `cell`."""
    for value in values:
        yield pa.record_batch([pa.array([pickle.dumps(value, pickle.HIGHEST_PROTOCOL)], pa.binary())], names=["cell"])


def values_of(batches: Batches) -> Iterator[Any]:
    """Give back the values that `cells_of` packed."""
    return (pickle.loads(cell.as_buffer()) for batch in batches for cell in batch.column(0))
