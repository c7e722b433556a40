"""Gonzalez's algorithm: each new center is the row farthest from those so far."""

from functools import partial

import numpy as np

from spark_fair.engines.rows import Block
from spark_fair.kernels.leaves import Leaves
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.scans import farthest_first
from spark_fair.paper.fair_center import Witnesses
from spark_fair.passes.shortlist import longest_trips
from spark_fair.radii.data import Check, PointData, excess


def gonzalez(data: PointData) -> tuple[np.ndarray, float]:
    """Return Gonzalez's centers, and their cost ρ on the working set. No k centers cost less than ρ/2.

    All rows lie within 2ρ of them, which is as much as the lemma of CostCandidates needs.
    """

    def scan() -> tuple[np.ndarray, float]:
        return pad(data, np.empty(0, np.int64), np.ones(len(data.working)))

    def check_of(found: tuple[np.ndarray, float]) -> Check:
        centers, radius = found
        opened = data.opened(centers)
        return Check(partial(_check, opened, 2 * radius), partial(_ceilings, opened, 2 * radius))

    return data.scan_until_checked(scan, check_of)


def witnesses_of(data: PointData, centers: np.ndarray, radius: float) -> Witnesses:
    """Return Gonzalez's centers and the row farthest from them. No two of these share a center nearer than ρ/2."""
    rows = np.append(centers, data.working.nearest(data.opened(centers))[1].argmax())
    return Witnesses(rows, np.full(len(rows), np.inf), radius / 2)


def pad(data: PointData, centers: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, float]:
    """Fill `centers` up to k, each time at the row that is most `units` away. Also returns the working set's cost."""
    working = data.working
    served = working.nearest(data.opened(centers))[1]
    places = np.argsort(working.sorted_by(working.rows.radius))
    added = farthest_first(working.space, working.leaves, served, units, places, data.free - len(centers))
    sites = working.sites
    if sites is None:
        return np.append(centers, added), float(served.max())

    # Rows may share their nearest site. The centers that are then left go to the sites farthest from the others.
    centers = np.append(centers, np.setdiff1d(working.own_site[added], centers))
    opened = data.opened(centers)
    count = len(sites.points)
    gaps = nearest(working.space, sites.leaves, opened, np.zeros(len(opened)))[1]
    left = data.free - len(centers)
    centers = np.append(
        centers, farthest_first(working.space, sites.leaves, gaps, np.ones(count), np.arange(count), left)
    )
    return centers, float(working.nearest(data.opened(centers))[1].max())


def _check(opened: np.ndarray, allowed: float, block: Block, leaves: Leaves) -> tuple[np.ndarray, ...]:
    cluster, served = nearest(block.geometry.space, leaves, opened, np.zeros(len(opened)))
    return opened, cluster, excess(served, allowed)


def _ceilings(opened: np.ndarray, allowed: float, block: Block) -> np.ndarray:
    return excess(longest_trips(block, opened), allowed)
