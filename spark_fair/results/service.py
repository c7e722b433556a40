"""A model's assignment, applied to the batches of one table. This runs on the executors."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from spark_fair.assignment import Assignment, keys_of
from spark_fair.core.notes import notes
from spark_fair.doubts.coordinates import zero_place
from spark_fair.errors import InputError
from spark_fair.inputs.matrix.matrix_decoder import MatrixDecoder, numbered_points
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values.decoding import Decoder, Numbers
from spark_fair.model import Model
from spark_fair.settings import Columns


class Trips(NamedTuple):
    """How the valid rows of a batch are served. A row `has_trip` if it has weight and reaches some site."""

    weight: np.ndarray
    has_trip: np.ndarray
    cluster: np.ndarray
    distance: np.ndarray
    is_outlier: np.ndarray


@dataclass(frozen=True, eq=False)
class Service:
    """The `decoder` of a table's batches, and the `assignment` that serves their rows."""

    decoder: Decoder
    assignment: Assignment

    @staticmethod
    def of(table: Table, model: Model, columns: Columns) -> "Service":
        """Apply a model to a table, whose sites may have other numbers than they had in the fit."""
        if isinstance(table, MatrixTable):
            return Service(table.matrix, model.assignment.at(table.centers_of(model, "centers")[:, None]))
        geometry = model.geometry
        keeps_zero = geometry.zero_is_a_place or zero_place.name in notes().accept
        refuses_zero = geometry.metric == "haversine" and not keeps_zero
        return Service(replace(table.decoder(columns, geometry.metric), refuses_zero=refuses_zero), model.assignment)

    def __call__(self, numbers: Numbers) -> Trips:
        width = self.assignment.centers.shape[1]
        if numbers.matrix is None and len(numbers.points) and numbers.points.shape[1] != width:
            raise InputError(f"The model needs points of {width} coordinates; got {numbers.points.shape[1]}.")
        pairs = None if numbers.matrix is None else numbers.matrix.pairs
        cluster, distance, is_outlier = self.assignment.serve(numbers.points, pairs)
        rule = self.assignment.outliers
        if isinstance(self.decoder, MatrixDecoder) and self.decoder.id_name is None and rule and len(rule.keys):
            is_outlier |= rule.marks(keys_of(numbered_points(numbers)), distance)
        weight = np.ones(len(cluster)) if numbers.weights is None else numbers.weights
        has_trip = weight > 0 if numbers.is_siteless is None else (weight > 0) & ~numbers.is_siteless
        return Trips(weight, has_trip, cluster, distance, is_outlier)

    def nearest(self, numbers: Numbers, trips: Trips) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's nearest center and the distance. It is that of its trip, unless another is nearer."""
        pairs = None if numbers.matrix is None else numbers.matrix.pairs
        cluster, distance = self.assignment.nearest(numbers.points, pairs)
        is_diverted = (cluster != trips.cluster) & (distance < trips.distance)
        return np.where(is_diverted, cluster, trips.cluster), np.where(is_diverted, distance, trips.distance)

    def second(self, numbers: Numbers, trips: Trips) -> tuple[np.ndarray, np.ndarray]:
        """Return the cluster and the distance that each row would have if the center of its trip were lost."""
        return self.assignment.second(
            trips.cluster, numbers.points, None if numbers.matrix is None else numbers.matrix.pairs
        )

    def places(self, numbers: Numbers) -> np.ndarray:
        """Return the coordinates at which to draw the valid rows. There may be none."""
        return numbers.points if numbers.matrix is None else numbers.matrix.places

    def measurable(self, numbers: Numbers) -> Any:
        """Return the valid rows in the form from which their fair radii are found."""
        return numbers.points if numbers.matrix is None else numbers.matrix.pairs
