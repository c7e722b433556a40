"""Anchors: rows whose measured radius bounds those of their neighbours, since r(p) ≥ r(q) - d(p, q)."""

from dataclasses import dataclass

import numpy as np

from spark_fair.engines.threads import nearest_on_all_cores
from spark_fair.kernels.columns import arcs, chords
from spark_fair.kernels.leaves import Leaves, flattened, only
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.scans import greedy_scan
from spark_fair.kernels.space import Space
from spark_fair.passes.measures import ROUNDING, ratios
from spark_fair.passes.shortlist import leaf_bounds
from spark_fair.radii.working_set import WorkingSet

LOW_WIDTH = 3  # In more dimensions a measured row clears no neighbour, so it need only be cleared itself.


@dataclass(frozen=True, eq=False)
class Anchors:
    """Embedded `points` with the `lengths` that their radii are known to reach. On a sphere those are chords."""

    space: Space
    points: np.ndarray
    lengths: np.ndarray

    @staticmethod
    def of(working: WorkingSet) -> "Anchors":
        """Take the rows whose measured radius says more than r′. If every radius is exact, none are needed."""
        is_useful = (working.low > working.rows.radius) & ~is_only_cleared(working)
        if working.is_sure:
            is_useful[:] = False
        return Anchors(working.space, working.points[is_useful], chords(working.space.sphere, working.low[is_useful]))

    def bounds(
        self, leaves: Leaves, served: np.ndarray, low: np.ndarray, limit: float, on_driver: bool = False
    ) -> np.ndarray:
        """Bound the ratios of rows whose radii are at least `low`. Anchors tighten those above `limit`."""
        scan = nearest_on_all_cores if on_driver else nearest
        bounds = ratios(served, low)
        in_doubt = only(leaves, bounds > limit)
        rows = in_doubt.order
        shortfalls = scan(self._flat, flattened(self.space, in_doubt), self.points, -self.lengths)[1][rows]
        bounds[rows] = ratios(served[rows], np.maximum(low[rows], self._distances(-shortfalls)))
        return bounds

    def least_radii(self, pivots: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """Return for each leaf a radius that `bounds` grants every row of it."""
        flat_spans = spans / (self.space.sphere or 1.0)
        return self._distances(-leaf_bounds(self._flat, pivots, flat_spans, self.points, -self.lengths)[1])

    @property
    def _flat(self) -> Space:
        return self.space._replace(sphere=0.0)

    def _distances(self, lengths: np.ndarray) -> np.ndarray:
        """Turn lengths into distances that rounding has not raised."""
        return arcs(self.space.sphere, np.maximum(lengths, 0.0) * (1 - ROUNDING))


def is_only_cleared(working: WorkingSet) -> np.ndarray:
    """Return a mask of the rows whose radius is only known to suffice for the row itself, and so for no neighbour."""
    return working.is_measured & (working.high == np.inf) & (working.points.shape[1] > LOW_WIDTH)


def planned_anchors(working: WorkingSet, served: np.ndarray, limit: float, blur: np.ndarray) -> np.ndarray:
    """Choose few rows of a grid whose radii, once measured, should bring most rows of the data under `limit`.

    Each row of the grid stands for those within its `blur`. Going by the estimated radii, the row with the least to
    spare is chosen first, and then each that none of the chosen would clear.
    """
    wanted = ratios(served + blur, limit) + blur
    rows = np.flatnonzero(Anchors.of(working).bounds(working.leaves, wanted, working.low, 1.0, on_driver=True) > 1)
    rows = rows[~working.is_measured[rows]]
    if not len(rows):
        return rows
    likely = np.zeros(len(working))
    likely[rows] = working.likely_radii(rows)
    queue = rows[np.argsort(-ratios(wanted[rows], likely[rows]), kind="stable")]
    shift = wanted[rows].max()  # The scan takes no negative length for a row in the queue.
    return greedy_scan(working.space, working.leaves, queue, shift - wanted, likely - shift, len(queue))
