"""Rows with coordinates and radii for one k, and the loop that lets a scan of the working set speak for all rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from spark_fair.core.geometry import Geometry
from spark_fair.core.stages import Stages
from spark_fair.engines import threads
from spark_fair.engines.blocks import Blocks, T, block_count
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.rows import Block
from spark_fair.errors import SparkFairError
from spark_fair.kernels.cells import cells_around
from spark_fair.kernels.leaves import RUN, Leaves, only
from spark_fair.passes.allowance import Allowance
from spark_fair.passes.measures import ratios
from spark_fair.passes.shortlist import Shortlist, part_of
from spark_fair.radii.sites import Sites
from spark_fair.radii.working_set import WorkingSet

_NEARLY = 0.85  # Rows above this score come back with those that fail: more rows, for fewer passes.
_MOST_BATCHES = 8  # The rows that a pass returns double each time, up to this many batches.


class Check(NamedTuple):
    """What a pass checks of a scan. A row fails if its score is above 1.

    For a block and its leaves, `scores` gives the centers checked, each row's nearest one, and each row's score.
    For a block, `ceilings` gives a score that no row of each leaf exceeds.
    """

    scores: Callable[[Block, Leaves], tuple[np.ndarray, ...]]
    ceilings: Callable[[Block], np.ndarray]


@dataclass(eq=False)
class PointData:
    """All rows, in `blocks`, and the `working` set of them that the driver holds.

    Centers are indices into `sites`. The `fixed` ones, (f, d) and embedded, come on top. A fair ball holds `need` of
    the weight. A pass returns about `batch` rows at most. `allowance` is the weight that may go unserved.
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
        """The sites that the driver knows: the user's list, or else the rows of the working set."""
        return self.working if self.working.sites is None else self.working.sites

    @property
    def site_blocks(self) -> Blocks:
        """All sites, as blocks that a pass can go over."""
        return self.blocks if self.working.sites is None else LocalBlocks([], Stages(), [self.working.sites.block])

    @property
    def free(self) -> int:
        """The number of centers to place beside the fixed ones."""
        return self.k - len(self.fixed)

    @property
    def geometry(self) -> Geometry:
        return self.working.estimator.geometry

    def move_to_driver(self) -> None:
        """If the working set holds every row, let later passes go over that and leave the cluster alone."""
        working = self.working
        if not working.is_complete or isinstance(self.blocks, LocalBlocks):
            return
        count = block_count(len(working), working.rows.raw.shape[1], threads.cores())
        leaves = working.leaves
        block_of_leaf = np.arange(len(leaves.radii)) // RUN % count
        block_of_row = np.empty(len(working), np.int64)
        block_of_row[leaves.order] = np.repeat(block_of_leaf, np.diff(leaves.starts))
        shares = [only(leaves, block_of_row == block) for block in np.unique(block_of_row)]
        blocks = [Block.arranged(working.rows, self.geometry, share) for share in shares]
        self.blocks = LocalBlocks([], self.blocks.stages, blocks)

    def with_centers(self, centers: np.ndarray) -> "PointData":
        """Return the same rows and radii, with these embedded points in place of the fixed centers, for measuring."""
        return replace(self, fixed=centers)

    def opened(self, centers: np.ndarray) -> np.ndarray:
        """Return the embedded points of the fixed centers and then of `centers`."""
        return np.concatenate([self.fixed, self.sites.points[centers]])

    def scan_until_checked(
        self, scan: Callable[[], T], check_of: Callable[[T], Check], meanwhile: Callable[[T], object] = lambda _: None
    ) -> T:
        """Scan the working set, check the result on all rows and add those that fail, until there are none.

        What is done `meanwhile` with a result shares the pass of its check.
        """
        most = self.batch
        while True:
            result = scan()
            if self.working.is_complete:
                return result
            known = len(self.working)
            check = partial(self.blocks.fold, partial(_failures, check_of(result), most), add)
            failures, _ = self.blocks.together(check, partial(meanwhile, result))
            if not (failures.score > 1).any():
                return result
            self.working.add(failures.rows)
            if len(self.working) == known:
                raise SparkFairError("A row fails a check that it passed on the driver. Do all nodes run one version?")
            most = min(2 * most, _MOST_BATCHES * self.batch)


def excess(distances: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
    """Score distances against what is `allowed`, for a `Check`. Rounding cannot move a score across 1."""
    score = ratios(distances, allowed)
    return np.where(distances > allowed, score + 1, score)


def _failures(check: Check, most: int, block: Block) -> Shortlist:
    """List the rows that fail, and those that nearly do, since the next scan may well leave them out."""
    block = part_of(block, check.ceilings(block) > _NEARLY)
    leaves = block.leaves()
    opened, cluster, score = check.scores(block, leaves)
    failing = np.flatnonzero(score > _NEARLY)
    cells = cells_around(leaves.points, failing, opened, cluster)
    return Shortlist.of(block.rows, failing, score[failing], most, cells)
