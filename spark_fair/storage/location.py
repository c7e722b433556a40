"""The few things that we do with files and folders, and their form on Arrow's file systems, which need no JVM."""

from __future__ import annotations

import errno
import glob
import json
import os
import re
import shutil
import stat
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from spark_fair.errors import InputError

_OBJECT_STORES = ("s3", "s3a", "s3n", "gs", "wasb", "wasbs", "abfs", "abfss", "oss", "cos", "cosn", "obs", "swift")
_PASSING_ERRNOS = (errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EHOSTUNREACH, errno.ENETUNREACH)
# Hadoop and Arrow report a store's trouble only in words.
_PASSING_WORDS = re.compile(
    r"timed? ?out|connection (refused|reset|closed)|network_connection|unavailable|slow_? ?down|throttl"
    r"|too many requests|internal_? ?(server )?(error|failure)|(status|code):? (429|50[0234])"
    r"|unable to execute http|safe ?mode",
    re.IGNORECASE,
)

_CHOICE = re.compile(r"\{([^{}]*)\}")


class Entry(NamedTuple):
    """What a file system says of a file or folder that exists. `path` is absolute, and `modified` is in seconds."""

    place: Location
    path: str
    size: int
    modified: float
    is_folder: bool


class Location(ABC):
    """A file or folder, which need not exist. Every failure of the file system is an OSError.

    `is_local` says that this process can open `str(location)` as an ordinary path.
    """

    is_local = False

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def parent(self) -> Location: ...

    @property
    @abstractmethod
    def uri(self) -> str:
        """This is the absolute form, with a scheme and with links followed, so that two spellings compare equal."""

    @abstractmethod
    def __truediv__(self, name: str) -> Location: ...

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def is_folder(self) -> bool: ...

    @abstractmethod
    def names(self) -> list[str]:
        """List the names in the folder, sorted. The list is empty if there is no such folder."""

    @abstractmethod
    def files(self) -> list[str]:
        """List the relative paths of all files below the folder, sorted."""

    @abstractmethod
    def entry(self) -> Entry:
        """Describe this file or folder, which must exist."""

    @abstractmethod
    def children(self, is_wanted: Callable[[str], bool]) -> list[Entry]:
        """Describe what the folder holds, in any order. Names that are not wanted are not looked at."""

    @abstractmethod
    def matches(self) -> list[Entry]:
        """Read this path as a glob, and describe all that it matches."""

    @abstractmethod
    def modified(self) -> float:
        """Return the time of the last change, in seconds since 1970 on the file system's own clock."""

    @abstractmethod
    def read_bytes(self) -> bytes: ...

    @abstractmethod
    def read_range(self, offset: int, count: int) -> bytes:
        """Read `count` bytes from `offset` on, or fewer at the end of the file."""

    @abstractmethod
    def write_chunks(self, chunks: Iterable[bytes]) -> None:
        """Write the file from its pieces, making the folders above as needed."""

    def write_text(self, text: str) -> None:
        """Write UTF-8, making the folders above as needed."""
        self.write_chunks([text.encode(errors="backslashreplace")])

    @abstractmethod
    def make_folder(self) -> None: ...

    @abstractmethod
    def rename(self, target: Location) -> None:
        """Move to `target`, which is free or, if this is a file, may be a file to replace."""

    @abstractmethod
    def delete(self) -> None:
        """Remove the file, or the folder with all that it holds, if it exists."""

    @abstractmethod
    def delete_if_empty(self) -> None: ...

    def check_moves(self) -> None:  # noqa: B027
        """Raise now if moving files within this folder would fail later, on a store where that is in doubt."""

    @property
    def renames_by_copy(self) -> bool:
        """This is true on an object store, where a rename is neither atomic nor cheap."""
        return self.uri.partition(":")[0] in _OBJECT_STORES

    def read_json(self) -> dict[str, Any]:
        """Return the object in a JSON file, or an empty one if the file is missing or holds anything else."""
        try:
            content = json.loads(self.read_bytes()) if self.exists() and not self.is_folder() else None
        except (FileNotFoundError, ValueError, RecursionError):
            return {}
        return content if isinstance(content, dict) else {}

    def replace_text(self, text: str) -> None:
        """Write so that no reader sees a part of the text."""
        draft = self.parent / f".{self.name}.{uuid.uuid4().hex[:8]}.tmp"
        try:
            draft.write_text(text)
            draft.rename(self)
        finally:
            draft.delete()


