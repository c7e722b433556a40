"""Doubts about the paths that a run writes to."""

import re

from spark_fair.doubts.doubt import doubt

_VARIABLE = re.compile(r"\{+\s*[A-Za-z_][\w.]*\s*([:|(][^{}]*)?\}+")


@doubt
def unfilled_placeholder(flag: str, path: str) -> str | None:
    """The output or the table holds a placeholder such as `{ds}`, which nothing has filled in."""
    found = _VARIABLE.search(path)
    if found is None:
        return None
    return (
        f"{flag} holds {found[0]}, so every night would write to the same place. "
        "Only {date} and the like of {date:%Y%m%d} are filled in."
    )
