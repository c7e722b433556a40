"""The clock that tells the search and the proof when to stop early."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager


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
