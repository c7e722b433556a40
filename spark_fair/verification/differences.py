"""Where a stored value or a small table differs from the one that was computed again.

The words name keys, columns and lines, and never a row's id or place.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from spark_fair.storage.centers_file import read_csv, to_csv
from spark_fair.verification.claims import SAME, Finding, is_number

_SAME_CELL = 2 * SAME  # A table gives some means to ten digits, and the last may round either way.


def is_same(stated: Any, found: Any, tolerance: float = _SAME_CELL) -> bool:
    """Tell whether two single values agree. Only a float may differ by rounding, since a whole number may be an id."""
    if is_number(stated) and is_number(found):
        is_rounded = isinstance(stated, float) or isinstance(found, float)
        return math.isclose(stated, found, rel_tol=tolerance) if is_rounded else stated == found
    return type(stated) is type(found) and stated == found


def is_same_cell(stated: Any, found: Any) -> bool:
    """Tell whether two cells agree. A number may stand as text, since a CSV copy of an input has no types."""
    if isinstance(stated, str) != isinstance(found, str):
        text, other = (stated, found) if isinstance(stated, str) else (found, stated)
        return is_number(other) and is_same(pd.to_numeric([text], errors="coerce").tolist()[0], other)
    return is_same(stated, found)


def differences(stated: Any, found: Any, path: str, is_alike: Callable[[Any, Any], bool] = is_same) -> Iterator[str]:
    """List the paths at which two values of JSON's types differ."""
    if isinstance(stated, dict) and isinstance(found, dict):
        for key in {**found, **stated}:
            if key in stated and key in found:
                yield from differences(stated[key], found[key], f"{path}.{key}", is_alike)
            else:
                yield f"{path}.{key}"
    elif isinstance(stated, list) and isinstance(found, list) and len(stated) == len(found):
        for index, pair in enumerate(zip(stated, found, strict=True)):
            yield from differences(pair[0], pair[1], f"{path}[{index}]", is_alike)
    elif not is_alike(stated, found):
        yield path


def compared(name: str, stated: Any, found: Any) -> Finding:
    """Give the verdict on a figure, or on a record or list of them."""
    wrong = next(differences(stated, found, name), None)
    if isinstance(found, dict | list) or isinstance(stated, dict | list):
        return Finding(name, not wrong, f"the input gives another {wrong}." if wrong else "as the input gives it.")
    if wrong:
        return Finding(name, False, f"the summary says {_shown(stated, 12)}, and it should be {_shown(found, 12)}.")
    return Finding(name, True, f"{_shown(found, 10)}.")


def table_fault(content: bytes, found: pd.DataFrame) -> str | None:
    """Say how a CSV file differs from the table that it should hold, if it does."""
    stored = read_csv(content)
    written = read_csv(to_csv(found).encode(errors="backslashreplace"))
    if missing := [name for name in written if name not in stored]:
        return f"it lacks the column {missing[0]!r}"
    if strange := [name for name in stored if name not in written]:
        return f"the input gives no column {strange[0]!r}"
    if len(stored) != len(written) or not isinstance(stored.index, pd.RangeIndex):
        return f"it should have {len(written):,} lines of {len(written.columns):,} cells"
    for name, kind in zip(written, found.dtypes, strict=True):
        is_equal = stored[name].fillna("") == written[name].fillna("")
        if kind.kind in "fi":
            theirs, ours = (pd.to_numeric(table[name], errors="coerce") for table in (stored, written))
            is_equal |= theirs == ours
            is_equal |= (kind.kind == "f") & (theirs / ours - 1).abs().le(_SAME_CELL)
        if not is_equal.all():
            return f"the input gives another {name!r} in line {is_equal.argmin() + 2:,}"
    return None


def _shown(value: Any, digits: int) -> str:
    if is_number(value):
        return f"{value:,.{digits}g}"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else repr(value)
