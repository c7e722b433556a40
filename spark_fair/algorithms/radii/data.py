"""The data with its radii for one k, and the loop that lets a scan of the working set speak for all rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from spark_fair.algorithms.passes.allowance import Allowance
from spark_fair.algorithms.passes.shortlist import Shortlist
from spark_fair.algorithms.radii.sites import Sites
from spark_fair.algorithms.radii.working_set import WorkingSet
from spark_fair.core.geometry import Geometry
from spark_fair.core.stages import Stages
from spark_fair.engines.blocks import Blocks, T, block_count
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.rows import Block
from spark_fair.engines.threads import cores
from spark_fair.errors import SparkFairError
from spark_fair.kernels.cells import cells_around
from spark_fair.kernels.leaves import RUN, Leaves, only

# The triangle inequality holds for rounded distances only to within this share.
ROUNDING = 1e-12
_NEARLY = 0.85  # rows above this score come back with those that fail: more rows, for fewer passes

# For a block and its leaves: the centers checked, each row's nearest one, and a score that is above 1 if the row fails.
Check = Callable[[Block, Leaves], tuple[np.ndarray, ...]]


@dataclass(frozen=True, eq=False)
class PointData:
    """Centers are indices into `sites`. The `fixed` ones, (f, d) and embedded, come on top.

    A fair ball holds `need` of the weight. A pass returns about `batch` rows at most.
    """

    blocks: Blocks
    working: WorkingSet
    k: int
    need: float
    fixed: np.ndarray
    batch: int
    allowance: Allowance | None = None

    @property
    def sites(self) -> Sites | WorkingSet:
        """Those that the driver knows."""
        return self.working if self.working.sites is None else self.working.sites

    @property
    def site_blocks(self) -> Blocks:
        """All of them."""
        return self.blocks if self.working.sites is None else LocalBlocks([], Stages(), [self.working.sites.block])

    @property
    def free(self) -> int:
        return self.k - len(self.fixed)

    @property
    def geometry(self) -> Geometry:
        return self.working.estimator.geometry

    def on_driver(self) -> "PointData":
        """If the working set holds every row, passes go over that and leave the cluster alone."""
        working = self.working
        if not working.is_complete or isinstance(self.blocks, LocalBlocks):
            return self
        count, runs = block_count(len(working), working.rows.raw.shape[1], cores()), np.empty(len(working), np.int64)
        runs[working.leaves.order] = np.repeat(
            np.arange(len(working.leaves.radii)) // RUN, np.diff(working.leaves.starts)
        )
        shares = [only(working.leaves, runs % count == share) for share in np.unique(runs % count)]
        blocks = [Block.arranged(working.rows, self.geometry, share) for share in shares]
        return replace(self, blocks=LocalBlocks([], self.blocks.stages, blocks))

    def opened(self, centers: np.ndarray) -> np.ndarray:
        """The embedded points of the fixed centers and of `centers`."""
        return np.concatenate([self.fixed, self.sites.points[centers]])

    def settle(self, scan: Callable[[], T], check_of: Callable[[T], Check]) -> T:
        """Scan the working set, and let the rows that fail the check join it, until there are none."""
        most = self.batch
        while True:
            result, known = scan(), len(self.working)
            if self.working.is_complete:
                return result
            failures = self.blocks.fold(partial(_failures, check_of(result), most), add)
            if not (failures.score > 1).any():
                return result
            self.working.add(failures.rows)
            if len(self.working) == known:
                raise SparkFairError("A row fails a check that it passed on the driver. Do all nodes run one version?")
            most = min(2 * most, 8 * self.batch)


def ratios(distances: np.ndarray, radii: np.ndarray | float) -> np.ndarray:
    """0/0 is 0. A row that reaches no center has an infinite ratio, whatever its radius."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((distances > 0) & (distances < np.inf), distances / radii, distances)


def reach_of(radii: np.ndarray, alpha: float, cost: float) -> np.ndarray:
    """min(α·r, Δ), where α = inf asks nothing even of a radius of 0."""
    return np.full(len(radii), float(cost)) if alpha == np.inf else np.minimum(alpha * radii, cost)


def excess(distances: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
    """A score for a `Check`. Rounding cannot move it to the wrong side of 1."""
    return ratios(distances, allowed) + (distances > allowed)


def _failures(check: Check, most: int, block: Block) -> Shortlist:
    """The rows that fail, and those that nearly do, since the next scan may well leave them out."""
    leaves = block.leaves()
    opened, cluster, score = check(block, leaves)
    failing = np.flatnonzero(score > _NEARLY)
    return Shortlist.of(
        block.rows, failing, score[failing], most, cells_around(leaves.points, failing, opened, cluster)
    )
