"""Files and folders on an object store, through Arrow: for a Spark Connect client, which has no Hadoop."""

from __future__ import annotations

import fnmatch
import glob
import os
import posixpath
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyarrow import ArrowException, fs

from spark_fair.storage.globs import expand_choices
from spark_fair.storage.location import Entry, Location

_SCHEMES = {"s3a": "s3", "s3n": "s3"}  # Arrow's names for Hadoop's


class ArrowLocation(Location):
    """A key in a bucket. `root` is the scheme and the bucket as Spark writes them, and `base` as `system` does."""

    def __init__(self, system: Any, root: str, base: str, key: str) -> None:
        self.system = system
        self._root = root
        self._base = base
        self._key = key.strip("/")

    @classmethod
    def of(cls, text: str) -> ArrowLocation:
        """Locate a URI. Credentials and the endpoint come from the environment, as the store's own tools read them."""
        scheme, _, rest = text.partition("://")
        bucket, _, key = rest.partition("/")
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        try:
            if endpoint and _SCHEMES.get(scheme, scheme) == "s3":
                system = fs.S3FileSystem(endpoint_override=endpoint)
                base = bucket
            else:
                system, base = fs.FileSystem.from_uri(f"{_SCHEMES.get(scheme, scheme)}://{bucket}/")
        except ArrowException as error:
            raise OSError(str(error)) from error
        return cls(system, f"{scheme}://{bucket}", base.rstrip("/"), key)

    def __str__(self) -> str:
        return self.uri

    @property
    def path(self) -> str:
        return f"{self._base}/{self._key}".rstrip("/")

    @property
    def name(self) -> str:
        return posixpath.basename(self._key)

    @property
    def parent(self) -> ArrowLocation:
        return ArrowLocation(self.system, self._root, self._base, posixpath.dirname(self._key))

    @property
    def uri(self) -> str:
        return f"{self._root}/{self._key}"

    def __truediv__(self, name: str) -> ArrowLocation:
        return ArrowLocation(self.system, self._root, self._base, f"{self._key}/{name}")

    def _info(self) -> Any:
        return self.system.get_file_info(self.path)

    def _listing(self, *, recursive: bool = False) -> list[Any]:
        try:
            return self.system.get_file_info(fs.FileSelector(self.path, allow_not_found=True, recursive=recursive))
        except NotADirectoryError:
            return []

    def exists(self) -> bool:
        return self._info().type != fs.FileType.NotFound

    def is_folder(self) -> bool:
        return self._info().type == fs.FileType.Directory

    def names(self) -> list[str]:
        return sorted(entry.base_name for entry in self._listing())

    def files(self) -> list[str]:
        return sorted(entry.path[len(self.path) + 1 :] for entry in self._listing(recursive=True) if entry.is_file)

    def entry(self) -> Entry:
        return self._entry_of(self._info())

    def children(self, is_wanted: Callable[[str], bool]) -> list[Entry]:
        return [(self / info.base_name)._entry_of(info) for info in self._listing() if is_wanted(info.base_name)]

    def matches(self) -> list[Entry]:
        found = []
        for choice in expand_choices(self._key):
            places = [ArrowLocation(self.system, self._root, self._base, "")]
            for part in choice.split("/"):
                if glob.has_magic(part):
                    places = [place / name for place in places for name in fnmatch.filter(place.names(), part)]
                else:
                    places = [place / part for place in places]
            found += [place.entry() for place in places if place.exists()]
        return found

    def _entry_of(self, info: Any) -> Entry:
        modified = info.mtime.timestamp() if info.mtime else 0.0
        return Entry(self, self.uri, info.size or 0, modified, not info.is_file)

    def modified(self) -> float:
        if (time := self._info().mtime) is None:
            raise FileNotFoundError(self.uri)
        return time.timestamp()

    def read_bytes(self) -> bytes:
        with self.system.open_input_file(self.path) as file:
            return file.read()

    def read_range(self, offset: int, count: int) -> bytes:
        with self.system.open_input_file(self.path) as file:
            return file.read_at(count, offset)

    def write_text(self, text: str) -> None:
        with self.system.open_output_stream(self.path, compression=None) as file:
            file.write(text.encode(errors="backslashreplace"))

    def make_folder(self) -> None:
        self.system.create_dir(self.path)

    def rename(self, target: Location) -> None:
        assert isinstance(target, ArrowLocation)
        if not self.is_folder():
            return self.system.move(self.path, target.path)
        target.make_folder()
        for name in self.files():
            self.system.move((self / name).path, (target / name).path)
        self.delete()

    def delete(self) -> None:
        with suppress(FileNotFoundError):
            (self.system.delete_dir if self.is_folder() else self.system.delete_file)(self.path)

    def delete_if_empty(self) -> None:
        """Do nothing, since Arrow would also delete what another run has just put there."""
