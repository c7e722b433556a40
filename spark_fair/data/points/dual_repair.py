"""From prices that hold on the net to a claim about the data, whose other rows are sites too.

If each price is divided by the highest load of a site in its row's reach, no site collects more than 1. One pass finds
those loads. The sites that were overloaded join the working set, so that later prices allow for them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from spark_fair.data.net import SURPLUS, Round
from spark_fair.data.parameters import NET
from spark_fair.data.points.widening import measure_radii
from spark_fair.engines.rows import Block
from spark_fair.kernels.bands import peak_loads
from spark_fair.kernels.leaves import only
from spark_fair.kernels.nearest import nearest
from spark_fair.passes.allowance import carried
from spark_fair.passes.measures import Goal, reach_under
from spark_fair.passes.shortlist import Shortlist
from spark_fair.proof.checker import UNIT, Claim
from spark_fair.radii.data import PointData

_MOST_BATCHES = 8  # This limits the memory for the overloaded sites that one pass returns.


def claim_of(data: PointData, goal: Goal, rows: np.ndarray, prices: np.ndarray) -> Claim:
    """Return the claim that `prices` of `rows` of the working set rule out `goal`, with each radius at its highest."""
    return Claim(replace(data.working.rows[rows], radius=data.working.high[rows]), prices, *goal)


def repaired_claim(
    data: PointData, goal: Callable[[float], Goal], figure: float, found: Round, free: int
) -> tuple[Claim | None, float]:
    """Repair prices, and claim the highest figure at or a little under `figure` at which they still exceed `free`.

    Returns the claim or None, and the share of their total that the prices lose at `figure` itself.
    """
    goals = [goal(figure * (1 - shortfall)) for shortfall in _shortfalls()]
    rows, repaired = _repaired_prices(data, goals, found)
    masses = data.allowance.masses(data.working.rows[rows]) if data.allowance else None
    loss = _loss(found, repaired[0])
    for rung, prices in zip(goals, repaired, strict=True):
        if prices.sum() - carried(prices, masses) > free + SURPLUS / 2:
            return claim_of(data, rung, rows, prices), loss
    return None, loss


def add_overloaded_sites(data: PointData, is_grid: bool, goal: Goal, found: Round) -> float:
    """Add the sites that prices overload under `goal`. Returns the share of their total that a repair would take."""
    if is_grid:
        measure_radii(data, goal, found.rows)
    return _loss(found, _repaired_prices(data, [goal], found)[1][0])


def _shortfalls() -> list[float]:
    """Return the shares by which the rungs lie under a figure: 0, and then from the least shortfall up by doubling."""
    shortfalls = [0.0, NET.least_shortfall]
    while 2 * shortfalls[-1] < NET.most_shortfall:
        shortfalls.append(2 * shortfalls[-1])
    return shortfalls


def _loss(found: Round, repaired: np.ndarray) -> float:
    return max(1 - float(repaired.sum() / found.prices.sum()), 0.0) if len(repaired) else 0.0


def _repaired_prices(data: PointData, goals: list[Goal], found: Round) -> tuple[np.ndarray, np.ndarray]:
    """Return the priced rows that no fixed center covers, and their repaired prices for each of the falling `goals`."""
    working = data.working
    to_fixed = working.nearest(data.fixed)[1][found.rows]
    needs_center = to_fixed > reach_under(working.high[found.rows], *goals[0])
    rows = found.rows[needs_center]
    if not len(rows):
        return rows, np.empty((len(goals), 0))
    units = np.floor(found.prices[needs_center] * UNIT)
    reaches = [reach_under(working.high[rows], *goal) for goal in goals]
    light = (1 - NET.error) * UNIT  # Lower loads count as this, so that most sites need no exact sum.
    most = int(np.clip(2 * len(rows), data.batch, _MOST_BATCHES * data.batch))
    task = partial(_loads, working.points[rows], reaches, units, light, most)
    peaks, overloaded = data.site_blocks.fold(task, _merge)
    if working.sites is None:
        working.add(overloaded.rows)
    return rows, units / np.maximum(peaks, light)


def _loads(
    points: np.ndarray, reaches: list[np.ndarray], units: np.ndarray, light: float, most: int, block: Block
) -> tuple[np.ndarray, Shortlist]:
    """Return each priced row's highest load at each of the falling `reaches`, and overloaded sites around each row."""
    space = block.geometry.space
    leaves = block.leaves()
    peaks = np.zeros((len(reaches), len(points)))
    first_loads = peak_loads(space, leaves, points, reaches[0], units, light, peaks[0])
    loads = first_loads
    for reach, peak in zip(reaches[1:], peaks[1:], strict=True):  # A site that is light stays so at a shorter reach.
        loads = peak_loads(space, only(leaves, loads > light), points, reach, units, light, peak)
    heavy = only(leaves, first_loads > UNIT)
    nearest_row = nearest(space, heavy, points, np.zeros(len(points)))[0][heavy.order]
    return peaks, Shortlist.of(block.rows, heavy.order, first_loads[heavy.order], most, nearest_row)


def _merge(left: tuple[np.ndarray, Shortlist], right: tuple[np.ndarray, Shortlist]) -> tuple[np.ndarray, Shortlist]:
    return np.maximum(left[0], right[0]), left[1] + right[1]
