"""Doubts about a table of distances. In an array of lengths, infinity stands where there is no route."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from spark_fair.core.spelling import spelled, with_flags
from spark_fair.doubts.doubt import doubt

# The numbers that people write for no route: nines, powers of ten, and the greatest integers of 16 bits.
USUAL_CODES = (*(10.0**n - 1 for n in range(2, 10)), *(10.0**n for n in range(3, 10)), 32767.0, 65535.0)

_LEAST_CODE = 999  # A smaller length is suspect only if it is all nines and occurs more than once.
_USUAL_GAP = 2  # A usual code is suspect if it is so many times the next length,
_ANY_GAP = 50  # and any other length if it is so many times.
_COMMON = 0.01  # of all pairs: no real length is that common among hundreds of others
_MANY_ZEROS = 0.1  # of all pairs
_SHORT_TRIPS = (1, 2, 3)  # Where these are as common as zeros, the zeros may come from rounding.
_ROUNDING_APART = 2  # In whole units, two rows at 0 from one site may differ by this much.
_LEAST_TO_JUDGE = 6  # rows and sites that show whether a table keeps the triangle inequality
_FEW_DETOURS = 0.1  # the share of pairs of rows that may break it in a table that keeps it
_LEAST_SUMMED = 3  # rows, for their sum to be no accident
_SUM_ROUNDING = 1e-3  # the share by which a total may differ from the sum of its rounded parts
_SIMILAR_ROUNDING = 1e-6  # the share by which a similarity with itself may fall short of the greatest
_BEYOND_DISTANCES = 2  # Headings that are so many times the longest distance are ids.
_SHOWN = 5
_NUMBER = re.compile(r"([-+]?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?)([._][0-9]+)?")  # Twins get a suffix.


@doubt
def no_route_code(longest: Sequence[float], counts: Mapping[float, int], routes: int) -> str | None:
    """A distance such as 9999 stands far above all others or is too common, and may mean that there is no route."""
    suspects = [
        code
        for code, count in counts.items()
        if code >= _LEAST_CODE and set(f"{code:.0f}") == {"9"} and count >= max(2, _COMMON * routes)
    ]
    if len(longest) == 2 and longest[1] > 0:
        top, runner_up = longest
        is_usual = top in USUAL_CODES or set(f"{top:.10g}") <= set("9.")
        is_large = top >= _LEAST_CODE or counts.get(top, 0) > 1
        if is_large and top > (_USUAL_GAP if is_usual else _ANY_GAP) * runner_up:
            suspects.append(top)
    if not suspects:
        return None
    code = max(suspects)
    return (
        f"The distance {code:.10g} looks like a placeholder, and not like a trip. "
        f"If it stands for no route, say so with {spelled('unreachable', _plain(code))}."
    )


@doubt
def negative_code(least: float) -> str | None:
    """A distance is a negative whole number, which may mean no route and would cost its row all other trips."""
    if least >= 0 or least % 1:
        return None
    return (
        f"The distance {least:.10g} is negative, and its rows cannot be used. "
        f"If it stands for no route, say so with {spelled('unreachable', _plain(least))}."
    )


@doubt
def zeros_for_no_route(block: np.ndarray, zeros: int, routes: int) -> str | None:
    """Rows at 0 from the same site lie far apart, so zero may mean that there is no route."""
    # `block` holds some rows by some sites, and `zeros` counts those off the diagonal in the whole table.
    if not zeros or not block.size or not (_zeros_disagree(block) or _zeros_disagree(block.T)):
        return None
    are_like_others = (block == 0).sum() <= max(len(block), np.isin(block, _SHORT_TRIPS).sum())
    if zeros < _MANY_ZEROS * routes or are_like_others:
        # A few zeros tell only in a table whose other trips are consistent.
        most, least = spans(np.where(block > 0, block, np.inf), 0)
        if min(block.shape) < _LEAST_TO_JUDGE or (least > most).mean() > _FEW_DETOURS:
            return None
    return (
        f"{zeros:,} of the {routes:,} distances are zero between places that the other trips do not put together. "
        f"If zero stands for no route, as in a sparse matrix, say so with {spelled('unreachable', 0)}."
    )


@doubt
def similarities(least_on_diagonal: float, greatest: float, places: int, lengths: np.ndarray) -> str | None:
    """The greatest values are those of each place with itself, as in a table of similarities."""
    # `lengths` are some off the diagonal. Among very few places, only a diagonal of one value is no accident.
    top = lengths.max(initial=0) if places >= _LEAST_TO_JUDGE else greatest
    if not lengths.min(initial=np.inf) < least_on_diagonal >= top * (1 - _SIMILAR_ROUNDING) > 0:
        return None
    return (
        "The matrix looks like one of similarities: no value is greater than that of a place with itself. "
        "Smaller values are taken as nearer, so convert them to distances first, as with 1 - similarity."
    )


@doubt
def half_of_the_pairs(shared: int, places: int, pairs: int, both_ways: int) -> str | None:
    """Many rows are sites too, and yet no pair of places has a distance in both directions."""
    if both_ways or pairs < 3 or shared < 2 or 2 * shared < places:
        return None
    return (
        "The distances give pairs of places in one direction only, as half of a table does, so no way back can be "
        "used. If they hold in both, add the reversed pairs. "
        f"If the trips are one-way, say so with {spelled('unreachable', np.inf)}."
    )


@doubt
def missing_diagonal(lacks_own_trips: bool, block: np.ndarray) -> str | None:
    """The rows and the sites may be the same places, and the trip from each to itself is missing."""
    # `block` is part of a square table that has no zero and lacks as many pairs as it has rows, or else is empty.
    if lacks_own_trips:
        return (
            "The rows and the sites have the same ids, and no row has a trip to the site with its own id. If they "
            "are the same places, add the diagonal: a trip of 0 from each place to itself."
        )
    if not block.size or max(np.isinf(block).sum(axis=axis).max() for axis in (0, 1)) > 1:
        return None
    return (
        "The matrix is square and lacks one distance in each row and column. If those are its diagonal, in rows of "
        f"another order than the columns, set them to 0 or name each row's place with {spelled('id')}."
    )


@doubt
def column_is_no_site(columns: Sequence[str], evidence: str, is_input: bool) -> str | None:
    """A column of a wide table may hold weights, codes or totals, and not the distances to a site."""
    if not columns:
        return None
    named = ", ".join(repr(name[:60]) for name in columns[:_SHOWN]) + (" and more" if len(columns) > _SHOWN else "")
    remedy = f"Remove it, or list the sites with {spelled('sites')}."
    if is_input:
        remedy = (
            f"Say what it is with {spelled('weight')} or {spelled('id')}, "
            f"or name the sites with {spelled('features')} or {spelled('sites')}."
        )
    return f"The column {named} would be taken as the distances to a site, but {evidence}. {remedy}"


@doubt
def distances_as_header(headings: Sequence[str], rows: int, longest: float, is_file: bool) -> str | None:
    """The headings of a wide table are numbers that look like its first row of distances."""
    found = [match for match in map(_NUMBER.fullmatch, headings) if match]
    if len(found) < max(2, len(headings) / 2):
        return None
    values = np.array([float(match[1].replace(",", ".")) for match in found])
    are_whole = not (values % 1).any() and not any(match[2] for match in found)
    lacks_one_row = len(headings) == rows + 1 and values[0] == 0
    are_ids = are_whole and ((np.diff(values) == 1).all() or not (is_file or lacks_one_row))
    if are_ids or np.median(values) > _BEYOND_DISTANCES * longest:
        return None
    return (
        f"The headings of the distances are numbers such as {', '.join(headings[:3])}, so the table may have no header "
        "and would lose its first row. Give it a line of names"
        + with_flags(", or use --no-header.", ", or read it with header=None.")
    )


@doubt
def total_of_distances(is_called_total: bool, greatest: np.ndarray, sums: np.ndarray, rows: int) -> str | None:
    """A row of a wide table is called Total, or holds the sums of the other rows' distances."""
    is_sum = rows > _LEAST_SUMMED and (sums > 0).sum() > 1 and np.allclose(2 * greatest, sums, _SUM_ROUNDING, 0)
    if not (is_sum or is_called_total):
        return None
    evidence = "is the sum of the others" if is_sum else "is called Total or the like"
    return f"One row of the distances {evidence}, and would be taken as a place to serve. Remove it."


