"""The verdict on the figures that follow from the settings and from each other, and on the cases of a sweep.

A proof speaks of the problem that k, α and the limit describe. These checks make sure that it is the problem that was
asked, and that no flag says more than the figures do.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import pandas as pd

from spark_fair.report.comparison import changed_names
from spark_fair.settings import AUTO, Settings, edge
from spark_fair.storage.location import Location
from spark_fair.verification.claims import SAME, Finding, Stated, Unchecked, Verdict, unless
from spark_fair.verification.differences import compared, is_same, table_fault

_SAME_TOTAL = 1e-6  # An objective is called optimal within this share of its bound.
_NOT_IN_THE_TABLE = ("limit", "comparison", "loads", "folder")
# A case without a plan has no other values than these.
_OF_A_REFUSAL = (
    *("k", "alpha", "slack", "auto", "auto_k", "alpha_feasible", "limit_met"),
    *("min_alpha_lower_bound", "k_lower_bound", "workable_alpha", "workable_k", "max_opened", "max_opened_met"),
)


def goal_findings(stated: Stated, settings: Settings) -> Iterator[Verdict]:
    """Check the question that the plan states, its flags, and what it says of other plans."""
    figures = stated.figures
    for name, found in (_asked(stated, settings) | _flags(stated, settings)).items():
        if name in figures and not (found is None and figures[name] is None):  # two nulls would claim nothing
            yield compared(name, figures[name], found)
    if "limit" in figures:
        yield _limit(stated, settings)
    if figures.get("trace"):
        last = figures["trace"][-1]
        end = {"cost": figures["cost"], "alpha_met": figures["alpha_met"], "bound": figures["cost_lower_bound"]}
        has_other_end = any(not is_same(last[key], value) for key, value in end.items())
        yield unless("trace", {"it does not end at this plan": has_other_end}, "it ends at this plan")
    yield from _other_plans(stated, settings)


def _asked(stated: Stated, settings: Settings) -> dict[str, Any]:
    """Return the figures that repeat a setting, and those that must be null since no setting asks for them."""
    given = stated.settings
    asked: dict[str, Any] = {"epsilon": settings.epsilon, "objective": settings.objective}
    if stated.figures["command"] == "fit":
        asked |= {name: given[name] for name in ("k", "alpha", "slack") if given.get(name, AUTO) != AUTO}
    if given["k"] != AUTO and not stated.figures.get("auto_k"):
        asked |= {"k_lower_bound": None, "k_without_alpha": None}
    if settings.objective != "worst":
        asked["cost_before_slack"] = None
    if settings.time_limit is None:
        asked["time_limit_reached"] = False
    if stated.folder is not None and not given.get("previous"):
        asked["changes"] = None
    if stated.figures.get("changes") is None:
        asked["fresh_mean_distance"] = None
    return asked


def _flags(stated: Stated, settings: Settings) -> dict[str, Any]:
    """Return what the flags must say, given the figures."""
    figures = stated.figures
    is_met = stated.number("fairness") <= stated.number("alpha")
    has_bound = figures["cost_lower_bound"] is not None
    has_total = figures.get("objective_value") is not None and figures.get("objective_bound") is not None
    low, high = map(stated.number, ("objective_bound", "objective_value"))
    if settings.objective == "within":
        low, high = high, low
    return {
        "alpha_met": is_met,
        "alpha_feasible": True if is_met else None if has_bound else False,
        "optimal": is_met and has_bound and stated.number("cost") <= stated.number("cost_lower_bound") * (1 + SAME),
        "objective_optimal": has_total and high <= low * (1 + _SAME_TOTAL),
        "limit_met": True,
        "max_opened_met": True,
        **(changed_names(figures["comparison"]) if "opened" in figures else {}),
        "workable_alpha": None,
        "workable_k": None,
    }


def _limit(stated: Stated, settings: Settings) -> Finding:
    """Check the limit on distance of which the objective's bound speaks. A lower one would make any plan optimal."""
    figures = stated.figures
    limit, cost = map(stated.number, ("limit", "cost"))
    hard = math.inf if settings.distance_limit is None else settings.distance_limit
    has_previous = figures.get("changes") is not None
    lowest = highest = hard
    faults = {"it is below the plan's own longest distance": cost > edge(limit)}
    if settings.objective == "worst":
        slack = stated.number("slack")
        bound = stated.number("cost_lower_bound") if figures["alpha_met"] else 0.0
        if "cost_before_slack" in figures:
            least = most = stated.number("cost_before_slack")
            faults["cost_before_slack is below the bound on the cost"] = least * (1 + SAME) < bound
        else:  # a sweep does not state it
            least, most = (bound, math.inf) if slack else (cost, cost)
        if has_previous:  # the plan may cost more than a fresh one by the stability, and without a search less
            least, most = least if settings.effort else min(least, cost), max(most * (1 + settings.stability), cost)
        lowest, highest = (min(hard, each * (1 + slack)) for each in (least, most))
    faults["it does not follow from the distance limit, the slack and cost_before_slack"] = not (
        lowest <= edge(limit) and limit <= edge(highest)
    )
    return unless("limit", faults, "the plan keeps it, and it follows from the settings")


