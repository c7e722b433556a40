"""The greedy rule for set cover (Chvátal, 1979): open the site that brings the most weight within a distance."""

import math

import numpy as np

from spark_fair.data.net import NOTHING, Net
from spark_fair.data.problem import Problem
from spark_fair.kernels.cover import Cover
from spark_fair.passes.measures import Goal
from spark_fair.settings import MAX_K
from spark_fair.solver.checking import repair_until_passed

_SAMPLED_ROWS = 50  # A round samples this many rows for each center that it may open; more choose better, but slowly.

_LONGEST = np.finfo(float).max  # Even without a limit, a row must reach some center.
_MOST_CENTERS = 2 * MAX_K  # The search could not bring a cover of more down to a k that is allowed.


def greedy_cover(
    problem: Problem, limit: float, centers: np.ndarray, random: np.random.Generator, most: int = _MOST_CENTERS
) -> np.ndarray | None:
    """Add to `centers` until every row but the outliers has one within `limit`. None if that takes over `most`."""
    has_fixed = problem.free < problem.k
    if (len(centers) or has_fixed) and _meets_limit(problem, centers, limit):
        return centers
    was_idle = False
    row_count = 0

    def cover(centers: np.ndarray) -> np.ndarray | None:
        nonlocal was_idle, row_count
        net = problem.net()
        # Only a net of all rows can tell by the true weights how much is left out. Others go by a sample.
        masses = problem.net(for_proof=True).masses if problem.is_complete else net.masses
        more = _cover_net(net, masses, min(limit, _LONGEST), centers, random, most)
        was_idle, row_count = len(more) == len(centers), net.row_count
        return more if len(more) <= most else None

    def check(centers: np.ndarray) -> np.ndarray | None:
        return centers if _meets_limit(problem, centers, limit) else None

    def repair(centers: np.ndarray) -> np.ndarray | None:
        problem.add_farthest_rows(centers)
        return None if was_idle and problem.net().row_count == row_count else cover(centers)

    return repair_until_passed(cover(centers), check, repair)


def _meets_limit(problem: Problem, centers: np.ndarray, limit: float) -> bool:
    return problem.evaluate(centers, math.inf).cost <= min(limit, _LONGEST)


def _cover_net(
    net: Net, masses: np.ndarray | None, limit: float, centers: np.ndarray, random: np.random.Generator, most: int
) -> np.ndarray:
    """Add centers in rounds, at least one if it helps, until the rows of the net beyond `limit` can be the outliers.

    Each round works on a fresh sample of those rows, and tries the site nearest to each.
    """
    weights = np.ones(net.row_count) if masses is None else masses
    allowed = 0.0 if masses is None else 1.0
    given = len(centers)
    beyond = np.flatnonzero((net.served(centers) > limit) & (weights > 0))
    to_help = beyond
    while len(to_help) and len(centers) <= most:
        excess = weights[beyond].sum() - allowed
        if excess <= 0 and len(centers) > given:
            break
        batch = 1 + (len(centers) - given) // 2
        size = net.branch(batch).per_center_compared(_SAMPLED_ROWS)
        rows, standing_for = _priority_sample(to_help, weights[to_help], size, random)
        model = net.model(Goal(math.inf, limit), rows, np.unique(net.own_site[rows]), NOTHING)
        opened = np.setdiff1d(model.sites[_best_sites(model.cover, standing_for, batch, excess)], centers)
        if len(opened):
            centers = np.append(centers, opened)
            beyond = beyond[net.served(opened, beyond) > limit]
            to_help = np.intersect1d(to_help, beyond, assume_unique=True)
        else:  # even their nearest sites are too far
            to_help = np.setdiff1d(to_help, rows, assume_unique=True)
    return centers


def _priority_sample(
    rows: np.ndarray, weights: np.ndarray, size: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw up to `size` rows, and the weight that each stands for (Duffield, Lund and Thorup, 2007)."""
    if len(rows) <= size:
        return rows, weights
    priorities = weights / (1 - random.random(len(rows)))
    order = np.argpartition(-priorities, size)
    drawn = np.sort(order[:size])
    return rows[drawn], np.maximum(weights[drawn], priorities[order[size]])


def _best_sites(cover: Cover, weights: np.ndarray, most: int, enough: float) -> list[int]:
    """Pick up to `most` sites, each covering the most weight that is left, until they have covered `enough`."""
    from scipy.sparse import csr_array

    shape = len(weights), len(cover.row_starts) - 1
    sites_of = csr_array((np.ones(len(cover.sites)), cover.sites, cover.site_starts), shape)
    left = weights.copy()
    gains = left @ sites_of
    picked: list[int] = []
    while len(picked) < most and len(gains) and (enough > 0 or not picked):
        site = int(gains.argmax())
        rows = cover.rows[cover.row_starts[site] : cover.row_starts[site + 1]]
        if not left[rows].any():
            break
        picked.append(site)
        enough -= left[rows].sum()
        gains -= left[rows] @ sites_of[rows]
        left[rows] = 0
    return picked
