"""The work of `spark-fair verify` and of `spark_fair.verify`: opening a result and its input as its run did."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from datetime import date
from typing import Any

from spark_fair.api.arguments import job_from
from spark_fair.api.coordinates import ALIASES, Reading
from spark_fair.api.job import Job
from spark_fair.api.places.centers import centers_of
from spark_fair.api.places.previous_sites import with_previous_sites
from spark_fair.api.request import Request, distances_of
from spark_fair.commands.folders.inputs import open_job
from spark_fair.core.settings import DECLARED, Settings, taken_by
from spark_fair.core.spelling import spelled
from spark_fair.core.stages import Stages
from spark_fair.errors import InputError
from spark_fair.pipeline.results import FitResult
from spark_fair.readers.source import Source, open_table
from spark_fair.runs.context import CallersContext, Context
from spark_fair.runs.earlier import find_fit
from spark_fair.storage.model_format import read_model
from spark_fair.storage.publishing import PROOFS
from spark_fair.tables.frames.failures import translate_errors
from spark_fair.verification.claims import Stated, VerifyResult, read_summary, stated_in
from spark_fair.verification.verdicts import verdicts

_LISTS = ("sites", "distances", "fixed_centers", "compare")
_READING_FLAGS = ("format", "where", "header", "delimiter", "encoding", "decimal", "skip_rows", "layer")
# Of a sweep's settings these are lists, and each plan states its own.
_OF_EACH_PLAN = ("k", "alpha", "slack")


def verify(
    data: Any,
    result: str | os.PathLike[str] | FitResult,
    *,
    sites: Any = None,
    distances: Any = None,
    fixed_centers: Any = None,
    compare: Any = None,
    engine: str = Settings.engine,
) -> VerifyResult:
    """Compute the figures of a result again from `data`, check its proofs, and say of each claim whether it holds.

    `result` is the output folder of a fit or a sweep, or what `fit` returned. `data` is its input, as a frame, an
    array or a path. The lists of places and the distances are read from the paths in the summary, unless they are
    given here. A false claim raises nothing: look at `holds`. Raises InputError if something cannot be read.
    """
    given = {"sites": sites, "distances": distances, "fixed_centers": fixed_centers, "compare": compare}
    context = CallersContext(Stages(), getattr(data, "sparkSession", None))
    return verify_result(context, data, result, given, DECLARED["engine"].domain.checked("engine", engine))


def verify_result(
    run: Context, data: Any, result: str | os.PathLike[str] | FitResult, given: Mapping[str, Any], engine: str
) -> VerifyResult:
    """Check a result. What is `given`, under the names of the flags, takes the place of what its summary records."""
    assignments = None
    if isinstance(result, FitResult):
        summary = result.to_dict()
        proofs = {name: table for name in PROOFS if (table := getattr(result, name)) is not None}
        plans = [Stated(summary, result.model, proofs)]
    else:
        folder = run.locate(os.fspath(result))
        summary = read_summary(folder)
        plans = stated_in(folder, summary)
        if summary["command"] == "fit" and (folder / "assignments").exists():
            assignments = open_table(Source(str(folder / "assignments"), "parquet"), engine, run.session)
    with _opened(run, data, summary, given, engine) as job:
        return verdicts(_with_unlisted_places(run, job, plans[0]), plans, assignments)


@contextmanager
def _opened(run: Context, data: Any, summary: dict[str, Any], given: Mapping[str, Any], engine: str) -> Iterator[Job]:
    settings = summary["settings"]
    lists = {name: settings.get(name) if given.get(name) is None else given[name] for name in _LISTS}
    if summary.get("sites") and lists["sites"] is None and not settings.get("previous_as_sites"):
        raise InputError(f"This result was made with a list of sites that has no path. Give it as {spelled('sites')}.")
    request = _request_of(summary, engine)
    day = date.fromisoformat(summary.get("run_date", date.today().isoformat()))
    read_as = {name: summary.get("input", {}).get(name) for name in _READING_FLAGS}
    read_as |= {name: given[name] for name in _READING_FLAGS if given.get(name) is not None}
    paths = {name: os.fspath(value) for name, value in lists.items() if _is_path(value)}
    if _is_path(data) and all(name in paths or lists[name] is None for name in _LISTS):
        if summary.get("input", {}).get("location") != os.fspath(data) and given.get("format") is None:
            read_as["format"] = None  # a copy of the input may have another one
        values = {"input": os.fspath(data), "run_date": day, "option": given.get("option", ()), **read_as, **paths}
        with open_job(run, values, request, engine, None) as job:
            yield job
        return

    def table(path: str) -> Any:
        return open_table(Source(path), engine, run.session)

    lists |= {
        name: path if name == "compare" and find_fit(run, path, day) else table(path) for name, path in paths.items()
    }
    job, _ = job_from(
        request, {"data": table(os.fspath(data)) if _is_path(data) else data, "weight": request.reading.weight, **lists}
    )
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
    return Request("fit", Settings(**chosen), Reading(**known), (), within, None, stored.get("site_id"), {})


def _with_unlisted_places(run: Context, job: Job, stated: Stated) -> Job:
    """Add the places that a run had from elsewhere than a file: fixed centers from Python, and previous centers."""
    figures = stated.figures
    if job.siting.fixed is None and (clusters := figures.get("fixed_clusters")):
        listed = centers_of(stated.model, job.inputs)
        siting = replace(job.siting, fixed=replace(listed, points=listed.points[clusters]))
        job = replace(job, siting=siting, inputs=siting.limit(job.inputs))
    if figures["settings"].get("previous_as_sites") and (previous := (figures.get("changes") or {}).get("previous")):
        job, _ = with_previous_sites(job, read_model(run.locate(previous)))
    return job


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)
