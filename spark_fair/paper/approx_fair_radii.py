"""ApproxFairRadii: from r′ and at most 3k exact radii, an r̃ with r_k ≤ r̃ ≤ 5 r_k for every row."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from spark_fair.core.spelling import spelled
from spark_fair.engines.rows import Block
from spark_fair.errors import SparkFairError
from spark_fair.kernels.leaves import Leaves, only
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.scans import greedy_scan
from spark_fair.kernels.space import Space
from spark_fair.passes.shortlist import leaf_bounds, least_radii
from spark_fair.radii.data import Check, PointData, excess
from spark_fair.radii.exact import exact_radii, narrow


class SamplingFailed(SparkFairError):
    """The paper's "Fail": the sample misjudged some radius. This has probability at most δ."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"The sample was misleading: {reason}. Lower {spelled('delta')} or change {spelled('seed')}.")
        self.reason = reason


@dataclass(frozen=True, eq=False)
class ApproxRadii:
    """The exact-radius points, (m, d) and embedded, with their radii."""

    points: np.ndarray
    radii: np.ndarray

    def of(self, space: Space, rows: Leaves) -> np.ndarray:
        """Return r̃(p): the least d(p, q) + r(q) over all of the points, where the paper takes any one that is near."""
        return nearest(space, rows, self.points, self.radii)[1]


def approx_fair_radii(data: PointData) -> ApproxRadii:
    """Go through the rows by rising r′, and measure the exact radius of each whose ball meets no earlier one's."""
    working = data.working
    limit = 3 * data.k

    def scan() -> np.ndarray:
        rough = working.rows.radius
        chosen = greedy_scan(working.space, working.leaves, working.sorted_by(rough), rough, rough, limit)
        if len(chosen) > limit:
            raise SamplingFailed(f"more than {limit} rows needed an exact radius")
        while (is_open := working.high[chosen] == np.inf).any():
            narrow(data, chosen[is_open])
        return chosen

    def check_of(chosen: np.ndarray) -> Check:
        # A row that passes with radii that are too high passes with the exact ones, so the check need not wait.
        upper = ApproxRadii(working.points[chosen], working.high[chosen])
        return Check(partial(_check, upper), partial(_ceilings, upper))

    chosen = data.scan_until_checked(scan, check_of, meanwhile=partial(exact_radii, data))
    radii = exact_radii(data, chosen)
    if (working.rows.radius[chosen] > radii).any():
        raise SamplingFailed("a sampled radius is above the exact one")
    return ApproxRadii(working.points[chosen], radii)


def _check(radii: ApproxRadii, block: Block, leaves: Leaves) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pass each row that has r̃ ≤ 5r′, or an exact-radius point q within 2r′, as every row that was scanned has.

    Either gives r̃ ≤ 5 r_k, since such a q has r(q) ≤ 3 r_k.
    """
    space = block.geometry.space
    rough = block.rows.radius
    is_loose = radii.of(space, leaves) > 5 * rough
    closest, gap = nearest(space, only(leaves, is_loose), radii.points, np.zeros(len(radii.points)))
    return radii.points, closest, excess(np.where(is_loose, gap, 0.0), 2 * rough)


def _ceilings(radii: ApproxRadii, block: Block) -> np.ndarray:
    _, pivots, spans = block.balls
    highest = leaf_bounds(block.geometry.space, pivots, spans, radii.points, radii.radii)[1]
    return np.where(highest > 5 * least_radii(block), np.inf, 0.0)
