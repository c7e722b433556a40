"""From a table and what the caller named to the columns that a run reads, and the metric."""

import copy
import unicodedata
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial

from spark_fair.api.coordinates import Reading
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns, Settings
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.tables.frames.table import AXES, Table
from spark_fair.tables.matrix import headings
from spark_fair.tables.matrix.pair_lists import PairList
from spark_fair.tables.matrix.table import MatrixTable
from spark_fair.tables.values import names, vectors
from spark_fair.tables.values.spatial import CENTROID, Spatial

_SHAPE_NAMES = ("geometry", "geom", "thegeom", "wkt", "wkbgeometry", "shape", "geo")  # where no metadata names one


@dataclass(frozen=True, eq=False)
class Inputs:
    """The rows of a run, with their resolved columns. Under the "precomputed" metric, `table` is a `MatrixTable`.

    `site_coordinates` are the names that the user gave for the coordinates in lists of sites and centers.
    """

    table: Table
    columns: Columns
    metric: str
    site_coordinates: tuple[str, ...] | None = None

    def held(self) -> AbstractContextManager[object]:
        """Within this, a long table of distances is joined to the rows only once."""
        return self.table.cached() if getattr(self.table, "pair_count", None) else nullcontext()


def inputs_of(
    table: Table,
    reading: Reading,
    distances: Table | None = None,
    *,
    model: Model | None = None,
    others: Sequence[str | None] = (),
    may_guess: bool = True,
) -> Inputs:
    """Find the columns and the metric. What was left open comes from the `model`, or else from the table's geometry.

    Failing that, the features are the column "features" or all but the weight, the id and `others`. Unless the caller
    `may_guess`, that is done only for an array or a table of distances.
    """
    if (
        model is not None
        and reading.metric is None
        and not (table.spatial and reading.features is None and model.has_coordinates)
    ):
        reading = replace(reading, metric=model.geometry.metric)
    if reading.metric == "precomputed":
        return _matrix_inputs(table, reading, distances, model, others)
    if reading.unreachable is not None:
        raise InputError(f"{spelled('unreachable')} is for a table of distances, and this run has coordinates.")
    point = reading.point
    if point is None and reading.features is None and model is not None:
        point = _point_of(model, table)
    features = reading.features
    metric = reading.metric
    if point is None and features is None and model is not None and _has_features_of(model, table):
        features = model.features
        metric = metric or model.geometry.metric
    if point is None and features is None and table.spatial:
        point = table.spatial.column
    if point is not None:
        is_centroid = point.lower() == CENTROID and not table.has(point)
        point = CENTROID if is_centroid else table.find(point)
        described = table.spatial is not None
        table = with_geometry(table, point)
        if is_centroid and table.spatial is None:
            raise InputError(
                f"{spelled('point', CENTROID)} needs a column of shapes called geometry, or a map file. "
                f"The columns are {names.listed(table.columns)}."
            )
        if described and table.spatial and (is_centroid or point == table.spatial.column):
            metric = table.spatial.metric(metric)
        metric = metric or "haversine"
        features = axes_of(point, metric)
    if features is None and not (may_guess or table.is_array):
        raise InputError("Name the coordinates: --features a,b,c, --lat COLUMN --lon COLUMN, or --point COLUMN.")
    columns = _resolved(table, features, reading, others)
    if model is not None and table.spatial and columns.point == table.spatial.column:
        table.spatial.check_like(model.crs, model.geometry.metric, "the model's centers")
    return Inputs(table, columns, metric or Settings.metric, reading.site_coordinates)


def with_geometry(table: Table, point: str | None) -> Table:
    """Return the table with the geometry column that `point` stands for as the one in use, with its own CRS.

    For centroids in a table that describes no geometry, that is a column with a usual name and no CRS.
    """
    spatial = table.spatial
    if spatial is not None and point is not None:
        spatial = spatial.preferring(point)
    elif point == CENTROID and not table.has(point):
        spatial = next((Spatial(name, None) for name in table.columns if names.bare(name) in _SHAPE_NAMES), None)
    table = copy.copy(table)
    table.spatial = spatial
    return table


def axes_of(point: str, metric: str) -> tuple[str, ...]:
    """Name the two coordinates within a column of points."""
    return tuple(f"{point}.{axis}" for axis in AXES.get(metric, AXES["plane"]))


