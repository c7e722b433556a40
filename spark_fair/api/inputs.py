"""From a table and what the caller named to the columns that a run reads, and the metric."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

from spark_fair.api.coordinates import Reading
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns, Settings
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.tables.frames.table import AXES, Table
from spark_fair.tables.matrix.table import MatrixTable
from spark_fair.tables.values import names, vectors


@dataclass(frozen=True, eq=False)
class Inputs:
    """The rows of a run, with their resolved columns. Under the "precomputed" metric, `table` is a `MatrixTable`."""

    table: Table
    columns: Columns
    metric: str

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
    point = reading.point
    features = reading.features
    metric = reading.metric
    if point is None and features is None and model is not None and _has_features_of(model, table):
        features = model.features
        metric = metric or model.geometry.metric
    if point is None and features is None and table.spatial:
        point = table.spatial.column
    if point is not None:
        point = table.find(point)
        if table.spatial and point == table.spatial.column:
            metric = table.spatial.metric(metric)
        metric = metric or "haversine"
        features = axes_of(point, metric)
    if features is None and not (may_guess or table.is_array):
        raise InputError("Name the coordinates: --features a,b,c, --lat COLUMN --lon COLUMN, or --point COLUMN.")
    columns = _resolved(table, features, reading, others)
    if model is not None and table.spatial and columns.point == table.spatial.column:
        table.spatial.check_like(model.crs, model.geometry.metric, "the model's centers")
    return Inputs(table, columns, metric or Settings.metric)


def axes_of(point: str, metric: str) -> tuple[str, ...]:
    return tuple(f"{point}.{axis}" for axis in AXES.get(metric, AXES["plane"]))


def check_axis_order(features: Sequence[str], metric: str) -> None:
    if metric == "haversine" and [*map(names.axis_of, features)] == ["lon", "lat"]:
        raise InputError(
            f"Great-circle distances take the latitude first, and {features[0]!r} comes before {features[1]!r}. "
            f"Turn them round, as in {spelled('lat', features[1])} {spelled('lon', features[0])}."
        )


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
        taken = {
            table.find(name) for name in (reading.weight, reading.id, *reading.places, *others) if name is not None
        }
        features = ["features"] if "features" in table.columns else [c for c in table.columns if c not in taken]
    if not features:
        raise InputError(f"Name at least one feature. The columns are {names.listed(table.columns)}.")
    return table.resolve(Columns(tuple(features), reading.weight, reading.id))


def _matrix_inputs(
    table: Table, reading: Reading, distances: Table | None, model: Model | None, others: Sequence[str | None]
) -> Inputs:
    places = table.resolve(Columns(reading.places)).features
    if model is not None and reading.id is None and model.id_column is not None and table.has(model.id_column):
        reading = replace(reading, id=model.id_column)
    if distances is not None:
        columns = table.resolve(Columns((), reading.weight, reading.id))
        return Inputs(MatrixTable.long(table, columns, places, distances, reading.pair_columns), columns, "precomputed")

    features = reading.features
    if features is None and model is not None and model.site_ids is not None and not table.is_array:
        features = tuple(name for name in model.features or model.site_ids if name in table.columns)
        if not features:
            raise InputError(
                f"The model measures by a table of distances. Give {spelled('distances')}, or a column for each site."
            )
    columns = _resolved(table, features, reading, others)
    count = len(columns.features)
    if is_vector := count == 1 and table.is_vector(columns.features[0]):
        count = table.fold(columns, lambda batch: int(vectors.lengths(batch[0]).max(initial=0)), max, 0)
    numbers = [str(site) for site in range(count)] if table.is_array or is_vector else None
    return Inputs(MatrixTable.wide(table, columns, places, numbers), columns, "precomputed")
