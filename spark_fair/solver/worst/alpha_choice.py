"""Probes, which are short searches without a proof, and the choice of α by them."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_fair.data.net import Net
from spark_fair.data.problem import Problem
from spark_fair.passes.measures import STEPS, Goal, step_up
from spark_fair.solver.worst.upper_bound import UpperBound
from spark_fair.solver.worst.workspace import PHASES, Workspace

_FIRST_ALPHA = 1.3  # The first probe is at this α; a lower one is more often missed, a higher one is further off.
_PROBE_PAIRS = 6  # Up to this many pairs of probes run; more choose better, and each takes a phase.
_PHASES_SPENT = 2  # Among many rows they count as this many phases of the first epoch; more leave the bound too few.
_STRIDE = 1.15  # No α is probed more than this factor under the fairest centers; further down, most probes fail.
_PAIRS_BEFORE_CHECK = 2  # A partial net is checked after this many pairs; later, more are lost if it has misled.
_FLATTERY = 0.1  # If the cost is then this share higher, the probes start anew; with less, they do so for little.
_DOUBT = 0.3  # A rival must win by this share of the favourite's last gain; more keeps a worse α more often.
_CURIOSITY = 0.15  # An α far from every probe is hoped to do this share better; more explores, and refines less.

_MOST_CANDIDATES = 200  # This limits the memory for the values of α that are weighed for the next probe.


class Probe(NamedTuple):
    """Centers with their cost and an α in whole steps that they meet, on the net unless all rows were measured."""

    centers: np.ndarray
    alpha: float
    cost: float


def choose_alpha(workspace: Workspace, start: np.ndarray, limit: float) -> Probe:
    """Find the α at which α × cost seems least, in an epoch at most. Returns it with centers that meet it on the net.

    Centers that cost more than `limit` count only while no others have been found. Among many rows the choice ends
    as soon as one α has held its lead, also against a lower one.
    """
    probes = [_rated(workspace.net(), start, math.inf)]
    tried: list[float] = []
    first_alphas = [_FIRST_ALPHA, math.inf]
    alphas = first_alphas
    favourite = None
    for phase in range(1, _PROBE_PAIRS + 1):
        starts = [_start_for(alpha, probes) for alpha in alphas]
        found = probe(workspace, [(alpha, start.centers) for alpha, start in zip(alphas, starts, strict=True)])
        if favourite is not None:
            favourite = min(favourite, found[0].alpha)
            found = found[:1] if _is_chance_win(starts[0], *found) else found
        probes = [each for each in probes + found if each.cost <= limit] or probes + found
        if workspace.clock.is_up():
            break
        tried += alphas
        alphas = _most_promising(probes, tried)
        if workspace.problem.counts.is_large and alphas:
            # The way to an α leaves its first probe little time for the cost, so the favourite is probed again.
            leader = _FIRST_ALPHA if tried == first_alphas else min(probes, key=_product).alpha
            if leader != favourite:
                alphas = [leader, alphas[0]]
            else:  # Fairness is often free, so the choice does not end before a lower α has been tried.
                lower = step_up(leader / _STRIDE)
                alphas = [leader, lower] if lower < leader <= min(tried) else []
            favourite = leader
        if phase == _PAIRS_BEFORE_CHECK and _can_flatter(workspace.problem):
            best = min(probes, key=_product)
            again = _rated_with_violated_rows(workspace, best)
            if again.cost > best.cost * (1 + _FLATTERY):  # The net has flattered the probes: start anew.
                probes = [again]
                tried = []
                favourite = None
                alphas = first_alphas
        if not alphas:
            break
    return min(probes, key=_product)


def _is_chance_win(before: Probe, favourite: Probe, rival: Probe) -> bool:
    """Say whether a lower α has beaten the favourite by little, beside what that has just gained.

    While costs still fall fast, they do not yet show what fairness costs.
    """
    gain = max(1 - favourite.cost / before.cost, 0.0) if 0 < before.cost < math.inf else 0.0
    product = _product(favourite)[0]
    return rival.alpha < favourite.alpha and product * (1 - _DOUBT * gain) < _product(rival)[0] < product


def _can_flatter(problem: Problem) -> bool:
    """Say whether centers may be much worse on all rows than on the net. A grid hides little but for outliers."""
    return not problem.is_sure and (problem.cell_weights is None or problem.allowance is not None)


def phases_spent(workspace: Workspace) -> int:
    """Return how many phases of the first epoch the choice of α stands for."""
    return _PHASES_SPENT if workspace.problem.counts.is_large else 0


def probe(workspace: Workspace, cases: list[tuple[float, np.ndarray]]) -> list[Probe]:
    """Search for one phase at each α of `cases`, from the centers that come with it. Two cases run side by side."""
    uppers = [workspace.from_afar(centers, alpha) for alpha, centers in cases]
    workspace.side_by_side([partial(_run_to_rest, upper, workspace.work / PHASES) for upper in uppers])
    workspace.remember(uppers[0].cover.core)
    return [_rated(upper.cover.net, upper.centers, upper.alpha) for upper in uppers]


def _run_to_rest(upper: UpperBound, work: float) -> None:
    upper.begin_epoch(work)
    upper.run(work)
    upper.settle(math.inf, work)


def _rated(net: Net, centers: np.ndarray, alpha: float) -> Probe:
    """Rate `centers` on the net, with the outliers spent on `alpha` first."""
    rated = net.rate(centers, alpha)
    return Probe(centers, step_up(rated.alpha), rated.cost)


def _rated_with_violated_rows(workspace: Workspace, best: Probe) -> Probe:
    """Add the rows that the centers of `best` serve worst to the net, and rate those centers again."""
    search = workspace.cover_search()
    hardest = search.core.hardest(search.net.per_center(1))
    workspace.problem.add_violated_rows(best.centers, Goal(best.alpha, best.cost), hardest)
    return _rated(workspace.net(), best.centers, best.alpha)


def _product(found: Probe) -> tuple[float, float]:
    """Return a key that is least for the lowest α × cost, and then for the lowest α."""
    return (found.alpha * found.cost if found.cost else 0.0), found.alpha


def _start_for(alpha: float, probes: list[Probe]) -> Probe:
    """Return the cheapest probe that meets `alpha`, or else the fairest."""
    return min(probes, key=lambda found: (max(found.alpha, alpha), found.cost))


def _most_promising(probes: list[Probe], tried: list[float]) -> list[float]:
    """Return the two values of α to probe next, or none if the best α × cost is 0 or infinite.

    Between probes the cost is taken to fall as a power of α, and below the fairest one to rise as fast as α falls. A
    value gets a bonus that shrinks with the number of probes that were `tried` near it.
    """
    best = min(probes, key=_product)
    product = _product(best)[0]
    if not 0 < product < np.inf:
        return []
    largest = max(product / min(found.cost for found in probes), 1)  # No larger α can have a lower product.
    candidates = np.union1d([step_up(alpha) for alpha in np.geomspace(1, largest, _MOST_CANDIDATES)], [best.alpha])
    known = np.unique([found.alpha for found in probes if found.alpha < np.inf])
    costs = [min(found.cost for found in probes if found.alpha <= alpha) for alpha in known]
    candidates = candidates[candidates >= known[0] / _STRIDE]
    logs = np.log(candidates)
    expected = np.maximum(logs, math.log(known[0])) + np.interp(logs, np.log(known), np.log(costs))
    chosen: list[float] = []
    for _ in range(2):
        visits = np.exp(-STEPS * np.abs(logs[:, None] - np.log(tried + chosen))).sum(axis=1)
        chosen.append(float(candidates[np.argmin(expected - _CURIOSITY / (1 + visits) ** 2)]))
    return chosen
