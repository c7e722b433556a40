"""Reading Parquet files on the driver, from any file system."""

import io
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from spark_fair.storage.location import Location

_BATCH_ROWS = 50_000  # The rows pass through the driver in batches of this size, so its memory does not grow with them.


def schema_in(part: Location) -> pa.Schema:
    """Read the columns and the metadata of a file, and none of its rows."""
    with opened(part) as file:
        return pq.read_schema(file)


def batches_in(part: Location) -> Iterator[pa.RecordBatch]:
    """Read the rows of a file in batches."""
    with opened(part) as file:
        yield from pq.ParquetFile(file).iter_batches(_BATCH_ROWS)


def write_empty(part: Location, schema: pa.Schema) -> None:
    """Write a file that has columns and metadata, and no rows."""
    content = pa.BufferOutputStream()
    pq.write_table(schema.empty_table(), content)
    part.write_chunks([content.getvalue().to_pybytes()])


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
