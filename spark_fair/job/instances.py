"""The rows of a job, loaded once, with their fair radii for one k at a time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from spark_fair.assignment import keys_of
from spark_fair.core.spelling import spelled
from spark_fair.data.instance import Instance
from spark_fair.data.matrix.instance import MatrixInstance
from spark_fair.data.points.instance import PointInstance
from spark_fair.errors import InputError
from spark_fair.inputs.doubting import Places
from spark_fair.inputs.job import Job
from spark_fair.inputs.loading import Loaded, load
from spark_fair.results.result import Baseline
from spark_fair.settings import AUTO
from spark_fair.solver.worst.k_choice import KChoice


@contextmanager
def loading(job: Job, ks: Sequence[int | str], lists: Sequence[Places]) -> Iterator[Loaded]:
    """Read the rows for plans of `ks` centers, and start the clock of any time limit. `lists` are as for `load`."""
    if not job.siting.is_audit:
        _check_fixed(ks, **job.siting.points)
    stages = job.context.stages
    with (
        stages.clock.limited_to(job.settings.time_limit),
        load(job.inputs.table, job.inputs.columns, job.settings, stages, lists) as loaded,
    ):
        yield loaded


class Instances:
    """Makes the instance for a k. This is the one place that decides between coordinates and a matrix.

    The blocks hold the radii for one k at a time, so only the latest instance is good.
    """

    def __init__(self, job: Job, loaded: Loaded) -> None:
        self._job = job
        self._loaded = loaded
        self._latest: Instance | None = None
        self._baselines: dict[tuple[int, float], Baseline] = {}

    def at(self, k: int) -> Instance:
        """Return the instance for `k` centers."""
        if self._latest is None or self._latest.demand.problem.k != k:
            self._latest = None  # so that its rows are released first
            settings = replace(self._job.settings, k=k)
            kind = MatrixInstance if settings.metric == "precomputed" else PointInstance
            self._latest = kind(self._loaded, settings, **self._job.siting.points)
        return self._latest

    def k_choice(self) -> KChoice:
        """Begin the search for the fewest centers that meet the distance limit."""
        fixed = self._job.siting.points["fixed"]
        clock = self._job.context.stages.clock
        return KChoice(
            lambda k: self.at(k).demand.problem, self._job.settings, 0 if fixed is None else len(fixed), clock
        )

    def today(self, instance: Instance, alpha: float) -> Baseline | None:
        """Measure today's centers, if there are any, with the radii of an instance. Outliers go to `alpha` first."""
        if (listed := self._job.siting.today) is None:
            return None
        key = instance.demand.problem.k, alpha if self._job.settings.outliers else math.inf
        if key not in self._baselines:
            with self._job.context.stage("compare"):
                solution = instance.measure(listed.distinct(), key[1])
            model = instance.model(listed.distinct(), None, None)
            self._baselines[key] = Baseline(model, solution.cost, solution.fairness)
        baseline = self._baselines[key]
        return replace(baseline, mapped=instance.mapped(baseline.model))


def _check_fixed(ks: Sequence[int | str], fixed: np.ndarray | None, sites: np.ndarray | None) -> None:
    """Refuse fixed centers that are too many, or that leave no site for the others."""
    if fixed is None:
        return
    numbers = [int(k) for k in ks if k != AUTO]
    if numbers and len(fixed) > min(numbers):
        raise InputError(f"There are {len(fixed):,} fixed centers, and they count toward k={min(numbers):,}. Raise k.")
    if sites is not None and len(fixed) < max(numbers, default=0) and np.isin(keys_of(sites), keys_of(fixed)).all():
        raise InputError(f"Each of the {spelled('sites')} is a fixed center, so the others have nowhere to stand.")
