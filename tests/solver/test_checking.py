"""The loop that checks on all rows and searches again."""

import pytest

from spark_fair.core.stages import Clock
from spark_fair.solver.checking import repair_until_passed


def counting_up(passing, **limits):
    """Repair the trial 0 by adding 1, up to 5, until it is `passing`. Returns the result and the trials checked."""
    checked = []

    def check(trial):
        checked.append(trial)
        return trial if trial == passing else None

    return repair_until_passed(0, check, lambda trial: trial + 1 if trial < 5 else None, **limits), checked


@pytest.mark.parametrize(
    ("passing", "limits", "result", "checks"),
    [(0, {}, 0, 1), (3, {}, 3, 4), (3, {"most_repairs": 3}, 3, 4), (3, {"most_repairs": 2}, None, 3), (9, {}, None, 6)],
)
def test_every_repair_is_checked_until_one_passes_or_none_is_left(passing, limits, result, checks):
    assert counting_up(passing, **limits) == (result, list(range(checks)))


def test_once_time_is_up_a_trial_is_checked_but_not_repaired():
    clock = Clock()
    with clock.limited_to(0):
        assert counting_up(0, clock=clock) == (0, [0])
        assert not clock.was_cut_short
        assert counting_up(1, clock=clock) == (None, [0])
