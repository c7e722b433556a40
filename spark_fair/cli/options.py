"""The groups of flags that commands share, and the objects made from their values.

A flag that was not given is None, so that each default stays with the code that uses it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from datetime import date, datetime
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from spark_fair.cli.config import CommaList, load_config
from spark_fair.cli.process import Run
from spark_fair.core.travel import OFF_ROAD_KMH
from spark_fair.gates import gates_of
from spark_fair.inputs.readers.source import source_of
from spark_fair.reading import ALIASES
from spark_fair.request import Request, request_of, today
from spark_fair.settings import AUTO, DECLARED, taken_by
from spark_fair.storage.dated_table import is_in_catalog

_FURTHER_PATHS = ("distances", "roads", "sites", "fixed_centers", "compare", "previous", "table")
F = TypeVar("F", bound=Callable[..., Any])


class OrAuto(click.ParamType):
    """A number of some kind, or the word auto."""

    def __init__(self, kind: click.ParamType) -> None:
        self._kind = kind
        self.name = f"{kind.name} or auto"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return AUTO if str(value).strip().lower() == AUTO else self._kind.convert(value, param, ctx)


class NumberList(CommaList):
    """A list whose entries are each of one kind."""

    def __init__(self, kind: click.ParamType) -> None:
        self._kind = kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[Any, ...]:
        return tuple(self._kind.convert(word, param, ctx) for word in super().convert(value, param, ctx))


def _group(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _type_of(setting: str) -> click.ParamType:
    """How to parse one value of a setting. `Settings` checks its range."""
    domain = DECLARED[setting].domain
    kind = click.types.convert_type(domain.kind)
    return OrAuto(kind) if domain.allows_auto else kind


def _setting_option(name: str) -> Callable[[Any], Any]:
    declared = DECLARED[name]
    is_required = declared.default is dataclasses.MISSING
    text = declared.help
    if not is_required and declared.default is not None:
        text += f"  [default: {declared.default}]"
    words = [*declared.domain.choices, *(ALIASES if name == "metric" else ())]
    if declared.domain.allows_auto:
        words = [click.types.convert_type(declared.domain.kind).name.upper(), AUTO]
    flag = "--" + name.replace("_", "-")
    return click.option(flag, type=_type_of(name), required=is_required, metavar="|".join(words) or None, help=text)


def list_option(name: str, help: str) -> Callable[[Any], Any]:
    """The flag of a sweep that takes a list of values for one setting."""
    default = DECLARED[name].default
    letter = name[0].upper()
    is_required = default is dataclasses.MISSING
    text = help if is_required or default is None else f"{help}  [default: {default}]"
    metavar = f"{letter},{letter},..."
    flag = "--" + name.replace("_", "-")
    return click.option(flag, type=NumberList(_type_of(name)), required=is_required, metavar=metavar, help=text)


def setting_options(command: str, but: tuple[str, ...] = ()) -> Callable[[F], F]:
    """The flags for the settings that `command` takes, `but` for those that it declares itself."""
    return _group(*(_setting_option(name) for name in taken_by(command) if name not in but))


input_options = _group(
    click.argument("input"),
    click.option("--format", metavar="NAME", help="csv, parquet, table or any Spark source.  [default: by the name]"),
    click.option("--layer", metavar="NAME", help="Sheet, layer or member, if the input has several."),
    click.option("--option", multiple=True, metavar="KEY=VALUE", help="An option for Spark's reader. Repeatable."),
    click.option("--where", metavar="SQL", help="Read only the rows that pass this filter."),
    click.option("--header/--no-header", default=True, help="Without a header, name columns by position."),
    click.option("--delimiter", metavar="CHAR", help="Field separator of a CSV file.  [default: detected]"),
    click.option("--encoding", metavar="NAME", help="Encoding of a CSV file.  [default: detected]"),
    click.option("--decimal", metavar="CHAR", help="Decimal mark, point or comma.  [default: detected]"),
    click.option("--skip-rows", type=click.IntRange(min=0), metavar="N", help="Lines above the header."),
    click.option("--accept", type=CommaList(), metavar="NAME,NAME", help="Go on in spite of these doubts."),
)

road_options = _group(
    click.option("--roads", metavar="FILE", help="An extract of OpenStreetMap. Distances are then minutes by road."),
    click.option("--mode", metavar="|".join(OFF_ROAD_KMH), help="How people travel.  [default: the fit's, or car]"),
    click.option(
        "--max-snap", type=float, metavar="KM", help="Farthest that a place may lie from a road.  [default: 2]"
    ),
)

coordinate_options = _group(
    click.option("--features", type=CommaList(), metavar="A,B,C", help="Columns that hold the coordinates."),
    click.option("--lat", metavar="COLUMN", help="Latitude in degrees. With --lon, distances are great-circle km."),
    click.option("--lon", metavar="COLUMN", help="Longitude in degrees."),
    click.option("--point", metavar="COLUMN", help='One column of WKT, WKB or "lat, lon"; or centroid, for shapes.'),
    road_options,
    click.option("--distances", metavar="TABLE", help="Travel costs to use in place of coordinates, long or wide."),
    click.option("--pair-columns", type=CommaList(), metavar="FROM,TO,VALUE", help="Its columns.  [default: r5's]"),
    click.option("--unreachable", type=float, metavar="VALUE", help="Distance that stands for no route, such as -1."),
)

column_options = _group(
    coordinate_options,
    click.option("--weight", metavar="COLUMN", help="Weight of each row, such as its population."),
    click.option("--demand", metavar="COLUMN", help="What a row takes of a capacity.  [default: its weight]"),
    click.option("--id", metavar="COLUMN", help="Column that names a row in the results and in --distances."),
)

site_options = _group(
    click.option("--sites", metavar="FILE", help="Where a center may stand.  [default: the rows, or all destinations]"),
    click.option("--site-id", metavar="COLUMN", help="Column that names a site.  [default: as --id, or id or name]"),
    click.option(
        "--site-coordinates",
        type=CommaList(),
        metavar="A,B",
        help="Coordinates of sites and centers, if named otherwise.",
    ),
)

within_option = click.option(
    "--within",
    type=NumberList(click.FLOAT),
    metavar="D,D,...",
    help="Give the share of the weight that has a center so near.",
)
share_options = _group(
    within_option,
    click.option("--group", metavar="COLUMN", help="Also give the figures for each value of this column."),
)

plan_options = _group(
    click.option(
        "--compare", metavar="FILE", help="Today's centers, for a before and after.  [default: the fixed ones]"
    ),
    click.option("--unit", metavar="WORD", help="Label for distances, such as minutes. It converts nothing."),
    click.option("--name-rows", is_flag=True, help="Show ids and exact places of rows in the report and the logs."),
)
backup_option = click.option(
    "--backup/--no-backup", default=False, help="Give each row its second center, and say what each loss would do."
)
export_option = click.option(
    "--export", type=CommaList(), metavar="csv,xlsx,gpkg", help="Also write the plan for Excel or QGIS."
)

label_options = _group(
    click.option("--cluster-column", default="cluster", show_default=True, metavar="NAME", help="Name to write."),
    click.option("--distance-column", default="distance", show_default=True, metavar="NAME", help="Name to write."),
    click.option("--outlier-column", default="outlier", show_default=True, metavar="NAME", help="Name to write."),
    click.option(
        "--keep-columns",
        type=CommaList(),
        metavar="A,B",
        help="Input columns to write.  [default: all; in centers, those named]",
    ),
)

table_option = click.option(
    "--table", metavar="NAME", help="Also write the rows, by run_date, to this catalog table, or folder if with a /."
)


def gate_options(command: str) -> Callable[[F], F]:
    """The flags for the gates of a command."""
    return _group(
        *(
            click.option("--" + name.replace("_", "-"), type=gate.kind, metavar=gate.metavar, help=gate.help)
            for name, gate in gates_of(command).items()
        )
    )


def _parse_date(ctx: click.Context, _param: click.Parameter, text: str | None) -> date:
    """Read the run date, and give it to the log."""
    try:
        ctx.obj.console.run_date = today() if text is None else datetime.strptime(text, "%Y-%m-%d").date()
    except ValueError:
        raise click.BadParameter(f"expected a date such as 2025-01-31; got {text!r}.") from None
    return ctx.obj.console.run_date


_date_option = click.option(
    "--run-date", metavar="YYYY-MM-DD", callback=_parse_date, help="Fills {date}.  [default: today, UTC]"
)
output_options = _group(
    click.option("--output", required=True, metavar="DIR", help="Folder for the results."),
    click.option("--overwrite/--no-overwrite", default=False, help="Replace a finished result."),
    _date_option,
)


def _configure_run(ctx: click.Context, param: click.Parameter, value: Any) -> None:
    if param.name == "master":
        ctx.obj.spark.choose_master(value)
    elif param.name == "remote":
        ctx.obj.spark.choose_remote(value)
    elif param.name == "verbose":
        ctx.obj.console.is_verbose = value
    else:
        ctx.obj.console.is_json = value == "json"


_EARLY: dict[str, Any] = {"expose_value": False, "is_eager": True}
_FOR_RUN: dict[str, Any] = {**_EARLY, "callback": _configure_run}

_process_options = _group(
    click.option("--master", metavar="URL", help="Spark master.  [default: local[*]]", **_FOR_RUN),
    click.option("--remote", metavar="URL", help="Spark Connect server.  [default: SPARK_REMOTE]", **_FOR_RUN),
    click.option("--log-format", type=click.Choice(["text", "json"]), help="[default: text]", **_FOR_RUN),
    click.option("--verbose", is_flag=True, help="Log details, Spark's lines and tracebacks.", **_FOR_RUN),
)
run_options = _group(
    click.option("--config", metavar="FILE.toml", callback=load_config, help="Flags override this file.", **_EARLY),
    _process_options,
)


def configure_early(run: Run, words: list[str]) -> None:
    """Apply the flags for logs and the master first, as a mistake in another flag or a remote config needs them."""
    scanner = _date_option(_process_options(click.Command(None, add_help_option=False)))
    scanner.make_context(None, list(words), obj=run, resilient_parsing=True, ignore_unknown_options=True)


def begin(command: str, run: Run, values: dict[str, Any]) -> Request:
    """Check the flags as the public function checks its arguments. Then choose the engine, which may start Spark."""
    run.console.conceal(values)
    given = {name: value for name, value in values.items() if value is not None}
    for name in {*_overridden_coordinates(values), *(name for name in _FURTHER_PATHS if not given.get(name))}:
        given.pop(name, None)
    source = source_of(values, values["run_date"])
    is_set = click.get_current_context().get_parameter_source("run_date") is not ParameterSource.DEFAULT
    request = request_of(command, **given, data=source, has_run_date=is_set)
    assert request.output is not None
    run.spark.name_after(request.output.dated_folder)
    if request.output.table and is_in_catalog(request.output.table):
        run.spark.keep_catalog()
    run.engine = run.choose_engine(request.settings.engine, source.location)
    return request


def _overridden_coordinates(values: dict[str, Any]) -> set[str]:
    """The config file's ways to name the coordinates, if the command line names them in another way."""
    context = click.get_current_context()
    typed = {name for name in values if context.get_parameter_source(name) is ParameterSource.COMMANDLINE}
    ways = {"features", "lat", "lon", "point"}
    if values.get("metric") == "precomputed" or not typed & ways:
        return set()
    kept = {"lat", "lon"} if typed & {"lat", "lon"} else {"metric"}
    return (ways | {"metric"}) - typed - kept
