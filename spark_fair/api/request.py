"""What a caller asks for, checked before any row is read. Commands and public functions build it in the same way.

Imports nothing heavy, so a command can refuse its flags at once.
"""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

from spark_fair.api.coordinates import Reading, reading_of
from spark_fair.core.settings import AUTO, DECLARED, Settings, default_alpha, taken_by
from spark_fair.core.spelling import spelled
from spark_fair.core.units import checked_label
from spark_fair.errors import InputError

if TYPE_CHECKING:
    from spark_fair.core.model import Model

MAX_CASES = 400
MAX_WITHIN = 100
EXPORTS = ("csv", "xlsx", "gpkg")

_NEW_COLUMNS = ("cluster_column", "distance_column", "outlier_column", "radius_column", "ratio_column")
_READING = ("features", "lat", "lon", "point", "metric", "id", "pair_columns", "unreachable", "site_coordinates")
_SWEPT = ("k", "alpha", "slack")


@dataclass(frozen=True)
class Grid:
    """The distinct values that a sweep tries for each setting. They rise, and "auto" comes last."""

    k: list[Any]
    alpha: list[float | str]
    slack: list[float]


@dataclass(frozen=True)
class Request:
    """One call of fit, sweep, audit or assign, apart from the data.

    `left_open` names the settings that the input or the given centers will decide; until then `settings` holds
    their defaults. `new_columns` maps each argument such as `cluster_column` to its value. Only a sweep has a `grid`.
    `unit` is the user's label for distances. `accept` names the doubts to let pass, and `name_rows` lets the
    report, the closing lines and the logs show the ids and the exact places of rows.
    """

    command: str
    settings: Settings
    reading: Reading
    left_open: tuple[str, ...]
    within: tuple[float, ...]
    group: str | None
    site_id: str | None
    new_columns: dict[str, str]
    grid: Grid | None = None
    unit: str | None = None
    accept: tuple[str, ...] = ()
    name_rows: bool = False

    def columns_to_add(self, model: Model | None) -> dict[str, str]:
        """The entries of `new_columns` that the result will have. In assign, the `model` says if there are outliers."""
        has_outliers = self.settings.outliers > 0
        if self.command == "assign" and model is not None:
            has_outliers = model.sparing is not None
        return {key: name for key, name in self.new_columns.items() if has_outliers or key != "outlier_column"}


def request_of(command: str, given: Mapping[str, Any]) -> Request:
    """Check the arguments of a public function, or the flags of a command, which have the same names.

    An argument that is absent has its default. Those that hold data, or paths to it, are not looked into.
    """
    if given.get("previous_as_sites") and given.get("previous") is None:
        raise InputError(f"{spelled('previous_as_sites')} needs {spelled('previous')}.")
    weight = given.get("weight")
    reading = reading_of(
        **{name: given.get(name) for name in _READING},
        weight=weight if isinstance(weight, str) else None,
        has_distances=given.get("distances") is not None,
    )
    within = distances_of(given.get("within"))
    left_open = _left_open(command, given, reading)

    chosen = {name: given[name] for name in taken_by(command) if name in given and name not in left_open}
    chosen["metric"] = reading.metric or Settings.metric
    if command in DECLARED["alpha"].commands and chosen.get("alpha") is None:
        chosen["alpha"] = default_alpha(chosen.get("effort"))
    swept = {}
    if command == "sweep":
        swept = {name: chosen.pop(name, DECLARED[name].default) for name in _SWEPT}
    if command == "audit" and isinstance(chosen.get("k"), str):
        raise InputError(f"In an audit, {spelled('k')} must be a whole number; got {chosen['k']!r}.")
    chosen.setdefault("k", 1)
    settings = Settings(**chosen, within_limit=min(within, default=None))

    return Request(
        command=command,
        settings=settings,
        reading=reading,
        left_open=left_open,
        within=within,
        group=given.get("group") or None,
        site_id=given.get("site_id"),
        new_columns={name: given[name] for name in _NEW_COLUMNS if name in given},
        grid=_grid_of(settings, swept) if swept else None,
        unit=checked_label(given.get("unit")),
        accept=accepted_names(given.get("accept")),
        name_rows=bool(given.get("name_rows")),
    )


def accepted_names(accept: Any) -> tuple[str, ...]:
    """Return the distinct doubts that `accept` names. It may be None, a list, or text with commas."""
    if not accept:
        return ()
    from spark_fair.doubts.catalog import checked_names  # which loads NumPy

    return checked_names(accept)


def distances_of(within: Any) -> tuple[float, ...]:
    """Return the distinct distances of `within`, rising. It may be None, one number or several."""
    given = [] if within is None else _listed(within)
    if len(given) > MAX_WITHIN or not all(isinstance(each, Real) and 0 <= float(each) < math.inf for each in given):
        raise InputError(
            f"{spelled('within')} must be up to {MAX_WITHIN} distances of 0 or more; got {reprlib.repr(within)}."
        )
    return tuple(sorted(set(map(float, given))))


def formats_of(export: Any) -> list[str]:
    """Return the distinct formats of `export`, which may be None, a list, or text with commas."""
    given = export.split(",") if isinstance(export, str) else _listed(export or ())
    wanted = {str(name).strip().lower() for name in given}
    if unknown := wanted - set(EXPORTS):
        raise InputError(f"{spelled('export')} takes {', '.join(EXPORTS)}; got {min(unknown)!r}.")
    return [name for name in EXPORTS if name in wanted]


def _left_open(command: str, given: Mapping[str, Any], reading: Reading) -> tuple[str, ...]:
    """An audit takes its defaults from its centers. Otherwise only a geometry column can decide the metric."""
    if command == "audit":
        asked = {"k": given.get("k"), "metric": reading.metric, "scale": given.get("scale")}
        return tuple(name for name, value in asked.items() if value is None)
    if command != "assign" and reading.metric is None and reading.features is None:
        return ("metric",)
    return ()


def _grid_of(settings: Settings, swept: Mapping[str, Any]) -> Grid:
    """Check each value of each swept setting together with the other `settings`."""
    values = {}
    for name, given in swept.items():
        checked = {getattr(replace(settings, **{name: value}), name) for value in _listed(given)}
        values[name] = sorted(checked, key=lambda value: (value == AUTO, value))
    if not 1 <= math.prod(map(len, values.values())) <= MAX_CASES:
        raise InputError(
            f"A sweep takes 1 to {MAX_CASES} cases; got {len(values['k']):,} values of k, "
            f"{len(values['alpha']):,} of alpha and {len(values['slack']):,} of slack."
        )
    return Grid(**values)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
