"""Telling whether a finished run is the one that is being asked for again."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from spark_fair.core.redaction import redacted
from spark_fair.core.settings import DECLARED
from spark_fair.storage.location import to_json

# A night that was let through this gate by hand is done, also when its scheduler tries it again.
_FREE = {"max_weight_change", *(name for name, setting in DECLARED.items() if not setting.affects_result)}

Settle = Callable[[], Mapping[str, Any]]


def differences(summary: Mapping[str, Any], record: Mapping[str, Any], settle: Settle) -> list[str]:
    """Name what differs between the `summary` of a finished run and the `record` of this one.

    `settle` opens the input, and returns the settings with what that decides. It is called only where this run leaves
    a setting to the input, and the finished one did not.
    """
    asked = redacted(json.loads(to_json(record)))
    stored = summary.get("settings", {})
    free = _FREE | set(asked["left_open"]).intersection(summary.get("left_open", ()))

    differing = [name for name in ("command", "run_date", "input") if summary.get(name) != asked[name]]
    differing += [name for name, value in asked["settings"].items() if name not in free and stored.get(name) != value]
    if differing and set(differing) <= set(asked["left_open"]):
        settled = settle()
        return [name for name in differing if stored.get(name) != settled[name]]
    return differing
