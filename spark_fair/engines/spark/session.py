"""Starting, reusing and ending a SparkSession. Nothing of Spark is imported until one is needed."""

from __future__ import annotations

import logging
import os
import re
import shutil
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import IO, TYPE_CHECKING, Any

from spark_fair.engines.adapters import adapter_of
from spark_fair.engines.connect.session import connect, named_server, running_session
from spark_fair.engines.resources import usable_memory
from spark_fair.errors import InputError, SparkFairError

if TYPE_CHECKING:
    from pyspark import SparkConf
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)

_JAVA_REMEDY = (
    "Install Java 17 (Debian or Ubuntu: apt install openjdk-17-jre-headless; macOS: brew install openjdk@17) "
    "and put it on PATH or set JAVA_HOME, or use the local engine."
)

# Each applies only if spark-defaults.conf and PYSPARK_SUBMIT_ARGS leave it open.
_SUBMITTED_DEFAULTS = {
    "spark.log.level": "WARN",
    # Or the blocks of a file that one task has read would be built on that task's host, and every pass would run there.
    "spark.shuffle.reduceLocality.enabled": "false",
}
_DEFAULTS = _SUBMITTED_DEFAULTS | {"spark.driver.maxResultSize": "4g"}
_LOCAL_DEFAULTS = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.python.daemon.module": "spark_fair.worker_daemon",
    # With either of these on, SQL and RDD tasks would each start Python workers of their own.
    "spark.sql.artifact.isolation.enabled": "false",
    "spark.sql.execution.pyspark.udf.simplifiedTraceback.enabled": "false",
}


def is_submitted() -> bool:
    """Whether spark-submit started this process, and so has chosen the master and the resources."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def get_session() -> SparkSession:
    """Return the running session, or a new one that lasts as long as the process."""
    return LazySession()()


class LazySession:
    """A command's session, which is found or started by the first call. `close` ends only what it started."""

    def __init__(self) -> None:
        self.master: str | None = None
        self.remote: str | None = None
        self._session: SparkSession | None = None
        self._is_ours = self._is_classic = False
        self._launch: Future[Any] | None = None
        self._jvm_lines: deque[str] = deque(maxlen=8)

    @property
    def server(self) -> str | None:
        """The Spark Connect server that is named, unless a master is."""
        return self.remote or (None if self.master or self._is_classic else named_server())

    def __call__(self) -> SparkSession:
        if self._session is None and not self.remote:
            self._session = running_session()
        if self._session is None and self.server:
            self._session = connect(self.server)
            self._is_ours = True
        if self._session is None:
            from pyspark import SparkContext
            from pyspark.sql import SparkSession

            self._is_ours = SparkContext._active_spark_context is None
            if self.master and (is_submitted() or not self._is_ours):
                log.warning("The master %s is ignored: spark-submit or a running session has chosen one.", self.master)
            self._session = self._start() if self._is_ours else SparkSession.builder.getOrCreate()
        return self._session

    def choose_master(self, master: str | None) -> None:
        if master != self.master and self._session is not None and not is_submitted():
            raise InputError(f"Spark had to start to read the config file. Give --master {master} as a flag instead.")
        self.master = master

    def choose_remote(self, remote: str | None) -> None:
        self.remote = remote

    def ignore_named_server(self) -> None:
        self._is_classic = True

    def warm_up(self, *, is_brief: bool = False) -> None:
        """Launch the JVM in the background, so that it boots while Python imports its libraries.

        If its work `is_brief`, it does without the optimising compiler, which would cost more time than it saves.
        """
        from pyspark import SparkContext

        if self._launch or self.server or running_session() or is_submitted() or SparkContext._gateway is not None:
            return
        _check_java()
        self._launch = Future()
        threading.Thread(target=self._launch_jvm, args=[self._launch, is_brief], daemon=True).start()

    @property
    def is_booting(self) -> bool:
        return self._launch is not None and not self._launch.done()

    def has_died(self) -> bool:
        """Whether there was a JVM, and it no longer answers."""
        return self._session is not None and adapter_of(self._session).has_died()

    def cancel_jobs(self) -> None:
        """Cancel Spark's jobs from a thread, since a signal may have caught the main one in mid-call to the JVM."""

        def cancel(session: SparkSession) -> None:
            with suppress(Exception):
                adapter_of(session).cancel_jobs()

        if self._session is not None:
            thread = threading.Thread(target=cancel, args=[self._session], daemon=True)
            thread.start()
            thread.join(timeout=5)

    def close(self) -> None:
        if self._session is not None and self._is_ours:
            with suppress(Exception):  # the JVM may have died first
                adapter_of(self._session).stop()
        if self._launch is not None and self._launch.exception() is None:
            _end_jvm(self._launch.result())
        self._session = self._launch = None

    def _launch_jvm(self, launch: Future[Any], is_brief: bool) -> None:
        from pyspark import SparkConf
        from pyspark.find_spark_home import _find_spark_home
        from pyspark.java_gateway import launch_gateway

        conf = SparkConf(loadDefaults=False)
        if self.master:
            conf.setMaster(self.master)
        environment = _jvm_environment(is_brief)
        reading, writing = os.pipe()
        reader = threading.Thread(target=self._log_jvm, args=[os.fdopen(reading, errors="replace")], daemon=True)
        reader.start()
        try:
            with (
                os.fdopen(writing, "w") as sink,
                _environment(SPARK_HOME=_find_spark_home(), **environment),
                _without_named_server(),
            ):
                gateway = launch_gateway(conf, {"stdout": sink, "stderr": sink})
        except BaseException as error:
            reader.join(timeout=2)
            said = " ".join(self._jvm_lines) or str(error)
            launch.set_exception(InputError(f"Spark's JVM did not start: {said}"))
        else:
            launch.set_result(gateway)

    def _log_jvm(self, lines: IO[str]) -> None:
        with lines:
            for line in lines:
                log.debug("%s", line.rstrip())
                if line.strip() and not line.startswith(("\t", "WARNING:")):
                    self._jvm_lines.append(line.strip())

    def _start(self) -> SparkSession:
        from py4j.protocol import Py4JJavaError
        from pyspark import SparkConf, SparkContext
        from pyspark.sql import SparkSession

        self.warm_up()
        SparkContext._ensure_initialized(gateway=self._launch.result() if self._launch else None)
        conf = SparkConf()
        if _has_metastore(conf, SparkContext._jvm):
            conf.setIfMissing("spark.sql.catalogImplementation", "hive")
        if is_submitted():
            for key, value in _SUBMITTED_DEFAULTS.items():
                conf.setIfMissing(key, value)
            return SparkSession.builder.config(conf=conf).getOrCreate()

        master = self.master or conf.get("spark.master") or "local[*]"
        conf.setMaster(master).setAppName("spark-fair").set("spark.ui.showConsoleProgress", "false")
        for key, value in (_DEFAULTS | (_LOCAL_DEFAULTS if master.startswith("local") else {})).items():
            conf.setIfMissing(key, value)
        try:
            with _environment(PYSPARK_PYTHON=sys.executable), _without_named_server():
                session = SparkSession.builder.config(conf=conf).getOrCreate()
        except Py4JJavaError as error:
            raise SparkFairError(f"Spark did not start on {master}: {error.java_exception.getMessage()}") from error
        if master.startswith("local"):
            threading.Thread(target=_start_worker, args=[session], daemon=True).start()
        return session


