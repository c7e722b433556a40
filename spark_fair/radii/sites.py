"""The places where a center may stand, when they are not the rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_fair.core.geometry import Geometry
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.leaves import Leaves, leaves_of
from spark_fair.kernels.nearest import nearest

_LEAF = 64  # A leaf has this many sites, as it has rows in the working set.


@dataclass(frozen=True, eq=False)
class Sites:
    """A list of distinct sites. None is among the `fixed` centers, which are embedded, unless all are."""

    geometry: Geometry
    rows: Rows
    fixed: np.ndarray

    @staticmethod
    def of(geometry: Geometry, raw: np.ndarray, fixed: np.ndarray) -> "Sites":
        rows = Rows.of(raw, None).merged()
        leaves = leaves_of(geometry.space, geometry.embed(rows.raw))
        is_free = nearest(geometry.space, leaves, fixed, np.zeros(len(fixed)))[1] > 0
        return Sites(geometry, rows[is_free] if is_free.any() else rows, fixed)

    @cached_property
    def points(self) -> np.ndarray:
        return self.geometry.embed(self.rows.raw)

    @cached_property
    def leaves(self) -> Leaves:
        return leaves_of(self.geometry.space, self.points, _LEAF)

    @cached_property
    def block(self) -> Block:
        return Block.arranged(self.rows, self.geometry, self.leaves)

    def nearest(self, rows: Leaves) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's nearest site, and its floor: the distance to that or to a fixed center that is nearer."""
        site, distance = nearest(self.geometry.space, rows, self.points, np.zeros(len(self.points)))
        return site, np.minimum(distance, nearest(self.geometry.space, rows, self.fixed, np.zeros(len(self.fixed)))[1])
