"""From prices that hold on the net to a claim about the data, whose other rows are sites too."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from spark_fair.algorithms.passes.allowance import carried
from spark_fair.algorithms.passes.reach import Goal, reach_under
from spark_fair.algorithms.passes.shortlist import Shortlist
from spark_fair.algorithms.proof.checker import UNIT, Claim
from spark_fair.algorithms.radii.data import PointData
from spark_fair.engines.rows import Block
from spark_fair.kernels.bands import peak_loads
from spark_fair.kernels.leaves import only
from spark_fair.kernels.nearest import nearest

_RUNGS = 1, 0.993, 0.98, 0.96, 0.92  # shares of the figure, all tried in one pass
_LIGHT = 0.97 * UNIT  # lower loads count as this, so that most sites need no exact sum
_SURPLUS = 0.0005  # over k, for what the checker loses by rounding prices down


def claim_of(data: PointData, goal: Goal, rows: np.ndarray, prices: np.ndarray) -> Claim:
    """For `rows` of the working set, each radius at the top of its interval."""
    return Claim(replace(data.working.rows[rows], radius=data.working.high[rows]), prices, *goal)


def levelled(
    data: PointData,
    goal: Callable[[float], Goal],
    figure: float,
    rows: np.ndarray,
    prices: np.ndarray,
    free: int,
    is_trial: bool = False,
) -> tuple[Claim | None, float]:
    """One pass. The claim for the highest figure, at or a little under the given one, at which the prices suffice.

    Also the share of their total that they lose at the figure itself, which is all that a trial finds out.

    Divide each price by the highest load of a site in its row's reach, and no site collects more than 1. The sites
    that were overloaded join the working set, so that later prices allow for them.
    """
    working, units, goals = (
        data.working,
        np.floor(prices * UNIT),
        [goal(figure * rung) for rung in _RUNGS[: 1 if is_trial else None]],
    )
    reaches = [reach_under(working.high[rows], *rung) for rung in goals]
    is_left = working.nearest(data.fixed)[1][rows] > reaches[0]
    rows, units, reaches = rows[is_left], units[is_left], [reach[is_left] for reach in reaches]
    if not len(rows):
        return None, 0.0
    most = max(data.batch, min(2 * len(rows), 8 * data.batch))
    peaks, overloaded = data.site_blocks.fold(partial(_loads, working.points[rows], reaches, units, most), _merge)
    if working.sites is None:
        working.add(overloaded.rows)
    levels = units / np.maximum(peaks, _LIGHT)
    loss = max(1 - float(levels[0].sum() / prices.sum()), 0.0)
    masses = data.allowance.masses(working.rows[rows]) if data.allowance else None
    for rung, level in zip(goals, levels, strict=True):
        if level.sum() - carried(level, masses) > free + _SURPLUS:
            return claim_of(data, rung, rows, level), loss
    return None, loss


def _loads(
    points: np.ndarray, reaches: list[np.ndarray], units: np.ndarray, most: int, block: Block
) -> tuple[np.ndarray, Shortlist]:
    """Each priced row's peak load at each of the falling `reaches`, and overloaded sites from around each row."""
    space, leaves, peaks = block.geometry.space, block.leaves(), np.zeros((len(reaches), len(points)))
    loads = later = peak_loads(space, leaves, points, reaches[0], units, _LIGHT, peaks[0])
    for reach, peak in zip(reaches[1:], peaks[1:], strict=True):
        later = peak_loads(space, only(leaves, later > _LIGHT), points, reach, units, _LIGHT, peak)
    heavy = only(leaves, loads > UNIT)
    cells = nearest(space, heavy, points, np.zeros(len(points)))[0][heavy.order]
    return peaks, Shortlist.of(block.rows, heavy.order, loads[heavy.order], most, cells)


def _merge(left: tuple[np.ndarray, Shortlist], right: tuple[np.ndarray, Shortlist]) -> tuple[np.ndarray, Shortlist]:
    return np.maximum(left[0], right[0]), left[1] + right[1]
