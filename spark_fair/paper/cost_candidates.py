"""CostCandidates: a short list of costs, one of which is within 1 + ε above the optimum."""

import math

import numpy as np

from spark_fair.kernels.space import Space, distances_to


def cost_candidates(space: Space, centers: np.ndarray, cost: float, epsilon: float) -> np.ndarray:
    """List the candidate costs, rising, from Gonzalez's `centers` and their `cost` ρ.

    The optimum lies from ρ/2 to 8ρ, or from d/2 to 2d for the distance d of some two centers. The paper steps through
    each of these k² ranges by factors of 1 + ε. Here all share the steps ρ/2 · (1 + ε)^j, so overlaps cost nothing.
    """
    if cost == 0:
        return np.zeros(1)
    step = math.log1p(epsilon)
    firsts = np.zeros(0)
    gaps = np.empty(len(centers))
    for i in range(1, len(centers)):
        apart = distances_to(space, centers, i, centers[:i], gaps)[:i]
        firsts = np.union1d(firsts, np.floor((np.log(apart[apart > cost]) - math.log(cost)) / step))
    starts = np.append(0, firsts).astype(np.int64) + 1
    lengths = np.append(math.ceil(math.log(16) / step), np.full(len(firsts), math.ceil(math.log(4) / step) + 1))
    changes = np.zeros((starts + lengths).max() + 1, np.int64)
    np.add.at(changes, starts, 1)
    np.add.at(changes, starts + lengths, -1)
    return np.exp(math.log(cost / 2) + step * np.flatnonzero(np.cumsum(changes)))
