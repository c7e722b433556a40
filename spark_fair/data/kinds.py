"""The one place that decides between coordinates and a matrix."""

import numpy as np

from spark_fair.data.matrix.problem import Matrix
from spark_fair.data.points.problem import Points
from spark_fair.data.problem import Problem
from spark_fair.inputs.loading import Loaded
from spark_fair.settings import Settings


def problem_of(loaded: Loaded, settings: Settings, fixed: np.ndarray | None, sites: np.ndarray | None) -> Problem:
    """Give the loaded rows their radii for the k of `settings`. `fixed` and `sites` are as a model stores centers.

    The blocks hold the radii for one k at a time, so only the latest problem of these rows is good.
    """
    return (Matrix if settings.metric == "precomputed" else Points)(loaded, settings, fixed, sites)
