"""Choosing the rows, the sites and the guards of a subproblem, evenly from all clusters."""

import numpy as np

from spark_fair.solver.total.ground import Choice, Ground

_MOST_SHARES = 4  # No cluster gets more than this many times an even share of the rows, so the pairs stay few.


def by_cluster(ground: Ground, choice: Choice) -> np.ndarray:
    """Return the rows, cluster by cluster, and within each in an order that keeps neighbours together."""
    cells = choice.cells[ground.order].astype(
        np.min_scalar_type(len(choice.centers))
    )  # short integers sort in linear time
    return ground.order[np.argsort(cells, kind="stable")]


def summary(ground: Ground, choice: Choice, each: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return about `each` rows for each center, and weights with which they stand for all.

    A row's chance is half by its weight and half by its part of the distance, as in the coresets of Bachem, Lucic and
    Krause (2018). The draw is systematic along an order of neighbours, so every district gets its share.
    """
    order = by_cluster(ground, choice)
    order = order[ground.weights[order] > 0]
    weights = ground.weights[order]
    cells = choice.cells[order]
    count = each * _cluster_count(ground, choice)
    if len(order) <= count:
        return order, weights
    parts = weights * np.minimum(choice.served[order], ground.cut_off_distance) ** (1 + ground.charge.tariff.square)
    chances = _within_cells(weights, cells) + _within_cells(parts, cells)
    shares = np.bincount(cells, parts / (parts.sum() or 1.0)) * count
    quotas = np.clip(shares, each / 2, _MOST_SHARES * each)
    quotas[len(choice.centers) :] = np.maximum(
        shares[len(choice.centers) :], each * ground.problem.fixed_count / 2 + each
    )
    drawn, chances = _systematic(chances * quotas[cells] / 2, random)
    return order[drawn], weights[drawn] / chances


def trial_sites(ground: Ground, choice: Choice, spread: float, near: float, random: np.random.Generator) -> np.ndarray:
    """Draw for each center about `spread` sites from all over its cluster, and `near` that tend to lie near it."""
    if len(ground.home_rows) <= (spread + near) * _cluster_count(ground, choice):
        return np.arange(len(ground.home_rows))
    order, cells, ranks = _ranked_sites(ground, choice)
    sizes = np.bincount(cells)
    spreads = np.append(np.full(len(choice.centers), spread), spread * (ground.problem.fixed_count + 1))
    chances = near * _within_cells(1 / (ranks + 1 + near / 4), cells) + spreads[cells] / sizes[cells]
    return order[_systematic(chances, random)[0]]


def nearest_sites(ground: Ground, choice: Choice, size: int) -> np.ndarray:
    """List each center and then the nearest other sites of its cluster, or itself again, as (centers, `size`)."""
    order, cells, ranks = _ranked_sites(ground, choice)
    is_listed = (ranks < size - 1) & (cells < len(choice.centers)) & ~np.isin(order, choice.centers)
    shortlists = np.repeat(choice.centers[:, None], size, axis=1)
    shortlists[cells[is_listed], ranks[is_listed] + 1] = order[is_listed]
    return shortlists


def leading_rows(ground: Ground, choice: Choice, rows: np.ndarray, scores: np.ndarray, each: int) -> np.ndarray:
    """Cut each cluster's `rows`, given in the order of neighbours, into `each` stretches. Return their leaders."""
    if not len(rows):
        return rows
    order = np.argsort(choice.cells[rows], kind="stable")
    rows = rows[order]
    scores = scores[order]
    cells = choice.cells[rows]
    sizes = np.bincount(cells)
    counts = np.append(np.full(len(choice.centers), each), each * (ground.problem.fixed_count + 1))
    stretches = (np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[cells]) * counts[cells] // sizes[cells]
    return rows[leaders(scores, np.flatnonzero(np.diff(cells * each + stretches, prepend=-1)))]


def leaders(scores: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Return the place of the highest score in each stretch. The stretches begin at `firsts`."""
    highest = np.repeat(np.maximum.reduceat(scores, firsts), np.diff(firsts, append=len(scores)))
    return np.maximum.reduceat(np.where(scores == highest, np.arange(len(scores)), 0), firsts)


def _ranked_sites(ground: Ground, choice: Choice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sites, cluster by cluster and the nearest first; the cluster of each; and its rank there.

    A site is taken to lie where its nearest row does, since a matrix has no distances between sites.
    """
    cells = choice.cells[ground.home_rows]
    served = np.minimum(choice.served[ground.home_rows], ground.cut_off_distance)
    order = np.argsort(cells + served / (served + ground.scale) / 2)
    cells, sizes = cells[order], np.bincount(cells)
    return order, cells, np.arange(len(order)) - (np.cumsum(sizes) - sizes)[cells]


def _cluster_count(ground: Ground, choice: Choice) -> int:
    return len(choice.centers) + ground.problem.fixed_count


def _within_cells(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return each value's share of its cell's total."""
    return values / np.maximum(np.bincount(cells, values), np.finfo(float).tiny)[cells]


def _systematic(chances: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw at even steps along the running total of the chances. Returns the places drawn, and their chances."""
    chances = np.minimum(chances, 1.0)
    drawn = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + random.random()), prepend=0.0))
    return drawn, chances[drawn]
