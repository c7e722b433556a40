"""Putting a result into its folder so that a kill at any moment loses nothing.

A run locks the folder and writes its draft to `.spark-fair/new-*` in it. To publish, it moves the old result to
`.spark-fair/old`, `_SUCCESS` first, writes a journal of the new names, and moves those in, `_SUCCESS` last. Whoever
holds the lock next undoes a swap that did not end. No step relies on the rename of a folder being atomic.

An object store would copy a large entry to move it. There its new files are written in place, beside the old ones and
with `_SUCCESS` set aside. Once the new manifest is in, the old files are deleted; until then, the new ones can be.
"""

from __future__ import annotations

import hashlib
import logging
import uuid
from contextlib import ExitStack, suppress

from spark_fair.errors import OutputError, SparkFairError, StoreError
from spark_fair.storage.location import Location, may_pass, to_json
from spark_fair.storage.lock import Lock

log = logging.getLogger(__name__)

SUCCESS = "_SUCCESS"
ASSIGNMENTS = "assignments"
TRIPS = "trips"
SUMMARY = "summary.json"
PROOFS = ("proof", "min_alpha_proof", "objective_proof", "k_proof")
MANIFEST = "_manifest.json"
REJECTED = "_rejected"
WORK = ".spark-fair"
# These hold prose or pictures, which `verify` cannot compute again. So the manifest has a digest of each.
DIGESTED = ("report.html", "plan.xlsx")

_DIGEST_CHUNK = 8 << 20


def is_finished(folder: Location) -> bool:
    """Tell whether `folder` holds a whole result that passed its gates."""
    return (folder / SUCCESS).exists() and (folder / SUMMARY).exists()


def digest_of(file: Location) -> str:
    """Return the SHA-256 of a file, which is read in pieces."""
    digest = hashlib.sha256()
    size = file.entry().size
    for offset in range(0, size, _DIGEST_CHUNK):
        digest.update(file.read_range(offset, min(_DIGEST_CHUNK, size - offset)))
    return digest.hexdigest()


class Publication:
    """The sole right to write to `folder`. Fill `draft`, then call `publish` or `reject`; otherwise nothing changes."""

    def __init__(self, folder: Location, *, overwrite: bool) -> None:
        self.folder = folder
        self._overwrite = overwrite
        self._work = folder / WORK
        self._old = self._work / "old"
        self._journal = self._work / "journal.json"
        self._in_place = self._work / "in_place.json"
        self._expected: set[str] = set()
        self._lock = Lock(self._work, folder)
        self.draft = self._work / f"new-{uuid.uuid4().hex[:8]}"  # a run that lost the lock may still write to its own

    def __enter__(self) -> Publication:
        with ExitStack() as undo:
            try:
                if self.folder.exists() and not self.folder.is_folder():
                    raise OutputError(f"The output {self.folder} is a file. Name a new or empty folder.")
                undo.callback(_remove_empty, _missing_folders(self.folder))
                undo.enter_context(self._lock)
                undo.callback(self._leave)
                self._recover()
                self._check_folder_is_ours()
                self.draft.make_folder()
                self.draft.check_moves()
            except OSError as error:
                message = f"Cannot write to the output folder {self.folder}: {_reason(error)}."
                raise (StoreError if may_pass(error) else OutputError)(message) from error
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def check_replaceable(self) -> None:
        """Raise now what `publish` would raise after the work is done."""
        if (self.folder / SUCCESS).exists() and not self._overwrite:
            raise OutputError(
                f"{self.folder} holds a finished result. Add --overwrite to replace it, or choose another --output."
            )
        _own_entries(self.folder)

    def bulk_folder(self, name: str) -> Location:
        """Return the folder for the one large entry, whose files need names of their own. `publish` must follow."""
        if not self.folder.renames_by_copy:
            return self.draft / name
        self.check_replaceable()
        self._check_free([name], _own_entries(self.folder))
        self._lock.check()
        self._in_place.replace_text(to_json({"name": name, "old": (self.folder / name).files()}))
        if (self.folder / SUCCESS).exists():
            self._old.make_folder()
            self._move(self.folder / SUCCESS, self._old / SUCCESS)
        return self.folder / name

    def expect_files(self) -> None:
        """Note the files that are written so far. If one of them is lost, the result will not be published."""
        self._expected.update(self.draft.files(), self._files_in_place(are_new=True))

    def publish(self) -> None:
        if not self._in_place.exists():
            self.check_replaceable()
        self._swap(SUCCESS)

    def reject(self) -> Location:
        """Keep the draft as evidence, with no `_SUCCESS` and at no cost to a finished result. Returns its place."""
        if not (self.folder / SUCCESS).exists():
            self._swap(MANIFEST)
            return self.folder
        self._lock.check()
        _own_entries(self.folder)
        self._write_manifest()
        if (self.folder / REJECTED).exists():
            (self.folder / REJECTED).rename(self._work / "discarded")
        self.draft.rename(self.folder / REJECTED)
        return self.folder / REJECTED

    def _check_folder_is_ours(self) -> None:
        foreign = [name for name in _present(self.folder) if not name.startswith(".") and name != "lost+found"]
        if foreign and _manifest(self.folder) is None:
            raise OutputError(
                f"The output folder {self.folder} holds files that spark-fair did not write, such as {foreign[0]!r}, "
                "and --overwrite does not replace those. Name a new or empty folder."
            )

    def _write_manifest(self) -> None:
        self.expect_files()
        digests = {name: digest_of(self.draft / name) for name in DIGESTED if (self.draft / name).exists()}
        content = {"written_by": "spark-fair", "files": sorted(self._expected), "sha256": digests}
        (self.draft / MANIFEST).write_text(to_json(content))

    def _check_whole(self) -> None:
        """Raise unless every file of the manifest has reached the folder."""
        missing = set(self._expected)
        for name in {path.partition("/")[0] for path in self._expected}:
            entry = self.folder / name
            if name not in self._expected:
                missing.difference_update(f"{name}/{path}" for path in entry.files())
            elif entry.exists():
                missing.remove(name)
        if missing:
            raise StoreError(
                f"{len(missing):,} of the result's {len(self._expected):,} files did not reach {self.folder}, such as "
                f"{min(missing)}. Nothing was published. Check the file system, and run again."
            )

    def _files_in_place(self, *, are_new: bool) -> list[str]:
        if not (record := self._in_place.read_json()):
            return []
        name = record["name"]
        old = set(record["old"])
        return [f"{name}/{file}" for file in (self.folder / name).files() if (file not in old) == are_new]

    def _delete_in_place(self, *, are_new: bool) -> None:
        if not (record := self._in_place.read_json()):
            return
        if are_new and not record["old"]:
            (self.folder / record["name"]).delete()
        for path in self._files_in_place(are_new=are_new):
            (self.folder / path).delete()

    def _check_free(self, incoming: list[str], outgoing: list[str]) -> None:
        for name in set(incoming).intersection(_present(self.folder)).difference(outgoing):
            raise OutputError(f"spark-fair did not write {self.folder / name} and will not replace it. Move it away.")

    def _swap(self, last: str) -> None:
        self._lock.check()
        self._write_manifest()
        if last == SUCCESS:
            (self.draft / SUCCESS).write_text("")
        outgoing = _own_entries(self.folder, but=self._in_place.read_json().get("name"))
        incoming = _markers_last(self.draft.names())
        self._check_free(incoming, outgoing)
        self._old.make_folder()
        for name in reversed(outgoing):
            self._move(self.folder / name, self._old / name)
        self._journal.replace_text(to_json({"incoming": incoming}))
        for name in incoming:
            if name == MANIFEST:  # from here on, a recovery would finish the swap
                self._check_whole()
            if name == SUCCESS:
                self._delete_in_place(are_new=False)
            self._move(self.draft / name, self.folder / name)

    def _move(self, source: Location, target: Location) -> None:
        self._lock.check()
        if source.is_folder() and target.is_folder():  # an object store stopped halfway through a rename
            for name in source.names():
                self._move(source / name, target / name)
            source.delete()
        else:
            source.rename(target)

    def _recover(self) -> None:
        """Bring back the old result unless the new one is wholly in place, then clear the work folder."""
        incoming = self._journal.read_json().get("incoming", [])
        if incoming and self._in_place.exists() and (self.folder / MANIFEST).exists():
            self._delete_in_place(are_new=False)
            (self.folder / SUCCESS).write_text("")
        is_whole = bool(incoming) and (self.folder / incoming[-1]).exists()
        if is_whole:
            self._old.delete()
        else:
            self._delete_in_place(are_new=True)
            for name in set(incoming).intersection(self.folder.names()):
                (self.folder / name).delete()
        self._in_place.delete()
        self._journal.delete()
        aside = [] if is_whole else _present(self._old)
        if aside:
            log.warning("Restoring the earlier result in %s, as its replacement was cut short.", self.folder)
        for name in _markers_last(aside):
            self._move(self._old / name, self.folder / name)
        for name in self._work.names():
            if not name.endswith(".lock"):
                (self._work / name).delete()

    def _leave(self) -> None:
        try:
            if self._lock.is_held():
                self._recover()
            self.draft.delete()
        except (OSError, SparkFairError) as error:
            log.warning("Could not tidy %s (%s). The next run on this folder will.", self._work, error)


