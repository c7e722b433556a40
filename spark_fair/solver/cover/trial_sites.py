"""The sites among which one burst of swaps chooses: all of them if they are few, and otherwise a draw."""

import numpy as np

from spark_fair.data.net import Net
from spark_fair.passes.measures import Goal
from spark_fair.solver.cover.core import Core, spread_evenly

_ALL_SITES = 4000  # Up to this many sites all are tried, which misses none; with more, a draw is quicker.
_DRAWS = 10  # More sites at each distance from a center place it better, and make the cover dearer to build.
_FINEST_DRAW = 0.02  # Sites lie from this share of the reach away from a center; finer draws are better, and more.

_MOST_COMPARED = 15_000  # This limits the time to find the reach near each center, which need only be roughly right.


def trial_sites(
    net: Net,
    core: Core,
    goal: Goal,
    centers: np.ndarray,
    uncovered: np.ndarray,
    wanted: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Return distinct sites in rising order: the `centers`, the `wanted` sites, the elite, and a fresh draw.

    `uncovered` are the rows of the core that the centers leave out of reach. Each brings its nearest site, which
    lets a center move far.
    """
    if net.site_count <= max(_ALL_SITES, net.free * _DRAWS * len(_scales())):
        return np.arange(net.site_count)
    known = [centers, wanted, core.elite, net.own_site[uncovered]]
    if not len(core.rows):
        return np.unique(np.concatenate(known))
    return np.unique(np.concatenate([*known, _around_centers(net, core, goal, centers, random)]))


def seed_from(random: np.random.Generator) -> int:
    """Draw a seed for a kernel."""
    return int(random.integers(np.iinfo(np.int64).max))


def _around_centers(net: Net, core: Core, goal: Goal, centers: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw sites at distances from each center that double from a nudge up to the reach of the rows there."""
    rows = spread_evenly(core.rows, _MOST_COMPARED)
    draws = net.per_center(_DRAWS) // len(centers)
    return net.sites_around(goal, centers, rows, _scales(), max(draws, 1), seed_from(random))


def _scales() -> np.ndarray:
    return _FINEST_DRAW * 2 ** np.arange(-np.log2(_FINEST_DRAW))
