"""From blocks of rows to a problem: which algorithm runs, the radii that it needs, and the first working set."""

import hashlib
import logging
import math
from dataclasses import dataclass
from functools import cached_property, partial
from operator import add

import numpy as np

from spark_fair.algorithms.paper.approx_fair_radii import ApproxRadii, SamplingFailed, approx_fair_radii
from spark_fair.algorithms.paper.fair_sampling import draw, fair_sampling, sample_sizes
from spark_fair.algorithms.passes.allowance import Allowance
from spark_fair.algorithms.passes.counts import Counts
from spark_fair.algorithms.passes.shortlist import Shortlist
from spark_fair.algorithms.points.widening import net_size
from spark_fair.algorithms.radii.data import PointData
from spark_fair.algorithms.radii.estimator import RadiusEstimator, needed_weight
from spark_fair.algorithms.radii.sites import Sites
from spark_fair.algorithms.radii.working_set import WorkingSet, first_rows
from spark_fair.core.geometry import Geometry
from spark_fair.core.settings import MAX_EXACT_ROWS, MAX_SAMPLE_BYTES, Settings
from spark_fair.core.spelling import spelled
from spark_fair.core.stages import Stages
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.errors import InputError, SparkFairError

log = logging.getLogger(__name__)

_DRAWS = 4  # samples to try: each misleads with chance δ at most
SHOWN_ROWS = 5000  # enough for a map
_WHOLE_EXACT_ROWS = 100_000  # under the exact algorithm, so many rows are scanned faster than they are sent to and fro
_CHEAP_EXACT_WORK = 2e10  # coordinates compared: about two seconds


@dataclass(frozen=True, eq=False)
class Prepared:
    """`radii` is None under the exact algorithm. `draws` are a few thousand, by weight."""

    problem: PointData
    counts: Counts
    radii: ApproxRadii | None
    draws: np.ndarray

    @cached_property
    def sample(self) -> Rows:
        """The distinct draws, weighted by their count, with estimated radii."""
        rows = Rows(self.draws, np.ones(len(self.draws))).merged()
        return Rows(rows.raw, rows.weight, self.problem.working.estimator.estimate(rows.raw))

    @property
    def algorithm(self) -> str:
        return "exact" if self.radii is None else "fast"


def salt_for(seed: int, purpose: str) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:7], "big")


def prepare(
    blocks: Blocks,
    counts: Counts,
    geometry: Geometry,
    settings: Settings,
    fixed: np.ndarray,
    sites: Sites | None = None,
) -> Prepared:
    """Give every row its exact radius, or r′ and r̃. `fixed` is embedded."""
    if is_exact(counts, settings):
        with blocks.stages.stage("radii"):
            everything = Rows.join(blocks.fold(_all_rows, add)).merged()
            need = needed_weight(counts.weight, settings.k)
            problem = _problem(
                blocks, counts, RadiusEstimator.of(geometry, everything, None, need, sites), settings, fixed
            )
            here = LocalBlocks([], Stages(), [Block(everything)])
            return Prepared(problem, counts, None, draw(here, counts, SHOWN_ROWS, salt_for(settings.seed, "sample 0")))

    s, t = sample_sizes(counts.rows, settings.k, settings.delta, settings.sample)
    for attempt in range(_DRAWS):
        with blocks.stages.stage("sample"):
            sample = draw(blocks, counts, max(s, SHOWN_ROWS), salt_for(settings.seed, f"sample {attempt}"))
            problem = _problem(
                blocks, counts, fair_sampling(geometry, sample[:s], settings.k, t, sites), settings, fixed
            )
        try:
            with blocks.stages.stage("radii"):
                return Prepared(problem, counts, approx_fair_radii(problem), sample[:SHOWN_ROWS].copy())
        except SamplingFailed as failure:
            reason = str(failure)
            log.info("The sample was misleading (%s), so another is drawn.", reason)
    raise SparkFairError(
        f"Sampling failed {_DRAWS} times in a row: {reason}. Lower {spelled('delta')}, change {spelled('seed')}, "
        f"or use {spelled('algorithm', 'exact')}."
    )


def is_exact(counts: Counts, settings: Settings) -> bool:
    """Choose the algorithm, or refuse if its reference rows would not fit in memory."""
    n, k, row_bytes = counts.rows, settings.k, 8 * counts.width
    s = sample_sizes(n, k, settings.delta, settings.sample)[0]
    can_be_exact = n <= MAX_EXACT_ROWS and n * row_bytes <= MAX_SAMPLE_BYTES
    is_fall_back = k > n / 6 or k**2 / settings.epsilon > n**2 * math.log(n)
    is_cheap = n <= 2 * s or n * n * counts.width <= _CHEAP_EXACT_WORK
    if settings.algorithm == "exact" or is_fall_back or (settings.algorithm == "auto" and is_cheap and can_be_exact):
        if not can_be_exact:
            raise InputError(
                f"The exact algorithm takes up to {MAX_EXACT_ROWS:,} distinct rows and {MAX_SAMPLE_BYTES >> 20:,} MB "
                f"of coordinates; the input has {n:,} and {n * row_bytes >> 20:,} MB. "
                f"Use {'a smaller k or fewer features' if is_fall_back else spelled('algorithm', 'fast')}."
            )
        return True
    if s * row_bytes > MAX_SAMPLE_BYTES:
        raise InputError(
            f"With k={k:,} and {counts.width:,} dimensions the sample would take {s * row_bytes >> 20:,} MB on every "
            f"worker, and the limit is {MAX_SAMPLE_BYTES >> 20:,} MB. "
            f"Use k of at most {k * MAX_SAMPLE_BYTES // (s * row_bytes):,}, or fewer features."
        )
    return False


def _problem(
    blocks: Blocks, counts: Counts, estimator: RadiusEstimator, settings: Settings, fixed: np.ndarray
) -> PointData:
    usual = int(np.clip((12 << 20) // (8 * counts.width), 4000, 16_000)) + 20 * settings.k
    whole = max(2 * usual, _WHOLE_EXACT_ROWS if estimator.is_exact else 0)
    size = settings.working_set or (counts.rows if counts.rows <= whole else usual)
    blocks.update(estimator.mark)
    if settings.working_set is None and size < counts.rows <= net_size(counts, settings.k, None):
        blocks = LocalBlocks([], blocks.stages, blocks.fold(_whole, add))  # a pass here takes less than sending one
    working = WorkingSet(
        first_rows(blocks, counts, size, salt_for(settings.seed, "working set")), estimator, counts.rows
    )
    batch = max(16, min(size, usual) // 8)
    need, allowance = needed_weight(counts.weight, settings.k), Allowance.of(settings.outliers, counts)
    if estimator.sites is not None and not working.is_complete:
        working.add(blocks.fold(partial(_remotest, estimator.sites, settings.k), add).rows)
    return PointData(blocks, working, settings.k, need, fixed, batch, allowance).on_driver()


def _remotest(sites: Sites, most: int, block: Block) -> Shortlist:
    """The rows farthest from any site. No cost is less than the first one's way."""
    return Shortlist.of(block.rows, np.arange(len(block.rows)), sites.nearest(block.leaves())[1], most)


def _whole(block: Block) -> list[Block]:
    return [block]


def _all_rows(block: Block) -> list[Rows]:
    return [block.rows]
