"""The files that a path, a folder or a glob stands for, on any file system."""

from __future__ import annotations

import dataclasses
import posixpath
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from urllib.parse import unquote

import pyarrow as pa

from spark_fair.errors import InputError, MissingInputError, StoreError
from spark_fair.storage.locating import locate
from spark_fair.storage.location import Entry, Location, may_pass
from spark_fair.tables.frames.failures import first_line

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

CODECS = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd"}
_GZIP_MAGIC = b"\x1f\x8b"
_TABLE_LOGS = {"_delta_log": "delta", ".hoodie": "hudi"}
_BLOCK = 1 << 20


@dataclass(frozen=True)
class InputFile:
    """One file of an input. `partitions` are the keys and values of the `key=value` folders above it."""

    path: str
    size: int
    modified: float
    place: Location = field(repr=False, compare=False)
    partitions: tuple[tuple[str, str | None], ...] = ()

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def codec(self) -> str | None:
        return CODECS.get(posixpath.splitext(self.name)[1].lower())

    @property
    def is_local(self) -> bool:
        return self.place.is_local

    def raw(self, offset: int, count: int) -> bytes:
        """Read `count` bytes from `offset` on, as they are stored."""
        with readable(self.path):
            return self.place.read_range(offset, count)

    def head(self, limit: int | None = None) -> tuple[bytes, bool]:
        """Return at least the first `limit` bytes of the content, decompressed, and whether they are all of it."""
        count = self.size if limit is None else min(self.size, max(limit, _BLOCK) if self.codec else limit)
        stored = self.raw(0, count)
        if not stored or not (self.codec or stored.startswith(_GZIP_MAGIC)):
            return stored, count == self.size
        content = bytearray()
        try:
            stream = pa.CompressedInputStream(pa.BufferReader(stored), self.codec or "gzip")
            while (limit is None or len(content) < limit) and (piece := stream.read(1 << 16)):
                content += piece
        except OSError as error:
            if count == self.size or not content:
                raise InputError(f"{self.path} is truncated or damaged: {first_line(error)}.") from error
        return bytes(content), count == self.size and (limit is None or len(content) < limit)

    def is_hidden_from_spark(self) -> bool:
        """Tell whether Spark would miss or misread this file because of its name.

        It passes over some names without a word, and knows a compressed file only by its lower-case ending.
        """
        if _is_hidden(self.name) or ":" in self.name:
            return True
        return not self.name.endswith(tuple(CODECS)) and self.raw(0, 2) == _GZIP_MAGIC


@dataclass(frozen=True)
class Listing:
    """The files of an input. `folder` is set if Spark, given that path, would find the same files and partitions.

    A listing is not whole if a filter has taken some of that folder's partitions out of it.
    """

    files: list[InputFile]
    folder: str | None = None
    is_whole: bool = True

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)


def list_files(location: str, session: Callable[[], SparkSession]) -> Listing | None:
    """List the data files in order of path, or return None if nothing is there. A folder is searched to any depth."""
    place = locate(location, session)
    with readable(location):
        is_literal = place.exists()
        roots = [place.entry()] if is_literal else place.matches()
        if not roots:
            return None
        roots = [root for root in roots if is_literal or not _is_hidden(posixpath.basename(root.path))]
        files = sorted({file for root in roots for file in _walk(root)}, key=lambda file: file.path)
    if not files:
        raise MissingInputError(f"{location} holds no data files. Names that begin with _ or . are passed over.")
    if not (is_literal and roots[0].is_folder):
        return Listing(files)

    folder = roots[0].path.rstrip("/")
    levels = [[part.partition("=") for part in file.path[len(folder) :].split("/")[1:-1]] for file in files]
    keys = {tuple(key if sign else None for key, sign, _ in parts) for parts in levels}
    if len(keys) > 1 or None in keys.pop():
        return Listing(files)
    return Listing([_in_partition(file, parts) for file, parts in zip(files, levels, strict=True)], folder)


@contextmanager
def readable(path: str) -> Iterator[None]:
    """Turn a file system's failure into an error that names the path, and tells whether the input is at fault."""
    try:
        yield
    except OSError as error:
        message = f"Cannot read {path}: {error.strerror or first_line(error)}."
        if isinstance(error, FileNotFoundError):
            raise MissingInputError(message) from error
        raise (StoreError if may_pass(error) else InputError)(message) from error


def _walk(entry: Entry) -> Iterator[InputFile]:
    """Yield the file itself, or all files below the folder whose names are not hidden."""
    if not entry.is_folder:
        yield InputFile(entry.path, entry.size, entry.modified, entry.place)
        return
    for child in entry.place.children(lambda name: name in _TABLE_LOGS or not _is_hidden(name)):
        if table_format := _TABLE_LOGS.get(posixpath.basename(child.path)):
            raise InputError(
                f"{entry.path} is a table with a log, whose files include deleted rows. "
                f"Read it with --format {table_format}, with that connector on Spark's class path."
            )
        yield from _walk(child)


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("._COPYING_")


def _in_partition(file: InputFile, parts: list[tuple[str, str, str]]) -> InputFile:
    pairs = ((unquote(key), None if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text)) for key, _, text in parts)
    return dataclasses.replace(file, partitions=tuple(pairs))
