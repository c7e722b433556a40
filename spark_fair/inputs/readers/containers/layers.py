"""Choosing one of the tables in a file: a sheet, a layer or a member."""

from collections.abc import Sequence

from spark_fair.errors import InputError
from spark_fair.inputs.tables.values import names


def find(wanted: str, present: Sequence[str]) -> str | None:
    """Return the name in `present` that is `wanted`, exactly or else up to case and spacing, or None."""
    if wanted in present:
        return wanted
    alike = [name for name in present if names.folded(name) == names.folded(wanted)]
    return alike[0] if len(alike) == 1 else None


def choose(wanted: str | None, present: Sequence[str], kind: str, path: str) -> str:
    """Return the table that is `wanted`, or the only one. Otherwise raise an error that lists those of this `kind`."""
    if not present:
        raise InputError(f"{path} holds no {kind} with a table that can be read.")
    if wanted is None and len(present) == 1:
        return present[0]
    if wanted is None:
        raise InputError(
            f"{path} holds {len(present):,} {kind}s: {names.listed(present)}. "
            f"Name one after the file, as in '{path}#{present[0]}', or for the input with --layer."
        )
    found = find(wanted, present)
    if found is None:
        raise InputError(f"{path} has no {kind} named {wanted!r}. It holds {names.listed(present)}.")
    return found
