"""What a caller asks for, checked before any row is read. Commands and public functions build it in the same way.

Imports nothing heavy, so a command can refuse its flags at once.
"""

from __future__ import annotations

import math
import os
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timezone
from numbers import Real
from typing import TYPE_CHECKING, Any

from spark_fair.core.spelling import spelled
from spark_fair.core.travel import Travel
from spark_fair.errors import InputError
from spark_fair.gates import check_gates, gates_of
from spark_fair.reading import Reading, reading_of
from spark_fair.settings import AUTO, CAPACITIES, DECLARED, Settings, default_alpha, taken_by
from spark_fair.storage.date_layout import fill

if TYPE_CHECKING:
    from spark_fair.model import Model

MAX_CASES = 400
MAX_WITHIN = 100
EXPORTS = ("csv", "xlsx", "gpkg")

_NEW_COLUMNS = ("cluster_column", "distance_column", "outlier_column", "radius_column", "ratio_column")
_READING = ("features", "lat", "lon", "point", "metric", "id", "pair_columns", "unreachable", "site_coordinates")
_FURTHER_DATA = ("distances", "sites", "fixed_centers", "centers", "compare", "model")
_SWEPT = ("k", "alpha", "slack")


@dataclass(frozen=True)
class Grid:
    """The distinct values that a sweep tries for each setting. They rise, and "auto" comes last."""

    k: list[Any]
    alpha: list[float | str]
    slack: list[float]
    max_opened: list[int] | None = None


@dataclass(frozen=True)
class StoredTrips:
    """The `folder` of a result's trips, with the `digest` of their extract and the `longest_snap` that it states."""

    folder: str
    digest: str
    longest_snap: float


@dataclass(frozen=True, eq=False)
class Data:
    """What a run reads. `rows` is a `Source` of files, a frame or an array, and `weights` an array with one for each.

    So is `demands`. Each of the others is a path, with its date filled in but for `previous`, or what a Python program
    holds. `roads` is the path of an extract, or the trips that were found on one.
    """

    rows: Any
    weights: Any = None
    distances: Any = None
    sites: Any = None
    fixed_centers: Any = None
    centers: Any = None
    compare: Any = None
    model: Any = None
    previous: Any = None
    roads: str | StoredTrips | None = None
    demands: Any = None


@dataclass(frozen=True)
class Output:
    """Where a run publishes. `folder` is as it was given, and `table` has its date filled in.

    `gates` maps each gate of the command to its limit, or to None. Unless the run `has_run_date`, its date is today.
    """

    folder: str
    run_date: date
    has_run_date: bool
    overwrite: bool
    table: str | None
    export: list[str]
    gates: dict[str, float | None]

    @property
    def dated_folder(self) -> str:
        """The folder with its date filled in."""
        return fill(self.folder, self.run_date)


@dataclass(frozen=True)
class Request:
    """One call of fit, sweep, audit or assign. It has an `output` if it publishes a folder.

    `left_open` names the settings that the input or the given centers will decide; until then `settings` holds
    their defaults. `new_columns` maps each argument such as `cluster_column` to its value. Only a sweep has a `grid`.
    `unit` is the user's label for distances. `accept` names the doubts to let pass, and `name_rows` lets the
    report, the closing lines and the logs show the ids and the exact places of rows. `backup` asks what the loss of
    each center would do. A run that `writes_rows` with their labels writes the columns in `keep_columns`, or all.
    """

    command: str
    data: Data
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
    backup: bool = False
    travel_given: dict[str, Any] = field(default_factory=dict)
    previous_as_sites: bool = False
    keep_columns: tuple[str, ...] | None = None
    run_date: date | None = None
    output: Output | None = None
    writes_rows: bool = False

    def travel(self, model: Model | None) -> Travel:
        """Return how people travel on the roads: as in `travel_given`, or else as in the fit of the `model`."""
        return replace(model.routing.travel if model and model.routing else Travel(), **self.travel_given)

    def has_outliers(self, model: Model | None) -> bool:
        """Tell whether some rows may go unserved. In assign, the `model` says so."""
        return model.has_outliers if self.command == "assign" and model else self.settings.outliers > 0

    def columns_to_add(self, model: Model | None) -> dict[str, str]:
        """The entries of `new_columns` that the result will have. In assign, the `model` says if there are outliers."""
        is_marked = self.has_outliers(model)
        return {key: name for key, name in self.new_columns.items() if is_marked or key != "outlier_column"}


