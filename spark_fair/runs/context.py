"""What the work on an output folder needs from its caller, whether that is the command line or a Python program."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from spark_fair.core.stages import Stages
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
