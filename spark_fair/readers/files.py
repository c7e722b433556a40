"""The files that a path, a folder or a glob stands for, on the local file system or on one of Hadoop's."""

from __future__ import annotations

import dataclasses
import fnmatch
import glob
import os
import posixpath
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pyarrow as pa

from spark_fair.engines.connect.session import is_connect
from spark_fair.errors import InputError
from spark_fair.storage.locating import expand_choices, locate
from spark_fair.storage.location import LocalLocation
from spark_fair.tables.frames.failures import first_line

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

CODECS = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd"}
_GZIP_MAGIC = b"\x1f\x8b"
_TABLE_LOGS = {"_delta_log": "delta", ".hoodie": "hudi"}
_BLOCK = 1 << 20


@dataclass(frozen=True)
class InputFile:
    """`raw(offset, count)` gives the bytes as stored. `partitions` are the `key=value` folders above the file."""

    path: str
    size: int
    modified: float
    is_local: bool
    raw: Callable[[int, int], bytes] = field(repr=False, compare=False)
    partitions: tuple[tuple[str, str | None], ...] = ()

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def codec(self) -> str | None:
        return CODECS.get(posixpath.splitext(self.name)[1].lower())

    def head(self, limit: int | None = None) -> tuple[bytes, bool]:
        """At least the first `limit` bytes of the content, decompressed, and whether they are all of it."""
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
        """Spark passes over some names without a word, and knows a compressed file only by its lower-case ending."""
        if _is_hidden(self.name) or ":" in self.name:
            return True
        return not self.name.endswith(tuple(CODECS)) and self.raw(0, 2) == _GZIP_MAGIC


@dataclass(frozen=True)
class Listing:
    """`folder` is set when Spark, given that one path, would find these same files and their partitions."""

    files: list[InputFile]
    folder: str | None = None

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)


def list_files(location: str, session: Callable[[], SparkSession]) -> Listing | None:
    """The data files in order of path, or None if nothing is there. A folder is searched to any depth."""
    place = locate(location, session)
    system: _System = _LocalSystem()
    if not isinstance(place, LocalLocation):
        system = _ArrowSystem(place) if is_connect(session()) else _HadoopSystem(place.uri, session())
    with readable(location):
        is_literal = place.exists()
        roots = system.match(str(place), is_literal)
        if not roots:
            return None
        roots = [(root, is_folder) for root, is_folder in roots if is_literal or not _is_hidden(root.name)]
        files = sorted({file for root in roots for file in _walk(system, *root)}, key=lambda file: file.path)
    if not files:
        raise InputError(f"{location} holds no data files. Names that begin with _ or . are passed over.")
    if not (is_literal and roots[0][1]):
        return Listing(files)

    folder = roots[0][0].path.rstrip("/")
    levels = [[part.partition("=") for part in file.path[len(folder) :].split("/")[1:-1]] for file in files]
    keys = {tuple(key if sign else None for key, sign, _ in parts) for parts in levels}
    if len(keys) > 1 or None in keys.pop():
        return Listing(files)
    return Listing([_in_partition(file, parts) for file, parts in zip(files, levels, strict=True)], folder)


@contextmanager
def readable(path: str) -> Iterator[None]:
    """Turn a file system's failure into an InputError that names the path."""
    try:
        yield
    except Exception as error:
        if not (isinstance(error, OSError) or type(error).__name__ == "Py4JJavaError"):
            raise
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or first_line(error)}.") from error


def _walk(system: _System, entry: InputFile, is_folder: bool) -> Iterator[InputFile]:
    if not is_folder:
        yield entry
        return
    for child, is_child_folder in system.children(entry.path):
        if child.name in _TABLE_LOGS:
            raise InputError(
                f"{entry.path} is a table with a log, whose files include deleted rows. "
                f"Read it with --format {_TABLE_LOGS[child.name]}, with that connector on Spark's class path."
            )
        if not _is_hidden(child.name):
            yield from _walk(system, child, is_child_folder)


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("._COPYING_")