def _other_plans(stated: Stated, settings: Settings) -> Iterator[Verdict]:
    """Check what is said of plans that were not stored, as far as it can contradict the rest."""
    figures = stated.figures
    if stated.settings["k"] == AUTO or figures.get("auto_k"):
        fewest = stated.number("k_lower_bound")
        faults = {
            "k_lower_bound is missing, or above it": not 0 <= fewest <= settings.k,
            "k_without_alpha is missing, or below k_lower_bound": "k_without_alpha" in figures
            and not fewest <= stated.number("k_without_alpha") < math.inf,
        }
        yield unless("k", faults, f"{settings.k:,} was chosen, and is no less than its bound")
    if (alternative := figures.get("alternative")) is not None:
        faults = {
            "its alpha is no larger than the plan's": not alternative["alpha"] > stated.number("alpha"),
            "its cost is no distance within the limit": not (
                0 <= alternative["cost"] <= edge(settings.distance_limit or math.inf)
            ),
        }
        yield unless("alternative", faults, "it has a larger alpha, and keeps any distance limit")
    unstored = [name for name in ("alternative", "fresh_mean_distance", "k_without_alpha") if figures.get(name)]
    if figures.get("cost_before_slack") and not is_same(figures["cost_before_slack"], figures["cost"]):
        unstored.append("cost_before_slack")
    yield from (Unchecked(name, "its value, which belongs to centers that were not stored.") for name in unstored)


def case_findings(summary: dict[str, Any], folder: Location) -> Iterator[Verdict]:
    """Check that the cases are those of the settings, and that `sweep.csv` repeats them."""
    cases = summary["cases"]
    settings = summary["settings"]
    opened = settings.get("max_opened") or [None]
    asked = list(product(settings["k"], settings["alpha"], settings.get("slack", [0.0]), opened))
    listed = [
        (
            AUTO if case.get("auto_k") else case["k"],
            AUTO if case.get("auto") else case["alpha"],
            case.get("slack", 0.0),
            case.get("max_opened"),
        )
        for case in cases
    ]
    refused = [case for case in cases if not case["folder"]]
    faults = {
        "they are not those of the settings": listed != asked,
        "they name other plans than fits/ holds": sorted(case["folder"] for case in cases if case["folder"])
        != [f"fits/{name}" for name in (folder / "fits").names() if not name.startswith(".")],
        "one without a plan has figures": any(
            value for case in refused for key, value in case.items() if key not in _OF_A_REFUSAL
        ),
    }
    yield unless("cases", faults, f"there is one for each of the {len(asked):,} that the settings ask for")
    if refused:
        yield Unchecked("cases", f"the {len(refused):,} without a plan, since they store no proof.")

    file = folder / "sweep.csv"
    fault = table_fault(file.read_bytes(), _table_of(cases)) if file.exists() else "it is missing"
    yield unless("sweep.csv", {str(fault): fault}, "it holds the figures of the cases")


def _table_of(cases: list[dict[str, Any]]) -> pd.DataFrame:
    """Lay out `sweep.csv` from the cases. Null stands for infinity in the figures that a case always has."""
    table = {}
    for name in (name for name in cases[0] if name not in _NOT_IN_THE_TABLE):
        values = [math.inf if case[name] is None and _is_infinite(case, name) else case[name] for case in cases]
        table[name] = pd.array(values)
    return pd.DataFrame(table)


def _is_infinite(case: dict[str, Any], name: str) -> bool:
    if name == "alpha":
        return bool(case["folder"]) or not case.get("auto")
    return bool(case["folder"]) and name in ("cost", "fairness", "fairness_witnessed", "largest_increase")
