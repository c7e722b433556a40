"""How the commands record in `summary.json` what they were asked to do."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from spark_fair.api.figures import settings_of
from spark_fair.api.job import Job
from spark_fair.api.request import Request
from spark_fair.commands.folders.inputs import source_from
from spark_fair.core.model import Model
from spark_fair.core.redaction import digest_of_secrets, shown_options, without_secrets
from spark_fair.readers.source import Source, describe_input
from spark_fair.runs.earlier import find_fit
from spark_fair.runs.run import Run
from spark_fair.runs.values import Values, dated
from spark_fair.storage.model_format import model_to_json, read_model
from spark_fair.storage.summary_format import as_json

FURTHER_FILES = ("sites", "distances", "fixed_centers")


def record_of(
    run: Run, values: Values, request: Request, model: Model | None, more: Mapping[str, Any]
) -> dict[str, Any]:
    """Describe what a run was asked to do, without reading a row. A retry compares this with the finished run.

    A setting that is left open is None here. `more` is what the command adds to the settings.
    """
    source = source_from(values)
    settings = settings_of(request, model)
    for name in FURTHER_FILES:
        path = dated(values, name)
        settings |= {name: path, f"{name}_digest": digest_of_files(run, path) if path else None}
    if path := dated(values, "compare"):
        place = find_fit(run, path, values["run_date"])
        digest = digest_of_model(read_model(place)) if place else digest_of_files(run, path)
        settings |= {"compare": str(place or path), "compare_digest": digest}
    elif "compare" in values:
        settings |= {"compare": None, "compare_digest": None}
    day = values["run_date"].isoformat()
    settings |= more
    settings |= {"option": shown_options(source.options), "secrets_digest": _digest_of_secrets(source, settings, day)}
    return {
        "command": request.command,
        "run_date": day,
        "settings": as_json(settings),
        "left_open": list(request.left_open),
        "input": describe_input(source, run.session),
    }


def settled_record(record: Mapping[str, Any], job: Job) -> dict[str, Any]:
    """Return the record with the values that the opened input gave to the settings that were left open."""
    settled = {name: getattr(job.settings, name) for name in job.request.left_open}
    return {**record, "settings": record["settings"] | settled}


def digest_of_files(run: Run, path: str) -> str | None:
    """A digest of the names, sizes and times of the files at `path`, or None if it names no files."""
    return describe_input(Source(path), run.session)["digest"]


def digest_of_model(model: Model) -> str:
    return hashlib.sha256(model_to_json(model).encode()).hexdigest()


def digest_of_points(points: np.ndarray) -> str:
    return hashlib.sha256(points.tobytes()).hexdigest()


def _digest_of_secrets(source: Source, settings: Mapping[str, Any], day: str) -> str | None:
    """Digest what a summary hides of the options and the paths, so that a retry notices a change in it."""
    shown = shown_options(source.options)
    hidden = {f"option {name}": value for name, value in source.options.items() if shown[name] != value}
    texts = {"input": source.location, "where": source.where, **settings}
    hidden |= {name: text for name, text in texts.items() if isinstance(text, str) and without_secrets(text) != text}
    return digest_of_secrets(hidden, f"spark-fair {day} {without_secrets(source.location)}") if hidden else None