def _start_worker(session: SparkSession) -> None:
    """Run an empty job, so that Python's first worker imports its libraries while Spark plans the first query."""
    with suppress(Exception):  # the first real job will report the same fault
        session.sparkContext.setJobDescription("start")
        with suppress(AttributeError):  # we use no accumulator, and its server would print a trace if the JVM died
            session.sparkContext._accumulatorServer.handle_error = lambda *_: None  # type: ignore
        session.sparkContext.parallelize([], 1).count()


@contextmanager
def configured(session: SparkSession, key: str, value: str) -> Iterator[None]:
    """Change a SQL setting while the block runs, if the platform allows that."""
    before = None
    with suppress(Exception):
        before = session.conf.get(key)
        session.conf.set(key, value)
    try:
        yield
    finally:
        if before is not None:
            with suppress(Exception):
                session.conf.set(key, before)


def _has_metastore(conf: SparkConf, jvm: Any) -> bool:
    """Whether Hive's classes are there, and a metastore may be. With none, a look for a table would make one."""
    java = jvm.java.lang
    find = java.ClassLoader.getSystemResource
    if not find("org/apache/spark/sql/hive/HiveSessionStateBuilder.class"):
        return False
    is_named = any(re.search(r"hive|javax\.jdo", key) for key, _ in conf.getAll()) or find("hive-site.xml")
    return bool(
        is_submitted() or is_named or os.path.isdir("metastore_db") or java.System.getProperty("derby.system.home")
    )


def has_java() -> bool:
    try:
        _check_java()
    except InputError:
        return False
    return True


def _check_java() -> None:
    home = os.environ.get("JAVA_HOME")
    if home and not shutil.which("java", path=os.path.join(home, "bin")):
        raise InputError(f"Spark needs Java, but JAVA_HOME is {home}, which has no bin/java. {_JAVA_REMEDY}")
    if not home and not shutil.which("java"):
        raise InputError(f"Spark needs Java, and none was found. {_JAVA_REMEDY}")


def _jvm_environment(is_brief: bool) -> dict[str, str]:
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


@contextmanager
def _environment(**defaults: str) -> Iterator[None]:
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


@contextmanager
def _without_named_server() -> Iterator[None]:
    """Hide SPARK_REMOTE while the block runs, or Spark would connect to it whatever the master."""
    named = os.environ.pop("SPARK_REMOTE", None)
    try:
        yield
    finally:
        if named is not None:
            os.environ["SPARK_REMOTE"] = named


def _end_jvm(gateway: Any) -> None:
    from pyspark import SparkContext

    with suppress(Exception):
        gateway.shutdown()
    SparkContext._gateway = SparkContext._jvm = None
    with suppress(OSError):
        gateway.proc.stdin.close()  # the JVM exits when its input ends
    try:
        gateway.proc.wait(timeout=10)
    except subprocess.TimeoutExpired:
        gateway.proc.kill()
        gateway.proc.wait()
