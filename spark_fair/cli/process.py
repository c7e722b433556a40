"""What surrounds every command: the console, the stages, the SparkSession, and the signals that stop them."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from spark_fair.cli.console import Console, printable
from spark_fair.context import Context
from spark_fair.core.redaction import without_secrets
from spark_fair.core.stages import Stages
from spark_fair.engines.adapter import adapter_of
from spark_fair.engines.spark.session import LazySession, is_submitted
from spark_fair.errors import DEAD_JVM, InputError, SparkFairError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)

_SMALL_BYTES = 16 << 20
_NEEDED_LATER = (
    "spark_fair.engines.spark.blocks",
    "spark_fair.report.pages",
    "spark_fair.job.fit",
)


class Run(Context):
    """One call of the command line. Commands receive it through `click.pass_obj`."""

    def __init__(self) -> None:
        self.console = Console()
        super().__init__(Stages(self._begin_stage, self.console.show_progress))
        self.spark = LazySession()
        self.stop_signal: signal.Signals | None = None
        self._session: SparkSession | None = None
        self._is_interruptible = False

    def __enter__(self) -> Run:
        self._undo = ExitStack()
        self._undo.enter_context(self.console.installed())
        for number, handler in self._take_signals().items():
            self._undo.callback(signal.signal, number, handler)
        self._undo.callback(self.spark.close)
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Within this, the first signal cancels Spark's jobs and raises. Later ones leave the clean-up alone."""
        self._is_interruptible = True
        hook = sys.unraisablehook
        sys.unraisablehook = partial(self._signal_again, hook)
        try:
            yield
        except Exception as error:
            if self.stop_signal:  # a library has turned the interruption into an error of its own
                raise KeyboardInterrupt from error
            if self.spark.has_died():
                raise SparkFairError(DEAD_JVM) from error
            raise
        finally:
            self._is_interruptible = False
            sys.unraisablehook = hook
            self.console.end_progress()

    def choose_engine(self, asked: str, path: str | None = None) -> str:
        """Return the engine to use: "auto" means Spark if the job was submitted, or names a master or a server.

        Starts Spark early if it is certain to be needed, set up for the size of the input at `path`.
        """
        if self.spark.remote and self.spark.master:
            raise InputError("Give either --master or --remote, not both.")
        if self.spark.server and asked != "local":
            try:
                self.session()
                return "spark"
            except SparkFairError as error:
                if self.spark.remote or asked == "spark":
                    raise
                log.warning("%s This run goes on without it.", error)
                self.spark.ignore_named_server()
        engine = "spark" if asked == "auto" and (is_submitted() or self.spark.master) else asked
        if is_submitted():
            self.session()  # YARN fails an application that ends without having made a context
        elif engine == "spark":
            is_small = path is not None and os.path.isfile(path) and os.path.getsize(path) < _SMALL_BYTES
            self.spark.warm_up(is_brief=is_small)
        return engine

    def session(self) -> SparkSession:
        if self._session is None:
            with self.stages.stage("start"):
                self._import_while_booting()
                self._session = self.spark()
            self._take_signals()  # a new SparkContext installs its own handler for Ctrl-C
            self._name_jobs(self.stages.current)
            self._undo.callback(self._name_jobs, None)
        return self._session

    @property
    def application_id(self) -> str | None:
        return None if self._session is None else adapter_of(self._session).application_id

    def warn(self, message: str) -> None:
        log.warning("%s", message)

    def finish(self, lines: Sequence[str], **fields: Any) -> None:
        """Print the closing lines. A JSON log gets them as its last record, with `fields`."""
        self.console.end_progress()
        if self.console.is_json:
            log.info("%s", " ".join(lines), extra={"fields": fields})
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        click.echo(printable(without_secrets("\n".join(lines))).encode(encoding, "backslashreplace").decode(encoding))

    def _import_while_booting(self) -> None:
        for name in _NEEDED_LATER:
            if self.spark.is_booting:
                with suppress(Exception):  # whatever needs the module will report the fault
                    import_module(name)

    def _begin_stage(self, name: str) -> None:
        self.console.show_stage(name)
        self._name_jobs(name)

    def _name_jobs(self, name: str | None) -> None:
        if self._session is not None:
            adapter_of(self._session).name_jobs(name)

    def _take_signals(self) -> dict[signal.Signals, Any]:
        if threading.current_thread() is not threading.main_thread():
            return {}
        return {number: signal.signal(number, self._stop) for number in (signal.SIGINT, signal.SIGTERM)}

    def _stop(self, number: int, _frame: object) -> None:
        if self._is_interruptible:
            self._is_interruptible = False
            self.stop_signal = signal.Signals(number)
            self.spark.cancel_jobs()
            raise KeyboardInterrupt  # for SIGTERM too: py4j drops a half-read reply on this exception alone

    def _signal_again(self, fallback: Callable[[Any], object], lost: Any) -> None:
        """Send the signal again if its exception was raised in a finaliser, where Python drops it.

        py4j and Numba run many finalisers.
        """
        if lost.exc_type is not KeyboardInterrupt or self.stop_signal is None:
            fallback(lost)
            return
        timer = threading.Timer(0.05, os.kill, [os.getpid(), self.stop_signal])
        self._undo.callback(timer.cancel)
        self._is_interruptible = True
        timer.start()
