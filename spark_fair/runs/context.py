"""What the work on an output folder needs from its caller, whether that is the command line or a Python program."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from spark_fair.core.stages import Stages
from spark_fair.engines.adapters import adapter_of
from spark_fair.engines.spark.session import get_session
from spark_fair.storage.locating import locate
from spark_fair.storage.location import Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class Context(ABC):
    """The stages of one run, its SparkSession, and a way to warn its user."""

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
    """The `session` of the caller's frame, or else the running one. Logging and signals are left to the caller."""

    def __init__(self, stages: Stages, session: SparkSession | None) -> None:
        super().__init__(stages)
        self._session = session

    def session(self) -> SparkSession:
        self._session = self._session or get_session()
        return self._session

    @property
    def application_id(self) -> str | None:
        return None if self._session is None else adapter_of(self._session).application_id

    def warn(self, message: str) -> None:
        """Do nothing, since a public function issues the summary's warnings at its end."""
