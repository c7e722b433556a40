"""A problem, together with the means to say what was found in the user's own terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spark_fair.assignment import OutlierRule, ServedRows
from spark_fair.engines.rows import Rows
from spark_fair.inputs.loading import Loaded
from spark_fair.model import Model
from spark_fair.passes.solution import Solution
from spark_fair.settings import Settings
from spark_fair.solver.total.demand import Demand

_MAPPED_ROWS = 10_000  # More rows make a fuller map and a larger report, at about 60 bytes each.


class Examples(NamedTuple):
    """The rows that a result shows: those of highest ratio, the farthest, and a sample by weight."""

    worst: ServedRows
    farthest: ServedRows
    sample: ServedRows


class Instance(ABC):
    """The loaded rows with their radii for one k. `demand` is what the algorithms get, and holds their problem.

    Centers, the `fixed` ones included, are given and returned as a `Model` holds them. `algorithm` is "exact" or
    "fast", and `fair_radii` gives the radius of any rows.
    """

    loaded: Loaded
    demand: Demand
    fixed: np.ndarray
    algorithm: str
    fair_radii: Callable[[Any], np.ndarray]

    @abstractmethod
    def fork(self) -> "Instance":
        """Return an instance for another α, whose net will be made for that α if the choice of rows depends on it."""

    @abstractmethod
    def centers(self, solution: Solution) -> np.ndarray:
        """Return the centers of a solution, without the fixed ones, in the order of the solution."""

    @abstractmethod
    def model(self, centers: np.ndarray, alpha: float | None, outlier_rule: OutlierRule | None) -> Model:
        """Make the model that labels rows with these centers."""

    @abstractmethod
    def places(self, previous: Model) -> np.ndarray:
        """Return the centers of an earlier model as the problem's places."""

    @abstractmethod
    def matched(self, centers: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each center, find the earlier place that it stands in for, or -1, and the distance between the two."""

    @abstractmethod
    def examples(self, solution: Solution, model: Model) -> Examples:
        """Describe how the model serves the worst rows, the farthest rows and a sample."""

    @abstractmethod
    def mapped(self, model: Model) -> ServedRows | None:
        """Describe how the model serves the rows that a map shows, or return None unless the rows are places.

        Every call describes the same rows, in the same order.
        """

    @abstractmethod
    def measure(self, centers: np.ndarray, alpha: float) -> Solution:
        """Measure these centers alone, without the fixed ones, on all rows."""

    @abstractmethod
    def price_list(self, rows: Rows, prices: np.ndarray) -> pd.DataFrame:
        """List priced rows with the columns of `proof.csv`."""

    def cautions(self, solution: Solution, settings: Settings) -> list[str]:
        """Warn of rows that rule the solution and may be mistakes."""
        return []

    def doubts(self) -> list[str]:
        """Warn of coordinates that may not mean what the metric takes them for."""
        return []


def rows_to_map(hashes: np.ndarray) -> np.ndarray:
    """Choose the rows that a map shows, by their hashes, so that their order does not matter. Returns indices."""
    return np.argsort(hashes)[:_MAPPED_ROWS]
