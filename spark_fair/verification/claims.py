"""What a result claims, and the verdict on each claim."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from spark_fair.errors import InputError, SparkFairError
from spark_fair.model import Model
from spark_fair.storage.centers_file import read_csv
from spark_fair.storage.location import Location
from spark_fair.storage.model_format import read_model
from spark_fair.storage.publishing import PROOFS, SUMMARY
from spark_fair.storage.summary_format import FORMAT_VERSION

SAME = 1e-9  # Sums of the same terms in another order, and the checker's allowance for rounding, differ by less.


class Finding(NamedTuple):
    """The verdict on one claim. `name` is its key in the summary or its file, and `detail` says what was found."""

    name: str
    holds: bool
    detail: str

    def __str__(self) -> str:
        return f"{'holds' if self.holds else 'FALSE'}  {self.name}: {self.detail}"


class Unchecked(NamedTuple):
    """A part of a result that could be neither confirmed nor refuted, and the reason."""

    name: str
    reason: str

    def __str__(self) -> str:
        return f"not checked  {self.name}: {self.reason}"


Verdict = Finding | Unchecked


def unless(name: str, faults: Mapping[str, Any], otherwise: str) -> Finding:
    """Return a claim that holds unless one of the `faults` is so. Each is given under the words that describe it."""
    found = [fault for fault, is_so in faults.items() if is_so]
    return Finding(name, not found, "; ".join(found or [otherwise]) + ".")


@dataclass(frozen=True)
class VerifyResult:
    """The verdict on each claim of a result. It is true, like `holds`, only if every claim does.

    `unchecked` lists what the result states and no check can settle.
    """

    claims: tuple[Finding, ...]
    unchecked: tuple[Unchecked, ...] = ()

    @property
    def holds(self) -> bool:
        return all(claim.holds for claim in self.claims)

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        false = [claim.name for claim in self.claims if not claim.holds]
        return f"VerifyResult(holds={self.holds}, claims={len(self.claims)}, false={false})"

    def __str__(self) -> str:
        return "\n".join(map(str, (*self.claims, *self.unchecked)))

    def to_dict(self) -> dict[str, Any]:
        """Return the verdicts in plain JSON types."""
        return {
            "holds": self.holds,
            "claims": [claim._asdict() for claim in self.claims],
            "unchecked": [each._asdict() for each in self.unchecked],
        }


@dataclass(frozen=True, eq=False)
class Stated:
    """One plan as it was stored: its `figures`, its `model`, its `proofs` by name, and its `folder` if it has one.

    A sweep's plan has a `label`. `previous` is the model that the fit stayed near, if it is still to be had.
    """

    figures: dict[str, Any]
    model: Model
    proofs: dict[str, pd.DataFrame] = field(default_factory=dict)
    folder: Location | None = None
    label: str = ""
    previous: Model | None = None

    @property
    def settings(self) -> dict[str, Any]:
        return self.figures["settings"]

    @property
    def is_early(self) -> bool:
        """Whether it is from a release that wrote fewer figures and columns, so that some may be missing."""
        return "unit" not in self.settings

    @property
    def is_before_doubts(self) -> bool:
        """Whether it is from a release that asked no doubts, and kept no digests in its manifest."""
        return "accepted" not in self.figures and "accept" not in self.settings

    def number(self, key: str) -> float:
        """Return a figure, with infinity for null as in a summary."""
        value = self.figures.get(key)
        if value is not None and not is_number(value):
            raise InputError(f"The summary is damaged: its {key!r} is no number.")
        return math.inf if value is None else value


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value == value


@contextmanager
def reading_summary() -> Iterator[None]:
    """Turn the errors that a missing key or a value of the wrong type causes into one that blames the summary."""
    try:
        yield
    except SparkFairError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"The summary is damaged: a key is missing or has the wrong type ({error!r}).") from error


def read_summary(folder: Location) -> dict[str, Any]:
    """Read the summary of a fit or a sweep."""
    summary = (folder / SUMMARY).read_json()
    if not isinstance(summary.get("settings"), dict):
        raise InputError(f"There is no {SUMMARY} of a run in {folder}. Name the output folder of a fit or a sweep.")
    if summary.get("command") not in ("fit", "sweep"):
        raise InputError(
            f"{folder} is a result of {summary.get('command')}, which has no proofs. Run that again instead."
        )
    if summary.get("format_version") != FORMAT_VERSION:
        raise InputError(f"The summary in {folder} is damaged, or has a newer format than this spark-fair reads.")
    return summary


def stated_in(folder: Location, summary: dict[str, Any]) -> list[Stated]:
    """Read the plan of a fit, or each plan of a sweep."""
    if summary["command"] == "fit":
        return [_stated(folder, summary, "")]
    cases = [(case, case["folder"].rpartition("/")[2]) for case in summary["cases"] if case["folder"]]
    if not cases:
        raise InputError("The summary is damaged: none of its cases has a plan.")
    return [_stated(folder / "fits" / name, summary | case, f"{name} ") for case, name in cases]


def _stated(folder: Location, figures: dict[str, Any], label: str) -> Stated:
    files = {name: folder / f"{name}.csv" for name in PROOFS}
    proofs = {name: read_csv(file.read_bytes()) for name, file in files.items() if file.exists()}
    stated = Stated(figures, read_model(folder / "model"), proofs, folder, label)
    if stated.is_before_doubts and stated.model.geometry.metric == "haversine":  # a row at (0, 0) was like any other
        geometry = replace(stated.model.geometry, zero_is_a_place=True)
        assignment = replace(stated.model.assignment, geometry=geometry)
        return replace(stated, model=replace(stated.model, assignment=assignment))
    return stated
