"""The settings of a fit, each declared once with its type, default, check and help. Imports nothing heavy.

Flags, config keys, the estimator's params and the summary's record all derive from `DECLARED`. A new setting needs a
field here, a keyword in the public functions that take it, and a line in `docs/settings.md`.
"""
# ruff: noqa: RUF009 (`_setting` returns a dataclass field)

import math
import reprlib
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError

AUTO = "auto"

MAX_K = 20_000
MAX_SITES = 1_000_000
MAX_DIMENSIONS = 10_000
MAX_EXACT_ROWS = 2_000_000
MAX_SAMPLE_BYTES = 1 << 30

CAPACITIES = ("capacity", "capacity_column", "balance", "min_load", "min_load_column")

_SOLVING = ("fit", "sweep")
_MEASURING = (*_SOLVING, "audit")
_ALL = (*_MEASURING, "assign")


@dataclass(frozen=True)
class Domain:
    """The values that a setting takes: those of a `kind` that pass `holds`. An error describes them as `wanted`."""

    kind: type
    wanted: str
    holds: Callable[[Any], bool] = lambda _: True
    choices: tuple[str, ...] = ()
    allows_auto: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` as a plain int, float or str, or raise an InputError that names the setting."""
        if self.allows_auto and isinstance(value, str) and value == AUTO:
            return AUTO
        if not (self._is_of_kind(value) and self.holds(value)):
            raise InputError(f"{spelled(name)} must be {self.wanted}; got {reprlib.repr(value)}.")
        return self.kind(value)

    def _is_of_kind(self, value: Any) -> bool:
        if self.kind is str:
            return isinstance(value, str) or not self.choices
        return isinstance(value, Integral if self.kind is int else Real) and not isinstance(value, bool)


@dataclass(frozen=True)
class Declaration:
    """One setting. `commands` names the commands, and the public functions, that take it.

    `default` is `dataclasses.MISSING` for a setting that must be given. A retry may differ from the finished run in a
    setting that does not affect the result.
    """

    default: Any
    domain: Domain
    help: str
    commands: tuple[str, ...] = _SOLVING
    affects_result: bool = True


def _setting(default: Any, domain: Domain, help: str, **more: Any) -> Any:
    return field(default=default, metadata={"declaration": Declaration(default, domain, help, **more)})


def _one_of(*choices: str) -> Domain:
    return Domain(str, f"one of {', '.join(choices)}", choices.__contains__, choices)


def _is_length(value: float) -> bool:
    return 0 <= value < math.inf


@dataclass(frozen=True)
class Settings:
    """What to solve and how hard to try. `docs/settings.md` explains each field.

    `within_limit` is no setting of its own. It is the smallest distance of `within` under the objective "within",
    and None under any other.
    """

    k: int | Any = _setting(  # or "auto", which the solver replaces by a number before any algorithm reads it
        MISSING,
        Domain(int, f"a whole number from 1 to {MAX_K:,}, or auto", lambda k: 1 <= k <= MAX_K, allows_auto=True),
        "Number of centers; auto takes the fewest that meet the distance limit and the capacities.",
        commands=_MEASURING,
    )
    alpha: float | str = _setting(
        AUTO,
        Domain(float, "a number above 0, inf or auto", lambda alpha: alpha > 0, allows_auto=True),
        "Serve every row within this many fair radii; auto chooses, and inf sets no limit. Effort 0 defaults to 1.",
    )
    metric: str = _setting(
        "euclidean",
        _one_of("euclidean", "manhattan", "chebyshev", "angular", "haversine", "precomputed"),
        "Distance between the features.",
        commands=_MEASURING,
    )
    scale: str = _setting("none", _one_of("none", "standard"), "Scaling of the features.", commands=_MEASURING)
    algorithm: str = _setting(
        "auto", _one_of("auto", "exact", "fast"), "Exact or sampled fair radii.", commands=_MEASURING
    )
    epsilon: float = _setting(
        0.1,
        Domain(float, "a number from 0.0001 to 100", lambda epsilon: 1e-4 <= epsilon <= 100),
        "Tolerance in the fast algorithm's cost.",
    )
    delta: float = _setting(
        0.01,
        Domain(float, "a number between 0 and 1", lambda delta: 0 < delta < 1),
        "Chance that sampling misleads.",
        commands=_MEASURING,
    )
    seed: int = _setting(
        0,
        Domain(int, "a whole number of at most 64 bits", lambda seed: -(2**63) <= seed < 2**63),
        "Seed of every random choice.",
        commands=_MEASURING,
    )
    effort: int = _setting(
        1,
        Domain(int, "a whole number from 0 to 100", lambda effort: 0 <= effort <= 100),
        "Work on search and proof; 0 is the paper's algorithm alone.",
    )
    engine: str = _setting(
        "auto", _one_of("auto", "local", "spark"), "Where to compute.", commands=_ALL, affects_result=False
    )
    on_invalid: str = _setting("error", _one_of("error", "drop"), "What to do about unusable rows.", commands=_ALL)
    stability: float = _setting(
        0.05,
        Domain(float, "a share of 0 or more, such as 0.05", _is_length),
        "Share of cost to give up for keeping the previous centers.",
        commands=("fit",),
    )
    working_set: int | None = _setting(
        None,
        Domain(int, "a whole number of rows, at least 1", lambda rows: rows >= 1),
        "Rows that the driver holds; by default the data decides.",
        commands=_MEASURING,
    )
    outliers: float = _setting(
        0.0,
        Domain(float, "a share of the weight, from 0 to below 1, such as 0.01", lambda share: 0 <= share < 1),
        "Share of the weight that may go unserved.",
        commands=_MEASURING,
    )
    scratch: str | None = _setting(
        None,
        Domain(str, "a folder"),
        "Folder for blocks, if a Spark Connect server refuses to persist.",
        commands=_MEASURING,
        affects_result=False,
    )
    sample: str = _setting(
        "binomial",
        _one_of("binomial", "paper"),
        "Size of the sample: by exact tails, or as the paper prints it.",
        commands=_MEASURING,
    )
    objective: str = _setting(
        "worst",
        _one_of("worst", "mean", "squares", "within"),
        "What to optimise: the longest distance, the mean, the mean square, or the share within a distance.",
        commands=_MEASURING,
    )
    slack: float = _setting(
        0.0,
        Domain(float, "a share of 0 or more, such as 0.1", _is_length),
        "Share by which the longest distance may grow, for a shorter mean.",
    )
    distance_limit: float | None = _setting(
        None,
        Domain(float, "a finite distance of 0 or more", _is_length),
        "Serve every row but the outliers within this distance.",
    )
    time_limit: float | None = _setting(
        None,
        Domain(float, "a finite number of seconds above 0", lambda seconds: 0 < seconds < math.inf),
        "Stop the search and the proof after this many seconds, and keep the best so far.",
    )
    capacity: float | None = _setting(
        None,
        Domain(float, "a finite number above 0", lambda load: 0 < load < math.inf),
        "The most load of a center, which is the total demand of the rows that it serves.",
        commands=_MEASURING,
    )
    capacity_column: str | None = _setting(
        None,
        Domain(str, "the name of a column", lambda name: name != ""),
        "Column with the most load of each site; the capacity fills its blanks.",
        commands=_MEASURING,
    )
    balance: float | None = _setting(
        None,
        Domain(float, "a finite number of 1 or more, such as 1.1", lambda balance: 1 <= balance < math.inf),
        "Give each center a capacity of this many times the total demand over k.",
        commands=_MEASURING,
    )
    min_load: float | None = _setting(
        None,
        Domain(float, "a finite number of 0 or more", _is_length),
        "The least load of a center.",
        commands=_MEASURING,
    )
    min_load_column: str | None = _setting(
        None,
        Domain(str, "the name of a column", lambda name: name != ""),
        "Column with the least load of each site; the least load fills its blanks.",
        commands=_MEASURING,
    )
    max_opened: int | None = _setting(
        None,
        Domain(int, "a whole number of centers, 0 or more", lambda count: count >= 0),
        "At most this many centers may stand elsewhere than today's, which compare names.",
    )
    within_limit: float | None = None

    def __post_init__(self) -> None:
        for name, declared in DECLARED.items():
            value = getattr(self, name)
            if value is not None or declared.default is not None:
                object.__setattr__(self, name, declared.domain.checked(name, value))
        if self.objective != "within":
            object.__setattr__(self, "within_limit", None)
        if self.scale != "none" and self.metric in ("haversine", "precomputed"):
            raise InputError(
                f"{spelled('scale', self.scale)} has no meaning for {self.metric} distances; leave it out."
            )
        self._check_capacities()
        self._check_goal()
        self._check_effort()

    @property
    def has_capacities(self) -> bool:
        """Whether the load of a center has a most or a least, so that a row may not go to its nearest."""
        return any(getattr(self, name) is not None for name in CAPACITIES)

    @property
    def limit_columns(self) -> tuple[str | None, str | None]:
        """The columns that hold the most and the least load of each site, or None where there is none."""
        return self.capacity_column, self.min_load_column

    def _check_capacities(self) -> None:
        given = [name for name in CAPACITIES if getattr(self, name) is not None]
        if not given:
            return
        if "balance" in given and given[0] != "balance":
            raise InputError(f"{spelled(given[0])} and {spelled('balance')} each set the most load. Leave one out.")
        if self.capacity is not None and (self.min_load or 0) > self.capacity:
            raise InputError(
                f"{spelled('min_load')} is {self.min_load:,.10g}, which is above "
                f"the {spelled('capacity')} of {self.capacity:,.10g}. No load lies between the two."
            )
        refused = {"outliers": self.outliers > 0, "objective": self.objective == "within", "effort": self.effort == 0}
        if name := next((name for name, is_asked in refused.items() if is_asked), None):
            raise InputError(
                f"{spelled(given[0])} does not work together with {spelled(name, getattr(self, name))}. Leave one out."
            )

    def _check_goal(self) -> None:
        objective = spelled("objective", self.objective)
        if self.objective == "within" and self.within_limit is None:
            raise InputError(
                f"{objective} serves as much weight as it can within a distance. "
                f"Give that distance, as in {spelled('within', 30)}."
            )
        if self.slack and self.objective != "worst":
            raise InputError(
                f"{spelled('slack')} belongs to {spelled('objective', 'worst')}, and has no meaning under {objective}. "
                f"Leave it out, or bound the longest distance with {spelled('distance_limit')}."
            )
        if self.k == AUTO and self.distance_limit is None and self.capacity is None and self.capacity_column is None:
            raise InputError(
                f"{spelled('k', AUTO)} takes the fewest centers that serve the rows within a distance. "
                f"Give that distance, as in {spelled('distance_limit', 30)}, or a {spelled('capacity')}, "
                f"or a number for {spelled('k')}."
            )

    def _check_effort(self) -> None:
        """Refuse, at effort 0, the settings that only the search can honour."""
        if self.effort > 0:
            return
        needs_search = {
            "k": self.k == AUTO,
            "objective": self.objective != "worst",
            "slack": self.slack > 0,
            "distance_limit": self.distance_limit is not None,
            "max_opened": self.max_opened is not None,
        }
        asked = [spelled(name, getattr(self, name)) for name, is_asked in needs_search.items() if is_asked]
        if asked:
            raise InputError(
                f"{spelled('effort', 0)} is the paper's algorithm alone, which knows nothing of {' or '.join(asked)}. "
                f"Use {spelled('effort', 1)} or more."
            )


DECLARED: dict[str, Declaration] = {
    each.name: each.metadata["declaration"] for each in fields(Settings) if "declaration" in each.metadata
}
CHOICES = {name: declared.domain.choices for name, declared in DECLARED.items() if declared.domain.choices}


def default_alpha(effort: object) -> float | str:
    """Return the α of a caller who gives none. The paper's algorithm alone has no search that could choose one."""
    return 1.0 if effort == 0 else AUTO


def taken_by(command: str) -> list[str]:
    """The names of the settings that a command, and the public function of the same name, takes."""
    return [name for name, declared in DECLARED.items() if command in declared.commands]


@dataclass(frozen=True)
class Columns:
    """The columns that a run reads. Under the haversine metric, `features` is (latitude, longitude).

    If both coordinates lie in one column, that is `point`, and `features` only names them.
    """

    features: tuple[str, ...]
    weight: str | None = None
    id: str | None = None
    point: str | None = None
    demand: str | None = None

    @property
    def amounts(self) -> list[str]:
        """The weight and then the demand, as far as they are read. A projection has them after the features."""
        return [name for name in (self.weight, self.demand) if name is not None]

    def without_amounts(self) -> "Columns":
        """Return the columns that only place and name a row."""
        return replace(self, weight=None, demand=None)


# This share covers a distance in single precision, and one between decimal coordinates a billion times its size.
# It is small enough that 1,000,001 is beyond 1,000,000.
_TOLERANCE = 5e-7


def edge(limit: float | None) -> float:
    """Return the longest computed distance that counts as within `limit`, which is infinite if there is none."""
    return math.inf if limit is None else limit * (1 + _TOLERANCE)
