"""How `summary.json` records what a run was asked to do. A retry compares this with the finished run."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import pyarrow as pa

from spark_fair.context import Context
from spark_fair.core.redaction import digest_of_secrets, shown_options, without_secrets
from spark_fair.engines.lineage import files_behind
from spark_fair.inputs.earlier import find_fit, is_path
from spark_fair.inputs.job import Job
from spark_fair.inputs.places.limit_reading import limits_of
from spark_fair.inputs.readers.dispatch import describe_input
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.roads.network import digest_of_extract
from spark_fair.inputs.values import ids
from spark_fair.kernels.hashing import row_hashes
from spark_fair.model import Model
from spark_fair.publish.destination import FRAME
from spark_fair.request import Request
from spark_fair.results.summary import settings_of
from spark_fair.storage.model_format import model_to_json, read_model
from spark_fair.storage.summary_format import as_json

_OF_EVERY_RUN = ("sites", "distances", "fixed_centers")
_FURTHER_DATA = {
    "fit": (*_OF_EVERY_RUN, "compare"),
    "sweep": (*_OF_EVERY_RUN, "compare"),
    "audit": (*_OF_EVERY_RUN, "compare", "centers"),
    "assign": _OF_EVERY_RUN,
}


def record_of(
    request: Request, context: Context, job: Callable[[], Job], model: Model | None, more: Mapping[str, Any]
) -> dict[str, Any]:
    """Describe a request. A setting that is left open is None here, and `more` is what the command adds to those.

    Files are described without reading a row. Only for data that a program holds is the `job` opened.
    """
    output = request.output
    assert output is not None
    source = request.data.rows
    day = output.run_date.isoformat()
    settings = settings_of(request, model)
    for name in _FURTHER_DATA[request.command]:
        settings[name], settings[f"{name}_digest"] = _described(name, request, context, job)
    if isinstance(roads := request.data.roads, str):
        settings["roads_digest"] = digest_of_extract(context.locate(roads))
    if request.command == "fit":
        settings |= {"previous": request.data.previous, "previous_as_sites": request.previous_as_sites}
    if request.command == "assign" and model:
        settings["model_digest"] = _digest_of_model(model)
    if request.writes_rows:
        settings["keep_columns"] = request.keep_columns
    if request.command in ("fit", "audit"):
        settings["export"] = output.export
    settings |= {**output.gates, **more}
    left_open = list(request.left_open)
    if isinstance(source, Source):
        settings |= {"option": shown_options(source.options), "secrets_digest": _secrets(source, settings, day)}
        described = describe_input(source, context.session)
    else:
        inputs = job().inputs
        settings |= {"metric": inputs.metric, "weight": inputs.columns.weight}
        settings["demand"] = inputs.columns.demand
        if any(request.settings.limit_columns):
            limits = limits_of(job())
            settings["limits_digest"] = hashlib.sha256(limits.keys.tobytes() + limits.values.tobytes()).hexdigest()
        left_open = []
        described = {"location": "a table from Python", "format": FRAME, "where": None}
        described |= {"columns": inputs.table.columns, "digest": _digest_of_rows(job())}
    return {
        "command": request.command,
        "run_date": day,
        "settings": as_json(settings),
        "left_open": left_open,
        "input": described,
    }


def settled_record(record: Mapping[str, Any], job: Job) -> dict[str, Any]:
    """Return the record with the values that the opened input gave to the settings that were left open."""
    settled = {name: getattr(job.settings, name) for name in job.request.left_open}
    return {**record, "settings": record["settings"] | settled}


def paths_read(request: Request, record: Mapping[str, Any]) -> list[str]:
    """List the paths that a run reads beside its input."""
    named = [record["settings"].get(name) for name in (*_FURTHER_DATA[request.command], "model", "roads")]
    return list(filter(None, named))


def files_of_frames(request: Request) -> list[str]:
    """List the files behind the Spark frames of a request. Spark Connect no longer tells once they are persisted."""
    frames = [each for each in vars(request.data).values() if hasattr(type(each), "inputFiles")]
    return [file for frame in frames for file in files_behind(frame)]


def _described(name: str, request: Request, context: Context, job: Callable[[], Job]) -> tuple[str | None, str | None]:
    """Return the path of further data, if it has one, and a digest of its files, its model or its places."""
    given = getattr(request.data, name)
    if is_path(given):
        place = None if name in ("sites", "distances") else find_fit(context, str(given), request.run_date)
        if place is not None:
            return str(place), _digest_of_model(read_model(place))
        return str(given), describe_input(Source(str(given)), context.session)["digest"]
    if given is None or name == "distances":  # The digest of the rows covers their distances.
        return None, None
    siting = job().siting
    listed = {"sites": siting.sites, "compare": siting.today}.get(name, siting.fixed)
    if listed is None:
        return None, None
    limits = b"" if listed.limits is None else listed.limits.tobytes()
    return None, hashlib.sha256(listed.points.tobytes() + limits).hexdigest()


def _digest_of_model(model: Model) -> str:
    return hashlib.sha256(model_to_json(model).encode()).hexdigest()


def _digest_of_rows(job: Job) -> str:
    """Digest the rows' coordinates or distances, their amounts and their ids, in one pass and in any order."""
    table = job.inputs.table
    columns = job.inputs.columns
    decoder = table.decoder(columns, job.inputs.metric)

    def digest(batch: pa.RecordBatch) -> int:
        numbers = decoder(batch)
        total = numbers.tally.fingerprint + numbers.tally.rows
        if columns.id is not None:
            names = ids.hashes_of(ids.as_text(batch.columns[-1]).fill_null(""))[numbers.valid]
            total += int((names * row_hashes(numbers.points)).sum())
        return total

    with job.context.stage("open"):
        total = table.fold(columns, digest, int.__add__, 0, [] if columns.id is None else [columns.id])
        job.context.stages.count_pass()
    return f"{total % 2**64:016x}"


def _secrets(source: Source, settings: Mapping[str, Any], day: str) -> str | None:
    """Digest what a summary hides of the options and the paths, so that a retry notices a change in it."""
    shown = shown_options(source.options)
    hidden = {f"option {name}": value for name, value in source.options.items() if shown[name] != value}
    texts = {"input": source.location, "where": source.where, **settings}
    hidden |= {name: text for name, text in texts.items() if isinstance(text, str) and without_secrets(text) != text}
    return digest_of_secrets(hidden, f"spark-fair {day} {without_secrets(source.location)}") if hidden else None
