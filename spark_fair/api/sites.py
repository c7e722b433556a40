"""The rules for lists of places from outside the input: the allowed sites, fixed centers, and centers to audit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import add
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.api.inputs import Inputs, axes_of
from spark_fair.core.model import Model
from spark_fair.core.settings import MAX_K, MAX_SITES, Columns
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.pipeline.nearest_center import keys_of
from spark_fair.pipeline.row_ids import Names, points_named, single_points
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.table import MatrixTable
from spark_fair.tables.values import ids, names
from spark_fair.tables.values.tally import Tally

_ID_NAMES = "id", "site_id", "site", "name"
_LEFT_BY_CSV = r"^'([\t\r\n]|\s*[=+\-@＝＋－＠])"  # the apostrophe that `centers.csv` puts before a formula


@dataclass(frozen=True, eq=False)
class Listed:
    """A list of sites or centers. `points` are as a `Model` holds centers.

    Under a matrix of distances, `places` say where to draw them.
    """

    points: np.ndarray
    ids: pa.Array | None = None
    id_name: str | None = None
    places: np.ndarray | None = None

    def rows_at(self, points: np.ndarray) -> np.ndarray:
        """The row of the list at each point, or -1. Of several, it is the one whose id sorts first."""
        order = np.arange(len(self.points))
        if self.ids is not None:
            order = pc.sort_indices(self.ids).to_numpy().astype(np.int64)
        keys, firsts = np.unique(keys_of(self.points[order]), return_index=True)
        wanted = keys_of(points)
        at = np.searchsorted(keys, wanted) % len(keys)
        return np.where(keys[at] == wanted, order[firsts[at]], -1)


@dataclass(frozen=True, eq=False)
class Siting:
    """The `sites` where a center may stand, and the centers that are `fixed`, or audited."""

    sites: Listed | None = None
    fixed: Listed | None = None

    @property
    def points(self) -> dict[str, Any]:
        """The keywords `sites` and `fixed`, as the pipeline takes them."""
        return {name: None if listed is None else listed.points for name, listed in vars(self).items()}

    def limit(self, inputs: Inputs) -> Inputs:
        """Under a matrix of distances, make the rows that reach none of these sites and centers unusable."""
        if not isinstance(inputs.table, MatrixTable) or self.sites is None:
            return inputs
        return replace(inputs, table=inputs.table.limited_to(np.vstack([listed.points for listed in self._lists])))

    def id_name(self, inputs: Inputs) -> str | None:
        """The heading of the centers' ids, if they have any."""
        if inputs.columns.id:
            return inputs.columns.id
        if self.sites and self.sites.id_name:
            return self.sites.id_name
        return "site" if inputs.metric == "precomputed" else None

    def ids(self, inputs: Inputs, model: Model, found: Names) -> list[str | None]:
        """For each center, the id in the lists, or else in the table of distances, or else that of the row there.

        Where the table stores numbers, the row has the spelling that the user knows.
        """
        named = found.ids(keys_of(model.centers))
        if isinstance(inputs.table, MatrixTable):
            spellings = named if inputs.table.sites_are_numbers else [None] * len(named)
            named = [row or site for row, site in zip(spellings, model.site_ids or (), strict=True)]
        for listed in self._lists:
            if listed.ids is not None:
                rows = listed.rows_at(model.centers)
                own = listed.ids.take(pa.array(rows, mask=rows < 0)).to_pylist()
                named = [other if first is None else first for first, other in zip(own, named, strict=True)]
        return named

    def places(self, model: Model, found: Names) -> tuple[np.ndarray, np.ndarray]:
        """Where to draw the centers, with NaN for any that cannot be placed, and the unused sites."""
        sites = self.sites
        unused = None if sites is None else ~np.isin(keys_of(sites.points), keys_of(model.centers))
        if model.has_coordinates:
            return model.centers, model.centers[:0] if sites is None else sites.points[unused]
        rows_there = found.at(keys_of(model.centers))
        centers = np.array([row.place if row and row.place else (np.nan, np.nan) for row in rows_there])
        for listed in self._lists:
            if listed.places is not None:
                rows = listed.rows_at(model.centers)
                centers[rows >= 0] = listed.places[rows[rows >= 0]]
        return centers, centers[:0] if sites is None or sites.places is None else sites.places[unused]

    @property
    def _lists(self) -> list[Listed]:
        return [listed for listed in (self.sites, self.fixed) if listed is not None]


