"""How a model serves the rows of one batch. This runs on the executors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_fair.algorithms.passes.slots import slots_of
from spark_fair.core.model import Model
from spark_fair.core.notes import notes
from spark_fair.core.settings import Columns
from spark_fair.doubts.coordinates import zero_place
from spark_fair.kernels.hashing import row_hashes
from spark_fair.kernels.pairs import nearest_open
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.decoding import MatrixDecoder, numbered_points
from spark_fair.tables.matrix.table import MatrixTable
from spark_fair.tables.values import ids
from spark_fair.tables.values.decoding import Decoder, Numbers


class Served(NamedTuple):
    """How the valid rows of a batch are served. One that reaches no center has the cluster -1, infinitely far away."""

    weight: np.ndarray
    cluster: np.ndarray
    distance: np.ndarray
    is_outlier: np.ndarray


@dataclass(frozen=True, eq=False)
class Service(ABC):
    """A model applied to the batches of one table. Only its subclasses know coordinates from a matrix."""

    decoder: Decoder
    model: Model

    @staticmethod
    def of(table: Table, model: Model, columns: Columns) -> "Service":
        if isinstance(table, MatrixTable):
            slots = slots_of(table.centers_of(model, "centers"), len(table.matrix.sites))
            return _MatrixService(table.matrix, model, slots)
        geometry = model.geometry
        keeps_zero = geometry.zero_is_a_place or zero_place.name in notes().accept
        refuses_zero = geometry.metric == "haversine" and not keeps_zero
        return _PointService(replace(table.decoder(columns, geometry.metric), refuses_zero=refuses_zero), model)

    def __call__(self, numbers: Numbers) -> Served:
        count = len(numbers.points)
        cluster, distance = self._nearest(numbers)
        is_outlier = np.zeros(count, bool)
        if (rule := self.model.sparing) is not None:
            for keys in self._row_keys(numbers):
                is_outlier |= rule.marks(keys, distance)
        weight = np.ones(count) if numbers.weights is None else numbers.weights
        return Served(weight, cluster.astype(np.int32), distance, is_outlier)

    @abstractmethod
    def places(self, numbers: Numbers) -> np.ndarray:
        """The coordinates at which to draw the valid rows. There may be none."""

    @abstractmethod
    def measurable(self, numbers: Numbers) -> Any:
        """The valid rows in the form that `Survey.fair_radii` takes."""

    @abstractmethod
    def site_keys(self, batch: pa.RecordBatch, numbers: Numbers) -> np.ndarray:
        """For each valid row, the key of a center that stood on it. The id, if any, is the batch's last column."""

    @abstractmethod
    def _nearest(self, numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
        """The cluster and the distance of each valid row."""

    def _row_keys(self, numbers: Numbers) -> list[np.ndarray]:
        """Return the keys by which a model may list the valid rows as outliers: one array for each kind of key."""
        return [keys_of(numbers.points)]


class _PointService(Service):
    def places(self, numbers: Numbers) -> np.ndarray:
        return numbers.points

    def measurable(self, numbers: Numbers) -> Any:
        return numbers.points

    def site_keys(self, batch: pa.RecordBatch, numbers: Numbers) -> np.ndarray:
        return keys_of(numbers.points)

    def _nearest(self, numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
        return self.model.nearest(numbers.points) if len(numbers.points) else (np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class _MatrixService(Service):
    """`slots` holds the cluster of each site, or -1."""

    decoder: MatrixDecoder
    slots: np.ndarray

    def places(self, numbers: Numbers) -> np.ndarray:
        assert numbers.matrix is not None
        return numbers.matrix.places

    def measurable(self, numbers: Numbers) -> Any:
        assert numbers.matrix is not None
        return numbers.matrix.pairs

    def site_keys(self, batch: pa.RecordBatch, numbers: Numbers) -> np.ndarray:
        """A row lies at a site if it has that site's id and no site is nearer."""
        if self.decoder.id_name is None:
            return np.zeros(len(numbers.points), np.uint64)
        pairs = self.measurable(numbers)
        text = ids.as_text(batch.columns[-1]).filter(numbers.valid)
        own_site = ids.places_of(text, self.decoder.sites, as_numbers=self.decoder.as_numbers)
        _, least = nearest_open(pairs, np.zeros(len(self.slots), np.int64))
        counts = np.diff(pairs.starts)
        is_own = (pairs.sites == np.repeat(own_site, counts)) & (pairs.lengths == np.repeat(least, counts))
        lies_there = np.diff(np.append(0, np.cumsum(is_own))[pairs.starts]) > 0
        return keys_of(np.where(lies_there, own_site, -1)[:, None])

    def _nearest(self, numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
        return nearest_open(self.measurable(numbers), self.slots)

    def _row_keys(self, numbers: Numbers) -> list[np.ndarray]:
        keys = super()._row_keys(numbers)
        if self.decoder.id_name is None and self.model.sparing is not None and len(self.model.sparing.keys):
            keys.append(keys_of(numbered_points(numbers)))
        return keys


def keys_of(points: np.ndarray) -> np.ndarray:
    """Hash each point, (n, d), as the engines hash a row."""
    return row_hashes(np.add(points, 0.0, dtype=np.float64, order="C"))  # adding zero turns -0.0 into 0.0


def spread(values: np.ndarray, valid: np.ndarray, is_null: np.ndarray | bool = False) -> pa.Array:
    """Spread the values of the valid rows over all rows of the batch, with null for the others."""
    whole = np.zeros(len(valid), values.dtype)
    whole[valid] = values
    mask = ~valid
    mask[valid] = is_null
    return pa.array(whole, mask=mask)
