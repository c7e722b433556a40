"""FairSampling: r′(p) is the distance from p to its t-th nearest neighbour in a sample S of size s."""

import math
from bisect import bisect_left
from functools import partial

import numpy as np

from spark_fair.core.geometry import Geometry
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.hashing import waiting_times
from spark_fair.passes.counts import Counts
from spark_fair.passes.shortlist import add_each
from spark_fair.radii.estimator import RadiusEstimator
from spark_fair.radii.sites import Sites

SHOWN_ROWS = 5000  # At least this many rows are drawn, which is enough for a map.
_LEAST_CHANCE = 1e-280  # below this a tail is lost to underflow


def paper_sizes(n: int, k: int, delta: float) -> tuple[int, int]:
    """Return the paper's s and t, which come from Chernoff bounds."""
    logarithm = math.ceil(math.log(2 * n) - math.log(delta))
    return 36 * k * logarithm, 27 * logarithm


def sample_sizes(n: int, k: int, delta: float, rule: str = "binomial") -> tuple[int, int]:
    """Return the least s, and its t, for which the lemma holds by the exact tails; or else the paper's.

    A ball with 1/k of the weight must get t of the s draws, and one with 1/3k must not, each but with chance δ/2n.
    """
    from scipy.special import betainc, betaincc

    (most_s, most_t) = paper_sizes(n, k, delta)
    chance = delta / (2 * n)
    if rule == "paper" or chance < _LEAST_CHANCE:
        return most_s, most_t
    for t in range(1, most_t):
        s = t + bisect_left(range(t, most_s), True, key=lambda s: betaincc(t, s - t + 1, 1 / k) <= chance)
        if betainc(t, s - t + 1, 1 / (3 * k)) <= chance:
            return s, t
    return most_s, most_t


def fair_sampling(
    geometry: Geometry, sample: np.ndarray, k: int, t: int, sites: Sites | None = None
) -> RadiusEstimator:
    """Make the estimator that, with probability 1 - δ, marks every row with an r′ between r_3k and r_k."""
    return RadiusEstimator.of(geometry, Rows(sample, np.ones(len(sample))), t, len(sample) / k, sites)


def draw(blocks: Blocks, counts: Counts, size: int, salt: int) -> np.ndarray:
    """Draw `size` rows independently, with replacement and by weight. Returns (size, d), in the input's units.

    Each row is a Poisson process at the rate of its weight, seeded by its coordinates, and the draws are the first
    arrivals of all. So no block needs to know of another, and the layout of the data has no say.
    """
    horizon = size + 6 * math.sqrt(size) + 6
    while True:
        raws, times = blocks.fold(partial(_arrivals, counts.weight, horizon, salt), add_each)
        if sum(map(len, times)) >= size:
            return np.concatenate(raws)[np.argsort(np.concatenate(times))[:size]]
        horizon *= 2


def _arrivals(total: float, horizon: float, salt: int, block: Block) -> tuple[list[np.ndarray], list[np.ndarray]]:
    hashes = block.rows.hashes()
    rates = block.rows.weight / total
    with np.errstate(divide="ignore", over="ignore"):
        clock = waiting_times(hashes, salt) / rates
    running = np.flatnonzero(clock <= horizon)
    rows = [running]
    times = [clock[running]]
    clock = clock[running]
    turn = 1
    while len(running):
        # A heavy row arrives very often, so each round takes as many turns as all before it.
        turns = np.arange(turn, 2 * turn, dtype=np.uint64)
        gaps = waiting_times((hashes[running, None] + turns).ravel(), salt).reshape(-1, turn)
        clocks = clock[:, None] + np.cumsum(gaps, axis=1) / rates[running, None]
        arrived = clocks <= horizon
        rows.append(running[np.nonzero(arrived)[0]])
        times.append(clocks[arrived])
        running = running[arrived[:, -1]]
        clock = clocks[arrived[:, -1], -1]
        turn = 2 * turn
    return [block.rows.raw[np.concatenate(rows)]], [np.concatenate(times)]