def _present(folder: Location) -> list[str]:
    """List the names in a folder, but for the emptied folders that some object stores go on listing for a while."""
    names = folder.names()
    if not folder.renames_by_copy:
        return names
    entries = {name: folder / name for name in names}
    return [name for name, entry in entries.items() if (entry.files() if entry.is_folder() else entry.exists())]


def _manifest(folder: Location) -> list[str] | None:
    content = (folder / MANIFEST).read_json()
    if content.get("written_by") != "spark-fair" or not isinstance(content.get("files"), list):
        return None
    return [str(path) for path in content["files"]]


def _own_entries(folder: Location, but: str | None = None) -> list[str]:
    """List the names that make up the folder's result, markers last. Raises if a stranger's file lies within them."""
    written = _manifest(folder)
    if written is None:
        return []
    ours = {path.partition("/")[0] for path in written} | {MANIFEST, SUCCESS, REJECTED}
    entries = _markers_last([name for name in folder.names() if name in ours and name != but])
    for name in entries:
        if name == REJECTED:
            strangers = set((folder / name).names()).difference(_own_entries(folder / name))
        else:
            strangers = set((folder / name).files()).difference(path.removeprefix(f"{name}/") for path in written)
        for path in sorted(strangers):
            if not path.endswith((".crc", ".DS_Store")):
                raise OutputError(
                    f"spark-fair did not write {folder / name / path}, which would be lost with the old result. "
                    "Move it away, or choose another --output."
                )
    return entries


def _markers_last(names: list[str]) -> list[str]:
    return sorted(names, key=lambda name: (name == SUCCESS, name == MANIFEST))


def _missing_folders(folder: Location) -> list[Location]:
    missing = []
    with suppress(OSError):  # a role may have no rights above its own prefix
        while not folder.exists() and folder.name:
            missing.append(folder)
            folder = folder.parent
    return missing


def _remove_empty(folders: list[Location]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.delete_if_empty()


def _reason(error: OSError) -> str:
    return (error.strerror or str(error)).rstrip(".")
