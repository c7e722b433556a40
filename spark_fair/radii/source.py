"""Rows with coordinates as they are before any has a radius, and the step that gives them one."""

from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from spark_fair.core.geometry import Geometry
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.rows import Block
from spark_fair.passes.allowance import Allowance
from spark_fair.passes.counts import Counts
from spark_fair.passes.measures import needed_weight
from spark_fair.passes.sampling import first_rows, salt_for
from spark_fair.passes.shortlist import Shortlist
from spark_fair.radii.data import PointData
from spark_fair.radii.estimator import RadiusEstimator
from spark_fair.radii.sites import Sites
from spark_fair.radii.working_set import WorkingSet
from spark_fair.settings import Settings

# These limit the driver's memory.
_WORKING_BYTES = 12 << 20  # A usual working set has this many bytes of coordinates,
_WORKING_ROWS = 4000, 16_000  # within these numbers of rows,
_WORKING_ROWS_A_CENTER = 20  # and this many more rows for each center.
_FEW_ROWS_A_CENTER = 200  # With no more, a scan of all rows is quicker than the many scans of a part.
_MOST_EXACT_ROWS = 100_000  # With exact radii, so many rows are scanned faster than they are sent to and fro.
_MOST_DRIVER_ROWS = 300_000  # The driver takes all rows up to this many, which spares every further pass,
_MOST_DRIVER_COORDINATES = 3_200_000  # unless they have more coordinates than this.


def most_driver_rows(width: int) -> int:
    """Return how many rows of `width` coordinates the driver will hold."""
    return min(_MOST_DRIVER_ROWS, _MOST_DRIVER_COORDINATES // width)


@dataclass(frozen=True, eq=False)
class PointInput:
    """The input of a fit on coordinates. `fixed` is (f, d) and embedded. Without `sites`, every row is one."""

    blocks: Blocks
    counts: Counts
    geometry: Geometry
    settings: Settings
    fixed: np.ndarray
    sites: Sites | None = None

    def with_radii(self, estimator: RadiusEstimator) -> PointData:
        """Send the estimator to the blocks, where it marks each row with a radius, and fetch a first working set."""
        counts = self.counts
        settings = self.settings
        usual = int(np.clip(_WORKING_BYTES // (8 * counts.width), *_WORKING_ROWS)) + _WORKING_ROWS_A_CENTER * settings.k
        is_small = counts.rows <= 2 * usual or (estimator.is_exact and counts.rows <= _MOST_EXACT_ROWS)
        is_small |= counts.rows <= min(most_driver_rows(counts.width), _FEW_ROWS_A_CENTER * settings.k)
        size = settings.working_set or (counts.rows if is_small else usual)

        blocks = self.blocks
        blocks.update(estimator.mark)
        if settings.working_set is None and size < counts.rows <= most_driver_rows(counts.width):
            # A pass over so few rows takes less time on the driver than it takes to send one to the cluster.
            blocks = LocalBlocks([], blocks.stages, blocks.fold(_whole, add))

        rows = first_rows(blocks, counts, size, salt_for(settings.seed, "working set"))
        working = WorkingSet(rows, estimator, counts.rows)
        if self.sites is not None and not working.is_complete:
            working.add(blocks.fold(partial(_remotest, self.sites, settings.k), add).rows)
        data = PointData(
            blocks=blocks,
            working=working,
            k=settings.k,
            need=needed_weight(counts.weight, settings.k),
            fixed=self.fixed,
            batch=max(16, min(size, usual) // 8),
            allowance=Allowance.of(settings.outliers, counts),
        )
        data.move_to_driver()
        return data


def _remotest(sites: Sites, most: int, block: Block) -> Shortlist:
    """List the rows that are farthest from any site. No cost is less than the first one's distance."""
    return Shortlist.of(block.rows, np.arange(len(block.rows)), sites.nearest(block.leaves())[1], most)


def _whole(block: Block) -> list[Block]:
    return [block]
