"""Trying every choice of centers, where they are so few that this is quicker than a search."""

import math
from itertools import chain, combinations

import numpy as np

from spark_fair.kernels.pairs import owners
from spark_fair.solver.total.ground import Choice, Ground

_MOST_CHOSEN = 20  # To choose more than this among twice as many, there are too many ways even to count.
_RATED = 8  # The choices of least charge are rated exactly, since their totals may differ by rounding alone.


def enumeration_size(ground: Ground) -> float:
    """Return the number of distances that `best_of_all` compares."""
    moving = int((~ground.is_locked).sum())
    count = ground.net.site_count - int(ground.is_locked.sum())
    if min(moving, count - moving) > _MOST_CHOSEN:
        return math.inf
    return math.comb(count, moving) * moving * len(ground.weights)


def best_of_all(ground: Ground) -> Choice:
    """Return the best feasible choice, which is the start if none is better."""
    centers = ground.start.centers.copy()
    rows = np.arange(len(ground.weights))
    locked = centers[ground.is_locked]
    moving = int((~ground.is_locked).sum())
    sites = np.setdiff1d(np.arange(ground.net.site_count), locked)
    pairs = ground.net.pairs_within(sites, rows, np.full(len(rows), ground.cut_off_distance))
    matrix = np.full((len(sites), len(rows)), np.inf)
    matrix[owners(pairs), pairs.sites] = pairs.lengths
    sets = np.fromiter(chain.from_iterable(combinations(range(len(sites)), moving)), np.int64).reshape(-1, moving)
    served = np.minimum(matrix[sets].min(axis=1), ground.net.nearest(locked)[1])

    is_infeasible = ((served > ground.reach) * ground.masses).sum(axis=1) > ground.room
    paid = (ground.charges(served) * ground.weights).sum(axis=1)
    cut_off = ((served == np.inf) * ground.weights).sum(axis=1)
    keys = (cut_off, paid) if ground.charge.is_share else (paid, cut_off)
    best = ground.start
    for chosen in sets[np.lexsort((*keys, is_infeasible))[:_RATED]]:
        centers[~ground.is_locked] = sites[chosen]
        choice = ground.rate(centers)
        if choice.is_feasible and choice.rank < best.rank:
            best = choice
    return best
