"""Telling whether a finished run is the one that is being asked for again, whichever version wrote it."""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from spark_fair.api.coordinates import ALIASES
from spark_fair.core.settings import DECLARED
from spark_fair.storage.location import to_json

_CENTER_DIGESTS = ("fixed_centers_digest", "centers_digest")


class CloserLook(NamedTuple):
    """Facts about this run that take longer to get, and are asked for only if the answer depends on them.

    `settled_settings` opens the input. It is needed where one run left a setting to the input and the other did not,
    or where an earlier version digested the coordinates of the centers. `unpruned_input` describes the input by the
    files of all its partitions, as earlier versions did.
    """

    settled_settings: Callable[[], Mapping[str, Any]]
    unpruned_input: Callable[[], Mapping[str, Any]]


def differences(summary: Mapping[str, Any], record: Mapping[str, Any], closer: CloserLook) -> list[str]:
    """Name what differs between the `summary` of a finished run and the `record` of this one."""
    asked = json.loads(to_json(record))
    stored = dict(summary.get("settings", {}))
    if stored.get("metric") in ALIASES:
        stored["metric"] = ALIASES[stored["metric"]]
    open_in_both = set(asked["left_open"]) & set(summary.get("left_open", ()))

    differing = [name for name in ("command", "run_date") if summary.get(name) != asked[name]]
    if not _is_same_input(summary.get("input", {}), asked["input"]):
        is_unpruned = "left_open" not in summary and asked["input"].get("where")  # that key came with pruning
        if not (is_unpruned and summary.get("input") == json.loads(to_json(closer.unpruned_input()))):
            differing.append("input")
    for name, value in asked["settings"].items():
        is_free = name in DECLARED and not DECLARED[name].affects_result
        is_same = stored[name] == value if name in stored else _is_default(name, value)
        if not (is_same or is_free or name in open_in_both):
            differing.append(name)

    if differing and set(differing) <= {*asked["left_open"], *_CENTER_DIGESTS}:
        settled = closer.settled_settings()
        return [name for name in differing if stored.get(name) != settled[name]]
    return differing


def _is_same_input(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> bool:
    """Compare two descriptions of an input. Earlier versions knew a catalog table by its name and options alone."""
    if asked.get("in_catalog") and "in_catalog" not in stored:
        return all(asked.get(key) == value for key, value in stored.items() if value is not None)
    return stored == asked


def _is_default(name: str, value: Any) -> bool:
    """Whether a run from before a flag existed behaved as `value` says. A sweep records a list of values."""
    if name in DECLARED:
        return value in (DECLARED[name].default, [DECLARED[name].default])
    return value is None or value is False or value in ("", [], {})
