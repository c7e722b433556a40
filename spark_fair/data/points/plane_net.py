"""The net of rows on a line, in a plane or on the globe, which are its sites too. It can be cut into regions."""

import numpy as np

from spark_fair.data.net import LEAST_REACH, Clusters, Plane, grouped
from spark_fair.data.points.net import PointNet
from spark_fair.engines.threads import nearest_on_all_cores
from spark_fair.kernels.centring import one_centers
from spark_fair.kernels.leaves import only
from spark_fair.kernels.space import Space
from spark_fair.passes.measures import Goal

# This calibrates counted work, in about nanoseconds.
_CLUSTER_WORK = 50  # Finding a row's nearest center, and listing the row under it.


def is_plane(space: Space, width: int) -> bool:
    """Return whether embedded points of that `width` lie on a line, in a plane or on the surface of a globe."""
    return width <= (3 if space.sphere else 2)


class PlaneNet(PointNet, Plane):
    """A `PointNet` that has the members of a `Plane` too."""

    def places(self, sites: np.ndarray) -> np.ndarray:
        return self._sites[sites]

    def clusters(self, goal: Goal, centers: np.ndarray) -> Clusters:
        cluster, lengths = self._nearest(centers)
        lengths = np.minimum(lengths, self.to_fixed)
        missed = self._rows.order[lengths[self._rows.order] > self._reach_by_leaf(goal)]
        is_needy = np.bincount(cluster[missed], minlength=len(centers)) > 0
        return Clusters(cluster, is_needy)

    def centred(self, goal: Goal, centers: np.ndarray) -> np.ndarray:
        reach = self._reach_by_leaf(goal)
        urgency = np.where(self._to_fixed_by_leaf <= reach, 0.0, 1 / np.maximum(reach, LEAST_REACH))
        order = self._rows.order
        members, starts = grouped(self._nearest(centers)[0][order], len(centers))
        axes = self._packed_rows.axes
        places, distances = one_centers(self._space, axes, urgency, members, starts, self._row_places[centers])
        self._count(distances)
        return order[places]

    def part(self, rows: np.ndarray, free: int) -> "PlaneNet":
        numbers = np.full(self.row_count, -1)
        numbers[rows] = np.arange(len(rows))
        leaves = only(self._true_rows, numbers >= 0)
        leaves = leaves._replace(points=self._sites.take(rows, axis=0), order=numbers[leaves.order])
        part = PlaneNet(self._true_space, leaves, leaves, np.arange(len(rows)), self._fixed, free).view(
            self.radii[rows]
        )
        part._count(0, _CLUSTER_WORK * len(rows))
        return part

    def _nearest(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's cluster, and the length to its center. A center is in its own cluster."""
        cluster, lengths = nearest_on_all_cores(self._space, self._rows, self._sites[centers], np.zeros(len(centers)))
        cluster[centers] = np.arange(len(centers))  # Two rows may be embedded at one place.
        self._count(0, _CLUSTER_WORK * self.row_count)
        return cluster, lengths
