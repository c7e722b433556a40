"""Reading a list of sites or centers, in the coordinates or under the ids that the rows have."""

from contextlib import suppress
from dataclasses import replace
from operator import add
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.places.others import ID_NAMES, Others
from spark_fair.inputs.places.same_places import in_crs_of
from spark_fair.inputs.places.site_columns import (
    Coordinates,
    coordinates_in,
    coordinates_on_own_plane,
    id_column,
    no_coordinates,
)
from spark_fair.inputs.places.sites import Listed
from spark_fair.inputs.rows import Inputs
from spark_fair.inputs.tables.frames.table import Table
from spark_fair.inputs.tables.matrix.table import MatrixTable
from spark_fair.inputs.tables.values import ids, names
from spark_fair.inputs.tables.values.tally import Tally, examples
from spark_fair.settings import MAX_K, MAX_SITES, Columns
from spark_fair.storage.centers_file import is_centers_file, restored

_MOST_DEGREES = 360


def read_sites(table: Table, inputs: Inputs, id_name: str | None) -> Listed:
    """Read the places where a center may stand."""
    return _read(table, inputs, id_column(table, inputs, id_name, ID_NAMES), MAX_SITES, None)


def read_centers(table: Table, inputs: Inputs, sites: Listed | None = None, id_name: str | None = None) -> Listed:
    """Read fixed, audited or today's centers. `table` has their coordinates, or only the ids of rows or `sites`."""
    usual = [name for name in (id_name, sites.id_name if sites else None) if name]
    if inputs.metric == "precomputed":
        usual += ID_NAMES
    named = id_name if id_name is not None and table.has(id_name) else None
    return _read(table, inputs, id_column(table, inputs, named, usual), MAX_K, sites)


def _read(table: Table, inputs: Inputs, id_name: str | None, most: int, sites: Listed | None) -> Listed:
    if not 1 <= (count := table.count()) <= most:
        raise InputError(f"There must be 1 to {most:,} rows, and there are {count:,}.")
    table = table.collected()
    return replace(_read_places(table, inputs, id_name, sites), others=Others.of_list(table))


def _read_places(table: Table, inputs: Inputs, id_name: str | None, sites: Listed | None) -> Listed:
    is_named = bool(inputs.site_coordinates) and all(map(table.has, inputs.site_coordinates or ()))
    if isinstance(inputs.table, MatrixTable):
        return replace(_read_ids(table, inputs, inputs.table, id_name), has_named_coordinates=is_named)

    features = inputs.columns.features
    found = _on_own_plane(table, inputs) or coordinates_in(table, inputs, features, inputs.metric)
    text = None if id_name is None else _ids(table, id_name)
    if text is not None and table.is_text and (found is None or is_centers_file(table.columns)):
        text = restored(text)
    if found is not None:
        if found.stated:
            points = in_crs_of(inputs, _points(found, "euclidean"), found.stated, "The places of a list")
            return Listed(points, text, id_name, None, inputs.metric == "haversine", False, is_named)
        points = _points(found, inputs.metric)
        return Listed(points, text, id_name, None, found.are_degrees, table.is_array, is_named)

    if id_name is not None:
        as_numbers = table.stores_numbers(id_name)
        if sites is not None and sites.ids is not None:
            rows = ids.places_of(sites.ids, text, as_numbers=as_numbers)
            return Listed(single_points(text, rows[rows >= 0], sites.points[rows >= 0], "site"), text, id_name)
        if inputs.columns.id is not None:
            return Listed(points_named(inputs.table, inputs.columns, inputs.metric, text, as_numbers), text, id_name)
    raise no_coordinates(table, inputs.site_coordinates or features)


def _on_own_plane(table: Table, inputs: Inputs) -> Coordinates | None:
    """Return the coordinates of a list that has no CRS and cannot be degrees, and so shares the plane of the rows."""
    with suppress(InputError):  # The list is then read as the rows are measured, and refused in those terms.
        found = coordinates_on_own_plane(table, inputs)
        if found and np.abs(_points(found, "euclidean")).max() > _MOST_DEGREES:
            return found
    return None


