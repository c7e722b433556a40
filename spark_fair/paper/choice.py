"""Which of the paper's two algorithms runs."""

import logging
import math

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError, SparkFairError
from spark_fair.paper.approx_fair_center import Prepared, exact_algorithm, fast_algorithm
from spark_fair.paper.approx_fair_radii import SamplingFailed
from spark_fair.paper.fair_sampling import sample_sizes
from spark_fair.passes.counts import Counts
from spark_fair.passes.sampling import salt_for
from spark_fair.radii.source import PointInput
from spark_fair.settings import AUTO, MAX_EXACT_ROWS, MAX_SAMPLE_BYTES, Settings

log = logging.getLogger(__name__)

_SAMPLES = 4  # This many are tried. Each misleads with chance δ at most.
_CHEAP_EXACT_WORK = 2e10  # Comparing this many coordinates takes about two seconds.


def prepare(source: PointInput) -> Prepared:
    """Run the steps of the chosen algorithm that do not depend on α. A sample that misleads is drawn again.

    Among many rows, a search that chooses α for the least cost seldom needs FairCenter, so the groundwork can wait.
    """
    settings = source.settings
    seed = settings.seed
    may_wait = settings.alpha == AUTO and settings.objective == "worst" and settings.effort > 0
    if is_exact(source.counts, source.settings):
        return exact_algorithm(source, salt_for(seed, "sample 0"))
    for attempt in range(_SAMPLES):
        try:
            prepared = fast_algorithm(source, salt_for(seed, f"sample {attempt}"))
            if not (may_wait and source.counts.is_large and source.sites is None):
                prepared.groundwork()
            return prepared
        except SamplingFailed as failure:
            reason = failure.reason
            log.info("The sample was misleading (%s), so another is drawn.", reason)
    raise SparkFairError(
        f"Sampling failed {_SAMPLES} times in a row: {reason}. Lower {spelled('delta')}, change {spelled('seed')}, "
        f"or use {spelled('algorithm', 'exact')}."
    )


def is_exact(counts: Counts, settings: Settings) -> bool:
    """Choose the algorithm, or refuse if its reference rows would not fit in memory."""
    n = counts.rows
    k = int(settings.k)
    row_bytes = 8 * counts.width
    s, _ = sample_sizes(n, k, settings.delta, settings.sample)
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
