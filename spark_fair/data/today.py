"""The sites of a plan that changes today's centers: the usual ones, and today's places too."""

from functools import partial
from operator import add

import numpy as np

from spark_fair.assignment import Assignment
from spark_fair.core.notes import assume
from spark_fair.core.spelling import spelled
from spark_fair.engines.rows import Block, Rows
from spark_fair.errors import InputError
from spark_fair.inputs.loading import Loaded
from spark_fair.kernels.hashing import waiting_times
from spark_fair.passes.sampling import salt_for
from spark_fair.passes.shortlist import Shortlist, add_each
from spark_fair.radii.source import most_driver_rows
from spark_fair.settings import Settings


def sites_with_today(
    loaded: Loaded, settings: Settings, sites: np.ndarray | None, today: np.ndarray
) -> np.ndarray | None:
    """Add `today` to the listed `sites`, or else to the rows. A table of distances has all its sites without a list."""
    if settings.metric == "precomputed":
        return None if sites is None else np.vstack([sites, today])
    if today.shape[1] != (width := loaded.counts.width):
        raise InputError(f"The centers to compare have {today.shape[1]} coordinates, and the rows have {width}.")
    if sites is None:
        with loaded.blocks.stages.stage("sites"):
            sites = _rows_as_sites(loaded, today, salt_for(settings.seed, "sites"))
    return np.vstack([sites, today]) if sites.shape[1] == width else sites  # which the problem refuses


def _rows_as_sites(loaded: Loaded, today: np.ndarray, salt: int) -> np.ndarray:
    """Fetch all rows if the driver can hold them, and else those farthest from `today` and a sample by weight."""
    most = most_driver_rows(loaded.counts.width)
    if loaded.counts.rows <= most:
        return np.vstack(loaded.blocks.fold(_coordinates, add))
    lists = loaded.blocks.fold(partial(_likely_sites, Assignment(loaded.geometry, today), most, salt), add_each)
    rows = Rows.join([shortlist.rows for shortlist in lists]).merged()
    assume(
        f"With {spelled('max_opened')}, the sites are today's centers and {len(rows):,} of the rows. "
        f"The bounds speak of those sites alone. {spelled('sites')} lists others."
    )
    return rows.raw


def _coordinates(block: Block) -> list[np.ndarray]:
    return [block.rows.raw]


def _likely_sites(today: Assignment, most: int, salt: int, block: Block) -> tuple[Shortlist, ...]:
    rows = block.rows
    scores = today.nearest(rows.raw)[1], -waiting_times(rows.hashes(), salt) / rows.weight
    return tuple(Shortlist.of(rows, np.arange(len(rows)), score, most // 2) for score in scores)
