"""Centers that meet a goal and differ from the previous ones in as few places as the search can manage."""

from typing import NamedTuple

import numpy as np

from spark_fair.passes.reach import Goal
from spark_fair.passes.solution import Solution
from spark_fair.solver import parameters
from spark_fair.solver.cover.cover_search import CoverSearch, Keep, Verdict
from spark_fair.solver.worst.workspace import Workspace


class Previous(NamedTuple):
    """An earlier fit: the places of its centers, and its α if that is known."""

    places: np.ndarray
    alpha: float | None


def stay_near(workspace: Workspace, places: np.ndarray, fresh: Solution, goal: Goal) -> tuple[Solution, np.ndarray]:
    """Find centers that meet `goal` and keep most of the previous `places`, or else fall back to the `fresh` ones.

    Also returns the *homes*: the sites at previous places. A center whose place is no longer a site has to move.
    """
    problem = workspace.problem
    centers, homes = problem.start_at(places, goal)
    for _ in range(parameters.REPAIR.rounds):
        trial = problem.evaluate(centers, goal.alpha, must_be_fair=True)
        if trial.is_settled and trial.fairness <= goal.alpha and trial.cost <= goal.cost and trial.cost < np.inf:
            return trial, homes
        if not len(centers) or workspace.clock.is_up():
            break
        search = workspace.cover_search()
        moved = _move_fewest(search, goal, centers, homes, _lost(homes, fresh.centers), workspace.work)
        centers = _send_home(search, goal, fresh.centers if moved is None else moved, homes, workspace.work)
        workspace.remember(search.core)
        if centers is fresh.centers:
            break
    return fresh, homes


def _lost(homes: np.ndarray, centers: np.ndarray) -> int:
    return len(np.setdiff1d(homes, centers))


def _move_fewest(
    search: CoverSearch, goal: Goal, centers: np.ndarray, homes: np.ndarray, too_many: int, work: float
) -> np.ndarray | None:
    """Meet the goal on the net, with ever more homes allowed to be lost. Returns None once those are `too_many`."""
    most_lost = _lost(homes, centers)
    while most_lost < too_many and not search.clock.is_up():
        found = _cover(search, goal, centers, Keep(homes, most_lost), work * parameters.REPAIR.share)
        if found is not None:
            return found
        most_lost += 1 + most_lost // 4
    return None


def _send_home(search: CoverSearch, goal: Goal, centers: np.ndarray, homes: np.ndarray, work: float) -> np.ndarray:
    """Put each center that has moved back, if the others can make up for it. A search moves some for nothing."""
    end = search.net.work + work
    lost = np.setdiff1d(homes, centers)
    for home in lost:
        away = np.flatnonzero(~np.isin(centers, homes))
        if home in centers or not len(away) or search.net.work >= end or search.clock.is_up():
            continue
        trial = centers.copy()
        trial[away[search.net.closest(home, centers[away])]] = home
        share = min(parameters.REPAIR.share, 1 / len(lost))
        found = _cover(search, goal, trial, Keep(homes, _lost(homes, trial)), share * work)
        if found is not None:
            centers = found
    return centers


def _cover(search: CoverSearch, goal: Goal, centers: np.ndarray, keep: Keep, work: float) -> np.ndarray | None:
    attempt = search.cover(goal, centers, work, keep=keep, most_failures=parameters.STEP.patience)
    return attempt.centers if attempt.verdict is Verdict.COVERED else None