def read_sites(table: Table, inputs: Inputs, id_name: str | None) -> Listed:
    """Read the places where a center may stand."""
    return _read(table, inputs, _id_column(table, inputs, id_name, _ID_NAMES), MAX_SITES, None)


def read_centers(table: Table, inputs: Inputs, sites: Listed | None = None, id_name: str | None = None) -> Listed:
    """Read fixed centers, or those of an audit. `table` has their coordinates, or only the ids of rows or `sites`."""
    id_name = id_name if id_name is not None and table.has(id_name) else None
    usual = [sites.id_name] if sites and sites.id_name else []
    if inputs.metric == "precomputed":
        usual += _ID_NAMES
    return _read(table, inputs, _id_column(table, inputs, id_name, usual), MAX_K, sites)


def _read(table: Table, inputs: Inputs, id_name: str | None, most: int, sites: Listed | None) -> Listed:
    if not 1 <= (count := table.count()) <= most:
        raise InputError(f"There must be 1 to {most:,} rows, and there are {count:,}.")
    table = table.collected()
    text = None if id_name is None else _ids(table, id_name)
    as_numbers = id_name is not None and table.stores_numbers(id_name)
    if isinstance(matrix_table := inputs.table, MatrixTable):
        if text is None:
            raise InputError(
                f"Name the column of ids with {spelled('site_id')}. The columns are {names.listed(table.columns)}."
            )
        places = matrix_table.matrix.places
        points = matrix_table.site_numbers(text, as_numbers, "ids")[:, None].astype(np.float64)
        drawn = _points(table, Columns(places), "haversine") if places and all(map(table.has, places)) else None
        return Listed(points, None if as_numbers else text, id_name, drawn)

    features = inputs.columns.features
    if table.is_array:
        features = tuple(table.columns)
    elif table.spatial and len(features) == 2 and not all(name in table.columns for name in features):
        plane = inputs.table.plane(inputs.columns)
        table.spatial.check_like(plane.plane if plane else None, inputs.metric, "the input")
        features = axes_of(table.spatial.column, inputs.metric)
    elif text is not None and not any(map(table.has, (*features, inputs.columns.point or features[0]))):
        if sites is not None and sites.ids is not None:
            rows = ids.places_of(sites.ids, text, as_numbers=as_numbers)
            return Listed(single_points(text, rows[rows >= 0], sites.points[rows >= 0], "site"), text, id_name)
        if inputs.columns.id is not None:
            return Listed(points_named(inputs.table, inputs.columns, inputs.metric, text, as_numbers), text, id_name)
    return Listed(_points(table, Columns(features), inputs.metric), text, id_name)


def _id_column(table: Table, inputs: Inputs, named: str | None, usual: Sequence[str]) -> str | None:
    """Find the column of ids: the one `named`, or else the one called as in the input, or else a `usual` one."""
    if named is not None:
        return table.label_column(named, "id")
    present = {names.folded(name): name for name in table.columns}
    found = [present[key] for name in (inputs.columns.id, *usual) if name and (key := names.folded(name)) in present]
    if not found and inputs.metric == "precomputed" and len(table.columns) == 1:
        found = table.columns
    return table.label_column(found[0], "id") if found else None


def _ids(table: Table, name: str) -> pa.Array:
    parts: list[Any] = table.fold(Columns((name,)), lambda batch: [ids.as_text(batch[0])], add, [])
    return pc.replace_substring_regex(pa.concat_arrays(parts), _LEFT_BY_CSV, r"\1")


def _points(table: Table, columns: Columns, metric: str) -> np.ndarray:
    decoder = table.decoder(columns := table.resolve(columns), metric)
    batches: list[Any] = table.fold(columns, lambda batch: [decoder(batch)], add, [])
    sum((numbers.tally for numbers in batches), Tally()).check_rows(None)
    return np.vstack([numbers.points for numbers in batches if len(numbers.points)])