def request_of(command: str, /, **given: Any) -> Request:
    """Check the arguments of a public function, or the flags of a command, which have the same names.

    An argument that is absent has its default. Those that hold data, or paths to it, are not looked into.
    """
    if given.get("previous_as_sites") and given.get("previous") is None:
        raise InputError(f"{spelled('previous_as_sites')} needs {spelled('previous')}.")
    if given.get("max_opened") is not None and given.get("compare") is None:
        raise InputError(
            f"{spelled('max_opened')} counts the centers that are not among today's. "
            f"Name those with {spelled('compare')}."
        )
    has_roads = given.get("roads") is not None
    travel = travel_in(given, has_roads=has_roads)
    weight = given.get("weight")
    demand = given.get("demand")
    reading = reading_of(
        **{name: given.get(name) for name in _READING},
        weight=weight if isinstance(weight, str) else None,
        demand=demand if isinstance(demand, str) else None,
        has_distances=given.get("distances") is not None,
        has_roads=has_roads,
    )
    within = distances_of(given.get("within"))
    left_open = _left_open(command, given, reading)

    chosen = {name: given[name] for name in taken_by(command) if name in given and name not in left_open}
    chosen["metric"] = "precomputed" if has_roads else reading.metric or Settings.metric
    if command in DECLARED["alpha"].commands and chosen.get("alpha") is None:
        chosen["alpha"] = default_alpha(chosen.get("effort"))
    swept = {}
    if command == "sweep":
        swept = {name: chosen.pop(name, DECLARED[name].default) for name in _SWEPT}
        if chosen.get("max_opened") is not None:  # The settings keep one value, which says that there is such a rule.
            swept["max_opened"] = _listed(chosen["max_opened"])
            chosen["max_opened"] = next(iter(swept["max_opened"]), None)
    if command == "audit" and isinstance(chosen.get("k"), str):
        raise InputError(f"In an audit, {spelled('k')} must be a whole number; got {chosen['k']!r}.")
    chosen.setdefault("k", 1)
    _check_capacities(command, given)
    if command == "audit" and chosen.get("objective") is None:
        chosen["objective"] = "mean" if _has_capacities(given) else Settings.objective
    settings = Settings(**chosen, within_limit=min(within, default=None))

    output = _output_of(command, given) if "output" in given else None
    kept = given.get("keep_columns")
    return Request(
        command=command,
        data=_data_of(given, output),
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
        travel_given=travel,
        backup=bool(given.get("backup")),
        name_rows=bool(given.get("name_rows")),
        previous_as_sites=bool(given.get("previous_as_sites")),
        keep_columns=None if kept is None else tuple(_listed(kept)),
        run_date=output.run_date if output else None,
        output=output,
        writes_rows=output is not None and command != "sweep",
    )


def _has_capacities(given: Mapping[str, Any]) -> bool:
    return any(given.get(name) is not None for name in CAPACITIES)


def _check_capacities(command: str, given: Mapping[str, Any]) -> None:
    """Refuse what has a meaning only under capacities, if there are none. In assign, the model has them."""
    if _has_capacities(given) or command == "assign":
        return
    remedy = f"Give {spelled('capacity')}, {spelled('capacity_column')} or {spelled('balance')}, or leave it out."
    if given.get("demand") is not None:
        raise InputError(f"{spelled('demand')} is what a row takes of a capacity, and there is none. {remedy}")
    if command == "audit" and given.get("objective") is not None:
        raise InputError(f"In an audit, {spelled('objective')} draws the catchments under capacities. {remedy}")


def travel_in(given: Mapping[str, Any], *, has_roads: bool) -> dict[str, Any]:
    """Check and return those fields of a `Travel` that are given."""
    travel = {name: given[name] for name in ("mode", "max_snap") if given.get(name) is not None}
    Travel(**travel)
    if travel and not has_roads:
        raise InputError(f"{spelled(next(iter(travel)))} needs {spelled('roads')}, an extract of OpenStreetMap.")
    return travel


