"""Reading a list of sites or centers, whose ids and coordinates need not be named as those of the rows."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from operator import add
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.places.lists import ID_NAMES, Listed, Others
from spark_fair.inputs.places.same_places import in_crs_of
from spark_fair.inputs.rows import Inputs, axes_of, read_in, with_geometry
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import crs, ids, names
from spark_fair.inputs.values.spatial import CENTROID
from spark_fair.inputs.values.tally import Tally, examples
from spark_fair.settings import MAX_K, MAX_SITES, Columns
from spark_fair.storage.centers_file import headings_of, is_centers_file, restored

_MOST_DEGREES = 360


class _Coordinates(NamedTuple):
    """The `features` to read from `table`. `are_degrees` is what a CRS or their names say, and None if nothing does."""

    table: Table
    features: tuple[str, ...]
    are_degrees: bool | None = None
    is_turned: bool = False  # They are read as x and y, and the rows have the latitude first.
    stated: str | None = None  # They are x and y in this CRS, which is not the one in which the rows are measured.


def _id_column(table: Table, inputs: Inputs, named: str | None, usual: Sequence[str]) -> str | None:
    """Find the column of ids: the one `named`, or else the one called as in the input, or else a `usual` one."""
    if named is not None:
        return table.label_column(_heading_written(table, named) or named, "id")
    present = names.by_bare(table.columns)
    for name in filter(None, (inputs.columns.id, *usual)):
        found = _heading_written(table, name) or (name if name in table.columns else present.get(names.bare(name)))
        if found is not None:
            return table.label_column(found, "id")
    if inputs.metric == "precomputed" and len(table.columns) == 1:
        return table.label_column(table.columns[0], "id")
    return None


def _coordinates_in(table: Table, inputs: Inputs, features: tuple[str, ...], metric: str) -> _Coordinates | None:
    """Find the list's columns for the input's `features`, or return None if it has no coordinates.

    They are, in this order: those that the user named for lists; those of the same names; a geometry; and, for
    rows on the earth, a latitude and a longitude under any usual names.
    """
    named = inputs.site_coordinates
    target = crs.DEGREES if metric == "haversine" else inputs.crs
    if named and all(map(table.has, named)):
        return _as_named(table, named, features, metric, target)
    if table.is_array:
        return _Coordinates(table, tuple(table.columns))
    if written := _features_as_written(table, features):
        return _Coordinates(table, written)

    point = features[0].rpartition(".")[0] if inputs.columns.point else None
    has_features = all(name in table.columns for name in features)
    if len(features) == 2 and not has_features:
        table = with_geometry(table, point)
        if table.spatial:
            centroid = CENTROID if point == CENTROID and not table.has(point) else None
            return _of_geometry(table, centroid, features, metric, target)
    if all(map(table.has, features)) or (point is not None and table.has(point)):
        return _Coordinates(table, features)
    if metric == "haversine" and (pair := _latitude_and_longitude(table)):
        return _Coordinates(table, pair, are_degrees=True)
    if target and (pair := _latitude_and_longitude(table)) and all(map(names.axis_of, pair)):
        return _Coordinates(table, pair[::-1], stated=crs.DEGREES)
    if any(map(table.has, features)):
        raise _no_coordinates(table, features)
    return None


def _coordinates_on_own_plane(table: Table, inputs: Inputs) -> _Coordinates | None:
    """Find an x and a y without a CRS, in a list beside rows that were converted from a plane."""
    spatial = inputs.spatial
    if not (spatial and spatial.target and crs.plane_of(spatial.stated)) or (table.spatial and table.spatial.stated):
        return None
    found = _coordinates_in(table, inputs, axes_of(inputs.columns.features[0].rpartition(".")[0], "plane"), "euclidean")
    if found is None and (pair := _latitude_and_longitude(table)):
        found = _Coordinates(table, pair[::-1])
    return None if found is None or found.stated else found._replace(stated=spatial.stated)


def _no_coordinates(table: Table, features: Sequence[str]) -> InputError:
    """Make the error for a list that lacks the coordinates of the input."""
    try:
        for name in features:
            table.find(name)
    except InputError as error:
        return InputError(f"{error} If its coordinates have other names, give them with {spelled('site_coordinates')}.")
    return InputError(f"Name the columns of the coordinates with {spelled('site_coordinates')}.")


def _as_named(
    table: Table, named: tuple[str, ...], features: tuple[str, ...], metric: str, target: str | None
) -> _Coordinates:
    """Take the columns that the user named. One column for two coordinates holds points."""
    if len(named) == 1 and len(features) == 2 and not table.is_vector(table.find(named[0])):
        table = with_geometry(table, point := table.find(named[0]))
        if table.spatial and table.spatial.column == point:
            return _of_geometry(table, None, features, metric, target)
        return _Coordinates(table, axes_of(point, metric))
    if len(named) != len(features) and 1 not in (len(named), len(features)):
        raise InputError(
            f"{spelled('site_coordinates')} names {len(named)} columns, and the rows have {len(features)}."
        )
    axes = [names.axis_of(name) for name in named]
    wanted = ["lat", "lon"] if metric == "haversine" else [names.axis_of(name, loosely=True) for name in features]
    if set(axes) != {"lat", "lon"}:
        return _Coordinates(table, named)
    if target and metric != "haversine":
        return _Coordinates(table, named[::-1] if axes[0] == "lat" else named, stated=crs.DEGREES)
    return _Coordinates(table, named[::-1] if axes == wanted[::-1] else named, are_degrees=True)


def _of_geometry(
    table: Table, point: str | None, features: tuple[str, ...], metric: str, target: str | None
) -> _Coordinates:
    if target and table.spatial and table.spatial.stated:
        table = read_in(table, target, "The places of a list")
    spatial = table.spatial
    assert spatial is not None
    are_degrees = None if spatial.stated is None else spatial.plane is None
    has_latitude_first = [names.axis_of(name, loosely=True) for name in features] == ["lat", "lon"]
    is_turned = metric != "haversine" and has_latitude_first
    return _Coordinates(table, axes_of(point or spatial.column, metric), are_degrees, is_turned)


def _latitude_and_longitude(table: Table) -> tuple[str, ...] | None:
    """Return the one latitude and the one longitude among the columns. Failing those, y and x will do."""
    for loosely in (False, True):
        found = [
            [name for name in table.columns if names.axis_of(name, loosely=loosely) == axis] for axis in ("lat", "lon")
        ]
        if all(len(each) == 1 for each in found):
            return tuple(each[0] for each in found)
        if all(found):
            raise InputError(
                f"There are several columns of degrees: {names.listed(found[0] + found[1])}. "
                f"Name the latitude and the longitude with {spelled('site_coordinates')}."
            )
    return None


def _heading_written(table: Table, name: str) -> str | None:
    """Return the heading under which `centers.csv` has written a column of the input, if `table` is such a file."""
    if not is_centers_file(table.columns):
        return None
    return next((heading for heading in headings_of(name) if heading in table.columns), None)


def _features_as_written(table: Table, features: tuple[str, ...]) -> tuple[str, ...] | None:
    """Return the headings of the features in a `centers.csv`, where a vector `v` has become `v_0`, `v_1`, ..."""
    found = [_heading_written(table, name) for name in features]
    if found == [None]:
        found = []
        while heading := _heading_written(table, f"{features[0]}_{len(found)}"):
            found.append(heading)
    return tuple(map(str, found)) if found and None not in found else None


def read_sites(table: Table, inputs: Inputs, id_name: str | None) -> Listed:
    """Read the places where a center may stand."""
    return _read(table, inputs, _id_column(table, inputs, id_name, ID_NAMES), MAX_SITES, None)


def read_centers(table: Table, inputs: Inputs, sites: Listed | None = None, id_name: str | None = None) -> Listed:
    """Read fixed, audited or today's centers. `table` has their coordinates, or only the ids of rows or `sites`."""
    usual = [name for name in (id_name, sites.id_name if sites else None) if name]
    if inputs.metric == "precomputed":
        usual += ID_NAMES
    named = id_name if id_name is not None and table.has(id_name) else None
    return _read(table, inputs, _id_column(table, inputs, named, usual), MAX_K, sites)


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
    found = _on_own_plane(table, inputs) or _coordinates_in(table, inputs, features, inputs.metric)
    text = None if id_name is None else table.texts(id_name)
    if text is not None and table.is_text and (found is None or is_centers_file(table.columns)):
        text = restored(text)
    if found is not None:
        if found.stated:
            points = in_crs_of(inputs, _points(found, "euclidean"), found.stated, "The places of a list")
            return Listed(
                points, text, id_name, are_degrees=inputs.metric == "haversine", has_named_coordinates=is_named
            )
        points = _points(found, inputs.metric)
        return Listed(
            points,
            text,
            id_name,
            are_degrees=found.are_degrees,
            is_array=table.is_array,
            has_named_coordinates=is_named,
        )

    if id_name is not None:
        as_numbers = table.stores_numbers(id_name)
        if sites is not None and sites.ids is not None:
            rows = ids.places_of(sites.ids, text, as_numbers=as_numbers)
            return Listed(single_points(text, rows[rows >= 0], sites.points[rows >= 0], "site"), text, id_name)
        if inputs.columns.id is not None:
            return Listed(points_named(inputs.table, inputs.columns, inputs.metric, text, as_numbers), text, id_name)
    raise _no_coordinates(table, inputs.site_coordinates or features)


def _on_own_plane(table: Table, inputs: Inputs) -> _Coordinates | None:
    """Return the coordinates of a list that has no CRS and cannot be degrees, and so shares the plane of the rows."""
    with suppress(InputError):  # The list is then read as the rows are measured, and refused in those terms.
        found = _coordinates_on_own_plane(table, inputs)
        if found and np.abs(_points(found, "euclidean")).max() > _MOST_DEGREES:
            return found
    return None


def _read_ids(table: Table, inputs: Inputs, matrix: MatrixTable, id_name: str | None) -> Listed:
    """Read a list under a matrix, where its ids name the sites and its coordinates only draw them."""
    if id_name is None:
        raise InputError(
            f"Name the column of ids with {spelled('site_id')}. The columns are {names.listed(table.columns)}."
        )
    text = table.texts(id_name)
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
        found = _coordinates_in(table, inputs, places, "haversine")
        return None if found is None else _points(found, "haversine")
    except InputError:
        if all(map(table.has, inputs.site_coordinates or places)):
            raise
        return None


def _points(found: _Coordinates, metric: str) -> np.ndarray:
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
