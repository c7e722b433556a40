"""A fitted model: all that is needed to label new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_fair.assignment import Assignment, keys_of
from spark_fair.core.geometry import Geometry
from spark_fair.core.travel import Travel
from spark_fair.errors import InputError
from spark_fair.kernels.pairs import Pairs, kept


def as_points(hashes: np.ndarray) -> np.ndarray:
    """Spread the hash of each row of a table of distances over two exact coordinates, (n, 2), which then name it."""
    return hashes.view(np.uint32).reshape(-1, 2).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Routing:
    """What a fit on roads needs to route new rows: how they `travel`, and the `features` that hold their coordinates.

    `places`, (centers, 2), holds the latitude and the longitude of each center.
    """

    travel: Travel
    features: tuple[str, ...]
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class CenterLimits:
    """The `most` and the `least` load of each center, with infinity and 0 for no limit.

    `demand_column` names what the loads are totals of, and is None if each row counts 1.
    """

    most: np.ndarray
    least: np.ndarray
    demand_column: str | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """Fitted centers, with all that is needed to label new rows.

    The `assignment` says who serves a row, and `features` names the columns that it reads. For a table of distances,
    `site_ids` holds the id of each center's site, and `id_column` names the rows. `site_ids_are_text` says that the ids
    came from text, so that 7 is not 007. `crs` is the projection of the coordinates, if the input stated one. `alpha`
    and `cost` are those of the fit, if they are known and finite. If the one feature is a vector, `vector_names` are
    the names that its coordinates had. Only a fit on roads has a `routing`. `capacities` are those that the fitted
    rows kept, and bind no other rows.
    """

    assignment: Assignment
    features: tuple[str, ...]
    alpha: float | None = None
    site_ids: tuple[str, ...] | None = None
    id_column: str | None = None
    crs: str | None = None
    site_ids_are_text: bool = False
    cost: float | None = None
    vector_names: tuple[str, ...] = ()
    routing: Routing | None = None
    capacities: CenterLimits | None = None

    @property
    def centers(self) -> np.ndarray:
        """Shape (centers, d), in the input's units. Under a table of distances, (centers, 1): the sites' numbers."""
        return self.assignment.centers

    @property
    def geometry(self) -> Geometry:
        """The metric and any scaling."""
        return self.assignment.geometry

    @property
    def has_coordinates(self) -> bool:
        """Whether distances come from coordinates, and not from a table."""
        return self.geometry.metric != "precomputed"

    @property
    def has_outliers(self) -> bool:
        """Whether the model marks some rows as outliers."""
        return self.assignment.outliers is not None

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cluster (int32) and the distance of each row of `points`, (n, d) in the input's units.

        Ties go to the lower cluster. Under the "precomputed" metric, each row of `points` holds its distances to the
        sites that were fitted. One that reaches no center gets -1 and infinity.

        Under capacities a fitted row gets the center that the fit gave it, and any other row the one whose distance
        plus toll is least. Where a table of distances named its rows by an id, only `assign` can tell the fitted ones.
        """
        points = np.asarray(self._in_order(points), dtype=np.float64)
        if not self.has_coordinates:
            return self._by_table(points)
        if points.ndim != 2 or points.shape[1] != self.centers.shape[1]:
            raise InputError(f"The model needs points of shape (rows, {self.centers.shape[1]}); got {points.shape}.")
        if not np.isfinite(points).all():
            raise InputError("The points hold NaN or infinite values.")
        return self.assignment.serve(points)[:2]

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

    def _by_table(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Serve the rows of a matrix with a column for each fitted site. A row without an id is known by those."""
        pairs = self._pairs_in(distances)
        hashes = keys_of(np.where(np.isnan(distances), np.inf, distances))
        return self.assignment.serve(as_points(hashes), pairs)[:2]

    def _pairs_in(self, distances: np.ndarray) -> Pairs:
        """List the trips to the centers that a matrix with a column for each fitted site holds."""
        sites = self.centers[:, 0].astype(np.int32)
        if distances.ndim != 2 or distances.shape[1] <= sites.max() or (distances[:, sites] < 0).any():
            raise InputError(f"The model needs a distance to each site that was fitted; got shape {distances.shape}.")
        count = len(distances)
        pairs = Pairs(np.arange(count + 1) * len(sites), np.tile(sites, count), distances[:, sites].ravel())
        return kept(pairs, pairs.lengths < np.inf)