def today() -> date:
    """Return the run date of a run that names none."""
    return datetime.now(timezone.utc).date()


def _data_of(given: Mapping[str, Any], output: Output | None) -> Data:
    def dated(each: Any) -> Any:
        return fill(each, output.run_date) if output and isinstance(each, str) else each

    weight = given.get("weight")
    return Data(
        rows=given["data"],
        weights=None if isinstance(weight, str) else weight,
        demands=None if isinstance(given.get("demand"), str) else given.get("demand"),
        previous=_path(given.get("previous"), "previous") if output else given.get("previous"),
        roads=dated(_path(given.get("roads"), "roads")),
        **{name: dated(given.get(name)) for name in _FURTHER_DATA},
    )


def _output_of(command: str, given: Mapping[str, Any]) -> Output:
    gates = {name: given.get(name) for name in gates_of(command)}
    check_gates(gates, has_previous=bool(given.get("previous")), has_compare=given.get("compare") is not None)
    day = _day(given.get("run_date"))
    table = _path(given.get("table"), "table")
    return Output(
        folder=str(_path(given["output"], "output")),
        run_date=day,
        has_run_date=given.get("has_run_date", given.get("run_date") is not None),
        overwrite=bool(given.get("overwrite")),
        table=fill(table, day) if table else None,
        export=formats_of(given.get("export")),
        gates=gates,
    )


def _day(run_date: date | str | None) -> date:
    if run_date is None:
        return today()
    if isinstance(run_date, date):
        return run_date.date() if isinstance(run_date, datetime) else run_date
    try:
        return datetime.strptime(run_date, "%Y-%m-%d").date()
    except (TypeError, ValueError):
        raise InputError(f"run_date must be a date, or text such as '2025-01-31'; got {run_date!r}.") from None


def _path(given: Any, name: str) -> str | None:
    if given is None and name != "output":
        return None
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} must be a path; got {type(given).__name__}.")
    return os.fspath(given) if isinstance(given, str) else os.path.abspath(given)  # which, for a table, has a slash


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
        if name == "max_opened":  # for which None is a setting, but no case
            given = [DECLARED[name].domain.checked(name, value) for value in given]
        checked = {getattr(replace(settings, **{name: value}), name) for value in _listed(given)}
        values[name] = sorted(checked, key=lambda value: (value == AUTO, value))
    if not 1 <= math.prod(map(len, values.values())) <= MAX_CASES:
        opened = f", for each of {len(values['max_opened']):,} of max_opened" if "max_opened" in values else ""
        raise InputError(
            f"A sweep takes 1 to {MAX_CASES} cases; got {len(values['k']):,} values of k, "
            f"{len(values['alpha']):,} of alpha and {len(values['slack']):,} of slack{opened}."
        )
    return Grid(**values)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


_MOST_CHARACTERS = 30
_SPELLINGS = {
    "km": ("kilometre", "kilometres", "kilometer", "kilometers"),
    "metre": ("m", "metres", "meter", "meters"),
    "minutes": ("min", "mins", "minute"),
    "foot": ("ft", "feet", "us survey foot", "us ft"),
    "radians": ("rad", "radian"),
    "scaled": ("scaled units",),
}


def checked_label(label: object) -> str | None:
    """Return the label that the user gave for the unit, or raise if it would not read as one."""
    if label is None:
        return None
    if not (isinstance(label, str) and 0 < len(label.strip()) <= _MOST_CHARACTERS and label.isprintable()):
        raise InputError(f"{spelled('unit')} must be a word or two, such as minutes; got {label!r}.")
    return label.strip()


def unit_of(known: str | None, label: str | None) -> str | None:
    """Return the `known` unit, or else the user's `label`. A label converts nothing, so the two must agree."""
    if known is not None and label is not None and _standard(known) != _standard(label):
        raise InputError(
            f"The distances of this run are in {'scaled units' if known == 'scaled' else known}, and "
            f"{spelled('unit', label)} would only label them, not convert them. Leave it out."
        )
    return known or label


def _standard(unit: str) -> str:
    return next((name for name, others in _SPELLINGS.items() if unit.lower() in others), unit.lower())
