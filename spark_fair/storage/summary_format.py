"""The frame of `summary.json`. `docs/outputs.md` defines each key."""

import math
from collections.abc import Mapping
from importlib import metadata
from typing import Any

from spark_fair.core.notes import notes
from spark_fair.core.redaction import redacted
from spark_fair.core.stages import Stages

FORMAT_VERSION = 1
_WITH_PATHS = ("warnings", "failed_gates", "changes")  # An id of a row may be a URI too, and stays as it is.


def summary_of(stages: Stages, request: Mapping[str, Any], figures: dict[str, Any]) -> dict[str, Any]:
    """Assemble the whole summary, with the stages so far. Its paths and messages lose any password."""
    records = stages.records.items()
    return {
        "format_version": FORMAT_VERSION,
        "version": _version(),
        **as_json(figures),
        **redacted({name: as_json(figures[name]) for name in _WITH_PATHS if name in figures}),
        **redacted({"accepted": notes().accepted, "encodings": notes().encodings, **request}),
        "stages": {name: {"seconds": round(stage.seconds, 3), "passes": stage.passes} for name, stage in records},
    }


def as_json(content: Any) -> Any:
    """Return `content` in JSON's own types, with null for an infinite figure."""
    if hasattr(content, "tolist"):
        content = content.tolist()
    if isinstance(content, dict):
        return {key: as_json(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [as_json(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content


def _version() -> str | None:
    try:
        return metadata.version("spark-fair")
    except metadata.PackageNotFoundError:  # shipped as a zip
        return None
