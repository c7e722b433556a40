"""How a model serves the rows of one batch. This runs on the executors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_fair.algorithms.matrix.net import slots_of
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.kernels.hashing import row_hashes
from spark_fair.kernels.pairs import nearest_open
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.table import MatrixTable
from spark_fair.tables.values.decoding import Decoder, Numbers


class Served(NamedTuple):
    """Each has an entry for each valid row. One that reaches no center has the cluster -1, at an infinite distance."""

    weight: np.ndarray
    cluster: np.ndarray
    distance: np.ndarray
    is_outlier: np.ndarray


@dataclass(frozen=True, eq=False)
class Service:
    """Under a table of distances, `slots` holds the cluster of each site, or -1."""

    decoder: Decoder
    model: Model
    slots: np.ndarray | None

    @staticmethod
    def of(table: Table, model: Model, columns: Columns) -> "Service":
        slots = None
        if isinstance(table, MatrixTable):
            slots = slots_of(table.centers_of(model, "centers"), len(table.matrix.sites))
        return Service(table.decoder(columns, model.geometry.metric), model, slots)

    def __call__(self, numbers: Numbers) -> Served:
        count, sparing = len(numbers.points), self.model.sparing
        if numbers.matrix is not None:
            cluster, distance = nearest_open(numbers.matrix.pairs, self.slots)
        else:
            cluster, distance = self.model.nearest(numbers.points) if count else (np.empty(0), np.empty(0))
        is_outlier = np.zeros(count, bool) if sparing is None else sparing.marks(keys_of(numbers.points), distance)
        weight = np.ones(count) if numbers.weights is None else numbers.weights
        return Served(weight, cluster.astype(np.int32), distance, is_outlier)


def keys_of(points: np.ndarray) -> np.ndarray:
    """The hashes that `Rows` would give."""
    return row_hashes(np.add(points, 0.0, dtype=np.float64, order="C"))  # adding zero turns -0.0 into 0.0


def spread(values: np.ndarray, valid: np.ndarray, is_null: np.ndarray | bool = False) -> pa.Array:
    """One value for each row of the batch, null where the row is invalid."""
    whole, mask = np.zeros(len(valid), values.dtype), ~valid
    whole[valid], mask[valid] = values, is_null
    return pa.array(whole, mask=mask)
