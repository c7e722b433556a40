"""The JVM of a session that the command starts: launched in the background, with its output sent to our log."""

from __future__ import annotations

import logging
import os
import shutil
import subprocess
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import IO, Any

from spark_fair.engines import private
from spark_fair.engines.resources import usable_memory
from spark_fair.errors import InputError

log = logging.getLogger(__name__)

_JAVA_REMEDY = (
    "Install Java 17 (Debian or Ubuntu: apt install openjdk-17-jre-headless; macOS: brew install openjdk@17) "
    "and put it on PATH or set JAVA_HOME, or use the local engine."
)


class Jvm:
    """Spark's JVM, which begins to boot as this is made.

    If its work `is_brief`, it does without the optimising compiler, which would cost more time than it saves.
    """

    def __init__(self, master: str | None, is_brief: bool) -> None:
        check_java()
        self._gateway: Future[Any] = Future()
        self._last_lines: deque[str] = deque(maxlen=8)
        threading.Thread(target=self._launch, args=[master, is_brief], daemon=True).start()

    @property
    def is_booting(self) -> bool:
        return not self._gateway.done()

    def gateway(self) -> Any:
        """Wait for the JVM and return py4j's gateway to it. Raises InputError if it did not start."""
        return self._gateway.result()

    def end(self) -> None:
        """Let the JVM exit, and kill it if it does not."""
        if self._gateway.exception() is not None:
            return
        gateway = self.gateway()
        with suppress(Exception):
            gateway.shutdown()
        private.detach_gateway()
        with suppress(OSError):
            gateway.proc.stdin.close()  # the JVM exits when its input ends
        try:
            gateway.proc.wait(timeout=10)
        except subprocess.TimeoutExpired:
            gateway.proc.kill()
            gateway.proc.wait()

    def _launch(self, master: str | None, is_brief: bool) -> None:
        from pyspark import SparkConf

        conf = SparkConf(loadDefaults=False)
        if master:
            conf.setMaster(master)
        reading, writing = os.pipe()
        reader = threading.Thread(target=self._log, args=[os.fdopen(reading, errors="replace")], daemon=True)
        reader.start()
        try:
            with (
                os.fdopen(writing, "w") as sink,
                classic_environment(SPARK_HOME=private.spark_home(), **_options(is_brief)),
            ):
                gateway = private.launch_gateway(conf, sink)
        except BaseException as error:
            reader.join(timeout=2)
            said = " ".join(self._last_lines) or str(error)
            self._gateway.set_exception(InputError(f"Spark's JVM did not start: {said}"))
        else:
            self._gateway.set_result(gateway)

    def _log(self, lines: IO[str]) -> None:
        with lines:
            for line in lines:
                log.debug("%s", line.rstrip())
                if line.strip() and not line.startswith(("\t", "WARNING:")):
                    self._last_lines.append(line.strip())


def check_java() -> None:
    """Raise InputError, with the remedy, if there is no Java to start Spark with."""
    home = os.environ.get("JAVA_HOME")
    if home and not shutil.which("java", path=os.path.join(home, "bin")):
        raise InputError(f"Spark needs Java, but JAVA_HOME is {home}, which has no bin/java. {_JAVA_REMEDY}")
    if not home and not shutil.which("java"):
        raise InputError(f"Spark needs Java, and none was found. {_JAVA_REMEDY}")


@contextmanager
def classic_environment(**defaults: str) -> Iterator[None]:
    """Fill in variables while the block runs, and hide SPARK_REMOTE, to which Spark would connect in any case."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    server = os.environ.pop("SPARK_REMOTE", None)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
        if server is not None:
            os.environ["SPARK_REMOTE"] = server


def _options(is_brief: bool) -> dict[str, str]:
    """Return the variables for the JVM's launch. Spark reads them last, so a user's own settings win."""
    return {
        "SPARK_DRIVER_MEMORY": f"{_driver_megabytes()}m",
        "SPARK_LAUNCHER_OPTS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "SPARK_SUBMIT_OPTS": "-XX:TieredStopAtLevel=1 -XX:MetaspaceSize=256m" if is_brief else "",
    }


def _driver_megabytes() -> int:
    """Give the driver a third of the memory, from 1 to 16 GB. Python's workers need the rest."""
    memory = usable_memory()
    third = 16 << 10 if memory is None else memory // 3 >> 20
    return min(max(third, 1 << 10), 16 << 10)
