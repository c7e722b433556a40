"""Where the net meets the data: rows and radii come in, and centers and prices go out to be checked."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from spark_fair.algorithms.cover.net import Goal, Net
from spark_fair.algorithms.cover.relaxation import Round
from spark_fair.algorithms.passes.allowance import Allowance
from spark_fair.algorithms.points.evaluation import Solution
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.core.stages import Stages
from spark_fair.engines.rows import Rows

_SAMPLING_ERROR = 1.03  # times the masses of a sample, which the search learns to exploit


class Problem(ABC):
    stages: Stages

    @property
    @abstractmethod
    def is_sure(self) -> bool:
        """Whether the net is the data, so that no meeting can change it."""

    @property
    def is_complete(self) -> bool:
        """Whether the net has every row, if perhaps not every radius."""
        return self.is_sure

    @abstractmethod
    def net(self, *, for_proof: bool = False) -> Net:
        """A view of the net as it now stands."""

    @abstractmethod
    def meet(self, centers: np.ndarray, goal: Goal, rows: np.ndarray) -> None:
        """Take in the rows that `centers` serve worst, and measure the radii that matter among those and `rows`."""

    @abstractmethod
    def look_around(self, centers: np.ndarray) -> bool:
        """Take in the farthest rows, so that the net knows the true cost of `centers`. False if it knew already."""

    @abstractmethod
    def verify(self, centers: np.ndarray, alpha: float, must_be_fair: bool) -> Solution:
        """Measure on all rows. If the centers `must_be_fair`, a row that shows them not to be may end that early."""

    @abstractmethod
    def certify(self, goal: Callable[[float], Goal], figure: float, found: Round) -> tuple[Proof | None, float]:
        """A proof from prices that rule out `goal(figure)` on the net, and the share of their total that the data took.

        The proof may be for a lower figure.
        """

    def try_prices(self, goal: Callable[[float], Goal], figure: float, found: Round) -> float:
        """Take in the sites that the prices overload. Returns the share of their total that those would take."""
        return 0.0

    @abstractmethod
    def start_at(self, previous: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        """k centers at or near the `previous` ones, and those of them that are exactly in place."""


def masses_of(allowance: Allowance | None, rows: Rows, for_proof: bool) -> np.ndarray | None:
    """A proof needs the true ones. So does a search, unless it would have too many outliers to keep track of."""
    if allowance is None:
        return None
    masses = allowance.masses(rows)
    if for_proof or not allowance.is_thinned:
        return masses
    return allowance.thinned(rows) * _SAMPLING_ERROR
