"""First centers under a distance matrix, by FairCenter without a metric."""

import numpy as np

from spark_fair.data.matrix.net import MatrixNet
from spark_fair.kernels.pairs import unshared
from spark_fair.passes.reach import reach_under


def fair_center(net: MatrixNet, alpha: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Pick rows that share no site, by rising radius, and bisect for the least cost at which there are few enough.

    On the square matrix of a metric, this is the paper's FairCenter. Returns the rows picked at that cost; and
    witnesses, which no centers serve below some cost, with that cost.
    """
    order = np.argsort(net.radii, kind="stable")
    to_fixed = net.served(np.empty(0, np.int64))
    to_nearest_site = np.minimum(to_fixed, net.to_own)
    costs = np.unique(np.concatenate([[0.0, np.inf], net.pairs.lengths, to_fixed]))

    def pick(below: float) -> tuple[np.ndarray, bool]:
        """Return the rows that are picked for a cost `below` this one, and whether centers could serve them."""
        reach = reach_under(net.radii, alpha, below)
        stranded = np.flatnonzero(to_nearest_site > reach)
        if len(stranded):
            return stranded[:1], False
        queue = order[(to_fixed > reach)[order]]
        rows = unshared(net.pairs, queue, reach[queue], reach[queue], net.site_count, net.free + 1)
        return rows, len(rows) <= net.free

    failing = 0
    passing = len(costs)
    rows = witnesses = np.empty(0, np.int64)
    while passing - failing > 1:
        trial = len(costs) - 1 if passing == len(costs) else (failing + passing) // 2
        found, passes = pick(costs[trial])
        if passes:
            passing = trial
            rows = found
        else:
            failing = trial
            witnesses = found
    return rows, witnesses, float(costs[failing])


def padded(net: MatrixNet, centers: np.ndarray, count: int) -> np.ndarray:
    """Fill `centers` up to `count`, each time at the nearest site of the farthest row that gains, and then at any."""
    served = net.served(centers)
    while len(centers) < count:
        gains = np.where(net.to_own < served, served, 0)
        if not gains.any():
            break
        centers = np.append(centers, net.own_site[gains.argmax()])
        served = np.minimum(served, net.served(centers[-1:]))
    return np.append(centers, np.setdiff1d(np.arange(count), centers))[:count]
