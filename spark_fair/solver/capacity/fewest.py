"""The choice of k under capacities: the fewest centers that are found to hold everyone, within any distance limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spark_fair.assignment import Assignment
from spark_fair.core.stages import Clock
from spark_fair.data.problem import Problem
from spark_fair.passes.sampling import salt_for
from spark_fair.proof.capacity import fewest_that_hold
from spark_fair.settings import MAX_K, Settings
from spark_fair.solver.capacity.packing import NoPlanError
from spark_fair.solver.capacity.planning import search_from
from spark_fair.solver.capacity.refusal import first_or_advice
from spark_fair.solver.capacity.sample import Candidates
from spark_fair.solver.capacity.tolls import assignment_of
from spark_fair.solver.keeping import centers_at, conformed, under_rule
from spark_fair.solver.rules import Rules
from spark_fair.solver.worst.k_choice import ChosenK, KChoice


@dataclass(frozen=True, eq=False)
class HoldingK(ChosenK):
    """A k with an `assignment` that keeps every load. Counting may prove `lower_bound`."""

    assignment: Assignment | None = None


class FewestThatHold:
    """Chooses k for the capacities of `settings`. `problem_at` makes the problem with the fair radii for a k."""

    def __init__(
        self, problem_at: Callable[[int], Problem], settings: Settings, fixed_count: int, clock: Clock
    ) -> None:
        self._problem_at = problem_at
        self._settings = settings
        self._fixed_count = fixed_count
        self._clock = clock

    def choose(self, alpha: float | str) -> ChosenK:
        """Return the least k that is found to have a plan, or raise `NoPlanError`. α comes later, and asks nothing."""
        return self._fewest

    @cached_property
    def _fewest(self) -> HoldingK:
        """Try values that rise ever faster from what counting and the limit demand, and then bisect."""
        settings, least = self._settings, max(self._fixed_count, 1)
        within = None
        if settings.distance_limit is not None:
            within = KChoice(self._problem_at, settings, self._fixed_count, self._clock).choose(math.inf)
        problem = self._problem_at(within.k if within else least)
        problem.build_net(problem.start(math.inf).scale)
        sites = Candidates.every(problem)
        most = min(len(sites.stored), problem.fixed_count + problem.kept.most_centers, MAX_K)
        counted = least
        if settings.balance is None:
            fixed, free = np.split(sites.most, [sites.fixed_count])
            counted = min(fewest_that_hold(fixed, free, problem.total_demand) or most, most)
        if sites.least.min() > 0:
            most = min(most, int(problem.total_demand / sites.least.min() * (1 + 1e-9)))
        first = max(counted, within.k if within else least)
        most = max(first, first if problem.rows.demands.max() > sites.most.max() else most)

        failing, best = first - 1, None
        while best is None or (failing + 1 < best.k and not self._clock.is_up()):
            k = min(2 * failing - first + 2, most) if best is None else (failing + best.k) // 2
            is_last = best is None and k == most
            try:
                best = self._holding(k, within.places if within else None, is_last)
            except NoPlanError as error:
                if is_last and k == problem.fixed_count + problem.kept.most_centers:
                    raise NoPlanError(
                        f"{error} There can be no more centers{under_rule(problem)}.", error.is_proven
                    ) from None
                if is_last:
                    raise
                failing = k
        if within is not None and within.lower_bound >= counted:
            return replace(best, lower_bound=within.lower_bound, proof=within.proof)
        return replace(best, lower_bound=counted if problem.is_complete or np.ptp(sites.most) == 0 else least)

    def _holding(self, k: int, places: np.ndarray | None, with_advice: bool) -> HoldingK:
        """Find any plan for k centers, beginning with those at `places`, or raise `NoPlanError`."""
        problem, settings = self._problem_at(k), replace(self._settings, k=k)
        rules = replace(Rules.of(settings, problem.kept), alpha=math.inf)
        with problem.stages.stage("fewest"):
            start = problem.start(math.inf)
            problem.build_net(start.scale)
            centers = (
                conformed(problem, start.centers) if places is None else centers_at(problem, places, rules.goal)[0]
            )
            search = search_from(problem, settings, centers, needs_radii=False)
            sites = search.sample.sites
            numbers = sites.numbers(centers)
            found = first_or_advice(search, rules, numbers) if with_advice else search.first(rules, numbers)
            salt = salt_for(settings.seed, "fewest")
            assignment = assignment_of(search.sample, found, rules.goal, rules.limit, search.power, salt)
        places = problem.places(sites.free_indices(found.centers))
        return HoldingK(k, places, k, 1, None, assignment)
