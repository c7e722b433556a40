"""The paper's algorithms line by line, on a full table of distances. Points are in the order that breaks ties.

The departures that docs/algorithms.md lists are marked.
"""

import math

import numpy as np

from tests.oracle import fair_radii


def fair_center(d, alpha, cost, r):
    centers = []
    for p in sorted(range(len(d)), key=r.__getitem__):
        if not centers or d[p, centers].min() > 2 * min(alpha * (1 + 1e-12) * r[p] if alpha < math.inf else cost, cost):
            centers.append(p)
    return centers


def search(values, count, passes):
    failing, passing = -1, count - 1
    if not passes(values(passing)):
        return None
    while passing - failing > 1:
        middle = (failing + passing) // 2
        failing, passing = (failing, middle) if passes(values(middle)) else (middle, passing)
    return values(passing)


def farthest_first(d, k, centers, units, r):
    """Gonzalez's algorithm if there are no `centers` and the `units` are 1. Also the departure that pads to k."""
    centers, order = list(centers), sorted(range(len(d)), key=r.__getitem__)
    while len(centers) < k:
        served = d[:, centers].min(axis=1, initial=math.inf)
        if not served.any():
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            centers.append(max(order, key=np.where(served > 0, served / units, -1).__getitem__))
    return centers


def pad(d, k, alpha, cost, centers, r):
    return farthest_first(d, k, centers, np.minimum(alpha * r, cost) if alpha < math.inf else cost, r)


def exact(d, weights, k, alpha):
    r = fair_radii(d, k, weights)
    floats = int(np.float64(math.inf).view(np.int64)) + 1  # departure: all floats in place of all distances
    cost = search(
        lambda i: float(np.int64(i).view(np.float64)), floats, lambda c: len(fair_center(d, alpha, c, r)) <= k
    )
    return None if cost is None else pad(d, k, alpha, cost, fair_center(d, alpha, cost, r), r)


def cost_candidates(d, centers, epsilon):
    rho, grow = d[:, centers].min(axis=1).max(), 1 + epsilon
    steps = set(range(1, math.ceil(math.log(16, grow)) + 1))
    for apart in d[np.ix_(centers, centers)].ravel():
        if apart > rho:  # departure: each range is rounded out to the steps of the first
            first = math.floor(math.log(apart / rho, grow)) + 1
            steps |= set(range(first, first + math.ceil(math.log(4, grow)) + 1))
    return [rho / 2 * grow**j for j in sorted(steps)]


def approx_fair_radii(d, weights, k, rough):
    chosen = []
    for p in sorted(range(len(d)), key=rough.__getitem__):
        if not any(rough[p] + rough[q] >= d[p, q] for q in chosen):
            chosen.append(p)
    assert len(chosen) <= 3 * k
    return (d[:, chosen] + fair_radii(d[chosen], k, weights)).min(axis=1)  # departure: the best q, not any


def fast(d, weights, k, alpha, epsilon, sample, t):
    rough = np.sort(d[:, sample], axis=1)[:, t - 1]
    r = approx_fair_radii(d, weights, k, rough)
    candidates = cost_candidates(d, farthest_first(d, k, [], 1, rough), epsilon / 2)
    cost = search(candidates.__getitem__, len(candidates), lambda c: len(fair_center(d, alpha, c, r)) <= k)
    return None if cost is None else pad(d, k, alpha, cost, fair_center(d, alpha, cost, r), rough)
