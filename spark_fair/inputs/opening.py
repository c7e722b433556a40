"""Opening what a request names: the rows, their distances, and the lists of sites and centers.

Each of them is a path on the command line, and a frame, an array or a fit in Python.
"""

from collections.abc import Iterator, Sized
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import pyarrow as pa

from spark_fair.context import Context
from spark_fair.core.notes import taking_notes
from spark_fair.core.spelling import spelled
from spark_fair.doubts.rows import id_as_feature
from spark_fair.errors import InputError
from spark_fair.inputs import objects
from spark_fair.inputs.doubting import check_names
from spark_fair.inputs.earlier import EarlierFit, find_previous, fit_named, is_path, model_of
from spark_fair.inputs.job import Job
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.matrix_rows import LIST_NAMES
from spark_fair.inputs.places.earlier_centers import centers_of_fit, for_labelling
from spark_fair.inputs.places.limit_reading import with_limits
from spark_fair.inputs.places.list_reading import read_centers, read_sites
from spark_fair.inputs.places.lists import ID_NAMES, Listed, Siting
from spark_fair.inputs.places.same_places import with_same_places
from spark_fair.inputs.readers.dispatch import open_table
from spark_fair.inputs.readers.source import Named, Source
from spark_fair.inputs.roads.road_table import as_places
from spark_fair.inputs.roads.routing import on_roads
from spark_fair.inputs.rows import Inputs, inputs_of
from spark_fair.inputs.tables.failures import translate_errors
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table, is_sparse, on_spark, unfolded
from spark_fair.inputs.values.decoding import numeric_names
from spark_fair.inputs.values.names import check_free
from spark_fair.model import Model
from spark_fair.request import Request
from spark_fair.settings import MAX_K, Settings

_READING_FLAGS = "format", "option", "no-header", "delimiter", "encoding", "skip-rows", "where"
_USUAL_ENDS = "from_id", "to_id"
_CALLED = {"sites": "sites", "fixed_centers": "fixed centers", "centers": "centers", "compare": "centers to compare"}

_Lists = dict[str, Table | EarlierFit]


@contextmanager
def open_job(request: Request, context: Context, model: Model | None = None) -> Iterator[Job]:
    """Open the data of a request, check its columns, and settle the settings that it left open.

    `model` is the one to assign with, or the one to audit if the centers are those of a fit. Within this, a failure
    that the input causes is an InputError, and what is assumed or accepted about the input is noted.
    """
    with taking_notes(request.accept), translate_errors(), ExitStack() as held:
        with context.stage("open"):
            lists = cache(lambda: _open_lists(request, context, model))
            has_roads = request.data.roads is not None
            _check_roads(request, model)
            inputs = _open_rows(request, context, model, lists)
            # Plain files are cheaper to read twice than to keep. Any other source may answer differently.
            source = request.data.rows
            is_plain = isinstance(source, Source) and not (source.where or source.format)
            if request.writes_rows and not is_plain:
                held.enter_context(inputs.table.cached())
            if request.command != "assign" or request.output is not None:  # A caller's labels are lazy.
                held.enter_context(inputs.held())

            added = request.columns_to_add(model)
            check_free(inputs.table.columns, **added)
            check_names(inputs.table, inputs.columns, inputs.metric, _as_read(request, model))
            group = inputs.table.label_column(request.group, "group") if request.group else None
            siting = None
            if has_roads:
                request, inputs, siting = _on_roads(request, context, model, inputs, lists(), held)
            settings = replace(request.settings, metric=inputs.metric)
            if isinstance(inputs.table, MatrixTable) and request.has_outliers(model) and settings.on_invalid != "drop":
                inputs = replace(inputs, table=inputs.table.sparing_siteless())
            if request.command == "assign" and model:
                job = Job(request, context, settings, for_labelling(inputs, model), Siting(), group, added, held, model)
            else:
                if request.reading.features is None and model is None and inputs.metric != "precomputed":
                    id_as_feature.ask(inputs.columns.features)
                siting = siting or _siting(request, inputs, lists())
                if request.command == "audit":
                    settings = _audit_settings(request, settings, siting, model)
                job = Job(request, context, settings, siting.limit(inputs), siting, group, added, held)
                job.unit(settings.scale != "none")  # which refuses a label that contradicts the input
            if request.writes_rows:
                job.inputs.table.without(job.unwanted_columns).check_writable()
        yield job


def _check_roads(request: Request, model: Model | None) -> None:
    """Refuse to measure a model's centers in another way than its fit did, unless an audit was told to."""
    if model is None:
        return
    if request.data.roads is None:
        is_told = request.reading.metric == "precomputed" or (request.command == "audit" and request.reading.metric)
        if model.routing and not is_told:
            raise InputError(f"The model measures minutes by road. Give the extract as {spelled('roads')}.")
    elif request.command == "assign":
        if model.routing is None:
            raise InputError(
                f"The model was not fitted on roads. Leave out {spelled('roads')}, or audit its centers with it."
            )
        if (mode := model.routing.travel.mode) != request.travel(model).mode:
            raise InputError(f"The model was fitted with {spelled('mode', mode)}. Keep to that, or audit its centers.")


