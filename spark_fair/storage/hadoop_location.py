"""Files and folders on any file system that Spark's Hadoop client knows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from spark_fair.engines import private
from spark_fair.storage.location import Entry, Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Turn a failure in the JVM into the OSError that a `Location` promises."""
    from py4j.protocol import Py4JError, Py4JJavaError
    from pyspark.errors import PySparkException

    try:
        yield
    except Py4JJavaError as error:
        cause = error.java_exception
        kind = FileNotFoundError if cause.getClass().getSimpleName() == "FileNotFoundException" else OSError
        raise kind(str(cause.getMessage() or cause.toString()).splitlines()[0]) from error
    except (Py4JError, PySparkException) as error:
        raise OSError(str(error).partition("\n")[0]) from error


class HadoopLocation(Location):
    """A Hadoop `Path` on a Hadoop `FileSystem`, both reached through the driver's JVM."""

    def __init__(self, jvm: Any, system: Any, path: Any) -> None:
        self._jvm = jvm
        self._system = system
        self._path = path

    @classmethod
    def of(cls, text: str, session: SparkSession) -> HadoopLocation:
        """Locate a path or URI with the Hadoop settings of `session`."""
        jvm = private.jvm_of(session)
        with _as_os_error():
            path = jvm.org.apache.hadoop.fs.Path(text)
            system = path.getFileSystem(private.hadoop_settings(session))
            return cls(jvm, system, system.makeQualified(path))

    def __str__(self) -> str:
        return self.uri

    @property
    def name(self) -> str:
        return self._path.getName()

    @property
    def parent(self) -> Location:
        return HadoopLocation(self._jvm, self._system, self._path.getParent() or self._path)

    @property
    def uri(self) -> str:
        return self._path.toString()

    def __truediv__(self, name: str) -> Location:
        with _as_os_error():
            return HadoopLocation(self._jvm, self._system, self._path.suffix("/" + name))

    @_as_os_error()
    def exists(self) -> bool:
        return self._system.exists(self._path)

    @_as_os_error()
    def is_folder(self) -> bool:
        return self._system.isDirectory(self._path)

    def names(self) -> list[str]:
        return sorted(name for name, _ in self._listing())

    def files(self) -> list[str]:
        found: list[str] = []
        for name, is_folder in self._listing():
            found += [f"{name}/{below}" for below in (self / name).files()] if is_folder else [name]
        return sorted(found)

    def _listing(self) -> list[tuple[str, bool]]:
        """List each name in the folder, and whether it is a folder too."""
        try:
            with _as_os_error():
                entries = self._system.listStatus(self._path) if self.is_folder() else []
                return [(entry.getPath().getName(), entry.isDirectory()) for entry in entries]
        except FileNotFoundError:
            return []

    @_as_os_error()
    def entry(self) -> Entry:
        return self._entry_of(self._system.getFileStatus(self._path))

    @_as_os_error()
    def children(self, is_wanted: Callable[[str], bool]) -> list[Entry]:
        entries = map(self._entry_of, self._system.listStatus(self._path))
        return [entry for entry in entries if is_wanted(entry.path.rpartition("/")[2])]

    @_as_os_error()
    def matches(self) -> list[Entry]:
        return [self._entry_of(status) for status in self._system.globStatus(self._path) or []]

    def _entry_of(self, status: Any) -> Entry:
        path = status.getPath()
        place = HadoopLocation(self._jvm, self._system, path)
        return Entry(place, path.toString(), status.getLen(), status.getModificationTime() / 1000, status.isDirectory())

    @_as_os_error()
    def modified(self) -> float:
        return self._system.getFileStatus(self._path).getModificationTime() / 1000

    @_as_os_error()
    def read_bytes(self) -> bytes:
        stream = self._system.open(self._path)
        try:
            return bytes(self._jvm.org.apache.commons.io.IOUtils.toByteArray(stream))
        finally:
            stream.close()

    @_as_os_error()
    def read_range(self, offset: int, count: int) -> bytes:
        commons = self._jvm.org.apache.commons.io
        stream = self._system.open(self._path)
        try:
            stream.seek(offset)
            return bytes(commons.IOUtils.toByteArray(commons.input.BoundedInputStream(stream, count)))
        finally:
            stream.close()

    @_as_os_error()
    def write_chunks(self, chunks: Iterable[bytes]) -> None:
        stream = self._system.create(self._path, True)
        try:
            for chunk in chunks:
                stream.write(chunk)
        finally:
            stream.close()

    @_as_os_error()
    def make_folder(self) -> None:
        if not self._system.mkdirs(self._path):
            raise OSError(f"cannot make the folder {self}")

    @_as_os_error()
    def rename(self, target: Location) -> None:
        # FileSystem.rename does not replace a file, and the overload that does is not public.
        if target.exists() and not target.is_folder():
            target.delete()
        if not self._system.rename(self._path, self._jvm.org.apache.hadoop.fs.Path(target.uri)):
            raise OSError(f"cannot rename {self} to {target}")

    @_as_os_error()
    def delete(self) -> None:
        if not self._system.delete(self._path, True) and self.exists():
            raise OSError(f"cannot delete {self}")

    @_as_os_error()
    def delete_if_empty(self) -> None:
        if self.is_folder() and not self.names():
            self._system.delete(self._path, False)
