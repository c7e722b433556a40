"""Rows may be people. This takes them out of the summary that a report, the closing lines and a log are made from."""

from typing import Any

from spark_fair.core.redaction import without_literals
from spark_fair.report.wording import Summary


def names_rows(summary: Summary) -> bool:
    """Tell whether the user has asked for the ids and the exact places of rows."""
    return bool(summary["settings"].get("name_rows"))


def veiled_summary(summary: Summary) -> Summary:
    """Return the summary without its lists of rows, and without the values in its filter, which may be ids."""
    if names_rows(summary):
        return summary
    veiled = _without_lists(summary)
    if where := summary.get("input", {}).get("where"):
        veiled["input"]["where"] = without_literals(where)
    return veiled


def _without_lists(content: Any) -> Any:
    """Copy JSON content, with every list of rows left empty, also in the cases of a sweep."""
    if isinstance(content, list):
        return [_without_lists(each) for each in content]
    if not isinstance(content, dict):
        return content
    lists = ("worst_rows", "farthest_rows", "largest_increases")
    return {
        key: [] if key in lists and isinstance(each, list) else _without_lists(each) for key, each in content.items()
    }
