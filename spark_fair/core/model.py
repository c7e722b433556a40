"""A fitted model: all that is needed to label new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_fair.core.geometry import Geometry
from spark_fair.core.outlier_rule import OutlierRule
from spark_fair.errors import InputError


@dataclass(frozen=True, eq=False)
class Model:
    """Fitted centers, with all that is needed to label new rows.

    `centers` is (centers, d) in the input's units; row i is cluster i. `features` names the columns read.
    For a table of distances, `centers` holds each site's place among the table's sites, and `site_ids` its id;
    `id_column` names the rows. `crs` is the projection of the coordinates, if the input stated one.
    `alpha` is the α that the centers were fitted for, if that is known and finite. `sparing` marks the outliers.
    `site_ids_are_text` says that the ids came from text, so that 7 is not 007. `cost` is that of the fit, if it is
    known. If the one feature is a vector, `vector_names` are the names that its coordinates had.
    """

    centers: np.ndarray
    features: tuple[str, ...]
    geometry: Geometry
    alpha: float | None = None
    site_ids: tuple[str, ...] | None = None
    sparing: OutlierRule | None = None
    id_column: str | None = None
    crs: str | None = None
    site_ids_are_text: bool = False
    cost: float | None = None
    vector_names: tuple[str, ...] = ()

    @property
    def has_coordinates(self) -> bool:
        return self.geometry.metric != "precomputed"

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cluster (int32) and distance of each row of `points`, (n, d) in the input's units. Ties go to the lower.

        Under the "precomputed" metric, each row of `points` holds its distances to the sites that were fitted. One
        that reaches no center gets -1 and infinity.
        """
        points = np.asarray(self._in_order(points), dtype=np.float64)
        if not self.has_coordinates:
            return self._nearest_in_matrix(points)
        if points.ndim != 2 or points.shape[1] != self.centers.shape[1]:
            raise InputError(f"The model needs points of shape (rows, {self.centers.shape[1]}); got {points.shape}.")
        if not np.isfinite(points).all():
            raise InputError("The points hold NaN or infinite values.")
        return self.geometry.nearest(points, self.centers)

    def _in_order(self, points: Any) -> Any:
        """Put the columns of a frame in the model's order, if it has the model's names."""
        names = {str(name): name for name in getattr(points, "columns", ())}
        if len(self.features) < 2 or not names.keys() & set(self.features):
            return points
        if missing := [name for name in self.features if name not in names]:
            raise InputError(
                f"The model reads the columns {', '.join(self.features[:20])}, and {missing[0]!r} is missing."
            )
        return points[[names[name] for name in self.features]]

    def _nearest_in_matrix(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = self.centers[:, 0].astype(np.int64)
        if distances.ndim != 2 or distances.shape[1] <= columns.max() or (distances[:, columns] < 0).any():
            raise InputError(f"The model needs a distance to each site that was fitted; got shape {distances.shape}.")
        lengths = np.where(np.isnan(distances[:, columns]), np.inf, distances[:, columns])
        served = lengths.min(axis=1)
        return np.where(served < np.inf, lengths.argmin(axis=1), -1).astype(np.int32), served