def _in_partition(file: InputFile, parts: list[tuple[str, str, str]]) -> InputFile:
    pairs = ((unquote(key), None if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text)) for key, _, text in parts)
    return dataclasses.replace(file, partitions=tuple(pairs))


class _LocalSystem:
    def match(self, pattern: str, is_literal: bool) -> list[tuple[InputFile, bool]]:
        globbed = (path for choice in expand_choices(pattern) for path in glob.glob(choice, recursive=True))
        return [self._entry(os.path.abspath(path)) for path in ([pattern] if is_literal else globbed)]

    def children(self, folder: str) -> list[tuple[InputFile, bool]]:
        names = (name for name in os.listdir(folder) if name in _TABLE_LOGS or not _is_hidden(name))
        return [self._entry(os.path.join(folder, name)) for name in names]

    def _entry(self, path: str) -> tuple[InputFile, bool]:
        status = os.stat(path)
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
            raise InputError(f"{path} is a pipe or a device, and the input is read more than once. Save it to a file.")
        file = InputFile(path.replace(os.sep, "/"), status.st_size, status.st_mtime, True, partial(self._raw, path))
        return file, stat.S_ISDIR(status.st_mode)

    def _raw(self, path: str, offset: int, count: int) -> bytes:
        with readable(path), open(path, "rb") as file:
            file.seek(offset)
            return file.read(count)


class _HadoopSystem:
    def __init__(self, uri: str, session: SparkSession) -> None:
        jvm: Any = session.sparkContext._jvm
        self._path, self._commons = jvm.org.apache.hadoop.fs.Path, jvm.org.apache.commons.io
        self._system = self._path(uri).getFileSystem(session._jsparkSession.sessionState().newHadoopConf())

    def match(self, pattern: str, is_literal: bool) -> list[tuple[InputFile, bool]]:
        path = self._path(pattern)
        found = [self._system.getFileStatus(path)] if is_literal else self._system.globStatus(path)
        return [self._entry(status) for status in found or []]

    def children(self, folder: str) -> list[tuple[InputFile, bool]]:
        return [self._entry(status) for status in self._system.listStatus(self._path(folder))]

    def _entry(self, status: Any) -> tuple[InputFile, bool]:
        path, modified = status.getPath().toString(), status.getModificationTime() / 1000
        return InputFile(path, status.getLen(), modified, False, partial(self._raw, path)), status.isDirectory()

    def _raw(self, path: str, offset: int, count: int) -> bytes:
        commons = self._commons
        with readable(path):
            stream = self._system.open(self._path(path))
            try:
                stream.seek(offset)
                return bytes(commons.IOUtils.toByteArray(commons.input.BoundedInputStream(stream, count)))
            finally:
                stream.close()


class _ArrowSystem:
    def __init__(self, place: Any) -> None:
        self._root = place
        while self._root.name:
            self._root = self._root.parent

    def match(self, pattern: str, is_literal: bool) -> list[tuple[InputFile, bool]]:
        found = []
        for choice in [pattern] if is_literal else expand_choices(pattern):
            places = [self._root]
            for part in choice.removeprefix(self._root.uri).split("/"):
                is_plain = is_literal or not glob.has_magic(part)
                places = [
                    at / name for at in places for name in ([part] if is_plain else fnmatch.filter(at.names(), part))
                ]
            found += [self._entry(place, place.info()) for place in places if place.exists()]
        return found

    def children(self, folder: str) -> list[tuple[InputFile, bool]]:
        place = self._root / folder.removeprefix(self._root.uri)
        return [self._entry(place / info.base_name, info) for info in place.entries()]

    def _entry(self, place: Any, info: Any) -> tuple[InputFile, bool]:
        modified = info.mtime.timestamp() if info.mtime else 0.0
        return InputFile(place.uri, info.size or 0, modified, False, partial(self._raw, place)), not info.is_file

    def _raw(self, place: Any, offset: int, count: int) -> bytes:
        with readable(place.uri), place.system.open_input_file(place.path) as file:
            return file.read_at(count, offset)


_System = _LocalSystem | _HadoopSystem | _ArrowSystem
