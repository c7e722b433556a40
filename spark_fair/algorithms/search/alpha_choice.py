"""Short searches at other values of α: to choose one, or to say what a larger one would cost."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_fair.algorithms.outcome import Alternative, Outcome
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.algorithms.search.workspace import Workspace
from spark_fair.core.params import Params

STEPS = 20  # values of α in each unit: finer ones would differ by less than the search's luck
_GRID_POINTS = 200  # that are weighed for the next probe
_STEEPNESS = 1.5  # the power by which cost is taken to rise below the least α that has been met
_CURIOSITY = 0.15  # the share by which an α far from every probe may do better than it seems to
_NEIGHBOURHOOD = 0.06  # a probe speaks for values of α within about this share


@dataclass(frozen=True)
class ProbeParams(Params):
    """A probe is a descent without a proof, from the centers of the nearest earlier one."""

    share: float = 0.17
    """Of an epoch, for each probe."""
    rounds: int = 7
    """Of two probes side by side. With `share`, a little over one epoch in all."""
    first_alpha: float = 1.3
    """Probed beside plain k-center. Most data can meet it, and it is seldom far from the choice."""
    rise: float = 0.1
    """A slightly larger α is larger by this share."""


class Probe(NamedTuple):
    centers: np.ndarray
    alpha: float
    cost: float


def step_up(alpha: float) -> float:
    """The least α of at least 1 on the grid that is no less than `alpha`."""
    if not alpha < 2**40:
        return math.inf
    steps = math.ceil(alpha * STEPS)
    return max(1.0, (steps - 1) / STEPS if (steps - 1) / STEPS >= alpha else steps / STEPS)


def choose_alpha(workspace: Workspace, start: np.ndarray, params: ProbeParams) -> Probe:
    """The α at which α × cost seems least, with centers that meet it on the net."""
    probes = [Probe(start, step_up((rated := workspace.problem.net().rate(start)).alpha), rated.cost)]
    tried, alphas = dict[float, int](), [params.first_alpha, math.inf]
    for turn in range(params.rounds):
        probes += probe(workspace, [(alpha, _start_for(alpha, probes)) for alpha in alphas], params.share)
        tried |= {alpha: tried.get(alpha, 0) + 1 for alpha in alphas}
        if turn == 1 and not workspace.problem.is_sure:
            best = min(probes, key=_product)
            workspace.problem.add_violated_rows(
                best.centers, Goal(best.alpha, best.cost), workspace.cores[0].hardest(1)
            )
        if not (alphas := _promising(probes, tried)):
            break
    return min(probes, key=_product)


def probe(workspace: Workspace, cases: list[tuple[float, np.ndarray]], share: float) -> list[Probe]:
    """Up to two descents side by side, each at its α and from its centers."""
    descents = [workspace.descent(thread, centers, alpha) for thread, (alpha, centers) in enumerate(cases)]
    workspace.side_by_side([partial(descent.run, share * workspace.work, 0.0, np.inf) for descent in descents])
    rated = [descent.core.net.rate(descent.centers, descent.alpha) for descent in descents]
    return [Probe(d.centers, step_up(goal.alpha), goal.cost) for d, goal in zip(descents, rated, strict=True)]


def alternative_to(workspace: Workspace, outcome: Outcome, params: ProbeParams) -> Alternative | None:
    """A slightly larger α, if this one is missed or if α × cost would fall."""
    solution, is_met = outcome.solution, outcome.is_met
    alpha = step_up(max(outcome.alpha * (1 + params.rise), solution.fairness * (1 + params.rise / 2)))
    worth = outcome.alpha * solution.cost / alpha if is_met and alpha < np.inf else np.inf
    if alpha == np.inf or worth == 0:
        return None
    descent = workspace.descent(0, solution.centers, alpha)
    descent.run(params.share / 2 * workspace.work, 0.0, np.inf)
    if not descent.is_fair or descent.best.cost >= worth:
        return None
    found = workspace.problem.evaluate(
        descent.centers, alpha, False
    )  # mending would cost more than the advice is worth
    met = max(alpha, step_up(found.fairness))
    return Alternative(met, found.cost) if met * found.cost < alpha * worth else None


def _product(found: Probe) -> tuple[float, float]:
    return (found.alpha * found.cost if found.cost else 0.0), found.alpha


def _start_for(alpha: float, probes: list[Probe]) -> np.ndarray:
    """The cheapest centers that meet α, or else the fairest."""
    return min(probes, key=lambda found: (max(found.alpha, alpha), found.cost)).centers


def _promising(probes: list[Probe], tried: dict[float, int]) -> list[float]:
    """Two values to probe next. Between probes, the cost is taken to fall as a power of α, and a little faster."""
    best, cheapest = min(probes, key=_product), min(found.cost for found in probes)
    if not 0 < _product(best)[0] < np.inf:
        return []
    known = sorted({found.alpha for found in probes if found.alpha < np.inf})
    costs = np.log([min(found.cost for found in probes if found.alpha <= alpha) for alpha in known])
    grid = np.unique([step_up(alpha) for alpha in np.geomspace(1, max(_product(best)[0] / cheapest, 1), _GRID_POINTS)])
    grid = np.union1d(grid, [best.alpha])
    logs = np.log(grid)
    hopes = logs + np.interp(logs, np.log(known), costs) + _STEEPNESS * np.maximum(math.log(known[0]) - logs, 0)
    chosen: list[float] = []
    for _ in range(2):
        visits = sum(count * np.exp(-np.abs(logs - math.log(a)) / _NEIGHBOURHOOD) for a, count in tried.items())
        chosen.append(float(grid[np.argmin(hopes - _CURIOSITY / (1 + visits) ** 2)]))
        tried = tried | {chosen[-1]: tried.get(chosen[-1], 0) + 1}
    return chosen
