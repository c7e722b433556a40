"""The values of a command's flags, from the command line or the config file, or the arguments of `spark_fair.run`."""

from collections.abc import Mapping
from datetime import date, datetime, timezone
from typing import Any

from spark_fair.storage.date_layout import fill

Values = Mapping[str, Any]


def today() -> date:
    """Return the run date of a run that names none."""
    return datetime.now(timezone.utc).date()


def dated(values: Values, name: str) -> str | None:
    """Return a flag's value with the run date filled in."""
    text = values.get(name)
    return None if text is None else fill(text, values["run_date"])
