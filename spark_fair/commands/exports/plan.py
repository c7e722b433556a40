"""What the exports are made of: the small tables of a plan, and its rows as they were written."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from spark_fair.api.job import Job
from spark_fair.core.model import Model
from spark_fair.storage.location import Location
from spark_fair.tables.values.shapes import as_wkt, shapes_in
from spark_fair.tables.values.spatial import Spatial

_BATCH_ROWS = 50_000  # The rows pass through the driver in batches of this size, so its memory does not grow with them.


@dataclass(frozen=True, eq=False)
class Plan:
    """`centers`, `changes` and `groups` are the tables of those CSV files, and `parts` the files of `assignments/`.

    `center_places` are in the input's coordinates. `shapes` are the geometry columns among the rows' columns.
    """

    job: Job
    model: Model
    centers: pd.DataFrame
    center_places: np.ndarray
    changes: pd.DataFrame | None
    groups: pd.DataFrame | None
    parts: Sequence[Location]
    shapes: Sequence[Spatial]

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Read the labelled rows back."""
        for part in self.parts:
            with opened(part) as file:
                yield from pq.ParquetFile(file).iter_batches(_BATCH_ROWS)

    def with_wkt(self, batch: pa.RecordBatch) -> dict[str, pa.Array]:
        """Return the columns of a batch by name, with each geometry as WKT."""
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        return columns | {each.column: as_wkt(shapes_in(columns[each.column], each.column)) for each in self.shapes}


def opened(place: Location) -> Any:
    """Open a file on any file system for reading at any offset."""
    return open(str(place), "rb") if place.is_local else io.BufferedReader(_RemoteFile(place), 1 << 20)


class _RemoteFile(io.RawIOBase):
    def __init__(self, place: Location) -> None:
        self._place = place
        self._size = place.entry().size
        self._offset = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._offset = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._offset, io.SEEK_END: self._size}[whence]
        return self._offset

    def readinto(self, buffer: Any) -> int:
        count = min(len(buffer), self._size - self._offset)
        content = self._place.read_range(self._offset, count) if count > 0 else b""
        buffer[: len(content)] = content
        self._offset += len(content)
        return len(content)
