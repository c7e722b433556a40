"""The one place that decides between coordinates and a matrix."""

import numpy as np

from spark_fair.data.matrix.problem import Matrix
from spark_fair.data.points.problem import Points
from spark_fair.data.problem import Problem
from spark_fair.data.today import sites_with_today
from spark_fair.inputs.loading import Loaded
from spark_fair.settings import Settings


def problem_of(
    loaded: Loaded,
    settings: Settings,
    fixed: np.ndarray | None,
    sites: np.ndarray | None,
    today: np.ndarray | None = None,
) -> Problem:
    """Give the loaded rows their radii for the k of `settings`. `fixed` and `sites` are as a model stores centers.

    So is `today`, the centers beside which only `max_opened` may open.
    The blocks hold the radii for one k at a time, so only the latest problem of these rows is good.
    """
    kind = Matrix if settings.metric == "precomputed" else Points
    if today is None or settings.max_opened is None:
        return kind(loaded, settings, fixed, sites)
    problem = kind(loaded, settings, fixed, sites_with_today(loaded, settings, sites, today))
    problem.keep(today, settings.max_opened)
    return problem