def spans(block: np.ndarray, trim: float) -> tuple[np.ndarray, np.ndarray]:
    """Return how far apart each two rows are at most, and at least, by the triangle inequality.

    The pairs are in the order of `np.triu_indices`. The share `trim` of the sites that say most is not believed.
    """
    one, other = np.triu_indices(len(block), 1)
    with np.errstate(invalid="ignore"):
        sums = block[one] + block[other]
        gaps = np.where(sums < np.inf, np.abs(block[one] - block[other]), 0)
    rank = (trim * (sums < np.inf).sum(axis=1)).astype(int)
    pairs = np.arange(len(one))
    return np.sort(sums)[pairs, rank], np.sort(gaps)[pairs, -1 - rank]


def _zeros_disagree(block: np.ndarray) -> bool:
    """Tell whether two rows at 0 from the same site differ elsewhere by over half of their longest trip."""
    one, other = np.triu_indices(len(block), 1)
    finite = np.where(block < np.inf, block, 0)
    longest = finite.max(axis=1)
    allowed = np.maximum(np.maximum(longest[one], longest[other]) / 2, 0 if (finite % 1).any() else _ROUNDING_APART)
    most, least = spans(block, 0)
    return bool(((most == 0) & (least > allowed)).any())


def _plain(code: float) -> float:
    return int(code) if code % 1 == 0 and abs(code) < 2**53 else code
