"""The rows of a job, loaded once, with their fair radii for one k at a time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from spark_fair.assignment import Assignment, keys_of
from spark_fair.core.spelling import spelled
from spark_fair.data.kinds import problem_of
from spark_fair.data.problem import Problem
from spark_fair.data.rises import largest_rise
from spark_fair.errors import InputError, TooFewOpenedError
from spark_fair.inputs.doubting import Places
from spark_fair.inputs.job import Job
from spark_fair.inputs.loading import Loaded, load
from spark_fair.inputs.places.limit_reading import limits_of
from spark_fair.inputs.places.lists import Siting
from spark_fair.model import Model
from spark_fair.results.result import Baseline
from spark_fair.settings import AUTO
from spark_fair.solver.capacity.fewest import FewestThatHold
from spark_fair.solver.worst.k_choice import KChoice


@contextmanager
def loading(job: Job, ks: Sequence[int | str], lists: Sequence[Places]) -> Iterator[Loaded]:
    """Read the rows for plans of `ks` centers, and start the clock of any time limit. `lists` are as for `load`."""
    if not job.siting.is_audit:
        _check_fixed(ks, **job.siting.points)
    limits = limits_of(job)
    stages = job.context.stages
    with (
        stages.clock.limited_to(job.settings.time_limit),
        load(job.inputs.table, job.inputs.columns, job.settings, stages, lists) as loaded,
    ):
        yield replace(loaded, limits=limits)


class Problems:
    """Makes the problem for a k, and keeps the latest one, which alone is good."""

    def __init__(self, job: Job, loaded: Loaded) -> None:
        self._job = job
        self._loaded = loaded
        self._latest: Problem | None = None
        self._baselines: dict[tuple[int, float], Baseline] = {}

    def at(self, k: int, max_opened: int | None = None) -> Problem:
        """Return the problem for `k` centers, of which at most `max_opened` are new if that is given."""
        if self._latest is None or (self._latest.k, self._latest.max_opened) != (k, max_opened):
            self._latest = None  # so that its rows are released first
            settings = replace(self._job.settings, k=k, max_opened=max_opened)
            self._loaded.tally.check_spared(settings.outliers, self._loaded.counts.weight)
            self._latest = problem_of(self._loaded, settings, **self._job.siting.points)
        return self._latest

    def k_choice(self, max_opened: int | None = None) -> KChoice | FewestThatHold:
        """Begin the search for the fewest centers that meet the distance limit and the capacities."""
        fixed = self._job.siting.points["fixed"]
        clock = self._job.context.stages.clock
        kind = FewestThatHold if self._job.settings.has_capacities else KChoice
        return kind(
            partial(self.at, max_opened=max_opened), self._job.settings, 0 if fixed is None else len(fixed), clock
        )

    def today(self, problem: Problem, alpha: float, after: Model) -> Baseline | None:
        """Measure today's centers, if there are any, with the radii of a problem. Outliers go to `alpha` first.

        Unless a list of sites lengthens those radii, this also finds whose ratio the plan `after` raises most.
        """
        if (listed := self._job.siting.today) is None:
            return None
        key = problem.k, alpha if self._job.settings.outliers else math.inf
        if key not in self._baselines:
            with self._job.context.stage("compare"):
                solution = problem.measure(listed.distinct(), key[1])
            model = problem.with_capacities(problem.model(Assignment(self._loaded.geometry, listed.distinct())))
            self._baselines[key] = Baseline(model, solution.cost, solution.fairness)
        baseline = self._baselines[key]
        if self._job.siting.sites is None:
            with self._job.context.stage("compare"):
                baseline = replace(baseline, rise=largest_rise(problem, listed.distinct(), after.assignment))
        return replace(baseline, mapped=problem.mapped(baseline.model))


def check_opened(siting: Siting, k: int | str, max_opened: int | None) -> None:
    """Raise TooFewOpenedError if `k` centers, or the fixed ones alone, take more than `max_opened` new places."""
    today, fixed = siting.points["today"], siting.points["fixed"]
    if today is None or max_opened is None:
        return
    rule = spelled("max_opened", max_opened)
    if fixed is not None and (new := int((~np.isin(keys_of(fixed), keys_of(today))).sum())) > max_opened:
        raise TooFewOpenedError(
            f"No plan keeps {rule}: {new:,} of the {len(fixed):,} fixed centers would be new. "
            f"Add them to {spelled('compare')} if they exist today, or use {spelled('max_opened', new)} or more."
        )
    if k != AUTO and int(k) > (most := len(today) + max_opened):
        raise TooFewOpenedError(
            f"No plan has k={k:,} centers under {rule}: today's stand at {len(today):,} distinct places, which makes "
            f"at most {most:,}. Use k={most}, or {spelled('max_opened', int(k) - len(today))}."
        )


def _check_fixed(
    ks: Sequence[int | str], fixed: np.ndarray | None, sites: np.ndarray | None, today: np.ndarray | None
) -> None:
    """Refuse fixed centers that are too many, or that leave no site for the others."""
    if fixed is None:
        return
    numbers = [int(k) for k in ks if k != AUTO]
    if numbers and len(fixed) > min(numbers):
        raise InputError(f"There are {len(fixed):,} fixed centers, and they count toward k={min(numbers):,}. Raise k.")
    if today is not None and not np.isin(keys_of(today), keys_of(fixed)).all():
        return
    if sites is not None and len(fixed) < max(numbers, default=0) and np.isin(keys_of(sites), keys_of(fixed)).all():
        raise InputError(f"Each of the {spelled('sites')} is a fixed center, so the others have nowhere to stand.")