def check_axis_order(features: Sequence[str], metric: str) -> None:
    if metric == "haversine" and [*map(names.axis_of, features)] == ["lon", "lat"]:
        raise InputError(
            f"Great-circle distances take the latitude first, and {features[0]!r} comes before {features[1]!r}. "
            f"Turn them round, as in {spelled('lat', features[1])} {spelled('lon', features[0])}."
        )


def _point_of(model: Model, table: Table) -> str | None:
    """Return the point that the model was fitted on, if that was a centroid or one of this table's geometries."""
    point = model.features[0].rpartition(".")[0]
    if model.features != axes_of(point, model.geometry.metric) or all(name in table.columns for name in model.features):
        return None
    geometries = [each.column for each in table.spatial.every] if table.spatial else []
    return point if point in geometries or (point == CENTROID and with_geometry(table, point).spatial) else None


def _has_features_of(model: Model, table: Table) -> bool:
    """Whether to read the table by the names of the model's features.

    An array goes by position instead, and so does a frame for the model of an array. A geometry column stands in
    for features that the table lacks.
    """
    if table.is_array:
        return False
    if table.spatial and len(model.centers[0]) == 2:
        return all(name in table.columns for name in model.features)
    is_positional = list(model.features) == [f"x{at}" for at in range(len(table.columns))]
    return not is_positional or any(name in table.columns for name in model.features)


def _resolved(table: Table, features: Sequence[str] | None, reading: Reading, others: Sequence[str | None]) -> Columns:
    if features is None:
        features = _other_columns(table, reading, others)
    if not features:
        raise InputError(f"Name at least one feature. The columns are {names.listed(table.columns)}.")
    return table.resolve(Columns(tuple(features), reading.weight, reading.id))


def _other_columns(table: Table, reading: Reading, others: Sequence[str | None]) -> list[str]:
    """Return the column "features", or else all columns that have no other use."""
    taken = {table.find(name) for name in (reading.weight, reading.id, *reading.places, *others) if name is not None}
    return ["features"] if "features" in table.columns else [name for name in table.columns if name not in taken]


def _matrix_inputs(
    table: Table, reading: Reading, distances: Table | None, model: Model | None, others: Sequence[str | None]
) -> Inputs:
    places = table.resolve(Columns(reading.places)).features
    if model is not None and reading.id is None and model.id_column is not None and table.has(model.id_column):
        reading = replace(reading, id=model.id_column)
    columns = table.resolve(Columns((), reading.weight, reading.id))
    unreachable = None if reading.unreachable is None else float(reading.unreachable)
    if distances is not None:
        if columns.id is None:
            raise InputError(
                f"{spelled('distances')} needs {spelled('id')}, the column that holds each row's id in that table."
            )
        taken = [name for name in (columns.weight, *places, *others) if name is not None]
        pairs = PairList.of(distances, reading.pair_columns, unreachable, columns.id, taken)
        matrix = MatrixTable.joined(table, columns, places, pairs)
        return Inputs(matrix, columns, "precomputed", reading.site_coordinates)

    features = reading.features or _sites_of(model, table)
    if features is None:
        geometries = [each.column for each in table.spatial.every] if table.spatial else []
        unused = _other_columns(table, reading, [*others, *geometries])
        features = tuple(name for name in unused if not headings.is_blank(table, name))
        table = table.with_warnings(headings.site_warnings(features))
    if not features:
        raise InputError(f"There is no column of distances to a site. The columns are {names.listed(table.columns)}.")
    columns = replace(columns, features=headings.checked_values(table, features))
    count = len(columns.features)
    if is_vector := count == 1 and table.is_vector(columns.features[0]):
        count = table.fold(columns, lambda batch: int(vectors.lengths(batch[0]).max(initial=0)), max, 0)
    numbers = [str(site) for site in range(count)] if table.is_array or is_vector else None
    matrix = MatrixTable.wide(table, columns, places, unreachable, numbers)
    return Inputs(matrix, columns, "precomputed", reading.site_coordinates)


def _sites_of(model: Model | None, table: Table) -> tuple[str, ...] | None:
    """Return the columns of a wide table that are the model's sites, or None if no model names them."""
    if model is None or model.site_ids is None or table.is_array:
        return None
    composed = partial(unicodedata.normalize, "NFC")
    present = {composed(name): name for name in table.columns}
    found = tuple(present[key] for key in map(composed, model.features or model.site_ids) if key in present)
    if not found:
        raise InputError(
            f"The model measures by a table of distances. Give {spelled('distances')}, or a column for each site."
        )
    return found
