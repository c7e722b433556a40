"""A message names a setting as its caller wrote it: `on_invalid`, `--on-invalid` or `onInvalid`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

KEYWORDS = "keywords"
FLAGS = "flags"
PARAMS = "params"
SPELLING = ContextVar("spelling", default=KEYWORDS)

_PARAMS = {
    "metric": "distanceMeasure",
    "cluster_column": "predictionCol",
    "distance_column": "distanceCol",
    "outlier_column": "outlierCol",
    "capacity_column": "capacityCol",
    "min_load_column": "minLoadCol",
    "demand": "demandCol",
}


@contextmanager
def spelled_as(spelling: str) -> Iterator[None]:
    """Within this, messages name settings as KEYWORDS, FLAGS or PARAMS."""
    token = SPELLING.set(spelling)
    try:
        yield
    finally:
        SPELLING.reset(token)


def spelled(name: str, value: object = None) -> str:
    """The setting that Python calls `name`, set to `value` if there is one."""
    if SPELLING.get() == FLAGS:
        return "--" + name.replace("_", "-") + ("" if value is None else f" {value}")
    if SPELLING.get() == PARAMS:
        name = param_name(name)
    return name if value is None else f"{name}={value!r}"


def param_name(name: str) -> str:
    """The name of the estimator's param for the setting that Python calls `name`."""
    return _PARAMS.get(name) or re.sub("_(.)", lambda match: match[1].upper(), name)


def with_flags(text: str, otherwise: str = "") -> str:
    """Return `text` to a user of the command line, and `otherwise` to any other."""
    return text if SPELLING.get() == FLAGS else otherwise
