"""Fair radii read off a set of reference rows: a sample, or all of them."""

from dataclasses import dataclass, replace

import numpy as np

from spark_fair.core.geometry import Geometry
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.leaves import Leaves, leaves_of
from spark_fair.kernels.ranks import rank_distances
from spark_fair.radii.sites import Sites

_BRACKET_SIGMAS = 3.0  # A wider bracket is slower to count, and one that misses costs a pass.


@dataclass(frozen=True, eq=False)
class RadiusEstimator:
    """Reference rows, among which the radius of any row can be read off.

    A ball around a row that holds `rough_need` of the `weights` gives its r′, and one that holds `need` estimates its
    radius. If the reference rows are all the rows, the two are the same and exact. With `sites`, no radius is less than
    the way to the nearest of them. `error` is the standard error of a fair ball's weight, if not that of a sample.
    """

    geometry: Geometry
    reference: Leaves
    weights: np.ndarray
    rough_need: float
    need: float
    sites: Sites | None = None
    is_exact: bool = False
    error: float | None = None

    @staticmethod
    def of(
        geometry: Geometry, rows: Rows, rough_need: float | None, need: float, sites: Sites | None = None
    ) -> "RadiusEstimator":
        """Make an estimator with `rows` as its reference. With no `rough_need`, they stand for all the data."""
        leaves = leaves_of(geometry.space, geometry.embed(rows.raw), 128)
        in_order = leaves._replace(points=leaves.points[leaves.order], order=np.arange(len(rows)))
        return RadiusEstimator(
            geometry, in_order, rows.weight[leaves.order], rough_need or need, need, sites, not rough_need
        )

    def mark(self, block: Block) -> Block:
        """Return the block with r′, or the exact radius, for each row."""
        if block.geometry is None:
            block = Block.arranged(block.rows, self.geometry, self._grouped(block.rows.raw))
        return replace(block, rows=replace(block.rows, radius=self._read(block.leaves(), self.rough_need).ravel()))

    def estimate(self, raw: np.ndarray) -> np.ndarray:
        """Estimate the fair radius of any rows, (n, d) in the input's units, be they in the data or not."""
        return self._read(self._grouped(raw), self.need).ravel()

    def bracket(self, raw: np.ndarray) -> np.ndarray:
        """Return a likely lower and upper bound on the fair radius of each row, in shape (n, 2)."""
        doubt = _BRACKET_SIGMAS * (self.error or np.sqrt(self.need))
        return self._read(self._grouped(raw), max(self.need - doubt, 1), self.need + doubt)

    def _grouped(self, raw: np.ndarray) -> Leaves:
        """Group rows into leaves no wider than a fair ball, or each would have a wide ring of others to compare."""
        per_ball = len(raw) * self.need / self.weights.sum()
        width = raw.shape[1]
        size = 512 if width >= 16 else int(np.clip(4 * np.sqrt(per_ball), 16, 256 if width < 4 else 512))
        return leaves_of(self.geometry.space, self.geometry.embed(raw), size)

    def _read(self, rows: Leaves, *needs: float) -> np.ndarray:
        wanted = np.minimum(np.array(needs, np.float64), self.weights.sum())
        radii = rank_distances(self.geometry.space, rows, self.reference, self.weights, wanted)
        return radii if self.sites is None else np.maximum(radii, self.sites.nearest(rows)[1][:, None])
