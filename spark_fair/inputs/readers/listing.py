"""The files that a path, a folder or a glob stands for, on any file system."""

from __future__ import annotations

import dataclasses
import itertools
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from urllib.parse import unquote

import pyarrow as pa

from spark_fair.doubts.files import empty_part, unfinished_folder
from spark_fair.errors import InputError, MissingInputError, StoreError
from spark_fair.inputs.tables.failures import first_line
from spark_fair.storage.locating import locate
from spark_fair.storage.location import Entry, Location, may_pass
from spark_fair.storage.publishing import SUCCESS

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

CODECS = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd"}
_GZIP_MAGIC = b"\x1f\x8b"
_TABLE_LOGS = {"_delta_log": "delta", ".hoodie": "hudi"}
_BLOCK = 1 << 20
_PIECE = 1 << 16  # bytes that are unpacked at a time, where only the start of a file is wanted
# What Hadoop, Spark, Hive, Flink, rsync's kin and browsers keep in a folder until they have finished.
_UNFINISHED = re.compile(
    r"_temporary|__magic.*|_tmp\..*|\.(spark|hive)-staging.*|.*\.inprogress.*|.*\._COPYING_"
    r"|[^._].*\.(crdownload|filepart|part|partial|tmp)"
)
_GLOB_FOLDERS = 16  # So many of the folders that a glob reaches into are searched for marks.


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

    def is_packed(self) -> bool:
        """Tell whether the file is compressed, by its name or by its first bytes."""
        return self.codec is not None or self.raw(0, 2) == _GZIP_MAGIC

    def unpacked_size(self, limit: int) -> int:
        """Count the bytes of the content, without holding them. Counting stops once they exceed `limit`."""
        if self.size > limit or not self.size or not self.is_packed():
            return self.size
        size = 0
        with suppress(OSError):  # `head` reports the damage
            stream = pa.CompressedInputStream(pa.BufferReader(self.raw(0, self.size)), self.codec or "gzip")
            while size <= limit and (piece := stream.read(_BLOCK)):
                size += len(piece)
        return size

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
            while (limit is None or len(content) < limit) and (piece := stream.read(_PIECE)):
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

    A listing is not whole if a filter has taken some of that folder's partitions out of it. `marks` are the
    paths beside the files by which a writer shows that it has finished, or has not.
    """

    files: list[InputFile]
    folder: str | None = None
    is_whole: bool = True
    marks: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)

    def fits(self, limit: int) -> bool:
        """Tell whether the files hold at most `limit` bytes once they are unpacked."""
        totals = itertools.accumulate(file.unpacked_size(limit) for file in self.files)
        return self.size <= limit and all(total <= limit for total in totals)

    def check_finished(self, location: str) -> None:
        """Doubt files whose writer is still at work, or has left one of them empty."""
        signs = [mark for mark in self.marks if posixpath.basename(mark) != SUCCESS]
        unfinished_folder.ask(location, [sign for sign in signs if any(_covers(sign, file) for file in self.files)])
        if self.size:
            successes = set(self.marks) - set(signs)
            empty = (file for file in self.files if not file.size)
            empty_part.ask([file.path for file in empty if not any(_covers(mark, file) for mark in successes)])


def list_files(location: str, session: Callable[[], SparkSession]) -> Listing | None:
    """List the data files in order of path, or return None if nothing is there. A folder is searched to any depth."""
    place = locate(location, session)
    with readable(location):
        is_literal = place.exists()
        roots = [place.entry()] if is_literal else place.matches()
        if not roots:
            return None
        roots = [root for root in roots if is_literal or not _is_hidden(posixpath.basename(root.path))]
        entries = [entry for root in roots for entry in _walk(root)]
        folders = {} if is_literal else {posixpath.dirname(root.path): root.place.parent for root in roots}
        beside = [entry for folder in list(folders.values())[-_GLOB_FOLDERS:] for entry in folder.children(_is_mark)]
    is_one_file = is_literal and not roots[0].is_folder
    named = [(entry, "" if is_one_file else posixpath.basename(entry.path)) for entry in entries]
    data = {InputFile(each.path, each.size, each.modified, each.place) for each, name in named if not _is_hidden(name)}
    files = sorted(data, key=lambda file: file.path)
    marks = {entry.path for entry, name in named if _is_mark(name)}
    marks |= {entry.path for entry in beside if _is_hidden(posixpath.basename(entry.path))}
    if not files:
        raise MissingInputError(f"{location} holds no data files. Names that begin with _ or . are passed over.")
    listing = Listing(files, marks=tuple(sorted(marks)))
    if not (is_literal and roots[0].is_folder):
        return listing

    folder = roots[0].path.rstrip("/")
    levels = [[part.partition("=") for part in file.path[len(folder) :].split("/")[1:-1]] for file in files]
    keys = {tuple(key if sign else None for key, sign, _ in parts) for parts in levels}
    if len(keys) > 1 or None in keys.pop():
        return listing
    files = [_in_partition(file, parts) for file, parts in zip(files, levels, strict=True)]
    return dataclasses.replace(listing, files=files, folder=folder)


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


def _walk(entry: Entry) -> Iterator[Entry]:
    """Yield the file itself, or all files below the folder whose names are not hidden, and the writers' marks."""
    if not entry.is_folder:
        yield entry
        return
    for child in entry.place.children(lambda name: name in _TABLE_LOGS or _is_mark(name) or not _is_hidden(name)):
        if table_format := _TABLE_LOGS.get(posixpath.basename(child.path)):
            raise InputError(
                f"{entry.path} is a table with a log, whose files include deleted rows. "
                f"Read it with --format {table_format}, with that connector on Spark's class path."
            )
        yield from [child] if _is_hidden(posixpath.basename(child.path)) else _walk(child)


def _is_mark(name: str) -> bool:
    return name == SUCCESS or _UNFINISHED.fullmatch(name) is not None


def _covers(mark: str, file: InputFile) -> bool:
    """Tell whether a file lies in the folder that holds this mark, at any depth."""
    return file.path.startswith(posixpath.dirname(mark) + "/")


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("._COPYING_")


def _in_partition(file: InputFile, parts: list[tuple[str, str, str]]) -> InputFile:
    pairs = ((unquote(key), None if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text)) for key, _, text in parts)
    return dataclasses.replace(file, partitions=tuple(pairs))
