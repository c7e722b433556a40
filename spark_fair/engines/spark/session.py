"""Starting, reusing and ending a SparkSession. Nothing of Spark is imported until one is needed."""

from __future__ import annotations

import logging
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from spark_fair.core.redaction import without_secrets
from spark_fair.engines import private
from spark_fair.engines.adapter import adapter_of
from spark_fair.engines.connect.session import connect, named_server, running_session
from spark_fair.engines.spark.jvm import Jvm, check_java, classic_environment
from spark_fair.engines.workers import SWITCH
from spark_fair.errors import InputError, SparkFairError

if TYPE_CHECKING:
    from pyspark import SparkConf
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)

# Each applies only if spark-defaults.conf and PYSPARK_SUBMIT_ARGS leave it open.
_SUBMITTED_DEFAULTS = {
    "spark.log.level": "WARN",
    # Or the blocks of a file that one task has read would be built on that task's host, and every pass would run there.
    "spark.shuffle.reduceLocality.enabled": "false",
    f"spark.executorEnv.{SWITCH}": "1",  # these workers run nobody else's tasks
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
    """Return the running session, for a call from Python, or else start one as Spark itself would.

    The caller's later work shares that session, so it gets none of the command's settings. Only its workers are told to
    use this interpreter, which is the one that has spark-fair.
    """
    from pyspark.sql import SparkSession

    if session := running_session():
        return session
    if not private.has_context():
        if server := named_server():
            return connect(server)
        check_java()
    with classic_environment(PYSPARK_PYTHON=sys.executable):
        return SparkSession.builder.getOrCreate()


class LazySession:
    """A command's session, which is found or started by the first call. `close` ends only what it started."""

    def __init__(self) -> None:
        self.master: str | None = None
        self.remote: str | None = None
        self._session: SparkSession | None = None
        self._is_ours = False
        self._is_classic = False
        self._jvm: Jvm | None = None
        self._name = "spark-fair"
        self._keeps_catalog = False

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
            from pyspark.sql import SparkSession

            self._is_ours = not private.has_context()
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

    def name_after(self, output: str) -> None:
        """Put a run's output in the name under which a cluster lists the application, less any password."""
        self._name = "spark-fair " + without_secrets(output)

    def keep_catalog(self) -> None:
        """Have a session that this starts make a metastore if there is none, so that a new table outlasts it."""
        self._keeps_catalog = True

    def ignore_named_server(self) -> None:
        self._is_classic = True

    def warm_up(self, *, is_brief: bool = False) -> None:
        """Launch the JVM in the background, if one is needed, so that it boots while Python imports its libraries."""
        if not (self._jvm or self.server or running_session() or is_submitted() or private.has_gateway()):
            self._jvm = Jvm(self.master, is_brief)

    @property
    def is_booting(self) -> bool:
        return self._jvm is not None and self._jvm.is_booting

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
        if self._jvm is not None:
            self._jvm.end()
        self._session = None
        self._jvm = None

    def _start(self) -> SparkSession:
        from py4j.protocol import Py4JJavaError
        from pyspark import SparkConf
        from pyspark.sql import SparkSession

        self.warm_up()
        jvm = private.attach_gateway(self._jvm.gateway() if self._jvm else None)
        conf = SparkConf()
        if _has_hive(jvm) and (self._keeps_catalog or _may_have_metastore(conf, jvm)):
            conf.setIfMissing("spark.sql.catalogImplementation", "hive")
        if is_submitted():
            if (conf.get("spark.app.name") or "").endswith(".py"):  # the default, which says nothing of this run
                conf.setAppName(self._name)
            for key, value in _SUBMITTED_DEFAULTS.items():
                conf.setIfMissing(key, value)
            return SparkSession.builder.config(conf=conf).getOrCreate()

        master = self.master or conf.get("spark.master") or "local[*]"
        conf.setMaster(master).setAppName(self._name).set("spark.ui.showConsoleProgress", "false")
        for key, value in (_DEFAULTS | (_LOCAL_DEFAULTS if master.startswith("local") else {})).items():
            conf.setIfMissing(key, value)
        try:
            with classic_environment(PYSPARK_PYTHON=sys.executable):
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
        private.silence_accumulators(session.sparkContext)  # we use none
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


def _has_hive(jvm: Any) -> bool:
    return bool(jvm.java.lang.ClassLoader.getSystemResource("org/apache/spark/sql/hive/HiveSessionStateBuilder.class"))


def _may_have_metastore(conf: SparkConf, jvm: Any) -> bool:
    """Tell whether a Hive metastore may exist. Where there is none, a mere look for a table would make one."""
    java = jvm.java.lang
    find = java.ClassLoader.getSystemResource
    is_named = any(re.search(r"hive|javax\.jdo", key) for key, _ in conf.getAll()) or find("hive-site.xml")
    return bool(
        is_submitted() or is_named or os.path.isdir("metastore_db") or java.System.getProperty("derby.system.home")
    )


def has_java() -> bool:
    try:
        check_java()
    except InputError:
        return False
    return True
