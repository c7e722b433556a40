"""Gonzalez's algorithm: each new center is the row farthest from those so far."""

from functools import partial

import numpy as np

from spark_fair.algorithms.radii.data import PointData, excess
from spark_fair.engines.rows import Block
from spark_fair.kernels.leaves import Leaves
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.scans import farthest_first


def gonzalez(problem: PointData) -> tuple[np.ndarray, float]:
    """The centers, and their cost ρ on the working set. No k centers cost less than ρ/2.

    All rows lie within 2ρ of them, which is as much as the lemma of CostCandidates needs.
    """

    def scan() -> tuple[np.ndarray, float]:
        return pad(problem, np.empty(0, np.int64), np.ones(len(problem.working)))

    return problem.settle(scan, lambda found: partial(_check, problem.opened(found[0]), 2 * found[1]))


def pad(problem: PointData, centers: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, float]:
    """Fill `centers` up to k, each time at the row that is most `units` away. Also returns the working set's cost."""
    working = problem.working
    served = working.nearest(problem.opened(centers))[1]
    places = np.argsort(working.sorted_by(working.rows.radius))
    added = farthest_first(working.space, working.leaves, served, units, places, problem.free - len(centers))
    if (sites := working.sites) is None:
        return np.append(centers, added), float(served.max())
    centers = np.append(centers, np.setdiff1d(working.own_site[added], centers))  # rows may share their nearest site
    opened, count = problem.opened(centers), len(sites.points)
    gaps = nearest(working.space, sites.leaves, opened, np.zeros(len(opened)))[1]
    added = farthest_first(
        working.space, sites.leaves, gaps, np.ones(count), np.arange(count), problem.free - len(centers)
    )
    return np.append(centers, added), float(working.nearest(problem.opened(np.append(centers, added)))[1].max())


def _check(opened: np.ndarray, allowed: float, block: Block, leaves: Leaves) -> tuple[np.ndarray, ...]:
    cluster, served = nearest(block.geometry.space, leaves, opened, np.zeros(len(opened)))
    return opened, cluster, excess(served, allowed)
