"""The best guess at the fair radius of any row, as a task that a pass can take along."""

from dataclasses import dataclass

import numpy as np

from spark_fair.engines.rows import Rows
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.radii.estimator import RadiusEstimator
from spark_fair.radii.working_set import WorkingSet

_SHORT = 0.98  # An estimate is cut to this share. More would err high more often, and less would waste reach.


@dataclass(frozen=True, eq=False)
class RadiusGuide:
    """Gives each row a radius that is seldom too long.

    The rows whose radius has been measured have the rising `hashes`, the embedded `points`, and radii from `low` to
    `high`. Any other row gets an estimate, which is no longer than those allow: r(p) ≤ r(q) + d(p, q).
    """

    estimator: RadiusEstimator
    hashes: np.ndarray
    points: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @staticmethod
    def of(working: WorkingSet) -> "RadiusGuide":
        """Take what the driver knows now."""
        rows = np.flatnonzero(working.high < np.inf)
        rows = rows[np.argsort(working.hashes[rows])]
        known = working.hashes, working.points, working.low, working.high
        return RadiusGuide(working.guide, *(part[rows] for part in known))

    def __call__(self, rows: Rows) -> np.ndarray:
        radii = rows.radius.copy()
        is_new = np.ones(len(rows), bool)
        if len(self.hashes):
            hashes = rows.hashes()
            places = np.searchsorted(self.hashes, hashes) % len(self.hashes)
            is_new = self.hashes[places] != hashes
            radii[~is_new] = self.low[places[~is_new]]
        if is_new.any():
            raw, geometry = rows.raw[is_new], self.estimator.geometry
            ceilings = nearest(geometry.space, leaves_of(geometry.space, geometry.embed(raw)), self.points, self.high)[
                1
            ]
            radii[is_new] = np.maximum(radii[is_new], _SHORT * np.minimum(self.estimator.estimate(raw), ceilings))
        return radii
