"""From a table and what the caller named to the columns that a run reads, and the metric."""

import copy
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

from spark_fair.core.notes import assume
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.matrix_rows import Lists, matrix_inputs
from spark_fair.inputs.tables.table import AXES, Table, other_columns
from spark_fair.inputs.values import crs, names
from spark_fair.inputs.values.spatial import CENTROID, Spatial
from spark_fair.model import Model
from spark_fair.reading import Reading
from spark_fair.settings import Columns, Settings

_SHAPE_NAMES = ("geometry", "geom", "thegeom", "wkt", "wkbgeometry", "shape", "geo")  # where no metadata names one


@dataclass(frozen=True, eq=False)
class Inputs:
    """The rows of a run, with their resolved columns. Under the "precomputed" metric, `table` is a `MatrixTable`.

    `site_coordinates` are the names that the user gave for the coordinates in lists of sites and centers.
    `ordered` is the table as a program gave it, if its rows have an order.
    """

    table: Table
    columns: Columns
    metric: str
    site_coordinates: tuple[str, ...] | None = None
    ordered: Table | None = None

    @property
    def spatial(self) -> Spatial | None:
        """This is the geometry that the coordinates come from, if they do and its CRS is known."""
        spatial = self.table.spatial
        return spatial if spatial and spatial.stated and spatial.column == self.columns.point else None

    @property
    def crs(self) -> str | None:
        """This is the CRS in which the rows are measured, if they are places on the earth."""
        if self.metric == "haversine":
            return crs.DEGREES
        return self.spatial.plane if self.spatial else None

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
    lists: Lists = dict,
) -> Inputs:
    """Find the columns and the metric. What was left open comes from the `model`, or else from the table's geometry.

    Failing that, the features are the column "features" or all but the amounts, the id and `others`. Unless the caller
    `may_guess`, that is done only for an array or a table of distances.
    """
    if (
        model is not None
        and reading.metric is None
        and not (table.spatial and reading.features is None and model.has_coordinates)
    ):
        reading = replace(reading, metric=model.geometry.metric)
    if reading.metric == "precomputed":
        matrix, columns = matrix_inputs(table, reading, distances, model, others, lists)
        return Inputs(matrix, columns, "precomputed", reading.site_coordinates)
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
            metric = metric or _metric_of_map(table, table.spatial, point, model)
        metric = metric or "haversine"
        features = axes_of(point, metric)
    if features is None and not (may_guess or table.is_array):
        raise InputError("Name the coordinates: --features a,b,c, --lat COLUMN --lon COLUMN, or --point COLUMN.")
    columns = _resolved(table, features, reading, others)
    inputs = Inputs(table, columns, metric or Settings.metric, reading.site_coordinates)
    is_as_fitted = model is not None and model.crs and model.geometry.metric == inputs.metric
    target = model.crs if model and is_as_fitted else inputs.crs
    if inputs.spatial is None or target is None:
        return inputs
    return replace(inputs, table=read_in(table, target, "The rows"))


def read_in(table: Table, target: str, what: str) -> Table:
    """Return the table with its geometry read in the CRS `target`, and note it if that moves `what` it holds."""
    assert table.spatial is not None
    note_conversion(what, table.spatial.stated, target)
    table = copy.copy(table)
    table.spatial = table.spatial and table.spatial.read_in(target)
    return table


def note_conversion(what: str, source: str, target: str) -> None:
    if crs.moves_places(source, target):
        assume(f"{what} were converted from the CRS {crs.name_of(source)} to {crs.name_of(target)}.")


def _metric_of_map(table: Table, spatial: Spatial, point: str, model: Model | None) -> str:
    """Choose the metric for a geometry: that of the `model`, or else great circles unless it lies on a true plane.

    Judging a plane takes a pass over the rows.
    """
    if model and spatial.stated and (model.crs or spatial.plane or model.geometry.metric == "haversine"):
        return model.geometry.metric
    if not (plane := spatial.plane):
        return spatial.metric(None)
    columns = table.resolve(Columns(axes_of(point, "euclidean")))
    decoder = table.decoder(columns)
    stretch = table.fold(columns, lambda batch: crs.stretch(decoder(batch).points, plane), max, 0.0)
    if stretch <= crs.MOST_STRETCH:
        return "euclidean"
    assume(
        f"{crs.name_of(plane)} stretches or shrinks distances by up to {stretch:.0%} where the rows lie, so all "
        f"distances and limits are great-circle km. {spelled('metric', 'euclidean')} measures on the plane."
    )
    return "haversine"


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
        features = other_columns(table, reading, others)
    if not features:
        raise InputError(f"Name at least one feature. The columns are {names.listed(table.columns)}.")
    return table.resolve(Columns(tuple(features), reading.weight, reading.id, demand=reading.demand))
