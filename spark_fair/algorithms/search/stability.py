"""Staying close to the previous centers, and keeping their numbers."""

import numpy as np

from spark_fair.algorithms import parameters
from spark_fair.algorithms.cover.cover_search import CoverSearch, Keep, Verdict
from spark_fair.algorithms.matrix.net import slots_of
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.algorithms.passes.solution import Solution
from spark_fair.algorithms.search.workspace import Workspace
from spark_fair.engines.rows import Rows
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.pairs import nearest_open
from spark_fair.kernels.space import Space, distances_to

_MOST_MATCHED = 3000  # centers in one table of distances
_ATTEMPTS = 12  # that one epoch's work pays for, at least
_FAILURES = 2  # bursts that leave the core uncovered, after which more centers may move


def stay_near(workspace: Workspace, previous: np.ndarray, new: Solution, goal: Goal) -> Solution:
    """Centers that meet `goal` and differ from `previous` in few places.

    A previous center that is no longer a row has to move. Falls back to `new`.
    """
    problem = workspace.problem
    search = workspace.cover_search()
    centers, homes = problem.start_at(previous, goal)
    for turn in range(parameters.REPAIR.rounds + 1):
        trial = problem.evaluate(centers, goal.alpha, True)
        if trial.is_settled and trial.fairness <= goal.alpha and trial.cost <= goal.cost:
            return trial
        if not len(centers) or turn == parameters.REPAIR.rounds:
            break
        search.move_to(workspace.net())
        leave, found = _lost(homes, centers), None
        while leave < _lost(homes, new.centers):
            if (found := _attempt(search, centers, goal, homes, leave, workspace.work / _ATTEMPTS)) is not None:
                break
            leave += 1 + leave // 4
        centers = _send_home(search, new.centers if found is None else found, goal, homes, workspace.work)
        if centers is new.centers:
            break
    return new


def _lost(homes: np.ndarray, centers: np.ndarray) -> int:
    return len(np.setdiff1d(homes, centers))


def _attempt(
    search: CoverSearch, centers: np.ndarray, goal: Goal, homes: np.ndarray, leave: int, work: float
) -> np.ndarray | None:
    """Centers that meet the goal on the net, with at most `leave` of the `homes` left empty."""
    attempt = search.cover(goal, centers, work, keep=Keep(homes, leave), most_failures=_FAILURES)
    return attempt.centers if attempt.verdict is Verdict.COVERED else None


def _send_home(search: CoverSearch, centers: np.ndarray, goal: Goal, homes: np.ndarray, work: float) -> np.ndarray:
    """A search that may move many centers moves some for nothing. Put each back, if the others can make up for it."""
    end, left = search.net.work + work, np.setdiff1d(homes, centers)
    for home in left:
        away = np.flatnonzero(~np.isin(centers, homes))
        if home in centers or not len(away) or search.net.work >= end:
            continue
        trial = centers.copy()
        trial[away[search.net.closest(home, centers[away])]] = home
        found = _attempt(search, trial, goal, homes, _lost(homes, trial), work / (_ATTEMPTS + len(left)))
        centers = centers if found is None else found
    return centers


def match(space: Space, sites: np.ndarray, previous: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of `sites`, the previous center that it stands in for, or -1, and the distance between the two.

    A site that stayed is its own match. The others are paired so that they move least in total.
    """
    from scipy.optimize import linear_sum_assignment

    closest, gaps = nearest(space, leaves_of(space, sites), previous, np.zeros(len(previous)))
    partners = np.where(gaps == 0, closest, -1)
    moved, left = np.flatnonzero(partners < 0), np.setdiff1d(np.arange(len(previous)), partners)
    for rows in np.array_split(moved, len(moved) // _MOST_MATCHED + 1):  # in parts, to bound the table of distances
        table, others = np.empty((len(rows), len(left)), np.float64), previous[left]
        for place, row in enumerate(rows):
            distances_to(space, sites, row, others, table[place])
        ours, theirs = linear_sum_assignment(table)
        partners[rows[ours]], gaps[rows[ours]] = left[theirs], table[ours, theirs]
        left = np.delete(left, theirs)
    return partners, gaps


def match_sites(rows: Rows, sites: np.ndarray, previous: np.ndarray, site_count: int) -> tuple[np.ndarray, np.ndarray]:
    """`match` under a table, in which a `previous` site that is gone is -1.

    Sites have no distance from each other, so those that moved are paired by the weight of the `rows` that both serve.
    """
    from scipy.optimize import linear_sum_assignment

    before = slots_of(previous, site_count + 1)[:-1]
    partners = before[sites]
    gaps, moved, left = (
        np.where(partners < 0, np.nan, 0.0),
        np.flatnonzero(partners < 0),
        np.setdiff1d(np.arange(len(previous)), partners),
    )
    now, then = (nearest_open(rows.matrix.pairs, slots)[0] for slots in (slots_of(sites, site_count), before))
    for part in np.array_split(moved, len(moved) // _MOST_MATCHED + 1):
        shared = np.zeros((len(part) + 1, len(left) + 1))
        np.add.at(shared, (slots_of(part, len(sites) + 1)[now], slots_of(left, len(previous) + 1)[then]), rows.weight)
        ours, theirs = linear_sum_assignment(shared[:-1, :-1], maximize=True)
        partners[part[ours]], left = left[theirs], np.delete(left, theirs)
    return partners, gaps
