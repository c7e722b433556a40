"""The further columns of a site or a row, which a fit does not read but hands on with each center."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.inputs.tables.frames.table import Table
from spark_fair.inputs.tables.values import ids, names
from spark_fair.inputs.tables.values.decoding import is_text, plain
from spark_fair.settings import Columns
from spark_fair.storage.centers_file import is_centers_file, is_our_heading, restored

ID_NAMES = "id", "site_id", "site", "name", "stop_id"


def as_written(column: pa.Array) -> pa.Array:
    """Turn a column into text: unchanged if it is text, and otherwise as ids are spelled on every engine."""
    column = plain(column)
    return column.cast(pa.string()) if is_text(column) else ids.as_text(column)


def further_columns(table: Table) -> list[str]:
    """List the columns that can be handed on. One without a heading is a row number, or follows a last comma."""
    return [name for name in table.plain_columns() if name not in table.blank_headings]


@dataclass(frozen=True, eq=False)
class Others:
    """A line for each place. `texts` holds text or None, and the columns in `numeric` were stored as numbers."""

    texts: pd.DataFrame
    numeric: frozenset[str] = frozenset()

    @staticmethod
    def of_list(table: Table) -> "Others | None":
        """Read the plain columns of a small table. A `centers.csv` loses what it says of its own plan."""
        is_ours = is_centers_file(table.columns)
        kept = [name for name in further_columns(table) if not (is_ours and is_our_heading(name))]
        if table.is_array or not kept:
            return None
        texts = {}
        for name in kept:
            parts: list[Any] = table.fold(Columns((name,)), lambda batch: [as_written(batch[0])], add, [])
            text = pa.concat_arrays(parts)
            texts[name] = (restored(text) if is_ours and table.is_text else text).to_numpy(zero_copy_only=False)
        return Others(pd.DataFrame(texts, dtype=object), frozenset(filter(table.stores_numbers, kept)))

    def take(self, rows: np.ndarray) -> "Others":
        """Return these lines, and an empty one for each position that is not in the list."""
        return Others(self.texts.reindex(rows).reset_index(drop=True), self.numeric)

    def filled_from(self, other: "Others") -> "Others":
        """Add the columns of `other`, and take its values wherever these have none."""
        texts = self.texts.reindex(columns=list(dict.fromkeys([*other.texts, *self.texts]))).astype(object)
        texts = texts.where(texts.notna(), other.texts.reindex(columns=texts.columns).astype(object))
        has_text = {name for each in (self, other) for name in each.texts if name not in each.numeric}
        return Others(texts, (self.numeric | other.numeric) - has_text)

    @property
    def id_name(self) -> str | None:
        """The first column that has a usual name for ids, whatever its case and punctuation."""
        present = {names.bare(name): name for name in reversed(self.texts.columns)}
        return next((present[key] for key in map(names.bare, ID_NAMES) if key in present), None)

    def labels(self, ids: Sequence[str | None], group: str | None = None) -> list[str | None]:
        """Return what to call each place in a report: by a column of names, or else its id, or else any that it has.

        The column of the `group` names many places at once, and so is passed over.
        """
        own = [name for name in self.texts if group is None or names.folded(name) != names.folded(group)]
        named = [name for name in own if "name" in names.words_of(name)]
        named.sort(key=lambda name: -self.texts[name].nunique())  # a clinic's own name, and not that of its county
        choices = [*(self.texts[name] for name in named), ids, *([self.texts[self.id_name]] if self.id_name else [])]
        return [
            next((text for text in line if isinstance(text, str) and text), None) for line in zip(*choices, strict=True)
        ]

    def frame(self, wanted: Sequence[str]) -> pd.DataFrame:
        """Return the `wanted` columns, with numbers as numbers again."""
        frame = self.texts[list(wanted)].copy()
        for name in self.numeric.intersection(wanted):
            if not frame[name].isin(["true", "false"]).any():
                frame[name] = pd.to_numeric(frame[name], errors="coerce", dtype_backend="numpy_nullable")
        return frame
