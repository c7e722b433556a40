"""From a metric's name and the input's units to the space in which the kernels measure."""

from dataclasses import dataclass

import numpy as np

from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.space import CHEBYSHEV, EUCLIDEAN, MANHATTAN, Space, distance_table, globe_vectors, unit_vectors

EARTH_KM = 6371.0088

_KINDS = {"manhattan": MANHATTAN, "chebyshev": CHEBYSHEV}
_SPHERES = {"haversine": EARTH_KM, "angular": 1.0}


@dataclass(frozen=True, eq=False)
class Geometry:
    """`mean` and `spread`, each (d,), are set under standard scaling. The metric "precomputed" has no space.

    On the globe a row at (0, 0) is a failed geocode, unless the fit found that `zero_is_a_place` like the others.
    """

    metric: str
    mean: np.ndarray | None = None
    spread: np.ndarray | None = None
    zero_is_a_place: bool = False

    @property
    def scale(self) -> str:
        return "none" if self.spread is None else "standard"

    @property
    def space(self) -> Space:
        return Space(_KINDS.get(self.metric, EUCLIDEAN), _SPHERES.get(self.metric, 0.0))

    def embed(self, raw: np.ndarray) -> np.ndarray:
        """The points of `space` for rows in the input's units, (n, d)."""
        points = np.require(raw, np.float64, ["C", "A", "W"])  # any other layout would be compiled for anew
        if self.mean is not None:
            points = (points - self.mean) / self.spread
        if self.metric == "haversine":
            return globe_vectors(points)
        if self.metric == "angular":
            return unit_vectors(points, self.mean is not None)  # only scaling can turn a row into zeros
        return points

    def distances(self, raw: np.ndarray, centers: np.ndarray) -> np.ndarray:
        """The distance from each row to each of `centers`, in shape (rows, centers). Both are in the input's units."""
        return distance_table(self.space, self.embed(raw), self.embed(centers))

    def nearest(self, raw: np.ndarray, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest of `centers` to each row, and its distance. Both are in the input's units."""
        rows = leaves_of(self.space, self.embed(raw))
        cluster, distance = nearest(self.space, rows, self.embed(centers), np.zeros(len(centers)))
        return cluster.astype(np.int32), distance
