"""The one gate for lower bounds. It checks prices against all the data, and knows nothing of how they were found.

A row's reach is the lesser of the claimed cost and α times its fair radius. A site's load is the total price of the
rows that have it in reach. If the prices add up to more than k times the highest load, no k sites serve those rows.
With outliers, the most price that they could carry is first taken off.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spark_fair.algorithms.matrix.data import MatrixData
from spark_fair.algorithms.passes.allowance import Allowance, carried
from spark_fair.algorithms.passes.shortlist import add_each
from spark_fair.algorithms.radii.data import ROUNDING, PointData, reach_of
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.bands import histograms, peak_loads
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.pairs import owners, within

UNIT = 2.0**24  # prices are whole multiples of one over this, so that they add up exactly, in any order


@dataclass(frozen=True, eq=False)
class Claim:
    """No centers serve all of `rows` within `alpha` fair radii and at a distance below `cost`.

    The `radius` of each row is at or above its fair radius. That is checked too.
    """

    rows: Rows
    prices: np.ndarray
    alpha: float
    cost: float


class Proof(Claim):
    """A claim that has passed. Only `check` makes one."""


def check(problem: PointData | MatrixData, claim: Claim) -> Proof | None:
    """One pass. A cost of 0 needs no rows."""
    if claim.cost == 0:
        return Proof(claim.rows[:0], claim.prices[:0], claim.alpha, 0.0)
    units = np.floor(claim.prices * UNIT)
    rows, units = claim.rows[units > 0], units[units > 0]
    if (due := _due(problem.allowance, rows, units)) < 1:
        return None
    bearable, priced = (
        (due - 1) // problem.free if problem.free else units.sum(),
        Claim(rows, units, claim.alpha, claim.cost),
    )
    holds = (
        _holds_on_table(problem, priced, bearable)
        if isinstance(problem, MatrixData)
        else _holds(problem, priced, bearable)
    )
    return Proof(rows, units / UNIT, claim.alpha, claim.cost) if holds else None


def reach_under(radii: np.ndarray, alpha: float, cost: float) -> np.ndarray:
    """Never too short, however α·r is rounded."""
    return reach_of(radii, alpha * (1 + ROUNDING), np.nextafter(cost, 0))


def _due(allowance: Allowance | None, rows: Rows, units: np.ndarray) -> float:
    """The price that the centers must collect."""
    return units.sum() - np.ceil(carried(units, allowance.masses(rows) if allowance else None))


def _holds(problem: PointData, claim: Claim, bearable: float) -> bool:
    rows, space, fixed, sites = claim.rows, problem.geometry.space, problem.fixed, problem.working.sites
    leaves, reach = (
        leaves_of(space, problem.geometry.embed(rows.raw)),
        reach_under(rows.radius, claim.alpha, claim.cost),
    )
    is_capped = reach < np.nextafter(claim.cost, 0)
    overloads = partial(_overloads, leaves.points, reach, claim.prices, bearable)
    task = partial(_evidence, rows, is_capped, overloads if sites is None else None)
    is_present, held, overloaded = problem.blocks.fold(task, add_each)
    if sites is not None and (overloads(sites.block) or (rows.radius < sites.nearest(leaves)[1])[is_capped].any()):
        return False
    is_left = nearest(space, leaves, fixed, np.zeros(len(fixed)))[1] > reach
    return bool(is_present.all() and (held >= problem.need).all() and is_left.all() and not overloaded)


def _evidence(
    rows: Rows, is_capped: np.ndarray, overloads: Callable[[Block], int] | None, block: Block
) -> tuple[np.ndarray, np.ndarray, int]:
    """Which listed rows are here, the weight within each radius that matters, and the sites that are overloaded."""
    space, points = block.geometry.space, block.geometry.embed(rows.raw[is_capped])
    bands, tallies = np.repeat(rows.radius[is_capped, None], 2, axis=1), np.zeros((len(points), 1, 3))
    held = histograms(space, block.leaves(), block.rows.weight, points, bands, tallies) + tallies[:, 0, 0]
    return _places(rows, block) >= 0, held, overloads(block) if overloads else 0


def _overloads(points: np.ndarray, reach: np.ndarray, units: np.ndarray, bearable: float, block: Block) -> int:
    loads = peak_loads(block.geometry.space, block.leaves(), points, reach, units, bearable, np.zeros(len(points)))
    return int(np.count_nonzero(loads))


def _holds_on_table(problem: MatrixData, claim: Claim, bearable: float) -> bool:
    bare = replace(claim, rows=replace(claim.rows, matrix=None))
    is_present, loads = problem.blocks.fold(partial(_table_loads, bare, problem.site_count), add_each)
    return bool(is_present.all() and not loads[problem.fixed].any() and (loads[problem.sites] <= bearable).all())


def _table_loads(claim: Claim, site_count: int, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """From the block's own pairs and radii."""
    places = _places(claim.rows, block)
    here, units = places[places >= 0], claim.prices[places >= 0]
    near = within(block.rows.matrix.pairs, here, reach_under(block.rows.radius[here], claim.alpha, claim.cost))
    return places >= 0, np.bincount(near.sites, units[owners(near)], site_count).astype(float)


def _places(rows: Rows, block: Block) -> np.ndarray:
    """Where the block has each of `rows`, with its weight, or -1."""
    listed, here = (each.hashes() + each.weight.view(np.uint64) for each in (rows, block.rows))
    maybe = np.flatnonzero(
        np.isin(here.astype(np.uint16), listed.astype(np.uint16), kind="table")
    )  # spares a long sort
    maybe = np.append(maybe[np.argsort(here[maybe])], -1)
    places = maybe[np.searchsorted(here[maybe[:-1]], listed)]
    return np.where(here[places] == listed, places, -1)
