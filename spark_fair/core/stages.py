"""Seconds and passes over the data, by stage, and the progress of the search."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

log = logging.getLogger(__name__)


@dataclass
class Stage:
    """The time that one stage of a run took, and how often it went over the data."""

    seconds: float = 0.0
    passes: int = 0


@dataclass(frozen=True)
class Progress:
    """The best cost and lower bound after so much `effort`. `bound` is None once α is proven infeasible."""

    effort: float
    cost: float
    alpha_met: bool
    bound: float | None

    def in_words(self) -> str:
        """Describe the search's own figures, which are not yet checked on all rows."""
        text = f"longest distance {self.cost:.4g}{'' if self.alpha_met else ' (alpha not met)'}"
        return text if self.bound is None else f"{text}, bound {self.bound:.4g}"


class Stages:
    """Records the stages of one run, and tells `on_start` the name of each as it begins, and `on_progress` how
    the search stands.

    A stage that is entered again adds to its record. Time in an inner stage does not count for the outer one.
    The run's `clock` starts when this is made.
    """

    def __init__(
        self, on_start: Callable[[str], None] | None = None, on_progress: Callable[[Progress], None] | None = None
    ) -> None:
        self.on_progress = on_progress or (lambda _: None)
        self.clock = Clock()
        self.records: dict[str, Stage] = {}
        self.current = "run"
        self._on_start = on_start
        self._inner_seconds = 0.0

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        record = self.records.setdefault(name, Stage())
        outer = self.current
        earlier = self._inner_seconds
        self.current = name
        self._inner_seconds = 0.0
        if self._on_start:
            self._on_start(name)
        started = time.perf_counter()
        try:
            yield
        finally:
            elapsed = time.perf_counter() - started
            record.seconds += elapsed - self._inner_seconds
            log.debug("%s took %.2f s", name, elapsed - self._inner_seconds)
            self.current = outer
            self._inner_seconds = earlier + elapsed

    def count_pass(self) -> None:
        self.records.setdefault(self.current, Stage()).passes += 1


class Clock:
    """Counts the seconds since it was made. Any thread may ask whether time `is_up`.

    Ask only where more work would follow a no, since a yes records that the run `was_cut_short`.
    """

    def __init__(self) -> None:
        self.was_cut_short = False
        self._started = time.monotonic()
        self._limit = math.inf

    def is_up(self) -> bool:
        """Return whether the work in hand should end with what it has."""
        return self._has_passed(self._limit)

    def is_late(self) -> bool:
        """Return whether half of the time has passed, so that a search without an answer should hurry to one."""
        return self._has_passed(self._limit / 2)

    def _has_passed(self, seconds: float) -> bool:
        if time.monotonic() - self._started < seconds:
            return False
        self.was_cut_short = True
        return True

    @contextmanager
    def limited_to(self, seconds: float | None) -> Iterator[None]:
        """Let time be up after that many seconds, if any are given.

        An interruption ends the time at once, for the threads that are still at work.
        """
        outer = self._limit
        self._limit = outer if seconds is None else min(seconds, outer)
        try:
            yield
        except KeyboardInterrupt:
            outer = 0.0
            raise
        finally:
            self._limit = outer
