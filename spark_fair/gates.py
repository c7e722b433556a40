"""Gates: limits on a result's figures, beyond which it is not published."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from spark_fair.core.spelling import spelled
from spark_fair.errors import GateError, InputError
from spark_fair.settings import edge


class Gate(NamedTuple):
    """A limit on the `figure` of that name. It is a lower limit if the gate's own name begins with min."""

    figure: str
    kind: type
    metavar: str
    help: str
    commands: tuple[str, ...] = ("fit",)
    highest: float = math.inf
    needs_previous: bool = False


_BOTH = ("fit", "assign")
GATES = {
    "max_cost": Gate("cost", float, "FLOAT", "Exit 4 if the cost is higher.", _BOTH),
    "max_fairness": Gate("fairness", float, "FLOAT", "Exit 4 if the fairness is higher."),
    "min_rows": Gate("number of usable rows", int, "N", "Exit 4 if fewer rows can be used.", _BOTH),
    "max_dropped": Gate("share of dropped rows", float, "SHARE", "Exit 4 if more rows are dropped.", _BOTH, highest=1),
    "max_moved": Gate("number of moved centers", int, "N", "Exit 4 if more centers move.", needs_previous=True),
    "max_weight_change": Gate(
        "relative change in total weight",
        float,
        "SHARE",
        "Exit 4 if the total weight changes by more since the last good run; inf for no limit.  "
        "[default: to under half or over twice]",
        _BOTH,
    ),
}


def gates_of(command: str) -> dict[str, Gate]:
    return {name: gate for name, gate in GATES.items() if command in gate.commands}


def check_gates(limits: Mapping[str, float | None], *, has_previous: bool, has_compare: bool = False) -> None:
    """Refuse a limit that is out of range, or that could never apply."""
    for name, limit in limits.items():
        gate = GATES[name]
        if limit is None:
            continue
        if not (isinstance(limit, Real) and 0 <= float(limit) <= gate.highest):
            wanted = "a number of 0 or more" if gate.highest == math.inf else f"a share from 0 to {gate.highest:g}"
            raise InputError(f"{spelled(name)} must be {wanted}; got {limit!r}.")
        if gate.needs_previous and not has_previous:
            message = f"{spelled(name)} compares with an earlier run, so it needs {spelled('previous')}."
            if has_compare:
                message += f" To move at most so many of today's centers, use {spelled('max_opened', limit)}."
            raise InputError(message)


def row_figures(rows: int, dropped: Mapping[str, int]) -> dict[str, float]:
    """Return the figures for the gates on rows, from the count of all rows and those of the dropped ones."""
    unusable = sum(dropped.values())
    return {"min_rows": rows - unusable, "max_dropped": unusable / rows}


def failed_gates(limits: Mapping[str, float | None], **figures: float | None) -> list[str]:
    """Return a sentence for each figure that is beyond the limit of the gate that it is given under.

    A figure is None where there is nothing to measure, as on a first night, and then it passes.
    """
    failed = []
    for name, figure in figures.items():
        limit = limits[name]
        if limit is None or figure is None:
            continue
        if name.startswith("min") and figure < limit:
            failed.append(f"{GATES[name].figure} {figure:.10g} is below {spelled(name)} {limit:.10g}")
        elif name.startswith("max") and figure > (edge(limit) if name == "max_cost" else limit):
            failed.append(f"{GATES[name].figure} {figure:.10g} is above {spelled(name)} {limit:.10g}")
    return failed


def raise_if_rejected(summary: Mapping[str, Any]) -> None:
    if failed := summary.get("failed_gates"):
        raise GateError(f"The result was not published: {' and '.join(failed)}.")
