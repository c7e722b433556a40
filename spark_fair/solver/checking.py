"""The one loop between the net and the data: check on all rows, add the failures to the net, and search again."""

import math
from collections.abc import Callable
from typing import TypeVar

from spark_fair.core.stages import Clock

Trial = TypeVar("Trial")
Passed = TypeVar("Passed")


def repair_until_passed(
    trial: Trial | None,
    check: Callable[[Trial], Passed | None],
    repair: Callable[[Trial], Trial | None],
    *,
    most_repairs: float = math.inf,
    clock: Clock | None = None,
) -> Passed | None:
    """Check a `trial` that holds on the net, and repair it for as long as it fails on all rows.

    `check` returns what has passed, or else None. `repair` searches a net that has the rows which failed, and returns
    the next trial, or None to give up. The result is None too after `most_repairs`, or once the `clock` is up.
    """
    repairs = 0
    while trial is not None:
        if (passed := check(trial)) is not None:
            return passed
        if repairs >= most_repairs or (clock is not None and clock.is_up()):
            break
        repairs += 1
        trial = repair(trial)
    return None
