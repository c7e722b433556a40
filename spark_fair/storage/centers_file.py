"""`centers.csv` and `proof.csv`: tables of places, written so that a spreadsheet shows their text as text."""

import csv
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.settings import Columns

# Text that a spreadsheet would run. It still counts behind apostrophes, so that taking one away restores any text.
_FORMULA = r"'*([\t\r\n]|\s*[=+\-@＝＋－＠])"
_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")


def centers_frame(
    centers: np.ndarray, columns: Columns, ids: Sequence[str | None], **totals: np.ndarray
) -> pd.DataFrame:
    """Lay out `centers.csv`: `cluster`, the id, the coordinates, and `cluster_<name>` for each of `totals`.

    A vector feature `v` becomes `v_0`, `v_1`, ... An input column whose name is taken gets `input_` before it.
    """
    first = {"cluster": np.arange(len(centers))}
    last = {f"cluster_{name}": held for name, held in totals.items()}
    theirs = _coordinates(centers, columns.features)
    if columns.id is not None and columns.id not in columns.features:
        theirs.insert(0, (columns.id, pd.Series(ids, dtype=object)))
    return _frame(first, theirs, last)


def proof_frame(points: np.ndarray, features: Sequence[str], weights: np.ndarray, prices: np.ndarray) -> pd.DataFrame:
    """Lay out `proof.csv`: the coordinates, named as in `centers_frame`, then `weight` and `price`."""
    return _frame({}, _coordinates(points, features), {"weight": weights, "price": prices})


def _coordinates(points: np.ndarray, features: Sequence[str]) -> list[tuple[str, object]]:
    width = points.shape[1]
    names = features if len(features) == width else [f"{features[0]}_{index}" for index in range(width)]
    return list(zip(names, points.T, strict=True))


def _frame(first: dict[str, np.ndarray], theirs: list[tuple[str, object]], last: dict[str, np.ndarray]) -> pd.DataFrame:
    """Put the user's columns between ours, renaming any whose name is taken."""
    middle = {}
    taken = {*first, *last}
    for name, values in theirs:
        while name.lower() in taken:
            name = f"input_{name}"
        taken.add(name.lower())
        middle[name] = values
    return pd.DataFrame(first | middle | last)


def to_csv(frame: pd.DataFrame) -> str:
    """Write a frame as CSV, with floats at full precision.

    Text that a spreadsheet would run gets an apostrophe before it.
    """
    texts = {name: frame[name].map(_as_text, na_action="ignore") for name in frame.select_dtypes(exclude="number")}
    frame = pd.DataFrame({_as_text(name): texts.get(name, column) for name, column in frame.items()})
    written = frame.to_csv(index=False, lineterminator="\n")
    if "\r" in written:  # before Python 3.13 the csv module leaves it unquoted, and it would end the row
        return frame.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return written


def is_centers_file(headings: Sequence[str]) -> bool:
    """Tell whether a table with these headings is laid out as `centers.csv` is."""
    return list(headings[:1]) == ["cluster"]


def headings_of(name: str) -> list[str]:
    """List the headings that a column of the input may have in `centers.csv`, in the order in which to try them."""
    is_taken = name.lower() == "cluster" or name.lower().startswith("cluster_")
    renamed = [f"input_{name}"] if is_taken else []
    return [*renamed, str(_as_text(name))] if name != "cluster" else renamed


def restored(text: pa.Array) -> pa.Array:
    """Take away the apostrophe that `to_csv` puts before a formula."""
    return pc.if_else(pc.match_substring_regex(text, f"^'{_FORMULA}"), pc.utf8_slice_codeunits(text, 1), text)


def _as_text(value: object) -> object:
    is_formula = isinstance(value, str) and re.match(_FORMULA, value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else value