def _as_read(request: Request, model: Model | None) -> Model | None:
    """Return the model that says how to read the rows: unless they have a table, a fit on roads reads places."""
    return model and (model if request.reading.metric == "precomputed" else as_places(model))


def _on_roads(
    request: Request, context: Context, model: Model | None, inputs: Inputs, lists: _Lists, held: ExitStack
) -> tuple[Request, Inputs, Siting]:
    """Read the lists as places on the earth, and route. From here on the rows' coordinates only draw the map."""
    if request.command == "assign" and model:
        siting = Siting(fixed=_centers_on_roads(model))
    else:
        siting = _siting(request, inputs, lists)
    earlier = None
    if request.previous_as_sites and (given := request.data.previous) is not None:
        found = find_previous(context, given, request.output) if request.output else EarlierFit(model_of(given))
        earlier = _centers_on_roads(found.model) if found else None
    travel = request.travel(model)
    reading = replace(request.reading, places=tuple(numeric_names(inputs.columns.without_amounts())))
    request = replace(request, reading=reading, travel_given=vars(travel))
    return request, *on_roads(inputs, siting, earlier, request, context, held)


def _centers_on_roads(model: Model) -> Listed | None:
    return None if model.routing is None else Listed(model.routing.places, pa.array(model.site_ids, pa.string()))


def _open_rows(request: Request, context: Context, model: Model | None, lists: Any) -> Inputs:
    """Open the rows and their distances, and find the columns to read. `lists` opens the lists of places."""
    data = request.data
    reading = request.reading
    fitted_id = model.id_column if model and data.roads else None
    fitted_demand = _fitted_demand(request, model)
    model = _as_read(request, model)
    engine = context.engine or request.settings.engine
    is_matrix = (reading.metric or (model and model.geometry.metric)) == "precomputed"
    is_wide = is_matrix and data.distances is None
    is_file = isinstance(data.rows, Source)
    if is_file:
        source = replace(data.rows, named=_named_in_input(request, model, is_wide))
        table = open_table(
            source, engine if data.weights is None and data.demands is None else "local", context.session
        )
        if is_wide:
            table = unfolded(table) if not table.is_spark else on_spark(unfolded(table), context.session)
    else:
        table = objects.rows_in(data.rows, is_wide)
    if data.weights is not None:
        table, weight = objects.with_amounts(table, data.weights, data.rows, "weight")
        reading = replace(reading, weight=weight)
    if data.demands is not None:
        table, demand = objects.with_amounts(table, data.demands, data.rows, "demand")
        reading = replace(reading, demand=demand)
    if reading.id is None and fitted_id is not None and table.has(fitted_id):
        reading = replace(reading, id=fitted_id)
    if reading.demand is None and fitted_demand is not None and table.has(fitted_demand):
        reading = replace(reading, demand=fitted_demand)
    ordered = None if table.is_spark or is_file else table
    if engine == "spark":
        table = on_spark(table, context.session)

    distances = None
    if is_path(data.distances):
        with _naming("distances", data.distances):
            source = Source(str(data.distances), named=_named_in_distances(request))
            distances = open_table(source, "spark" if table.is_spark else engine, context.session)
    elif data.distances is not None:
        distances = objects.distances_in(data.distances)

    def tables_and_models() -> dict[str, Table | Model]:
        return {name: each.model if isinstance(each, EarlierFit) else each for name, each in lists().items()}

    others = [request.group, *(name for name in _limit_columns(request) if table.has(name))]
    inputs = inputs_of(
        table, reading, distances, model=model, others=others, may_guess=not is_file, lists=tables_and_models
    )
    return replace(inputs, ordered=ordered)


def _fitted_demand(request: Request, model: Model | None) -> str | None:
    """Return the column in which the model's fit found the demands, if this run is to state the model's loads."""
    if request.command != "assign" or request.output is None or model is None:
        return None
    if model.capacities is None and request.reading.demand is not None:
        raise InputError(
            f"{spelled('demand')} is what a row takes of a capacity, and the model has none. Leave it out."
        )
    return model.capacities.demand_column if model.capacities else None


def _open_lists(request: Request, context: Context, model: Model | None) -> _Lists:
    """Open each list of sites or centers that was given. An empty list of centers counts as none."""
    lists: _Lists = {}
    for name in LIST_NAMES:
        given = getattr(request.data, name)
        is_empty = isinstance(given, Sized) and not is_sparse(given) and not len(given)
        if given is None or (is_empty and name != "sites"):
            continue
        with _naming(_CALLED[name], given):
            if name != "sites" and (earlier := fit_named(given, context, request.run_date)):
                lists[name] = earlier
            elif is_path(given):
                source = Source(str(given), named=_named_in_lists(request, _as_read(request, model)))
                lists[name] = open_table(source, "auto", context.session)
            elif (
                table := as_table(list(given) if isinstance(given, set | frozenset) else given)
            ).count() or name == "sites":
                lists[name] = table
    return lists


