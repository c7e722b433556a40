"""What a result claims, and the verdict on each claim."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from spark_fair.core.model import Model
from spark_fair.errors import InputError
from spark_fair.storage.centers_file import read_csv
from spark_fair.storage.location import Location
from spark_fair.storage.model_format import read_model
from spark_fair.storage.publishing import PROOFS, SUMMARY


class Finding(NamedTuple):
    """The verdict on one claim. `name` is its key in the summary, and `detail` says what was claimed and found."""

    name: str
    holds: bool
    detail: str

    def __str__(self) -> str:
        return f"{'holds' if self.holds else 'FALSE'}  {self.name}: {self.detail}"


@dataclass(frozen=True)
class VerifyResult:
    """The verdict on each claim of a result. It is true, like `holds`, only if every claim does."""

    claims: tuple[Finding, ...]

    @property
    def holds(self) -> bool:
        return all(claim.holds for claim in self.claims)

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        false = [claim.name for claim in self.claims if not claim.holds]
        return f"VerifyResult(holds={self.holds}, claims={len(self.claims)}, false={false})"

    def __str__(self) -> str:
        return "\n".join(map(str, self.claims))

    def to_dict(self) -> dict[str, Any]:
        """Return the verdicts in plain JSON types."""
        return {"holds": self.holds, "claims": [claim._asdict() for claim in self.claims]}


@dataclass(frozen=True, eq=False)
class Stated:
    """One plan as it was stored: its `figures`, its `model`, and its `tables` by name. A sweep's has a `label`."""

    figures: dict[str, Any]
    model: Model
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    label: str = ""

    def number(self, key: str) -> float:
        """Return a figure, with infinity for null as in a summary."""
        value = self.figures.get(key)
        if isinstance(value, bool) or not isinstance(value, int | float | None):
            raise InputError(f"The summary is damaged: its {key!r} is {value!r}, and no number.")
        return math.inf if value is None else value


def read_summary(folder: Location) -> dict[str, Any]:
    """Read the summary of a fit or a sweep."""
    summary = (folder / SUMMARY).read_json()
    if not isinstance(summary.get("settings"), dict):
        raise InputError(f"There is no {SUMMARY} of a run in {folder}. Name the output folder of a fit or a sweep.")
    if summary.get("command") not in ("fit", "sweep"):
        raise InputError(
            f"{folder} is a result of {summary.get('command')}, which has no proofs. Run that again instead."
        )
    return summary


def stated_in(folder: Location, summary: dict[str, Any]) -> list[Stated]:
    """Read the plan of a fit, or each plan of a sweep."""
    if summary["command"] == "fit":
        return [_stated(folder, summary, "")]
    names = ((case, str(case["folder"]).rpartition("/")[2]) for case in summary["cases"] if case.get("folder"))
    return [_stated(folder / "fits" / name, summary | case, f"{name} ") for case, name in names]


def _stated(folder: Location, figures: dict[str, Any], label: str) -> Stated:
    files = {name: folder / f"{name}.csv" for name in (*PROOFS, "centers")}
    tables = {name: read_csv(file.read_bytes()) for name, file in files.items() if file.exists()}
    return Stated(figures, read_model(folder / "model"), tables, label)
