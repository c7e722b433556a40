"""Fits of a table: one, many for a sweep, or none but a measurement of given centers.

`columns` are resolved. Centers and sites are (m, d) in the input's units or, under a table of distances, (m, 1): the
numbers of sites.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_fair.algorithms.solve import Previous, Solver
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns, Settings
from spark_fair.core.spelling import spelled
from spark_fair.core.stages import Stages
from spark_fair.errors import InfeasibleError, InputError
from spark_fair.pipeline.describing import describe, survey_of
from spark_fair.pipeline.instance import Instance
from spark_fair.pipeline.loading import Loaded, load
from spark_fair.pipeline.matrix_instance import MatrixInstance
from spark_fair.pipeline.nearest_center import keys_of
from spark_fair.pipeline.point_instance import PointInstance
from spark_fair.pipeline.results import FitResult, Survey
from spark_fair.tables.frames.table import Table

# Each α of a sweep starts from the answer to the one before, and so needs less search than a fit of its own.
_SWEEP_EFFORT = 0.4

Case = tuple[int, float | str]


def fit_table(
    table: Table,
    columns: Columns,
    settings: Settings,
    *,
    fixed: np.ndarray | None = None,
    sites: np.ndarray | None = None,
    previous: Model | None = None,
    stages: Stages | None = None,
) -> FitResult:
    """Read, radii, solve, measure, result."""
    _check_fixed(fixed, sites, settings.k, settings.k)
    with load(table, columns, settings, stages or Stages()) as data:
        instance = _instance(data, settings, fixed, sites)

        solver = Solver(instance.problem, settings, settings.effort)
        earlier = None if previous is None else Previous(instance.earlier(previous), previous.alpha)
        outcome = solver.solve(settings.alpha, previous=earlier)  # which measures the centers on all rows
        outcome = solver.advised(outcome if earlier is None else solver.steady(outcome, earlier.centers))

        return describe(instance, outcome, settings, None if earlier is None else earlier.centers)


def sweep_table(
    table: Table,
    columns: Columns,
    settings: Settings,
    ks: Sequence[int],
    alphas: Sequence[float | str],
    *,
    fixed: np.ndarray | None = None,
    sites: np.ndarray | None = None,
    stages: Stages | None = None,
) -> dict[Case, FitResult | InfeasibleError]:
    """A fit for each k and α, which rise. The data is read once, and radii are computed once for each k."""
    cases = [[replace(settings, k=k, alpha=alpha) for alpha in alphas] for k in ks]
    _check_fixed(fixed, sites, min(ks), max(ks))
    results: dict[Case, FitResult | InfeasibleError] = {}
    with load(table, columns, settings, stages or Stages()) as data:
        for row in cases:
            instance = _instance(data, row[0], fixed, sites)
            solver, start = Solver(instance.problem, row[0], settings.effort * max(_SWEEP_EFFORT, 1 / len(row))), None
            for case in row:
                try:
                    outcome = solver.solve(case.alpha, start)
                except InfeasibleError as error:
                    results[case.k, case.alpha] = error
                else:
                    start = outcome.solution.centers
                    results[case.k, case.alpha] = describe(instance, outcome, case)
    return results


def survey_table(
    table: Table,
    columns: Columns,
    settings: Settings,
    centers: np.ndarray,
    *,
    sites: np.ndarray | None = None,
    stages: Stages | None = None,
) -> Survey:
    """How well `centers` serve the rows. A fair radius holds 1/k of them, and outliers are spent on α first."""
    with load(table, columns, settings, stages or Stages()) as data:
        instance = _instance(data, settings, centers, sites)
        with data.blocks.stages.stage("fairness"):
            alpha = float(settings.alpha) if settings.outliers else math.inf
            solution = instance.problem.evaluate(np.empty(0, np.int64), alpha)
        return survey_of(instance, solution, instance.model(instance.fixed, None, solution.outlier_rule))


def _instance(data: Loaded, settings: Settings, fixed: np.ndarray | None, sites: np.ndarray | None) -> Instance:
    return (MatrixInstance if settings.metric == "precomputed" else PointInstance)(data, settings, fixed, sites)


def _check_fixed(fixed: np.ndarray | None, sites: np.ndarray | None, least_k: int, most_k: int) -> None:
    if fixed is None:
        return
    if len(fixed) > least_k:
        raise InputError(f"There are {len(fixed):,} fixed centers, and they count toward k={least_k:,}. Raise k.")
    distinct, copies = np.unique(fixed + 0.0, axis=0, return_counts=True)
    if copies.max() > 1:
        repeated = distinct[copies.argmax()].tolist()
        raise InputError(f"The fixed centers hold the place {repeated} {copies.max()} times. List each site once.")
    if sites is not None and len(fixed) < most_k and np.isin(keys_of(sites), keys_of(fixed)).all():
        raise InputError(f"Each of the {spelled('sites')} is a fixed center, so the others have nowhere to stand.")
