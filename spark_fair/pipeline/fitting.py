"""Fits of a table: one, many for a sweep, or none but a measurement of given centers.

`columns` are resolved. Centers and sites are (m, d) in the input's units or, under a distance matrix, (m, 1): the
numbers of sites. `lists` holds all of them again, as the doubts about their coordinates take them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spark_fair.algorithms.median.totals import totals
from spark_fair.algorithms.passes.charge import Charge
from spark_fair.algorithms.problem import Problem
from spark_fair.algorithms.search.k_choice import ChosenK, KChoice
from spark_fair.algorithms.search.stability import Previous
from spark_fair.algorithms.solve import solve
from spark_fair.algorithms.sweep import sweep
from spark_fair.core.model import Model
from spark_fair.core.settings import AUTO, Columns, Settings
from spark_fair.core.spelling import spelled
from spark_fair.core.stages import Stages
from spark_fair.errors import InfeasibleError, InputError
from spark_fair.pipeline.applying.comparison import Today, compare
from spark_fair.pipeline.applying.nearest_center import keys_of
from spark_fair.pipeline.describing import describe, survey_of
from spark_fair.pipeline.doubting import Places
from spark_fair.pipeline.instance import Instance
from spark_fair.pipeline.loading import Loaded, load
from spark_fair.pipeline.matrix_instance import MatrixInstance
from spark_fair.pipeline.point_instance import PointInstance
from spark_fair.pipeline.results import Baseline, Comparison, FitResult, Survey
from spark_fair.tables.frames.table import Table

# A sweep's key for one fit: (k, alpha), or (k, alpha, slack) if there are several slacks.
Case = tuple[Any, ...]


def fit_table(
    table: Table,
    columns: Columns,
    settings: Settings,
    *,
    fixed: np.ndarray | None = None,
    sites: np.ndarray | None = None,
    previous: Model | None = None,
    numbered_like: Model | None = None,
    today: Today | None = None,
    lists: Sequence[Places] = (),
    stages: Stages | None = None,
) -> FitResult:
    """Read the table, choose k if that is asked for, solve, and describe the result.

    The fit stays near the `previous` model. Without one, it may still take its cluster numbers from `numbered_like`.
    The centers of `today` do not affect the fit, and are only compared with it.
    """
    _check_fixed(fixed, sites, [settings.k])
    stages = stages or Stages()
    with stages.clock.limited_to(settings.time_limit), load(table, columns, settings, stages, lists) as loaded:
        instances = _Instances(loaded, settings, fixed, sites)
        chosen_k = instances.k_choice().choose(settings.alpha) if settings.k == AUTO else None
        result = _fit(instances, settings, chosen_k, previous, numbered_like)
        comparisons = _Comparisons(loaded, settings, today)
        comparisons.add(instances.at(result.k), result.model, result.alpha)
        return replace(result, comparison=comparisons.totalled().get(result.model))


def sweep_table(
    table: Table,
    columns: Columns,
    settings: Settings,
    ks: Sequence[int | str],
    alphas: Sequence[float | str],
    *,
    slacks: Sequence[float] = (0.0,),
    today: Today | None = None,
    fixed: np.ndarray | None = None,
    sites: np.ndarray | None = None,
    lists: Sequence[Places] = (),
    stages: Stages | None = None,
) -> dict[Case, FitResult | InfeasibleError]:
    """Make a fit for each k, α and slack, which rise. The data is read once, and radii are computed once for each k."""
    cases = {
        (k, alpha, slack): replace(settings, k=k, alpha=alpha, slack=slack)
        for k in ks
        for alpha in alphas
        for slack in slacks
    }
    _check_fixed(fixed, sites, ks)
    results: dict[Case, FitResult | InfeasibleError] = {}
    stages = stages or Stages()
    with stages.clock.limited_to(settings.time_limit), load(table, columns, settings, stages, lists) as loaded:
        instances = _Instances(loaded, settings, fixed, sites)
        comparisons = _Comparisons(loaded, settings, today)
        for k in ks:
            if k == AUTO:
                chosen = {case: cases[case] for case in cases if case[0] == AUTO}
                results |= _sweep_chosen_ks(instances, chosen, comparisons)
                continue
            forks = {alpha: instances.at(int(k)).fork() for alpha in alphas}
            demands = {alpha: instance.demand for alpha, instance in forks.items()}
            for (alpha, slack), plan in sweep(demands, replace(settings, k=k), slacks).items():
                case = k, alpha, slack
                if isinstance(plan, InfeasibleError):
                    results[case] = plan
                else:
                    results[case] = result = describe(forks[alpha], plan, cases[case])
                    comparisons.add(forks[alpha], result.model, result.alpha)
        totalled = comparisons.totalled()
    for case, outcome in results.items():
        if isinstance(outcome, FitResult):
            results[case] = replace(outcome, comparison=totalled.get(outcome.model))
    return {(case if len(slacks) > 1 else case[:2]): results[case] for case in cases}


def survey_table(
    table: Table,
    columns: Columns,
    settings: Settings,
    centers: np.ndarray,
    *,
    sites: np.ndarray | None = None,
    today: Today | None = None,
    lists: Sequence[Places] = (),
    stages: Stages | None = None,
) -> Survey:
    """Measure how well `centers` serve the rows. A fair radius holds 1/k of them, and outliers go to α first."""
    with load(table, columns, settings, stages or Stages(), lists) as loaded:
        instance = _Instances(loaded, settings, centers, sites).at(settings.k)
        alpha = float(settings.alpha) if settings.outliers else math.inf
        no_more = np.empty(0, np.int64)
        with loaded.blocks.stages.stage("fairness"):
            solution = instance.demand.problem.evaluate(no_more, alpha)
            total = totals(instance.demand, no_more, Charge())
        survey = survey_of(instance, solution, total, instance.model(instance.fixed, None, solution.outlier_rule))
        comparisons = _Comparisons(loaded, settings, today)
        comparisons.add(instance, survey.model, alpha)
        return replace(survey, comparison=comparisons.totalled().get(survey.model))


class _Comparisons:
    """Sets plans against today's centers, if there are any. Each is added while its radii are at hand."""

    def __init__(self, loaded: Loaded, settings: Settings, today: Today | None) -> None:
        self._loaded = loaded
        self._has_outliers = settings.outliers > 0
        self._today = today
        self._baselines: dict[tuple[int, float], Baseline] = {}
        self._plans: list[tuple[Model, Baseline]] = []

    def add(self, instance: Instance, model: Model, alpha: float) -> None:
        if self._today is None:
            return
        alpha = alpha if self._has_outliers else math.inf  # only the choice of outliers depends on it
        key = instance.demand.problem.k, alpha
        if key not in self._baselines:
            with self._loaded.blocks.stages.stage("compare"):
                self._baselines[key] = instance.baseline(self._today.centers, alpha)
        baseline = self._baselines[key]
        self._plans.append((model, replace(baseline, mapped=instance.mapped(baseline.model))))

    def totalled(self) -> dict[Model, Comparison]:
        """Go over the table once, and return the comparison of each model that was added."""
        if self._today is None or not self._plans:
            return {}
        loaded = self._loaded
        with loaded.blocks.stages.stage("compare"):
            seen = loaded.tally.rows, loaded.tally.fingerprint
            found = compare(loaded.table, loaded.columns, self._today, self._plans, seen)
            loaded.blocks.stages.count_pass()
        return {model: comparison for (model, _), comparison in zip(self._plans, found, strict=True)}


