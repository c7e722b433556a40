"""Opening what a command reads: the input, its distances, and lists of sites."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from spark_fair.api.inputs import Inputs, inputs_of
from spark_fair.api.job import Job, job_of
from spark_fair.api.request import Request
from spark_fair.api.sites import Siting, read_centers, read_sites
from spark_fair.core.model import Model
from spark_fair.errors import InputError
from spark_fair.readers.source import Source, open_table
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.tables.frames.failures import translate_errors
from spark_fair.tables.frames.table import Table
from spark_fair.tables.frames.wrapping import on_spark
from spark_fair.tables.matrix.arrays import unfolded
from spark_fair.tables.values import names

_READING_FLAGS = "format", "option", "no-header", "delimiter", "encoding", "decimal", "skip-rows", "where"


@contextmanager
def open_job(run: Run, values: Values, request: Request, engine: str, model: Model | None) -> Iterator[Job]:
    """Open the files that the flags name. Within this, a failure that the input causes is an InputError."""
    source = source_from(values)
    writes_rows = bool(request.new_columns)
    with translate_errors(), ExitStack() as held:
        with run.stage("open"):
            table = open_table(source, engine, run.session)
            if writes_rows:
                table.without(unwanted_columns(table, values["keep_columns"])).check_writable()
            is_matrix = request.reading.metric == "precomputed" or (model is not None and not model.has_coordinates)
            if is_matrix and not values.get("distances"):
                table = unfolded(table) if not table.is_spark else on_spark(unfolded(table), run.session)
            distances = None
            if path := dated(values, "distances"):
                with _naming("distances", path):
                    distances = open_table(Source(path), "spark" if table.is_spark else engine, run.session)
            inputs = inputs_of(table, request.reading, distances, model=model, others=[request.group], may_guess=False)
            # Plain files are cheaper to read twice than to keep. A filter or another source may answer differently.
            if writes_rows and (source.where or source.format):
                held.enter_context(inputs.table.cached())
            held.enter_context(inputs.held())
            centers = None if model else dated(values, "centers") or dated(values, "fixed_centers")
            read_siting = partial(_open_siting, run, inputs, dated(values, "sites"), request.site_id, centers)
            job = job_of(request, inputs, read_siting, run.stages, model)
        yield job


def source_from(values: Values) -> Source:
    """The input, with the flags that say how to read it."""
    for pair in values["option"]:
        if not pair.partition("=")[0] or "=" not in pair:
            raise InputError(f"--option must be KEY=VALUE, such as mergeSchema=true; got {pair!r}.")
    flags = ("format", "header", "delimiter", "encoding", "decimal", "skip_rows", "layer")
    layout = {name: values[name] for name in flags}
    return Source(
        str(dated(values, "input")),
        options=dict(pair.split("=", 1) for pair in values["option"]),
        where=dated(values, "where"),
        **{name: value for name, value in layout.items() if value is not None},
    )


def unwanted_columns(table: Table, kept: Sequence[str] | None) -> list[str]:
    """List the columns that `--keep-columns` leaves out."""
    if kept is None:
        return []
    wanted = {names.find(name, table.columns) for name in kept}
    return [name for name in table.columns if name not in wanted]


def _open_siting(
    run: Run, inputs: Inputs, sites_path: str | None, site_id: str | None, centers_path: str | None
) -> Siting:
    sites = None
    if sites_path:
        with _naming("sites", sites_path):
            sites = read_sites(open_table(Source(sites_path), "auto", run.session), inputs, site_id)
    if not centers_path:
        return Siting(sites)
    with _naming("sites", centers_path):
        table = open_table(Source(centers_path), "auto", run.session)
        return Siting(sites, read_centers(table, inputs, sites, site_id))


@contextmanager
def _naming(what: str, path: str) -> Iterator[None]:
    """Make an error within this name the file that it is about."""
    try:
        with translate_errors():
            yield
    except InputError as error:
        message = f"The {what} in {path} cannot be used. {error}"
        if any(f" --{flag}" in str(error) for flag in _READING_FLAGS):
            message += " (Flags for reading the input do not apply to this file.)"
        raise type(error)(message) from error
