"""Finding the ids and the coordinates in a list of sites or centers, which need not be named as those of the rows."""

from collections.abc import Sequence
from typing import NamedTuple

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.rows import Inputs, axes_of, read_in, with_geometry
from spark_fair.inputs.tables.frames.table import Table
from spark_fair.inputs.tables.values import crs, names
from spark_fair.inputs.tables.values.spatial import CENTROID
from spark_fair.storage.centers_file import headings_of, is_centers_file


class Coordinates(NamedTuple):
    """The `features` to read from `table`. `are_degrees` is what a CRS or their names say, and None if nothing does."""

    table: Table
    features: tuple[str, ...]
    are_degrees: bool | None = None
    is_turned: bool = False  # They are read as x and y, and the rows have the latitude first.
    stated: str | None = None  # They are x and y in this CRS, which is not the one in which the rows are measured.


def id_column(table: Table, inputs: Inputs, named: str | None, usual: Sequence[str]) -> str | None:
    """Find the column of ids: the one `named`, or else the one called as in the input, or else a `usual` one."""
    if named is not None:
        return table.label_column(_as_written(table, named) or named, "id")
    present = {names.bare(name): name for name in reversed(table.columns)}
    for name in filter(None, (inputs.columns.id, *usual)):
        found = _as_written(table, name) or (name if name in table.columns else present.get(names.bare(name)))
        if found is not None:
            return table.label_column(found, "id")
    if inputs.metric == "precomputed" and len(table.columns) == 1:
        return table.label_column(table.columns[0], "id")
    return None


def coordinates_in(table: Table, inputs: Inputs, features: tuple[str, ...], metric: str) -> Coordinates | None:
    """Find the list's columns for the input's `features`, or return None if it has no coordinates.

    They are, in this order: those that the user named for lists; those of the same names; a geometry; and, for
    rows on the earth, a latitude and a longitude under any usual names.
    """
    named = inputs.site_coordinates
    target = crs.DEGREES if metric == "haversine" else inputs.crs
    if named and all(map(table.has, named)):
        return _as_named(table, named, features, metric, target)
    if table.is_array:
        return Coordinates(table, tuple(table.columns))
    if written := _features_as_written(table, features):
        return Coordinates(table, written)

    point = features[0].rpartition(".")[0] if inputs.columns.point else None
    has_features = all(name in table.columns for name in features)
    if len(features) == 2 and not has_features:
        table = with_geometry(table, point)
        if table.spatial:
            centroid = CENTROID if point == CENTROID and not table.has(point) else None
            return _of_geometry(table, centroid, features, metric, target)
    if all(map(table.has, features)) or (point is not None and table.has(point)):
        return Coordinates(table, features)
    if metric == "haversine" and (pair := _latitude_and_longitude(table)):
        return Coordinates(table, pair, are_degrees=True)
    if target and (pair := _latitude_and_longitude(table)) and all(map(names.axis_of, pair)):
        return Coordinates(table, pair[::-1], stated=crs.DEGREES)
    if any(map(table.has, features)):
        raise no_coordinates(table, features)
    return None


def coordinates_on_own_plane(table: Table, inputs: Inputs) -> Coordinates | None:
    """Find an x and a y without a CRS, in a list beside rows that were converted from a plane."""
    spatial = inputs.spatial
    if not (spatial and spatial.target and crs.plane_of(spatial.stated)) or (table.spatial and table.spatial.stated):
        return None
    found = coordinates_in(table, inputs, axes_of(inputs.columns.features[0].rpartition(".")[0], "plane"), "euclidean")
    if found is None and (pair := _latitude_and_longitude(table)):
        found = Coordinates(table, pair[::-1])
    return None if found is None or found.stated else found._replace(stated=spatial.stated)


def no_coordinates(table: Table, features: Sequence[str]) -> InputError:
    """Make the error for a list that lacks the coordinates of the input."""
    try:
        for name in features:
            table.find(name)
    except InputError as error:
        return InputError(f"{error} If its coordinates have other names, give them with {spelled('site_coordinates')}.")
    return InputError(f"Name the columns of the coordinates with {spelled('site_coordinates')}.")


def _as_named(
    table: Table, named: tuple[str, ...], features: tuple[str, ...], metric: str, target: str | None
) -> Coordinates:
    """Take the columns that the user named. One column for two coordinates holds points."""
    if len(named) == 1 and len(features) == 2 and not table.is_vector(table.find(named[0])):
        table = with_geometry(table, point := table.find(named[0]))
        if table.spatial and table.spatial.column == point:
            return _of_geometry(table, None, features, metric, target)
        return Coordinates(table, axes_of(point, metric))
    if len(named) != len(features) and 1 not in (len(named), len(features)):
        raise InputError(
            f"{spelled('site_coordinates')} names {len(named)} columns, and the rows have {len(features)}."
        )
    axes = [names.axis_of(name) for name in named]
    wanted = ["lat", "lon"] if metric == "haversine" else [names.axis_of(name, loosely=True) for name in features]
    if set(axes) != {"lat", "lon"}:
        return Coordinates(table, named)
    if target and metric != "haversine":
        return Coordinates(table, named[::-1] if axes[0] == "lat" else named, stated=crs.DEGREES)
    return Coordinates(table, named[::-1] if axes == wanted[::-1] else named, are_degrees=True)


def _of_geometry(
    table: Table, point: str | None, features: tuple[str, ...], metric: str, target: str | None
) -> Coordinates:
    if target and table.spatial and table.spatial.stated:
        table = read_in(table, target, "The places of a list")
    spatial = table.spatial
    assert spatial is not None
    are_degrees = None if spatial.stated is None else spatial.plane is None
    has_latitude_first = [names.axis_of(name, loosely=True) for name in features] == ["lat", "lon"]
    is_turned = metric != "haversine" and has_latitude_first
    return Coordinates(table, axes_of(point or spatial.column, metric), are_degrees, is_turned)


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


def _as_written(table: Table, name: str) -> str | None:
    """Return the heading under which `centers.csv` has written a column of the input, if `table` is such a file."""
    if not is_centers_file(table.columns):
        return None
    return next((heading for heading in headings_of(name) if heading in table.columns), None)


def _features_as_written(table: Table, features: tuple[str, ...]) -> tuple[str, ...] | None:
    """Return the headings of the features in a `centers.csv`, where a vector `v` has become `v_0`, `v_1`, ..."""
    found = [_as_written(table, name) for name in features]
    if found == [None]:
        found = []
        while heading := _as_written(table, f"{features[0]}_{len(found)}"):
            found.append(heading)
    return tuple(map(str, found)) if found and None not in found else None
