"""Doubts about files and folders, and about how their text is read."""

import re
from collections.abc import Sequence

from spark_fair.doubts.doubt import doubt

_LEAST_ROWS_ALIKE = 3  # So many rows must be written alike before a last one that differs is suspect.

_VARIABLE = re.compile(r"\{+\s*[A-Za-z_][\w.]*\s*([:|(][^{}]*)?\}+")


@doubt
def unfinished_folder(location: str, signs: Sequence[str]) -> str | None:
    """The input's folder holds what a program keeps there while it writes, such as `_temporary`."""
    if not signs:
        return None
    return (
        f"{location} is still being written, or its writer has failed: there is {signs[0]}. Rows may be missing. "
        "Wait for the writer to finish, or run it again."
    )


@doubt
def empty_part(paths: Sequence[str]) -> str | None:
    """One of the input's files is empty, and no `_SUCCESS` says that its writer meant it so."""
    if not paths:
        return None
    others = f", and so are {len(paths) - 1:,} more" if len(paths) > 1 else ""
    return f"{paths[0]} is empty{others}, so rows may be missing. Export it again, or remove it."


@doubt
def cut_short(path: str, last_fields: Sequence[str]) -> str | None:
    """A file has no last line end, and its last value lacks digits that all those above it have."""
    *above, last = (field.strip() for field in last_fields or [""])
    decimals = {len(found[1]) if (found := re.fullmatch(r"-?\d+[.,](\d+)", field)) else 0 for field in above}
    # A zero at the end shows that the writer always gives that many decimals.
    is_fixed = len(decimals) == 1 and 0 not in decimals and any(field.endswith("0") for field in above)
    begun = re.fullmatch(r"-?\d*[.,]?(\d*)", last)
    if len(above) < _LEAST_ROWS_ALIKE or not is_fixed or begun is None or len(begun[1]) >= min(decimals):
        return None
    return (
        f"{path} seems to be cut short: it has no line end after its last value, which lacks the {min(decimals)} "
        "decimals of those above it. Rows may be missing. Copy or export the file again."
    )


@doubt
def thousands_points(path: str, column: str, has_whole: bool, is_typed: bool) -> str | None:
    """Weights or distances such as `1.200` stand beside whole numbers, or as text in a sheet, and may be thousands."""
    if not (has_whole or is_typed):
        return None
    where = "beside whole numbers" if has_whole else "as text"
    return (
        f"In column {column!r} of {path}, numbers with three digits after a point stand {where}, so 1.200 may mean "
        "1,200. Add --decimal , if the points group thousands, or --decimal . if they are decimal points."
    )


@doubt
def cells_without_value(path: str, column: str, cells: Sequence[str]) -> str | None:
    """A column that the run uses has cells with an error, or formulas that were saved without their values."""
    if not cells:
        return None
    others = f", and {len(cells) - 1:,} more have no value either" if len(cells) > 1 else ""
    return (
        f"In column {column!r} of {path}, {cells[0]}{others}. Open the workbook in a spreadsheet program, correct any "
        "error, and save it. Otherwise such a cell counts as empty."
    )


@doubt
def merged_weight(path: str, column: str, merged_rows: Sequence[int]) -> str | None:
    """One weight is merged over several rows of a sheet, and may be that of each or of all together."""
    if not merged_rows:
        return None
    return (
        f"In column {column!r} of {path}, the cell in row {merged_rows[0]:,} is merged over several rows, and each "
        "would get the whole weight. Give each row a weight of its own."
    )


@doubt
def no_heading(path: str, are_numbers: Sequence[bool]) -> str | None:
    """The first line of a list of sites or centers holds only numbers, and may be a row."""
    if not all(are_numbers):
        return None
    return f"The first line of {path} holds only numbers. If it is a row, put a header above it, or it will be lost."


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