class ArrowLocation(Location):
    """A `path` on one of Arrow's file systems, `system`. Arrow is imported on first use, to keep start-up short."""

    @property
    @abstractmethod
    def system(self) -> Any: ...

    @property
    @abstractmethod
    def path(self) -> str: ...

    def _info(self) -> Any:
        return self.system.get_file_info(self.path)

    def modified(self) -> float:
        if (time := self._info().mtime) is None:
            raise FileNotFoundError(self.uri)
        return time.timestamp()

    def write_chunks(self, chunks: Iterable[bytes]) -> None:
        self.parent.make_folder()
        with self.system.open_output_stream(self.path, compression=None) as file:
            for chunk in chunks:
                file.write(chunk)

    def make_folder(self) -> None:
        self.system.create_dir(self.path)

    def rename(self, target: Location) -> None:
        assert isinstance(target, ArrowLocation)
        self.system.move(self.path, target.path)


class LocalLocation(ArrowLocation):
    """A path on this machine.

    The methods here do what Arrow cannot. It follows links and overlooks broken ones, while a run must know exactly
    what it is about to delete. Nor does it match a glob, or read a pipe or an input whose name is not UTF-8.
    """

    is_local = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path)

    def __str__(self) -> str:
        return str(self._path)

    @property
    def system(self) -> Any:
        from pyarrow.fs import LocalFileSystem

        return LocalFileSystem()

    @property
    def path(self) -> str:
        if re.search("[\udc80-\udcff]", str(self._path.absolute())):
            raise OSError(errno.EILSEQ, "its path is not UTF-8")
        return str(self._path.absolute())  # Arrow would take the relative path a:b for a URI.

    @property
    def name(self) -> str:
        return self._path.name

    @property
    def parent(self) -> Location:
        return LocalLocation(self._path.parent)

    @property
    def uri(self) -> str:
        # Hadoop takes the path as it stands, with no percent-encoding.
        return "file:///" + Path(os.path.realpath(self._path)).as_posix().lstrip("/")

    def __truediv__(self, name: str) -> Location:
        return LocalLocation(self._path / name)

    def exists(self) -> bool:
        return os.path.lexists(self._path)

    def is_folder(self) -> bool:
        return self._path.is_dir()

    def names(self) -> list[str]:
        try:
            return sorted(os.listdir(self._path))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def files(self) -> list[str]:
        found = (path for path in self._path.rglob("*") if path.is_symlink() or not path.is_dir())
        return sorted(path.relative_to(self._path).as_posix() for path in found)

    def entry(self) -> Entry:
        path = os.path.abspath(self._path)
        status = os.stat(path)
        is_folder = stat.S_ISDIR(status.st_mode)
        if not (is_folder or stat.S_ISREG(status.st_mode)):
            raise InputError(f"{path} is a pipe or a device, and the input is read more than once. Save it to a file.")
        return Entry(LocalLocation(path), path.replace(os.sep, "/"), status.st_size, status.st_mtime, is_folder)

    def children(self, is_wanted: Callable[[str], bool]) -> list[Entry]:
        return [(self / name).entry() for name in os.listdir(self._path) if is_wanted(name)]

    def matches(self) -> list[Entry]:
        paths = (path for choice in expand_choices(str(self)) for path in glob.glob(choice, recursive=True))
        return [LocalLocation(path).entry() for path in paths]

    def read_bytes(self) -> bytes:
        return self._path.read_bytes()

    def read_range(self, offset: int, count: int) -> bytes:
        with self._path.open("rb") as file:
            file.seek(offset)
            return file.read(count)

    def delete(self) -> None:
        if self._path.is_dir() and not self._path.is_symlink():
            shutil.rmtree(self._path)
        else:
            self._path.unlink(missing_ok=True)

    def delete_if_empty(self) -> None:
        if self.is_folder() and not self.names():
            self._path.rmdir()


def may_pass(error: BaseException) -> bool:
    """Tell whether a file system's failure may be gone on a retry, as a timeout is and a missing right is not."""
    if getattr(error, "errno", None) in _PASSING_ERRNOS or isinstance(error, ConnectionError | TimeoutError):
        return True
    return _PASSING_WORDS.search(re.sub(r"\S*/\S*|'[^']*'", "", str(error))) is not None  # a path may hold any word


def to_json(content: object) -> str:
    """Write `content` as strict JSON, in which NaN and infinity are refused."""
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def expand_choices(glob: str) -> list[str]:
    """Spell out every choice in braces, so that `a{1,2}` gives `a1` and `a2`."""
    choice = _CHOICE.search(glob)
    if not choice:
        return [glob]
    before = glob[: choice.start()]
    after = glob[choice.end() :]
    return [spelling for word in choice[1].split(",") for spelling in expand_choices(before + word + after)]
