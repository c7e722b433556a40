"""What a run needs from its caller, whether that is the command line or a Python program."""

from __future__ import annotations

import logging
import sys
import time
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from spark_fair.core.stages import Progress, Stages
from spark_fair.engines.adapter import adapter_of
from spark_fair.engines.spark.session import get_session
from spark_fair.storage.locating import locate
from spark_fair.storage.location import Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class Context(ABC):
    """The stages of one run, its SparkSession, and a way to warn its user. A command may have chosen the `engine`."""

    engine: str | None = None

    def __init__(self, stages: Stages) -> None:
        self.stages = stages

    @abstractmethod
    def session(self) -> SparkSession:
        """Return the SparkSession, which is started on first use."""

    @property
    @abstractmethod
    def application_id(self) -> str | None:
        """The id under which Spark lists this run's application, or None if the run has not used Spark."""

    @abstractmethod
    def warn(self, message: str) -> None:
        """Tell the user at once of a warning that the summary will hold too."""

    def locate(self, path: str) -> Location:
        return locate(path, self.session)

    def stage(self, name: str) -> AbstractContextManager[None]:
        """Time a stage of the run."""
        return self.stages.stage(name)


class CallersContext(Context):
    """A call from Python, with the session of its `data` or the running one. Logs and signals are the caller's."""

    def __init__(self, data: object) -> None:
        teller = _Teller()
        super().__init__(Stages(teller.tell_stage, teller.tell_progress))
        self._session: SparkSession | None = getattr(data, "sparkSession", None)

    def session(self) -> SparkSession:
        self._session = self._session or get_session()
        return self._session

    @property
    def application_id(self) -> str | None:
        return None if self._session is None else adapter_of(self._session).application_id

    def warn(self, message: str) -> None:
        """Do nothing, since a public function issues the summary's warnings at its end."""


log = logging.getLogger(__name__)

_QUIET_SECONDS = 2  # A shorter call shows nothing in a notebook.


class _Teller:
    """Tells of a long search in the log, and on one line of a notebook."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._stages: set[str] = set()
        self._figures = ""
        self._line: Any = None

    def tell_stage(self, name: str) -> None:
        if name not in self._stages:
            self._stages.add(name)
            log.info("Stage: %s", name)
        self._show()

    def tell_progress(self, point: Progress) -> None:
        log.info("At effort %.2f: %s", point.effort, point.in_words())
        self._figures = f", the search had {point.in_words()}"
        self._show()

    def _show(self) -> None:
        seconds = time.monotonic() - self._started
        if seconds < _QUIET_SECONDS or not _is_notebook():
            return
        content = {"text/plain": f"spark-fair: after {seconds:.0f} s{self._figures or ', still preparing'}"}
        if self._line is None:
            self._line = sys.modules["IPython"].display.display(content, raw=True, display_id=True)
        else:
            self._line.update(content, raw=True)


def _is_notebook() -> bool:
    """Tell whether this process is the kernel of a notebook. Such a process has imported IPython by itself."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
