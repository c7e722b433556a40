"""The verdict on a sweep as a whole: its list of cases, and its table."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import pandas as pd

from spark_fair.settings import AUTO
from spark_fair.storage.location import Location
from spark_fair.verification.claims import Unchecked, Verdict, unless
from spark_fair.verification.differences import table_fault

_NOT_IN_THE_TABLE = ("limit", "comparison", "folder")
# A case without a plan has no other values than these.
_OF_A_REFUSAL = (
    *("k", "alpha", "slack", "auto", "auto_k", "alpha_feasible", "limit_met"),
    *("min_alpha_lower_bound", "k_lower_bound", "workable_alpha", "workable_k"),
)


def case_findings(summary: dict[str, Any], folder: Location) -> Iterator[Verdict]:
    """Check that the cases are those of the settings, and that `sweep.csv` repeats them."""
    cases = summary["cases"]
    settings = summary["settings"]
    asked = list(product(settings["k"], settings["alpha"], settings.get("slack", [0.0])))
    listed = [
        (AUTO if case.get("auto_k") else case["k"], AUTO if case.get("auto") else case["alpha"], case.get("slack", 0.0))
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
