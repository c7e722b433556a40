"""Files and folders on an object store, through Arrow: for a Spark Connect client, which has no Hadoop."""

from __future__ import annotations

import errno
import fnmatch
import glob
import os
import posixpath
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyarrow import ArrowException, fs

from spark_fair.errors import InputError
from spark_fair.storage.location import ArrowLocation, Entry, Location, expand_choices

# The schemes that Arrow can open, as Hadoop writes them and as Arrow does.
_SCHEMES = {"s3a": "s3", "s3n": "s3"} | {name: name for name in ("s3", "gs", "abfs", "abfss", "hdfs", "viewfs")}
_FLAT = ("s3", "gcs")  # In these stores a folder is only the common start of some files' names.
_DENIED = "ACCESS_DENIED"


class BucketLocation(ArrowLocation):
    """A key in a bucket. `root` is the scheme and the bucket as Spark writes them, and `base` as `system` does."""

    def __init__(self, system: Any, root: str, base: str, key: str) -> None:
        self._system = system
        self._root = root
        self._base = base
        self._key = key.strip("/")

    @classmethod
    def of(cls, text: str) -> BucketLocation:
        """Locate a URI. Credentials and the endpoint come from the environment, as the store's own tools read them."""
        scheme, _, rest = text.partition("://")
        if scheme not in _SCHEMES:
            known = ", ".join(f"{name}://" for name in sorted(_SCHEMES))
            raise InputError(
                f"Under Spark Connect the client opens {text} too, and it knows only {known}. "
                "Use one of those, or a folder that both sides mount, such as /Volumes/... on Databricks."
            )
        bucket, _, key = rest.partition("/")
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        try:
            if endpoint and _SCHEMES[scheme] == "s3":
                system = fs.S3FileSystem(endpoint_override=endpoint)
                base = bucket
            else:
                system, base = fs.FileSystem.from_uri(f"{_SCHEMES[scheme]}://{bucket}/")
        except ArrowException as error:
            raise OSError(str(error)) from error
        return cls(system, f"{scheme}://{bucket}", base.rstrip("/"), key)

    def __str__(self) -> str:
        return self.uri

    @property
    def system(self) -> Any:
        return self._system

    @property
    def path(self) -> str:
        return f"{self._base}/{self._key}".rstrip("/")

    @property
    def name(self) -> str:
        return posixpath.basename(self._key)

    @property
    def parent(self) -> BucketLocation:
        return BucketLocation(self.system, self._root, self._base, posixpath.dirname(self._key))

    @property
    def uri(self) -> str:
        return f"{self._root}/{self._key}"

    def __truediv__(self, name: str) -> BucketLocation:
        return BucketLocation(self.system, self._root, self._base, f"{self._key}/{name}")

    def _info(self) -> Any:
        try:
            return super()._info()
        except OSError as error:
            if _DENIED not in str(error):
                raise
        # To a role with rights on one prefix, S3 denies a look at that prefix itself, and at a key that is missing.
        return fs.FileInfo(self.path, fs.FileType.Directory if self._listing() else fs.FileType.NotFound)

    def _children(self) -> list[Any]:
        """Describe what the folder holds. GCS lists a folder only if it has a marker, so there the files tell."""
        if self.system.type_name != "gcs":
            return self._listing()
        found = {}
        for info in self._listing(recursive=True):
            name, _, below = info.path[len(self.path) + 1 :].partition("/")
            found[name] = fs.FileInfo(f"{self.path}/{name}", fs.FileType.Directory) if below else info
        return [info for name, info in found.items() if name]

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
        return sorted(entry.base_name for entry in self._children())

    def files(self) -> list[str]:
        return sorted(entry.path[len(self.path) + 1 :] for entry in self._listing(recursive=True) if entry.is_file)

    def entry(self) -> Entry:
        return self._entry_of(self._info())

    def children(self, is_wanted: Callable[[str], bool]) -> list[Entry]:
        return [(self / info.base_name)._entry_of(info) for info in self._children() if is_wanted(info.base_name)]

    def matches(self) -> list[Entry]:
        found = []
        for choice in expand_choices(self._key):
            places = [BucketLocation(self.system, self._root, self._base, "")]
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

    def read_bytes(self) -> bytes:
        with self.system.open_input_stream(self.path, compression=None) as file:
            return file.read()

    def read_range(self, offset: int, count: int) -> bytes:
        with self.system.open_input_file(self.path) as file:
            return file.read_at(count, offset)

    def make_folder(self) -> None:
        """Make the folder where folders exist. On S3 Arrow would ask for the bucket, which a role may not see."""
        if self.system.type_name not in _FLAT:
            super().make_folder()

    def rename(self, target: Location) -> None:
        assert isinstance(target, BucketLocation)
        if self.is_folder():
            target.make_folder()
            for name in self.files():
                (self / name)._move_file(target / name)
            self.delete()
        else:
            self._move_file(target)

    def _move_file(self, target: BucketLocation) -> None:
        target.parent.make_folder()
        try:
            super().rename(target)
        except NotImplementedError:  # as on Azure without a hierarchical namespace
            self.system.copy_file(self.path, target.path)
            self.system.delete_file(self.path)

    def check_moves(self) -> None:
        trial = self / "trial"
        try:
            (trial / "from" / "file").write_text("")
            (trial / "from").rename(trial / "to")
            is_sound = "to" in trial.names() and trial.files() == ["to/file"]
            trial.delete()
        except NotImplementedError as error:
            raise OSError(errno.ENOTSUP, str(error)) from error
        if not is_sound:
            raise OSError(errno.ENOTSUP, "a folder that was moved there did not show in its listing")

    def delete(self) -> None:
        with suppress(FileNotFoundError):
            kind = self._info().type
            if kind == fs.FileType.Directory:
                self._delete_folder()
            elif kind == fs.FileType.File:
                self.system.delete_file(self.path)

    def _delete_folder(self) -> None:
        try:
            self.system.delete_dir(self.path)
        except OSError as error:
            if _DENIED not in str(error):
                raise
            for name in self.files():  # which leaves the markers of empty folders
                self.system.delete_file((self / name).path)

    def delete_if_empty(self) -> None:
        """Do nothing, since Arrow would also delete what another run has just put there."""
