"""Publishes a result in a process that is killed just before its n-th change to the file system.

Usage: python doomed_run.py FOLDER disk|store publish|bulk|reject|recover N
"""

import os
import signal
import sys

from spark_fair.storage.location import LocalLocation
from spark_fair.storage.publishing import Publication

FILES = ("summary.json", "centers.csv", "assignments/part-0", "assignments/part-1")


class StoreLocation(LocalLocation):
    """Renames a folder as an object store does: one copy and one delete for each file."""

    renames_by_copy = True

    def __truediv__(self, name):
        return StoreLocation(str(super().__truediv__(name)))

    def rename(self, target):
        if not self.is_folder():
            target.write_text(self.read_bytes().decode())
        for name in self.names():
            (self / name).rename(target / name)
        self.delete()


def fill(draft, text):
    for name in FILES:
        (draft / name).write_text(text)


def fill_in_bulk(publication, text):
    """As a command does, whose parts have names of their own."""
    for name in FILES[:2]:
        (publication.draft / name).write_text(text)
    folder = publication.bulk_folder("assignments")
    for part in range(2):
        (folder / f"part-{part}-{text}").write_text(text)


def die_at(step):
    def count():
        nonlocal step
        step -= 1
        if step < 0:
            os.kill(os.getpid(), signal.SIGKILL)

    def counted(change):
        return lambda *arguments: count() or change(*arguments)

    sys.addaudithook(lambda event, _: event in ("os.remove", "os.rmdir") and count())
    for name in ("rename", "write_chunks"):  # Arrow does these, unseen by the hook
        setattr(LocalLocation, name, counted(getattr(LocalLocation, name)))


if __name__ == "__main__":
    folder, kind, action, step = sys.argv[1:]
    die_at(int(step))
    with Publication((StoreLocation if kind == "store" else LocalLocation)(folder), overwrite=True) as publication:
        if action == "bulk":
            fill_in_bulk(publication, "new")
            publication.publish()
        elif action != "recover":
            fill(publication.draft, "new")
            getattr(publication, action)()