def _read_ids(table: Table, inputs: Inputs, matrix: MatrixTable, id_name: str | None) -> Listed:
    """Read a list under a matrix, where its ids name the sites and its coordinates only draw them."""
    if id_name is None:
        raise InputError(
            f"Name the column of ids with {spelled('site_id')}. The columns are {names.listed(table.columns)}."
        )
    text = _ids(table, id_name)
    as_numbers = table.stores_numbers(id_name)
    if table.is_text:  # An apostrophe before a formula may be ours or the user's own, and the matrix settles it.
        first, second = (restored(text), text) if is_centers_file(table.columns) else (text, restored(text))
        text = pc.if_else(matrix.site_numbers(first, as_numbers) >= 0, first, second)
    points = matrix.site_numbers(text, as_numbers, "ids")[:, None].astype(np.float64)
    return Listed(points, None if as_numbers else text, id_name, _places(table, inputs, matrix.matrix.places))


def _places(table: Table, inputs: Inputs, places: tuple[str, ...]) -> np.ndarray | None:
    """Return where to draw the list, or None. A fault stops the run only in columns that the user has named."""
    if not places or table.is_array:
        return None
    try:
        found = coordinates_in(table, inputs, places, "haversine")
        return None if found is None else _points(found, "haversine")
    except InputError:
        if all(map(table.has, inputs.site_coordinates or places)):
            raise
        return None


def _ids(table: Table, name: str) -> pa.Array:
    parts: list[Any] = table.fold(Columns((name,)), lambda batch: [ids.as_text(batch[0])], add, [])
    return pa.concat_arrays(parts)


def _points(found: Coordinates, metric: str) -> np.ndarray:
    table = found.table
    columns = table.resolve(Columns(found.features))
    decoder = table.decoder(columns, metric)
    batches: list[Any] = table.fold(columns, lambda batch: [decoder(batch)], add, [])
    sum((numbers.tally for numbers in batches), Tally()).check_rows(None)
    points = np.vstack([numbers.points for numbers in batches if len(numbers.points)])
    return np.ascontiguousarray(points[:, ::-1]) if found.is_turned else points


def points_named(table: Table, columns: Columns, metric: str, text: pa.Array, as_numbers: bool) -> np.ndarray:
    """Find the coordinates of the rows with the ids in `text`, in one pass."""
    decoder = table.decoder(columns, metric)
    name = str(columns.id)
    as_numbers = as_numbers or table.stores_numbers(name)

    def find(batch: pa.RecordBatch) -> np.ndarray:
        numbers = decoder(batch)
        rows = ids.places_of(ids.as_text(batch.columns[-1]).filter(numbers.valid), text, as_numbers=as_numbers)
        return np.column_stack([rows, numbers.points])[rows >= 0]

    def merge(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Keep at most two places for each id, which is enough to refuse it."""
        found = np.unique(np.vstack([part for part in (left, right) if len(part)] or [left]), axis=0)
        return found[np.arange(len(found)) < np.searchsorted(found[:, 0], found[:, 0]) + 2]

    found = table.fold(columns, find, merge, np.empty((0, 1)), [name])
    return single_points(text, found[:, 0].astype(np.int64), found[:, 1:], "usable row")


def single_points(text: pa.Array, owners: np.ndarray, points: np.ndarray, what: str) -> np.ndarray:
    """Return the one point of each id in `text`, or refuse. `owners` holds the position in `text` of each point."""
    firsts = pc.index_in(text, text).to_numpy()
    counts = np.bincount(owners, minlength=len(text))[firsts]
    for is_bad, fault in ((counts == 0, f"no {what}"), (counts > 1, f"more than one {what}")):
        if is_bad.any():
            raise InputError(
                f"{is_bad.sum():,} of the {len(text):,} match {fault}, such as {examples(text.filter(is_bad))}."
            )
    order = np.argsort(owners)
    return points[order[np.searchsorted(owners, firsts, sorter=order)]]
