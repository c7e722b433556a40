"""`centers.csv` and `proof.csv`: tables of places, written so that a spreadsheet shows their text as text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.settings import Columns

# Text that a spreadsheet would run. It still counts behind apostrophes, so that taking one away restores any text.
_FORMULA = r"'*([\t\r\n]|\s*[=+\-@＝＋－＠])"
_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")

# The columns of `centers.csv` that describe the plan, with their headings in a workbook. {} stands for a unit.
PLAIN_HEADINGS = {
    "fixed": "fixed",
    "cluster_rows": "rows served",
    "cluster_weight": "weight served",
    "cluster_radius": "longest distance served{}",
    "cluster_mean_distance": "mean distance served{}",
    "cost_if_lost": "longest distance if lost{}",
    "mean_distance_if_lost": "mean distance if lost{}",
}


def places_frame(
    first: Mapping[str, Any], points: np.ndarray, columns: Columns, ids: Sequence[str | None], last: Mapping[str, Any]
) -> pd.DataFrame:
    """Lay out `centers.csv` or `changes.csv`: the `first` columns, the id, the coordinates, and the `last` columns.

    A vector feature `v` becomes `v_0`, `v_1`, ... An input column whose name is taken gets `input_` before it.
    """
    theirs = _coordinates(points, columns.features)
    if columns.id is not None and columns.id not in columns.features:
        theirs.insert(0, (columns.id, pd.Series(ids, dtype=object)))
    return _frame(first, theirs, last)


def with_further_columns(centers: pd.DataFrame, ours: Mapping[str, Any], theirs: pd.DataFrame) -> pd.DataFrame:
    """Add columns of our own to `centers.csv`, and then the user's. Theirs yield only to the columns that are there."""
    theirs = _frame(dict(centers.items()), list(theirs.items()), {}).iloc[:, len(centers.columns) :]
    added = {free_name(name, [*centers, *theirs]): values for name, values in ours.items()}
    return pd.concat([centers, pd.DataFrame(added), theirs], axis=1)


def free_name(name: str, taken: Iterable[str]) -> str:
    """Return the name for a column of ours that must yield to those `taken`: it gets `plan_` before it."""
    folded = set(map(str.lower, taken))
    while name.lower() in folded:
        name = f"plan_{name}"
    return name


def second_columns(taken: Sequence[str]) -> list[str]:
    """Name the columns for a row's nearest other center and its distance, beside the columns that are `taken`."""
    return [free_name(name, taken) for name in ("second_cluster", "second_distance")]


def is_our_heading(heading: str) -> bool:
    """Tell whether a column of a `centers.csv` describes the plan that was written, and not the place."""
    name = re.sub("^(plan_)+", "", heading)
    in_words = (re.fullmatch(words.format(r"( \(.+\))?"), name) for words in PLAIN_HEADINGS.values())
    return heading == "cluster" or name in PLAIN_HEADINGS or any(in_words)


def proof_frame(points: np.ndarray, features: Sequence[str], weights: np.ndarray, prices: np.ndarray) -> pd.DataFrame:
    """Lay out `proof.csv`: the coordinates, named as in `places_frame`, then `weight` and `price`."""
    return _frame({}, _coordinates(points, features), {"weight": weights, "price": prices})


def _coordinates(points: np.ndarray, features: Sequence[str]) -> list[tuple[str, object]]:
    width = points.shape[1]
    names = features if len(features) == width else [f"{features[0]}_{index}" for index in range(width)]
    return list(zip(names, points.T, strict=True))


def _frame(first: Mapping[str, Any], theirs: Sequence[tuple[str, object]], last: Mapping[str, Any]) -> pd.DataFrame:
    """Put the user's columns between ours, renaming any whose name is taken."""
    middle = {}
    taken = set(map(str.lower, [*first, *last]))
    for name, values in theirs:
        while name.lower() in taken:
            name = f"input_{name}"
        taken.add(name.lower())
        middle[name] = values
    return pd.DataFrame({**first, **middle, **last})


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


def read_csv(content: bytes) -> pd.DataFrame:
    """Read a file that `to_csv` wrote, with every cell as text or None. One that is no CSV file is an empty table."""
    try:
        frame = pd.read_csv(io.BytesIO(content), dtype=object, keep_default_na=False, encoding="utf-8-sig")
    except ValueError:
        return pd.DataFrame()
    return frame.where(frame != "", None)


def is_centers_file(headings: Sequence[str]) -> bool:
    """Tell whether a table with these headings is laid out as `centers.csv` is."""
    return list(headings[:1]) == ["cluster"]


def headings_of(name: str) -> list[str]:
    """List the headings that a column of the input may have in `centers.csv`, in the order in which to try them."""
    is_taken = name.lower() == "cluster" or name.lower().startswith("cluster_")
    renamed = [f"input_{name}"] if is_taken else []
    return [*renamed, str(_as_text(name))] if name != "cluster" else renamed


def guarded(text: pa.Array) -> pa.Array:
    """Put an apostrophe before each text that a spreadsheet would run, as `to_csv` does."""
    is_formula = pc.match_substring_regex(text, f"^{_FORMULA}".replace(r"\s", r"[\s\pZ\x0b\x1c-\x1f\x85]"))
    is_number = pc.match_substring_regex(text, f"^(?:{_NUMBER.pattern})$")
    return pc.if_else(pc.and_not(is_formula, is_number), pc.utf8_replace_slice(text, 0, 0, "'"), text)


def restored(text: pa.Array) -> pa.Array:
    """Take away the apostrophe that `to_csv` puts before a formula."""
    return pc.if_else(pc.match_substring_regex(text, f"^'{_FORMULA}"), pc.utf8_slice_codeunits(text, 1), text)


def _as_text(value: object) -> object:
    is_formula = isinstance(value, str) and re.match(_FORMULA, value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else value
