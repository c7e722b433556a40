"""Lists of places from outside the input, such as sites and fixed centers, with the columns that they hand on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.assignment import keys_of
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.doubting import Places
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.rows import Inputs
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import ids, names
from spark_fair.inputs.values.decoding import is_text, plain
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
        if is_ours and ("load", "capacity") in pairwise(kept):
            kept.remove("load")
        if table.is_array or not kept:
            return None
        texts = {}
        for name in kept:
            text = table.texts(name, as_written)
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
        present = names.by_bare(self.texts.columns)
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


@dataclass(frozen=True, eq=False)
class Listed:
    """A list of sites or centers. `points` are as a `Model` holds centers.

    Under a matrix of distances, `places` say where to draw them. `are_degrees` is what a CRS or the names of the
    coordinates say, if anything. A list that `is_array` had no names, and one that `has_named_coordinates` had those
    of the setting `site_coordinates`. `others` holds the list's further columns. `limits`, (places, 2), holds the most
    and the least load that it states, with NaN for a blank. `has_limits` tells which of those two columns it has.
    """

    points: np.ndarray
    ids: pa.Array | None = None
    id_name: str | None = None
    places: np.ndarray | None = None
    are_degrees: bool | None = None
    is_array: bool = False
    has_named_coordinates: bool = False
    others: Others | None = None
    limits: np.ndarray | None = None
    has_limits: tuple[bool, ...] = (False, False)

    def with_usual_ids(self) -> "Listed":
        """Return the list with ids from a column of a usual name, if it has none yet and has such a column."""
        name = None if self.ids is not None or self.others is None else self.others.id_name
        if self.others is None or name is None:
            return self
        return replace(self, ids=pa.array(self.others.texts[name], pa.string(), from_pandas=True), id_name=name)

    def distinct(self) -> np.ndarray:
        """Return each point once, in the order of the list."""
        return self.points[np.sort(np.unique(keys_of(self.points), return_index=True)[1])]

    def rows_at(self, points: np.ndarray) -> np.ndarray:
        """The row of the list at each point, or -1. Of several, that of the largest capacity, then of the first id."""
        order = np.arange(len(self.points))
        if self.ids is not None:
            order = pc.sort_indices(self.ids).to_numpy().astype(np.int64)
        if self.limits is not None:
            order = order[np.argsort(-self.limits[order, 0], kind="stable")]
        keys, firsts = np.unique(keys_of(self.points[order]), return_index=True)
        wanted = keys_of(points)
        at = np.searchsorted(keys, wanted) % len(keys)
        return np.where(keys[at] == wanted, order[firsts[at]], -1)


@dataclass(frozen=True, eq=False)
class Siting:
    """The `sites` where a center may stand, the centers that are `fixed` or audited, and those of `today`.

    A plan `changes_today` if only so many of its centers may be new. Today's places are then sites too.
    """

    sites: Listed | None = None
    fixed: Listed | None = None
    today: Listed | None = None
    is_audit: bool = False
    changes_today: bool = False

    @property
    def points(self) -> dict[str, Any]:
        """The keywords `sites`, `fixed` and `today`, as the solver takes them. Centers at one place count as one."""
        fixed = self.fixed and (self.fixed.points if self.is_audit else self.fixed.distinct())
        today = self.today.distinct() if self.today and self.changes_today else None
        return {"sites": self.sites and self.sites.points, "fixed": fixed, "today": today}

    def without_sites(self) -> "Siting":
        """Return the same centers, with every row or every destination as a site, and no other place."""
        return replace(self, sites=None, changes_today=False)

    @property
    def columns(self) -> list[str]:
        """The names of the plain columns of all the lists."""
        return [name for listed in self.lists if listed.others is not None for name in listed.others.texts]

    @property
    def beside_rows(self) -> list[Places]:
        """The lists, as the doubts about their coordinates take them."""
        named = {
            "sites": self.sites,
            "centers" if self.is_audit else "fixed centers": self.fixed,
            "centers to compare": None if self.today is self.fixed else self.today,
        }
        return [Places(what, each.points, each.are_degrees, each.is_array) for what, each in named.items() if each]

    def check_named(self, site_coordinates: tuple[str, ...] | None) -> None:
        """Refuse names of coordinates that no list has."""
        if site_coordinates and not any(listed.has_named_coordinates for listed in self.lists):
            raise InputError(
                f"{spelled('site_coordinates')} names {names.listed(site_coordinates)}, "
                "and no list of sites or centers has those columns."
            )

    def limit(self, inputs: Inputs) -> Inputs:
        """Under a matrix of distances, make the rows that reach none of these sites and centers unusable."""
        if not isinstance(inputs.table, MatrixTable) or self.sites is None:
            return inputs
        return replace(
            inputs,
            table=inputs.table.limited_to(np.vstack([points for points in self.points.values() if points is not None])),
        )

    def id_name(self, inputs: Inputs) -> str | None:
        """The heading of the centers' ids, if they have any."""
        if inputs.columns.id:
            return inputs.columns.id
        if self.sites and self.sites.id_name:
            return self.sites.id_name
        if self.is_audit and self.fixed and self.fixed.id_name:
            return self.fixed.id_name
        return "site" if inputs.metric == "precomputed" else None

    @property
    def lists(self) -> list[Listed]:
        """The lists, each of which has a say over those before it."""
        return [listed for listed in (self.today, self.sites, self.fixed) if listed is not None]
