"""A lock that needs only a consistent listing, so that it works on object stores as it does on disks.

A contender writes a file under a name of its own and then lists the folder. Of two contenders at least one sees the
other, and steps back. The holder rewrites its file every few seconds; one that has stopped doing so has died.
"""

import hashlib
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress

from spark_fair.errors import OutputError, SparkFairError
from spark_fair.storage.location import Location

BEAT_SECONDS = 3.0
LEASE_SECONDS = 60.0
_SUFFIX = ".lock"


class Lock:
    """Holds `subject` through files in `folder`. A live holder is waited for if `patient`, and is an error if not."""

    def __init__(self, folder: Location, subject: Location, *, patient: bool = False) -> None:
        self._folder = folder
        self._subject = subject
        self._patient = patient
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "Lock":
        first_seen: dict[str, float] = {}
        while rivals := self._claim():
            has_beaten = any(first_seen.setdefault(name, beat) != beat for name, beat in rivals.items())
            if has_beaten and not self._patient:
                raise OutputError(
                    f"Another run is writing to {self._subject}. Wait for it, or choose another --output."
                )
            time.sleep(random.uniform(0.02, 0.1) * BEAT_SECONDS)
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            self._file.delete()
            self._folder.delete_if_empty()

    def is_held(self) -> bool:
        return self._file.exists()

    def check(self) -> None:
        if not self.is_held():
            raise SparkFairError(
                f"This run stood still for over {LEASE_SECONDS:.0f} seconds, and another took over {self._subject}. "
                "Nothing of this run was published."
            )

    def _claim(self) -> dict[str, float]:
        """Take the lock, or return the time of each live rival's last beat."""
        self._file = self._folder / f"{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}{_SUFFIX}"
        rivals: dict[str, float] = {}
        try:
            self._write_claim()
            now = self._file.modified()
            for name in self._folder.names():
                if name.endswith(_SUFFIX) and name != self._file.name:
                    with suppress(FileNotFoundError):
                        beat = (self._folder / name).modified()
                        if now - beat > LEASE_SECONDS or _has_exited(name):
                            (self._folder / name).delete()
                        else:
                            rivals[name] = beat
        except BaseException:
            with suppress(OSError):
                self._file.delete()
            raise
        if rivals:
            self._file.delete()
        return rivals

    def _write_claim(self) -> None:
        try:
            self._file.write_text("held\n")
        except (FileNotFoundError, FileExistsError):  # a holder that was leaving removed the folder just then
            self._file.write_text("held\n")

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                if not self.is_held():
                    return
                self._file.write_text("held\n")


def _machine() -> str:
    """Return a name that two processes share only if each can look up the other's process id."""
    place = socket.gethostname()
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id", encoding="ascii") as boot:
        place += boot.read() + os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(place.encode()).hexdigest()[:12]


def _has_exited(claim: str) -> bool:
    machine, _, rest = claim.partition("-")
    pid = rest.partition("-")[0]
    if os.name != "posix" or machine != _machine() or not pid.isdigit():
        return False
    try:
        os.kill(int(pid), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
