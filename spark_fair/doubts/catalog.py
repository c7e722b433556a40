"""The names of all doubts, and the check of those that a user accepts."""

from collections.abc import Iterable

from spark_fair.core.spelling import spelled
from spark_fair.doubts import coordinates, distances, files, rows
from spark_fair.doubts.doubt import Doubt
from spark_fair.errors import InputError

DOUBTS = {
    each.name: each
    for subject in (files, rows, coordinates, distances)
    for each in vars(subject).values()
    if isinstance(each, Doubt)
}


def checked_names(accept: Iterable[str] | str) -> tuple[str, ...]:
    """Return the distinct names in `accept`, which is a list or text with commas, or raise if one names no doubt."""
    given = {str(name).strip() for name in (accept.split(",") if isinstance(accept, str) else accept)}
    if unknown := given - DOUBTS.keys():
        raise InputError(f"{spelled('accept')} takes {', '.join(DOUBTS)}; got {min(unknown)!r}.")
    return tuple(sorted(given))
