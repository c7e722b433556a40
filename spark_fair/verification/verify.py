"""The work of `spark-fair verify` and of `spark_fair.verify`: opening a result as its run did, and checking it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from datetime import date
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fair.assignment import keys_of
from spark_fair.context import Context
from spark_fair.core.spelling import spelled
from spark_fair.doubts.catalog import DOUBTS
from spark_fair.errors import InputError, MissingInputError
from spark_fair.inputs.earlier import EarlierFit, is_path
from spark_fair.inputs.job import Job
from spark_fair.inputs.loading import Loaded, load
from spark_fair.inputs.opening import open_job
from spark_fair.inputs.places.earlier_centers import as_previous, centers_of, with_previous_sites
from spark_fair.inputs.places.limit_reading import limits_of
from spark_fair.inputs.places.lists import Listed, Others
from spark_fair.inputs.readers.source import LAYOUT_FLAGS, source_of
from spark_fair.inputs.roads.road_table import routing_of
from spark_fair.inputs.tables.wrapping import as_table
from spark_fair.model import Model
from spark_fair.reading import ALIASES, Reading
from spark_fair.request import Data, Request, StoredTrips, accepted_names, distances_of
from spark_fair.results.result import OF_LOADS, FitResult
from spark_fair.settings import Settings, taken_by
from spark_fair.storage.centers_file import read_csv
from spark_fair.storage.date_layout import fill
from spark_fair.storage.publishing import PROOFS, SUMMARY
from spark_fair.verification.claims import (
    SAME,
    Finding,
    Stated,
    Unchecked,
    Verdict,
    VerifyResult,
    read_summary,
    reading_summary,
    stated_in,
    unless,
)
from spark_fair.verification.differences import is_same
from spark_fair.verification.evidence import Evidence
from spark_fair.verification.figures import Recount, audited_findings, figure_findings
from spark_fair.verification.files import file_findings, folder_findings
from spark_fair.verification.goals import case_findings, goal_findings
from spark_fair.verification.keys import check_types, key_findings
from spark_fair.verification.proofs import proof_findings
from spark_fair.verification.trips import on_same_roads, trips_verdict

_LISTS = ("sites", "distances", "fixed_centers", "compare")
# Of a sweep's settings these are lists, and each plan states its own.
_OF_EACH_PLAN = ("k", "alpha", "slack", "max_opened")
_LABELS = ("cluster", "distance", "outlier")


def verify(
    data: Any, result: str | os.PathLike[str] | FitResult, given: Mapping[str, Any], context: Context
) -> VerifyResult:
    """Check a result. What is `given`, under the names of the flags, takes the place of what its summary records."""
    found = list(_verdicts(context, data, result, given))
    claims = tuple(each for each in found if isinstance(each, Finding))
    return VerifyResult(claims, tuple(each for each in found if isinstance(each, Unchecked)))


def _verdicts(
    run: Context, data: Any, result: str | os.PathLike[str] | FitResult, given: Mapping[str, Any]
) -> Iterator[Verdict]:
    folder = None
    if isinstance(result, FitResult):
        summary = result.to_dict()
        proofs = {name: table for name in PROOFS if (table := getattr(result, name)) is not None}
        plans = [Stated(summary, result.model, proofs)]
        if given["compare"] is None and result.comparison is not None:
            given = {**given, "compare": result.comparison.today.model}
    else:
        folder = run.locate(os.fspath(result))
        summary = read_summary(folder)
        with reading_summary():
            check_types(summary)
            plans = stated_in(folder, summary)
            on_keys = list(key_findings(summary, plans[0]))
            yield from on_keys
            if any(isinstance(each, Finding) and not each.holds for each in on_keys):
                return
            yield from folder_findings(folder, plans[0])
            if summary["command"] == "sweep":
                yield from case_findings(summary, folder)

    first = plans[0]
    accepted = [*summary.get("accepted", ()), *(first.settings.get("accept") or ())]
    accept = [*(DOUBTS if first.is_before_doubts else accepted), *accepted_names(given.get("accept"))]
    read = _data_of(data, summary, given)
    with reading_summary():
        request = replace(_request_of(summary, read, given), accept=tuple(accept))
        request = on_same_roads(request, folder, summary, given)
    if folder is not None and request.data.roads is not None:
        verdict = trips_verdict(request, folder, summary, run)
        yield verdict
        if isinstance(request.data.roads, StoredTrips) and isinstance(verdict, Finding):
            return
    with open_job(request, run) as job:
        with reading_summary():
            if job.siting.fixed is None and _has_unlisted_fixed_centers(first):
                job = _with_fixed(job, _fixed_centers_in(first, job))
                yield Unchecked("fixed_centers", f"which they are. To check that, give {spelled('fixed_centers')}.")
            if previous := _previous_model(run, first, job):
                plans = [replace(first, previous=previous)]
                if first.settings.get("previous_as_sites"):
                    job = with_previous_sites(job, previous)
        yield from _on_plans(job, plans)


def _data_of(data: Any, summary: dict[str, Any], given: Mapping[str, Any]) -> Data:
    """Name what the run read: as it is given here, or else as its summary records it."""
    settings = summary["settings"]
    lists = {name: settings.get(name) if given.get(name) is None else given[name] for name in _LISTS}
    if summary.get("sites") and lists["sites"] is None and not settings.get("previous_as_sites"):
        raise InputError(f"This result was made with a list of sites that has no path. Give it as {spelled('sites')}.")
    if settings.get("compare_digest") and lists["compare"] is None:
        raise InputError(f"This result was compared with centers that have no path. Give them as {spelled('compare')}.")
    day = _day_of(summary)
    if is_path(data):
        stored = summary.get("input", {})
        flags = {name: stored.get(name) if given.get(name) is None else given[name] for name in LAYOUT_FLAGS}
        if stored.get("location") != os.fspath(data) and given.get("format") is None:
            flags["format"] = None  # A copy of the input may have another one.
        data = source_of(flags | {"input": os.fspath(data), "option": given.get("option")}, day)
    lists = {name: fill(each, day) if isinstance(each, str) else each for name, each in lists.items()}
    weight = given.get("weight")
    demands = None if isinstance(given.get("demand"), str) else given.get("demand")
    return Data(data, None if isinstance(weight, str) else weight, demands=demands, **lists)


def _day_of(summary: dict[str, Any]) -> date:
    with reading_summary():
        return date.fromisoformat(summary.get("run_date", date.today().isoformat()))


def _request_of(summary: dict[str, Any], data: Data, given: Mapping[str, Any]) -> Request:
    """Rebuild the request of a run from its summary. A setting that an earlier version lacked has its default."""
    stored = summary["settings"]
    known = {field.name: stored[field.name] for field in fields(Reading) if stored.get(field.name) is not None}
    known = {name: tuple(value) if isinstance(value, list) else value for name, value in known.items()}
    known["metric"] = ALIASES.get(stored.get("metric"), stored.get("metric"))
    if "features" not in known and "point" not in known and "metric" not in summary.get("left_open", ()):
        known["features"] = tuple(summary["features"])
    for name in (name for name in ("weight", "demand") if given.get(name) is not None):
        known[name] = given[name] if isinstance(given[name], str) else None
    chosen = {
        name: stored[name] for name in taken_by("fit") if stored.get(name) is not None and name not in _OF_EACH_PLAN
    }
    opened = stored.get("max_opened")
    chosen["max_opened"] = opened[0] if summary["command"] == "sweep" and opened is not None else opened
    within = distances_of(stored.get("within"))
    chosen |= {"k": 1, "engine": given["engine"], "metric": known["metric"], "within_limit": min(within, default=None)}
    labels = {f"{name}_column": stored.get(f"{name}_column", name) for name in _LABELS}
    has_rows = "cluster_column" in stored
    return Request(
        command="fit",
        data=data,
        settings=Settings(**chosen),
        reading=Reading(**known),
        left_open=(),
        within=within,
        backup=bool(stored.get("backup")),
        group=stored.get("group"),
        site_id=stored.get("site_id"),
        new_columns=labels if has_rows else {},
        unit=stored.get("unit"),
        keep_columns=None if stored.get("keep_columns") is None else tuple(stored["keep_columns"]),
        run_date=_day_of(summary),
        writes_rows=has_rows,
    )


def _has_unlisted_fixed_centers(stated: Stated) -> bool:
    """Tell whether the run had fixed centers from Python. A folder must record that in its settings."""
    is_recorded = stated.folder is None or stated.settings.get("fixed_centers_digest")
    return bool(is_recorded and stated.figures.get("fixed_clusters"))


def _fixed_centers_in(stated: Stated, job: Job) -> Listed:
    """Take the fixed centers from the result itself, with what its `centers.csv` says of them."""
    clusters = stated.figures["fixed_clusters"]
    listed = Listed(centers_of(stated.model, job.inputs).points[clusters])
    if (limits := stated.model.capacities) is not None and any(job.settings.limit_columns):
        has_limits = tuple(name is not None for name in job.settings.limit_columns)
        own = np.where(has_limits, np.column_stack([limits.most, limits.least])[clusters], np.nan)
        listed = replace(listed, limits=own, has_limits=has_limits)
    if stated.folder is None or not (stated.folder / "centers.csv").exists():
        return listed
    written = read_csv((stated.folder / "centers.csv").read_bytes()).iloc[clusters]
    table = as_table(written.drop(columns=list(OF_LOADS) if limits else [], errors="ignore"))
    table.is_text = True
    others = Others.of_list(table)
    id_name = job.siting.id_name(job.inputs)
    if others is None or id_name not in others.texts:
        return replace(listed, others=others)
    ids = pa.array(others.texts[id_name], pa.string(), from_pandas=True)
    return replace(listed, ids=ids, id_name=id_name, others=others)


def _with_fixed(job: Job, fixed: Listed) -> Job:
    return job.with_siting(replace(job.siting, fixed=fixed, today=job.siting.today or fixed))


def _previous_model(run: Context, stated: Stated, job: Job) -> Model | None:
    """Read the model that the fit stayed near, unless it is gone or a later run has replaced it."""
    path = (stated.figures.get("changes") or {}).get("previous")
    if not path or stated.folder is None:
        return None
    is_needed = stated.settings.get("previous_as_sites")
    try:
        earlier = EarlierFit.at(run.locate(path))
    except MissingInputError:
        if is_needed:
            raise
        return None
    assert earlier.folder is not None
    is_newer = earlier.summary and (earlier.folder / SUMMARY).modified() > (stated.folder / SUMMARY).modified()
    if (is_newer or earlier.folder.uri == stated.folder.uri) and not is_needed:
        return None
    return as_previous(earlier.model, job.inputs, job.siting.sites)


def _on_plans(job: Job, plans: Sequence[Stated]) -> Iterator[Verdict]:
    """Check the plans against the input of `job`, which has the settings and the lists of places of their run."""
    limits = limits_of(job)
    with load(job.inputs.table, job.inputs.columns, job.settings, job.context.stages) as read:
        loaded = replace(read, limits=limits)
        evidence = None
        settings = job.settings
        for stated in plans:
            k = stated.figures["k"]
            with reading_summary():
                opened = settings.max_opened
                if opened is not None and stated.figures["command"] == "sweep":
                    opened = stated.figures["max_opened"]
            # The blocks hold the radii for one k at a time.
            if evidence is None or (k, opened) != (settings.k, settings.max_opened):
                settings = replace(settings, k=k, max_opened=opened)
                evidence = Evidence(loaded, settings, job)
            recount = Recount(stated, job, settings, evidence)
            with job.context.stages.stage("verify"):
                found = list(_on_plan(recount))
            yield from (each._replace(name=stated.label + each.name) for each in found)

        # This gives the blocks other radii, and so comes last.
        unsited = replace(job, siting=job.siting.without_sites())
        without_sites = lru_cache(1)(lambda k: Evidence(loaded, replace(settings, k=k), unsited))
        for stated in filter(partial(_suits, loaded, settings), plans):
            with job.context.stages.stage("verify"), reading_summary():
                found = list(audited_findings(stated, job, partial(without_sites, stated.figures["k"])))
            yield from (each._replace(name=stated.label + each.name) for each in found)


def _suits(loaded: Loaded, settings: Settings, stated: Stated) -> bool:
    """Tell whether the stated centers are of the kind of the rows."""
    if not stated.model.has_coordinates:
        return settings.metric == "precomputed"
    return settings.metric != "precomputed" and stated.model.centers.shape[1] == loaded.counts.width


def _on_plan(recount: Recount) -> Iterator[Verdict]:
    stated = recount.stated
    if not _suits(recount.evidence.loaded, recount.settings, stated):
        yield Finding("model", False, "its centers are of another kind than the rows.")
        return
    with reading_summary():
        yield _model(recount)
        yield from figure_findings(recount)
        yield from goal_findings(stated, recount.settings)
        yield from proof_findings(stated, recount.evidence, recount.settings, len(recount.fixed_clusters))
        if stated.folder is not None:
            yield from file_findings(recount)


def _is_routed_alike(model: Model, loaded: Loaded, centers: np.ndarray) -> bool:
    """Tell whether the model says of the roads, if there are any, what the input does."""
    ours = routing_of(loaded.table, centers)
    theirs = model.routing
    if ours is None or theirs is None:
        return ours is theirs
    is_read_alike = (ours.travel, ours.features) == (theirs.travel, theirs.features)
    return is_read_alike and np.array_equal(ours.places, theirs.places)


def _model(recount: Recount) -> Finding:
    """Check that the model reads and measures as the settings say, and that its centers stand where they may."""
    stated = recount.stated
    model = stated.model
    loaded = recount.evidence.loaded
    ours = loaded.geometry
    theirs = model.geometry
    is_scaled_alike = ours.scale == theirs.scale
    if ours.spread is not None and theirs.spread is not None:
        is_scaled_alike = np.allclose(ours.spread, theirs.spread, rtol=SAME, atol=0) and np.allclose(
            (np.asarray(ours.mean) - np.asarray(theirs.mean)) / ours.spread, 0, atol=np.sqrt(SAME)
        )
    plane = loaded.table.plane(loaded.columns) if model.has_coordinates else None
    centers = recount.evidence.problem.stored_in(model)
    fixed = recount.job.siting.fixed
    strays = int((~recount.evidence.problem.are_sites(centers)).sum())
    faults = {
        f"it does not measure {ours.metric} distances with the scaling {ours.scale}": ours.metric != theirs.metric
        or not is_scaled_alike,
        "it reads other columns": model.features != loaded.columns.features
        or (not model.has_coordinates and model.id_column != loaded.columns.id),
        "it has another CRS": not stated.is_early and model.crs != (plane and plane.plane),
        "it has another alpha": not stated.is_early and (model.alpha or np.inf) != stated.number("alpha"),
        f"it has {len(centers):,} centers, and k is {recount.settings.k:,}": len(centers) > recount.settings.k,
        "it has tolls, and the run no capacities": model.assignment.tolls and not recount.settings.has_capacities,
        "it lists a center twice": len(np.unique(keys_of(centers))) < len(centers),
        f"{strays:,} of its centers stand where none may": strays,
        "it has another mode, or its centers lie elsewhere": not _is_routed_alike(model, loaded, centers),
        "a fixed center is missing": fixed is not None and len(recount.fixed_clusters) < len(fixed.distinct()),
        "it has another cost": model.cost is not None and not is_same(model.cost, recount.solution.cost),
    }
    return unless("model", faults, f"it measures {ours.metric} distances, and its {len(centers):,} centers are sites")
