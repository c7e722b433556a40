"""The rows with their radii for one k, whether distances come from coordinates or from a table."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spark_fair.algorithms.passes.solution import Solution
from spark_fair.algorithms.problem import Problem
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.core.model import Model
from spark_fair.core.outlier_rule import OutlierRule
from spark_fair.core.settings import Settings
from spark_fair.pipeline.loading import Loaded
from spark_fair.pipeline.results import ServedRows


class Instance(ABC):
    """Centers, the `fixed` ones included, are given and returned as a `Model` holds them."""

    data: Loaded
    problem: Problem
    fixed: np.ndarray
    algorithm: str
    fair_radii: Callable[[Any], np.ndarray]

    @abstractmethod
    def centers(self, solution: Solution) -> np.ndarray:
        """Without the fixed ones."""

    @abstractmethod
    def model(self, centers: np.ndarray, alpha: float | None, sparing: OutlierRule | None) -> Model: ...

    @abstractmethod
    def earlier(self, previous: Model) -> np.ndarray:
        """Its centers as the solver takes them."""

    @abstractmethod
    def matched(self, centers: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each center, the earlier one that it stands in for, or -1, and the distance between the two."""

    @abstractmethod
    def served(self, solution: Solution, model: Model) -> tuple[ServedRows, ServedRows, ServedRows]:
        """The worst rows, the farthest ones and the sample."""

    @abstractmethod
    def listed(self, proof: Proof) -> pd.DataFrame: ...

    def cautions(self, solution: Solution, settings: Settings) -> list[str]:
        return []

    def doubts(self) -> list[str]:
        """About what the coordinates mean."""
        return []
