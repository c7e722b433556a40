"""Opening what a command reads: the input, its distances, and lists of sites."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

from spark_fair.api.inputs import Inputs, inputs_of
from spark_fair.api.job import Job, job_of
from spark_fair.api.matrix_inputs import LIST_NAMES
from spark_fair.api.places.centers import centers_of
from spark_fair.api.places.others import ID_NAMES, Others
from spark_fair.api.places.reading import read_centers, read_sites
from spark_fair.api.places.sites import Listed, Siting
from spark_fair.api.request import Request
from spark_fair.core.model import Model
from spark_fair.errors import InputError
from spark_fair.readers.source import Named, Source, open_table
from spark_fair.runs.context import Context
from spark_fair.runs.earlier import OtherRun, find_fit
from spark_fair.runs.values import Values, dated
from spark_fair.storage.location import Location
from spark_fair.tables.frames.failures import translate_errors
from spark_fair.tables.frames.table import Table
from spark_fair.tables.frames.wrapping import as_table, on_spark
from spark_fair.tables.matrix.arrays import unfolded
from spark_fair.tables.values import names

_READING_FLAGS = "format", "option", "no-header", "delimiter", "encoding", "skip-rows", "where"
_USUAL_ENDS = "from_id", "to_id"


@contextmanager
def open_job(run: Context, values: Values, request: Request, engine: str, model: Model | None) -> Iterator[Job]:
    """Open the files that the flags name. Within this, a failure that the input causes is an InputError."""
    is_matrix = request.reading.metric == "precomputed" or (model is not None and not model.has_coordinates)
    is_wide = is_matrix and not values.get("distances")
    source = replace(source_from(values), named=_named_in_input(request, model, is_wide))
    of_lists = _named_in_lists(request, model, source.decimal)
    writes_rows = bool(request.new_columns)
    with translate_errors(), ExitStack() as held:
        with run.stage("open"):
            table = open_table(source, engine, run.session)
            if is_wide:
                table = unfolded(table) if not table.is_spark else on_spark(unfolded(table), run.session)
            distances = None
            if path := dated(values, "distances"):
                with _naming("distances", path):
                    of_distances = Source(path, named=_named_in_distances(request, source.decimal))
                    distances = open_table(of_distances, "spark" if table.is_spark else engine, run.session)
            lists = partial(_open_lists, run, values, of_lists)
            inputs = inputs_of(
                table, request.reading, distances, model=model, others=[request.group], may_guess=False, lists=lists
            )
            # Plain files are cheaper to read twice than to keep. A filter or another source may answer differently.
            if writes_rows and (source.where or source.format):
                held.enter_context(inputs.table.cached())
            held.enter_context(inputs.held())
            job = job_of(
                request,
                inputs,
                partial(_open_siting, run, inputs, values, request.site_id, of_lists),
                run.stages,
                model,
            )
            if writes_rows:
                job.inputs.table.without(unwanted_columns(job, values["keep_columns"])).check_writable()
        yield job


def source_from(values: Values) -> Source:
    """The input, with the flags that say how to read it."""
    for pair in values["option"]:
        if not pair.partition("=")[0] or "=" not in pair:
            raise InputError("--option must be KEY=VALUE, such as mergeSchema=true; one has no key or no =.")
    flags = ("format", "header", "delimiter", "encoding", "decimal", "skip_rows", "layer")
    layout = {name: values[name] for name in flags}
    return Source(
        str(dated(values, "input")),
        options=dict(pair.split("=", 1) for pair in values["option"]),
        where=dated(values, "where"),
        **{name: value for name, value in layout.items() if value is not None},
    )


def unwanted_columns(job: Job, kept: Sequence[str] | None) -> list[str]:
    """List the columns of the input that `--keep-columns` leaves out. It may name those of the sites too."""
    if kept is None:
        return []
    present = job.inputs.table.columns
    of_sites = set(map(names.folded, job.siting.columns)) - set(map(names.folded, present))
    wanted = {names.find(name, present) for name in kept if names.folded(name) not in of_sites}
    return [name for name in present if name not in wanted]


def _named_in_input(request: Request, model: Model | None, is_wide: bool) -> Named:
    """Gather the columns that the flags name. In a wide table, distances are in the features or else in any column."""
    reading = request.reading
    columns = (*_coordinates(request, model), reading.weight, reading.id, request.group)
    return Named(tuple(filter(None, columns)), reading.weight, (reading.features or None) if is_wide else ())


def _named_in_distances(request: Request, decimal: str | None) -> Named:
    if pair := tuple(request.reading.pair_columns or ()):
        return Named(pair, distances=pair[2:], decimal=decimal)
    return Named((*_USUAL_ENDS, *filter(None, [request.reading.id])), distances=None, decimal=decimal)


def _named_in_lists(request: Request, model: Model | None, decimal: str | None) -> Named:
    """Gather the names that the columns of a list of sites or centers may have."""
    reading = request.reading
    of_input = _coordinates(request, model) if reading.metric != "precomputed" else reading.places
    columns = (*(reading.site_coordinates or ()), *of_input, request.site_id, reading.id, *ID_NAMES)
    return Named(tuple(filter(None, columns)), is_list=True, decimal=decimal)


def _coordinates(request: Request, model: Model | None) -> tuple[str, ...]:
    reading = request.reading
    features = reading.features or (model.features if model is not None and model.has_coordinates else ())
    return *([reading.point] if reading.point else features), *reading.places


def _open_lists(run: Context, values: Values, named: Named) -> dict[str, Table | Model]:
    """Open the lists of sites and centers, whose ids tell which columns of a wide table are sites."""
    lists: dict[str, Table | Model] = {}
    for name in LIST_NAMES:
        if path := dated(values, name):
            with _naming("sites", path):
                place = find_fit(run, path, values["run_date"]) if name in ("centers", "compare") else None
                listed = Source(path, named=named)
                lists[name] = OtherRun.at(place).model if place else open_table(listed, "auto", run.session)
    return lists


def _open_siting(run: Context, inputs: Inputs, values: Values, site_id: str | None, named: Named) -> Siting:
    sites = None
    if path := dated(values, "sites"):
        with _naming("sites", path):
            sites = read_sites(open_table(Source(path, named=named), "auto", run.session), inputs, site_id)

    def centers(path: str | None, what: str, may_be_fit: bool = True) -> Listed | None:
        if not path:
            return None
        with _naming(what, path):
            if may_be_fit and (place := find_fit(run, path, values["run_date"])):
                return _centers_of_fit(place, inputs)
            return read_centers(open_table(Source(path, named=named), "auto", run.session), inputs, sites, site_id)

    fixed = centers(dated(values, "centers"), "sites") or centers(dated(values, "fixed_centers"), "sites", False)
    return Siting(sites, fixed, centers(dated(values, "compare"), "centers to compare"))


def _centers_of_fit(place: Location, inputs: Inputs) -> Listed:
    """Return the centers of a stored model, with their ids and further columns if its `centers.csv` is beside it."""
    fit = OtherRun.at(place)
    frame = fit.centers()
    if frame is None:
        return centers_of(fit.model, inputs)
    table = as_table(frame)
    table.is_text = True
    others = Others.of_list(table)
    id_name = fit.summary.get("settings", {}).get("id")
    if id_name not in frame and len(frame.columns) > 1 and not frame.columns[1].startswith(fit.model.features):
        id_name = frame.columns[1]  # the ids of its sites
    return centers_of(fit.model, inputs, others, id_name if others and id_name in others.texts else None)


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
