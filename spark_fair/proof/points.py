"""The check of a claim against rows with coordinates."""

from collections.abc import Callable
from functools import partial

import numpy as np

from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.bands import histograms, peak_loads
from spark_fair.kernels.leaves import Leaves, leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.space import Space
from spark_fair.passes.measures import reach_under
from spark_fair.passes.shortlist import add_each
from spark_fair.proof.checker import Bearable, Claim, Proof, check, places_in
from spark_fair.proof.kept import ANYWHERE, Kept
from spark_fair.radii.data import PointData


def check_points(data: PointData, claim: Claim, free: int, kept: Kept = ANYWHERE) -> Proof | None:
    """Check a claim about `free` centers beside the fixed ones against all rows. Returns the proof, or None."""
    return check(claim, free, data.allowance, partial(_holds, data, kept), kept)


def _holds(data: PointData, kept: Kept, claim: Claim, bearable: Bearable) -> bool:
    """Confirm that the rows exist, their radii are large enough, no fixed center serves one and no load is too high."""
    rows = claim.rows
    space = data.geometry.space
    leaves = leaves_of(space, data.geometry.embed(rows.raw))
    reach = reach_under(rows.radius, claim.alpha, claim.cost)
    radius_matters = reach < np.nextafter(claim.cost, 0)
    kept_loads = np.empty(0)
    if len(kept.sites):
        at_kept = leaves_of(space, data.sites.points[kept.sites])
        kept_loads = peak_loads(space, at_kept, leaves.points, reach, claim.prices, 0.0, np.zeros(len(rows)))
    if (most := bearable(kept_loads)) < 0:
        return False
    count_overloads = partial(_count_overloads, leaves.points, reach, claim.prices, most)

    sites = data.working.sites
    task = partial(_evidence, rows, radius_matters, count_overloads if sites is None else None)
    is_present, held, overloads = data.blocks.fold(task, add_each)
    if sites is not None:
        overloads = count_overloads(space, sites.block.leaves())
        if (rows.radius < sites.nearest(leaves)[1])[radius_matters].any():
            return False
    to_fixed = nearest(space, leaves, data.fixed, np.zeros(len(data.fixed)))[1]
    return bool(is_present.all() and (held >= data.need).all() and (to_fixed > reach).all() and not overloads)


def _evidence(
    rows: Rows, radius_matters: np.ndarray, count_overloads: Callable[[Space, Leaves], int] | None, block: Block
) -> tuple[np.ndarray, np.ndarray, int]:
    """Find which listed rows are in the block, its weight within each radius that matters, and its overloaded sites."""
    points = block.geometry.embed(rows.raw[radius_matters])
    bands = np.repeat(rows.radius[radius_matters, None], 2, axis=1)
    on_the_rim = np.zeros((len(points), 1, 3))
    space = block.geometry.space
    leaves = block.leaves()
    inside = histograms(space, leaves, block.rows.weight, points, bands, on_the_rim)
    overloads = count_overloads(space, leaves) if count_overloads else 0
    return places_in(block, rows) >= 0, inside + on_the_rim[:, 0, 0], overloads


def _count_overloads(
    points: np.ndarray, reach: np.ndarray, units: np.ndarray, bearable: float, space: Space, sites: Leaves
) -> int:
    loads = peak_loads(space, sites, points, reach, units, bearable, np.zeros(len(points)))
    return int(np.count_nonzero(loads))
