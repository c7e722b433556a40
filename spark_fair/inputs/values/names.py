"""Column names: finding the one that a user means, naming the columns of a header, and writing them in SQL.

Spark replaces each `${...}` in SQL by a setting or an environment variable before it parses, within quotes too. So
`quoted` is enough only for `col` and `select`, which parse no SQL. An alias has no safe form: use `toDF` for it.
"""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from spark_fair.core.spelling import spelled, with_flags
from spark_fair.errors import InputError

_SHOWN = 20
_AXES = {"lat": r"\w*latitud[eio]?\w*|(intpt)?lat|breite\w*", "lon": r"\w*longitud[eio]?\w*|(intpt)?lon|lng|long"}


def find(wanted: str, names: Sequence[str]) -> str:
    """Find the column that `wanted` names: exactly, or else up to case and spaces, or else up to punctuation."""
    for key in _KEYS:
        found = [name for name in names if key(name) == key(wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{wanted!r} names {len(found)} columns: {listed(found)}. Rename all but one of them.")
    is_positional = list(names) == by_position(len(names))
    if is_positional and f"c{wanted}" in names:
        return f"c{wanted}"

    if is_positional:
        hint = f" Positions count from 1 to {len(names)}."
    elif near := _near(wanted, names):
        hint = f" Did you mean {' or '.join(map(repr, near))}?"
    elif wanted.isdigit() or any(re.fullmatch(r"[-+]?[0-9]+([.,][0-9]+)?", name) for name in names):
        hint = with_flags(" If the file has no header, use --no-header and name columns by position, from 1.")
    elif len(names) == 1:
        hint = with_flags(" If the file has more columns than one, name its separator with --delimiter.")
    else:
        hint = ""
    raise InputError(f"There is no column {wanted!r}.{hint} The columns are {listed(names)}.")


def check_free(present: Iterable[str], **added: str | None) -> None:
    """Refuse names for new columns, each given under its setting, that are taken. Spark ignores case, so this does."""
    taken = {name.lower(): name for name in present}
    asked = set()
    for setting, name in added.items():
        if name is None:
            continue
        if name.lower() in taken:
            raise InputError(
                f"The input already has a column {taken[name.lower()]!r}, which the result would replace. "
                f"Rename it, or choose another name with {spelled(setting)}."
            )
        if not name or name.lower() in asked:
            raise InputError(f"Each new column needs a name of its own; got {name!r} for {spelled(setting)}.")
        asked.add(name.lower())


def words_of(name: str) -> list[str]:
    """Split a name such as `stop_lat` or `StopLat` into its words, in lower case."""
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())


def axis_of(name: str, *, loosely: bool = False) -> str | None:
    """Return "lat" or "lon" if a word of the name says so, and else None. `loosely` takes y and x for them."""
    words = words_of(name)
    axes = {axis for axis, pattern in _AXES.items() if any(re.fullmatch(pattern, word) for word in words)}
    if len(axes) == 1:
        return axes.pop()
    return {"y": "lat", "x": "lon"}.get(name.lower()) if loosely else None


def by_position(count: int) -> list[str]:
    """Return the names c1, c2, ... of columns that have no headings."""
    return [f"c{number}" for number in range(1, count + 1)]


def from_header(fields: Sequence[str]) -> list[str]:
    """Make distinct names of a header's fields. A blank takes its position's name, and twins are numbered."""
    names = [field.strip() or spare for field, spare in zip(fields, by_position(len(fields)), strict=True)]
    counts = Counter(name.lower() for name in names)
    taken = {name.lower() for name in names}
    for index, name in enumerate(names):
        if counts[name.lower()] > 1:
            names[index] = next(f"{name}_{n}" for n in range(1, 2 * len(names)) if f"{name.lower()}_{n}" not in taken)
            taken.add(names[index].lower())
    return names


def folded(name: str) -> str:
    """Return a name without case, and with plain single spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def quoted(name: str) -> str:
    """Quote a name as Spark SQL needs it, so that a dot or a backtick is only a character."""
    return "`" + name.replace("`", "``") + "`"


def listed(names: Sequence[str]) -> str:
    """Show the first names, for a message."""
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(repr(name[:60]) for name in names[:_SHOWN]) + more


def bare(name: str) -> str:
    """Return a name without case, spaces and punctuation, so that `From Id` equals `from_id`."""
    return re.sub(r"[\s_`\ufeff\u200b]|(?<![0-9])[.-](?![0-9])", "", folded(name)) or name


def by_bare(names: Sequence[str]) -> dict[str, str]:
    """Map the `bare` form of each name to that name. Of several that are alike, the first counts."""
    return {bare(name): name for name in reversed(names)}


def _near(wanted: str, names: Sequence[str]) -> list[str]:
    key = bare(wanted)
    by_key = {bare(name): name for name in names}
    prefixed = [other for other in by_key if min(len(key), len(other)) > 2 and (key in other or other in key)]
    return [by_key[other] for other in dict.fromkeys(difflib.get_close_matches(key, by_key) + prefixed)][:3]


_KEYS: tuple[Callable[[str], str], ...] = (str, folded, bare)


def text_sql(text: str) -> str:
    """Write the SQL of a constant text, as bytes, so that no character of it has a meaning."""
    return f"cast(X'{text.encode().hex()}' as string)"


def name_sql(*path: str) -> str:
    """Write the SQL that names a column, or with several names a field within it, or a table within its database."""
    name = ".".join(map(quoted, path))
    return f"IDENTIFIER({text_sql(name)})" if "${" in name else name


def check_table_name(name: str) -> None:
    """Refuse a name with `${`, which Spark's catalog would fill in however it is quoted, and so take for another."""
    if "${" in name:
        raise InputError(f"Spark would fill in the ${{...}} in {name}, and use another table. Give a name without it.")
