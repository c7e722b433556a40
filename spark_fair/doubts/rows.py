"""Doubts about what the rows and the columns of a table stand for."""

import math
import re
from collections.abc import Sequence

from spark_fair.core.spelling import spelled, with_flags
from spark_fair.doubts.doubt import doubt
from spark_fair.doubts.glance import Glance

# A few small weights add up to another by chance, so a total must be of this many rows, and this large or of many.
_LEAST_PARTS = 3
_LEAST_TOTAL = 100
_MANY_PARTS = 10
_ROUNDED = 1e-4  # A published total may differ by this share from the sum of its rounded parts.
_LEAST_GRAND_TOTAL = 1000
_ID = re.compile(r"(.*[\W_])?(id|key|index)|[fgo]id|(geo|object|row)id\d*|unnamed: \d+|__index_level_\d+__", re.I)
_CAMEL_ID = re.compile(r".*[a-z]I[dD]")


@doubt
def total_row(column: str, glance: Glance, siteless_weight: float) -> str | None:
    """One row weighs as much as all the others, as a line of totals does."""
    if _is_total(siteless_weight, glance.weight, glance.weighted_rows):
        total = siteless_weight
    elif len(glance.heaviest) == 2 and _holds_total(glance):
        total = glance.heaviest[0]
    else:
        return None
    return (
        f"A row has {total:,.10g} in {column!r}, which is the sum of the others, as in a line called Total. "
        f"Remove it and any subtotals{with_flags(', or leave them out with --where')}."
    )


@doubt
def id_as_feature(features: Sequence[str]) -> str | None:
    """No features were named, and among the columns that would be taken is one called like an id."""
    found = [name for name in features if _ID.fullmatch(name) or _CAMEL_ID.fullmatch(name)]
    if not found:
        return None
    return (
        f"Column {found[0]!r} looks like an id, and would be measured as a coordinate. "
        f"Name the {spelled('features')}, or give it as {spelled('id')}."
    )


def _holds_total(glance: Glance) -> bool:
    """Tell whether the heaviest row is the total of the others, which may have one or two levels of subtotals."""
    first, second = glance.heaviest
    rest = glance.weight - first
    if math.isclose(rest, second * (glance.weighted_rows - 1)):  # Nobody totals a column of equal weights.
        return False
    may_be_grand = first > second and first >= _LEAST_GRAND_TOTAL and glance.weighted_rows > _MANY_PARTS
    is_grand = may_be_grand and any(math.isclose(levels * first, rest) for levels in (2, 3))
    return is_grand or _is_total(first, rest, glance.weighted_rows - 1)


def _is_total(total: float, parts_weight: float, parts: int) -> bool:
    is_no_chance = parts >= _MANY_PARTS or (parts >= _LEAST_PARTS and total >= _LEAST_TOTAL)
    return is_no_chance and total > 0 and math.isclose(total, parts_weight, rel_tol=_ROUNDED)