class _Instances:
    """Makes the instance for a k. This is the one place that decides between coordinates and a matrix.

    The blocks hold the radii for one k at a time, so only the latest instance is good.
    """

    def __init__(self, loaded: Loaded, settings: Settings, fixed: np.ndarray | None, sites: np.ndarray | None) -> None:
        self._loaded = loaded
        self._settings = settings
        self._fixed = fixed
        self._sites = sites
        self._latest: Instance | None = None

    def at(self, k: int) -> Instance:
        if self._latest is None or self._latest.demand.problem.k != k:
            self._latest = None  # so that its rows are released first
            kind = MatrixInstance if self._settings.metric == "precomputed" else PointInstance
            self._latest = kind(self._loaded, replace(self._settings, k=k), self._fixed, self._sites)
        return self._latest

    def k_choice(self) -> KChoice:
        fixed_count = 0 if self._fixed is None else len(self._fixed)
        return KChoice(self._problem_at, self._settings, fixed_count, self._loaded.blocks.stages.clock)

    def _problem_at(self, k: int) -> Problem:
        return self.at(k).demand.problem


def _fit(
    instances: _Instances,
    settings: Settings,
    chosen_k: ChosenK | None,
    previous: Model | None = None,
    numbered_like: Model | None = None,
) -> FitResult:
    if chosen_k is not None:
        settings = replace(settings, k=chosen_k.k)
    instance = instances.at(settings.k)
    earlier = None if previous is None else Previous(instance.places(previous), previous.alpha)
    plan = solve(instance.demand, settings, earlier, chosen_k)
    if previous is None and numbered_like is not None:
        return replace(describe(instance, plan, settings, instance.places(numbered_like), chosen_k), changes=None)
    return describe(instance, plan, settings, None if earlier is None else earlier.places, chosen_k)


def _sweep_chosen_ks(
    instances: _Instances, cases: dict[Case, Settings], comparisons: _Comparisons
) -> dict[Case, FitResult | InfeasibleError]:
    """Make a fit for each case whose k is "auto". They share the search for the k of an infinite α."""
    choice = instances.k_choice()
    results: dict[Case, FitResult | InfeasibleError] = {}
    for case, settings in cases.items():
        try:
            results[case] = result = _fit(instances, settings, choice.choose(settings.alpha))
            comparisons.add(instances.at(result.k), result.model, result.alpha)
        except InfeasibleError as error:
            results[case] = error
    return results


def _check_fixed(fixed: np.ndarray | None, sites: np.ndarray | None, ks: Sequence[int | str]) -> None:
    """Refuse fixed centers that are too many, or that leave no site for the others."""
    if fixed is None:
        return
    numbers = [int(k) for k in ks if k != AUTO]
    if numbers and len(fixed) > min(numbers):
        raise InputError(f"There are {len(fixed):,} fixed centers, and they count toward k={min(numbers):,}. Raise k.")
    if sites is not None and len(fixed) < max(numbers, default=0) and np.isin(keys_of(sites), keys_of(fixed)).all():
        raise InputError(f"Each of the {spelled('sites')} is a fixed center, so the others have nowhere to stand.")