def _siting(request: Request, inputs: Inputs, lists: _Lists) -> Siting:
    """Read the places in the lists. Without centers to compare, a fit is compared with its fixed ones."""

    def places(name: str, sites: Listed | None = None) -> Listed | None:
        if (listed := located(name, sites)) is None:
            return None
        with _naming(_CALLED[name], getattr(request.data, name)):
            return with_limits(listed, lists[name], request.settings)

    def located(name: str, sites: Listed | None) -> Listed | None:
        if (opened := lists.get(name)) is None:
            return None
        given = getattr(request.data, name)
        with _naming(_CALLED[name], given):
            if isinstance(opened, EarlierFit):
                if opened.model.routing and inputs.metric != "precomputed":
                    center_ids = opened.center_ids or (None if opened.summary else opened.model.site_ids)
                    opened = replace(opened, model=as_places(opened.model), center_ids=center_ids)
                return centers_of_fit(opened, inputs)
            if not is_path(given):
                if chosen := objects.places_chosen_by(opened, inputs, sites, are_sites=name == "sites"):
                    return chosen
                opened = objects.as_ids(opened, request.site_id or (sites and sites.id_name) or inputs.columns.id)
            if name == "sites":
                return read_sites(opened, inputs, request.site_id)
            return read_centers(opened, inputs, sites, request.site_id)

    sites = places("sites")
    is_audit = request.command == "audit"
    fixed = places("centers" if is_audit else "fixed_centers", sites)
    siting = with_same_places(Siting(sites, fixed, places("compare", sites)), inputs)
    siting.check_named(inputs.site_coordinates)
    if is_audit:
        return replace(siting, fixed=siting.fixed and siting.fixed.with_usual_ids(), is_audit=True)
    changes_today = request.settings.max_opened is not None
    if changes_today and siting.today is None:
        raise InputError(f"{spelled('max_opened')} needs today's centers, and {spelled('compare')} lists none.")
    return replace(siting, today=siting.today or siting.fixed, changes_today=changes_today)


def _audit_settings(request: Request, settings: Settings, siting: Siting, model: Model | None) -> Settings:
    """Take k from the number of centers, and the scale and α from their model, unless the caller gave them."""
    if siting.fixed is None:
        raise InputError(f"An audit needs 1 to {MAX_K:,} centers; got 0.")
    if "k" in request.left_open:
        settings = replace(settings, k=len(siting.fixed.points))
    if "scale" in request.left_open and model:
        settings = replace(settings, scale=model.geometry.scale)
    return replace(settings, alpha=model.alpha if model and model.alpha else float("inf"))


def _named_in_input(request: Request, model: Model | None, is_wide: bool) -> Named:
    """Gather the columns that the flags name. In a wide table, distances are in the features or else in any column."""
    reading = request.reading
    limits = _limit_columns(request) if request.data.sites is None else ()
    amounts = tuple(filter(None, (reading.weight, reading.demand, *limits)))
    columns = (*_coordinates(request, model), reading.weight, reading.demand, reading.id, request.group)
    columns += () if request.command == "audit" else limits
    return Named(tuple(filter(None, columns)), amounts, (reading.features or None) if is_wide else ())


def _named_in_distances(request: Request) -> Named:
    if pair := tuple(request.reading.pair_columns or ()):
        return Named(pair, distances=pair[2:], decimal=_decimal(request))
    return Named((*_USUAL_ENDS, *filter(None, [request.reading.id])), distances=None, decimal=_decimal(request))


def _named_in_lists(request: Request, model: Model | None) -> Named:
    """Gather the names that the columns of a list of sites or centers may have."""
    reading = request.reading
    of_input = _coordinates(request, model) if reading.metric != "precomputed" else reading.places
    columns = (*(reading.site_coordinates or ()), *of_input, request.site_id, reading.id, *ID_NAMES)
    limits = _limit_columns(request)
    return Named((*filter(None, columns), *limits), limits, is_list=True, decimal=_decimal(request))


def _limit_columns(request: Request) -> tuple[str, ...]:
    return tuple(filter(None, request.settings.limit_columns))


def _coordinates(request: Request, model: Model | None) -> tuple[str, ...]:
    reading = request.reading
    features = reading.features or (model.features if model is not None and model.has_coordinates else ())
    return *([reading.point] if reading.point else features), *reading.places


def _decimal(request: Request) -> str | None:
    return request.data.rows.decimal if isinstance(request.data.rows, Source) else None


@contextmanager
def _naming(what: str, given: Any) -> Iterator[None]:
    """Make an error within this name the list or the file that it is about."""
    try:
        with translate_errors():
            yield
    except InputError as error:
        message = f"The {what} in {given} cannot be used. {error}" if is_path(given) else f"In the {what}: {error}"
        if any(f" --{flag}" in str(error) for flag in _READING_FLAGS):
            message += " (Flags for reading the input do not apply to this file.)"
        raise type(error)(message) from error
