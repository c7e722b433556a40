"""The work of `spark-fair verify` and of `spark_fair.verify`: opening a result and its input as its run did."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from datetime import date
from typing import Any

import pyarrow as pa

from spark_fair.api.arguments import job_from
from spark_fair.api.coordinates import ALIASES, Reading
from spark_fair.api.job import Job
from spark_fair.api.places.centers import as_previous, centers_of
from spark_fair.api.places.others import Others
from spark_fair.api.places.previous_sites import with_previous_sites
from spark_fair.api.places.sites import Listed
from spark_fair.api.request import Request, accepted_names, distances_of
from spark_fair.commands.folders.inputs import open_job
from spark_fair.commands.folders.verify_files import file_findings, folder_findings
from spark_fair.core.model import Model
from spark_fair.core.notes import taking_notes
from spark_fair.core.settings import DECLARED, Settings, taken_by
from spark_fair.core.spelling import spelled
from spark_fair.core.stages import Stages
from spark_fair.doubts.catalog import DOUBTS
from spark_fair.errors import InputError, MissingInputError
from spark_fair.pipeline.results import FitResult
from spark_fair.readers.source import Source, open_table
from spark_fair.runs.context import CallersContext, Context
from spark_fair.runs.earlier import OtherRun, find_fit
from spark_fair.storage.centers_file import read_csv
from spark_fair.storage.publishing import PROOFS, SUMMARY
from spark_fair.tables.frames.failures import translate_errors
from spark_fair.tables.frames.wrapping import as_table
from spark_fair.verification.cases import case_findings
from spark_fair.verification.claims import (
    Finding,
    Stated,
    Unchecked,
    Verdict,
    VerifyResult,
    read_summary,
    reading_summary,
    stated_in,
)
from spark_fair.verification.keys import check_types, key_findings
from spark_fair.verification.verdicts import verdicts

_LISTS = ("sites", "distances", "fixed_centers", "compare")
_READING_FLAGS = ("format", "where", "header", "delimiter", "encoding", "decimal", "skip_rows", "layer")
# Of a sweep's settings these are lists, and each plan states its own.
_OF_EACH_PLAN = ("k", "alpha", "slack")
_LABELS = ("cluster", "distance", "outlier")


def verify(
    data: Any,
    result: str | os.PathLike[str] | FitResult,
    *,
    sites: Any = None,
    distances: Any = None,
    fixed_centers: Any = None,
    compare: Any = None,
    engine: str = Settings.engine,
    weight: Any = None,
    accept: Sequence[str] | str | None = None,
) -> VerifyResult:
    """Compute the figures and tables of a result again from `data`, check its proofs, and say which claims hold.

    `result` is the output folder of a fit or a sweep, or what `fit` returned. `data` is its input, as a frame, an
    array or a path. The lists of places and the distances are read from the paths in the summary, unless they are
    given here. `weight` is needed if the fit's weights were an array. The doubts that the run accepted pass again,
    and so do those in `accept`.

    A false claim raises nothing: look at `holds`. Raises InputError if something cannot be read.
    """
    given = {"sites": sites, "distances": distances, "fixed_centers": fixed_centers, "compare": compare}
    given |= {"weight": weight, "accept": accept}
    context = CallersContext(Stages(), getattr(data, "sparkSession", None))
    return verify_result(context, data, result, given, DECLARED["engine"].domain.checked("engine", engine))


def verify_result(
    run: Context, data: Any, result: str | os.PathLike[str] | FitResult, given: Mapping[str, Any], engine: str
) -> VerifyResult:
    """Check a result. What is `given`, under the names of the flags, takes the place of what its summary records."""
    found = list(_verdicts(run, data, result, given, engine))
    claims = tuple(each for each in found if isinstance(each, Finding))
    return VerifyResult(claims, tuple(each for each in found if isinstance(each, Unchecked)))


def _verdicts(
    run: Context, data: Any, result: str | os.PathLike[str] | FitResult, given: Mapping[str, Any], engine: str
) -> Iterator[Verdict]:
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
    with taking_notes(accept), _opened(run, data, summary, given, engine) as job:
        with reading_summary():
            if job.siting.fixed is None and _has_unlisted_fixed_centers(first):
                job = _with_fixed(job, _fixed_centers_in(first, job))
                yield Unchecked("fixed_centers", f"which they are. To check that, give {spelled('fixed_centers')}.")
            if previous := _previous_model(run, first, job):
                plans = [replace(first, previous=previous)]
                if first.settings.get("previous_as_sites"):
                    job, _ = with_previous_sites(job, previous)
        yield from verdicts(job, plans, file_findings)


@contextmanager
def _opened(run: Context, data: Any, summary: dict[str, Any], given: Mapping[str, Any], engine: str) -> Iterator[Job]:
    settings = summary["settings"]
    lists = {name: settings.get(name) if given.get(name) is None else given[name] for name in _LISTS}
    if summary.get("sites") and lists["sites"] is None and not settings.get("previous_as_sites"):
        raise InputError(f"This result was made with a list of sites that has no path. Give it as {spelled('sites')}.")
    if settings.get("compare_digest") and lists["compare"] is None:
        raise InputError(f"This result was compared with centers that have no path. Give them as {spelled('compare')}.")
    with reading_summary():
        request = _request_of(summary, engine)
        day = date.fromisoformat(summary.get("run_date", date.today().isoformat()))
    read_as = {name: summary.get("input", {}).get(name) for name in _READING_FLAGS}
    read_as |= {name: given[name] for name in _READING_FLAGS if given.get(name) is not None}
    paths = {name: os.fspath(value) for name, value in lists.items() if _is_path(value)}
    if (weight := given.get("weight")) is not None:
        request = replace(request, reading=replace(request.reading, weight=weight if isinstance(weight, str) else None))
    if _is_path(data) and weight is None and all(name in paths or lists[name] is None for name in _LISTS):
        if summary.get("input", {}).get("location") != os.fspath(data) and given.get("format") is None:
            read_as["format"] = None  # a copy of the input may have another one
        values = {"input": os.fspath(data), "run_date": day, "option": given.get("option", ()), **read_as, **paths}
        with open_job(run, values | {"keep_columns": settings.get("keep_columns")}, request, engine, None) as job:
            yield job
        return

    def table(path: str) -> Any:
        return open_table(Source(path), engine, run.session)

    lists |= {
        name: path if name == "compare" and find_fit(run, path, day) else table(path) for name, path in paths.items()
    }
    rows = table(os.fspath(data)) if _is_path(data) else data
    job, _ = job_from(request, {"data": rows, "weight": request.reading.weight if weight is None else weight, **lists})
    with translate_errors(), job.inputs.held():
        yield job


def _request_of(summary: dict[str, Any], engine: str) -> Request:
    """Rebuild the request of a run from its summary. A setting that an earlier version lacked has its default."""
    stored = summary["settings"]
    known = {field.name: stored[field.name] for field in fields(Reading) if stored.get(field.name) is not None}
    known = {name: tuple(value) if isinstance(value, list) else value for name, value in known.items()}
    known["metric"] = ALIASES.get(stored.get("metric"), stored.get("metric"))
    if "features" not in known and "point" not in known and "metric" not in summary.get("left_open", ()):
        known["features"] = tuple(summary["features"])
    chosen = {
        name: stored[name] for name in taken_by("fit") if stored.get(name) is not None and name not in _OF_EACH_PLAN
    }
    within = distances_of(stored.get("within"))
    chosen |= {"k": 1, "engine": engine, "metric": known["metric"], "within_limit": min(within, default=None)}
    labels = {f"{name}_column": stored.get(f"{name}_column", name) for name in _LABELS}
    has_rows = "cluster_column" in stored
    return Request(
        command="fit",
        settings=Settings(**chosen),
        reading=Reading(**known),
        left_open=(),
        within=within,
        group=stored.get("group"),
        site_id=stored.get("site_id"),
        new_columns=labels if has_rows else {},
        unit=stored.get("unit"),
    )


def _has_unlisted_fixed_centers(stated: Stated) -> bool:
    """Tell whether the run had fixed centers from Python. A folder must record that in its settings."""
    is_recorded = stated.folder is None or stated.settings.get("fixed_centers_digest")
    return bool(is_recorded and stated.figures.get("fixed_clusters"))


def _fixed_centers_in(stated: Stated, job: Job) -> Listed:
    """Take the fixed centers from the result itself, with what its `centers.csv` says of them."""
    clusters = stated.figures["fixed_clusters"]
    listed = Listed(centers_of(stated.model, job.inputs).points[clusters])
    if stated.folder is None or not (stated.folder / "centers.csv").exists():
        return listed
    table = as_table(read_csv((stated.folder / "centers.csv").read_bytes()).iloc[clusters])
    table.is_text = True
    others = Others.of_list(table)
    id_name = job.siting.id_name(job.inputs)
    if others is None or id_name not in others.texts:
        return replace(listed, others=others)
    return Listed(listed.points, pa.array(others.texts[id_name], pa.string(), from_pandas=True), id_name, others=others)


def _with_fixed(job: Job, fixed: Listed) -> Job:
    siting = replace(job.siting, fixed=fixed, today=job.siting.today or fixed)
    return replace(job, siting=siting, inputs=siting.limit(job.inputs))


def _previous_model(run: Context, stated: Stated, job: Job) -> Model | None:
    """Read the model that the fit stayed near, unless it is gone or a later run has replaced it."""
    path = (stated.figures.get("changes") or {}).get("previous")
    if not path or stated.folder is None:
        return None
    is_needed = stated.settings.get("previous_as_sites")
    try:
        earlier = OtherRun.at(run.locate(path))
    except MissingInputError:
        if is_needed:
            raise
        return None
    is_newer = earlier.summary and (earlier.folder / SUMMARY).modified() > (stated.folder / SUMMARY).modified()
    if (is_newer or earlier.folder.uri == stated.folder.uri) and not is_needed:
        return None
    return as_previous(earlier.model, job.inputs, job.siting.sites)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)
