"""The choice of k: the fewest centers that are found to meet the distance limit, and α too."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spark_fair.core.spelling import spelled
from spark_fair.core.stages import Clock
from spark_fair.data.problem import Problem
from spark_fair.errors import NotReachedError
from spark_fair.passes.measures import Goal
from spark_fair.passes.sampling import salt_for
from spark_fair.proof.checker import Proof
from spark_fair.settings import AUTO, MAX_K, Settings, edge
from spark_fair.solver.keeping import centers_at
from spark_fair.solver.rules import Rules
from spark_fair.solver.worst.least_cost import workable_alpha
from spark_fair.solver.worst.limit.feasibility import check_sites, no_cover
from spark_fair.solver.worst.limit.fewest import fewest_centers
from spark_fair.solver.worst.repair import evaluate_and_repair
from spark_fair.solver.worst.workspace import Workspace

_GUIDING_K = 100  # Before k is known, the net's rows are chosen by the radii for this many free centers.
_TRIAL_SHARE = 0.4  # Each k gets this share of an epoch to meet α; with less, a k that would do is passed over.


@dataclass(frozen=True, eq=False)
class ChosenK:
    """`k` centers meet the distance limit, with the fixed ones and those at `places`.

    `without_alpha` would do at an infinite α. No fewer than `lower_bound` do at any α, as `proof` shows unless that is
    one center, or the fixed ones alone.
    """

    k: int
    places: np.ndarray
    without_alpha: int
    lower_bound: int
    proof: Proof | None


class KChoice:
    """Chooses k for the distance limit of `settings`. `problem_at` makes the problem with the fair radii for a k."""

    def __init__(
        self, problem_at: Callable[[int], Problem], settings: Settings, fixed_count: int, clock: Clock
    ) -> None:
        assert settings.distance_limit is not None
        self._problem_at = problem_at
        self._limit = settings.distance_limit
        self._edge = edge(self._limit)
        self._effort = settings.effort
        self._salt = salt_for(settings.seed, "fewest")
        self._fixed_count = fixed_count
        self._clock = clock
        self._most_k = MAX_K

    def choose(self, alpha: float | str) -> ChosenK:
        """Return the least k that is found to meet the limit and `alpha`. Under "auto", α asks nothing of k.

        Fair radii shrink as k grows, so more centers are not always fairer, and each k is judged by its own radii. The
        values tried rise from the k of an infinite α to twice that, at first one by one. Raises InfeasibleError if
        none will do. If time is up before one is found, the limit comes before α, and k is that of an infinite α.
        """
        fewest = self._without_alpha
        if alpha == AUTO or alpha == math.inf:
            return fewest
        most = min(2 * fewest.k, self._most_k)
        failing = fewest.k - 1
        places = fewest.places
        least_fairness = math.inf
        best: ChosenK | None = None
        while failing + 1 < (most + 1 if best is None else best.k):
            if self._clock.is_up():
                return best or fewest
            stride = 1 + (failing + 1 - fewest.k) // 3
            # Once some k has worked, those that the strides passed over are bisected.
            k = min(failing + stride, most) if best is None else (failing + best.k) // 2
            fairness, found = self._fairest(k, float(alpha), places)
            least_fairness = min(least_fairness, fairness)
            if fairness <= float(alpha):
                best = replace(fewest, k=k, places=found)
            else:
                failing = k
                places = found
        if best is None and not self._clock.is_up():
            raise self._no_k(float(alpha), fewest.k, most, workable_alpha(least_fairness))
        return best or fewest

    @cached_property
    def _without_alpha(self) -> ChosenK:
        # Without α the radii only guide the choice of the net's rows, so those for any usual k will do.
        problem = self._problem_at(min(self._fixed_count + _GUIDING_K, MAX_K))
        self._most_k = min(self._fixed_count + problem.kept.most_centers, MAX_K)
        with problem.stages.stage("fewest"):
            check_sites(problem, self._limit)
            problem.build_net(self._limit)
            fewest = fewest_centers(problem, self._edge, self._effort, self._salt)
            if fewest is None:
                raise no_cover(problem, self._limit, self._salt)
        k = self._fixed_count + len(fewest.centers)
        return ChosenK(k, problem.places(fewest.centers), k, max(self._fixed_count + fewest.bound, 1), fewest.proof)

    def _fairest(self, k: int, alpha: float, places: np.ndarray) -> tuple[float, np.ndarray]:
        """Search for k centers within the limit, from `places`, until they meet `alpha`.

        Returns their fairness and their places, or infinity and the given places if the data put them beyond the limit.
        """
        problem = self._problem_at(k)
        with problem.stages.stage("fewest"):
            problem.build_net(self._limit)
            centers, _ = centers_at(problem, places, Goal(alpha, self._edge))
            workspace = Workspace(problem, Rules(alpha, self._edge, problem.kept), self._salt)
            upper = workspace.by_steps(centers, alpha)
            upper.run(self._effort * _TRIAL_SHARE * workspace.work, limit=self._edge, enough=math.inf)
            solution = evaluate_and_repair(workspace, upper, self._edge)
        if solution.cost > self._edge:
            return math.inf, places
        return solution.fairness, problem.places(solution.centers)

    def _no_k(self, alpha: float, least: int, most: int, workable: float) -> NotReachedError:
        return NotReachedError(
            f"No k from {least:,} to {most:,} was found to meet both {spelled('distance_limit', self._limit)} and "
            f"alpha={alpha:g}. alpha={workable:.15g} works, and k={least:,} meets the limit at alpha=inf.",
            workable,
        )
