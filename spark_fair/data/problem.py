"""What a solve asks of its input, whether distances come from coordinates or from a matrix.

The search and the proof work on the *net*: the rows and sites that the driver holds. A problem makes the net, adds the
rows that turn out to matter, and has the last word on centers and prices, which it checks against all rows.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spark_fair.core.stages import Stages
from spark_fair.data.net import Net, Round
from spark_fair.data.parameters import NET
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Rows
from spark_fair.passes.allowance import Allowance
from spark_fair.passes.counts import Counts
from spark_fair.passes.outliers import Serve
from spark_fair.passes.reach import Goal
from spark_fair.passes.solution import Solution
from spark_fair.proof.checker import Claim, Proof


class Start(NamedTuple):
    """First centers, a first proof, and a `scale`: a cost of about the size of the best one.

    The centers `reach_everyone` unless a matrix lacks the pairs that would join some row to them.
    """

    centers: np.ndarray
    proof: Proof
    scale: float
    reach_everyone: bool = True


class Promise(NamedTuple):
    """The start has a fairness of at most `fair_factor` times α, and costs at most `cost_factor` times its bound."""

    fair_factor: float = math.inf
    cost_factor: float = math.inf

    def under(self, objective: str, slack: float) -> "Promise":
        """Return what is left of the promise: `slack` stretches the cost, and other objectives than "worst" free it."""
        return self._replace(cost_factor=self.cost_factor * (1 + slack) if objective == "worst" else math.inf)


class Infeasible(Exception):
    """FairCenter has proven that no centers are α-fair, and has none to offer."""


class Problem(ABC):
    """The rows, with their fair radii for one `k`, and the sites where the `free` centers may be opened.

    Centers are indices of the net's sites, and leave out the fixed ones. `allowance` is the weight that may go
    unserved. *Places* name centers apart from any net: as embedded points, or as numbers of the matrix's sites.
    """

    k: int
    free: int
    counts: Counts
    allowance: Allowance | None
    promise: Promise
    stages: Stages
    cell_weights: np.ndarray | None = None
    """If the net is a grid, the weight of all rows that each of its first rows stands for."""

    # A start

    @abstractmethod
    def start(self, alpha: float) -> Start:
        """Find first centers and a first proof by FairCenter. Raises Infeasible if that proves α out of reach."""

    @abstractmethod
    def start_at(self, places: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        """Return a full set of centers at or near `places`, and those of them that are exactly in place."""

    # A subproblem

    @abstractmethod
    def build_net(self, cost: float) -> None:
        """Take in the rows for a net that suits centers of about that `cost`. Call this before `net`."""

    @abstractmethod
    def net(self, *, for_proof: bool = False) -> Net:
        """Return a view of the net as it now stands. Guessed radii err low in it, or high if it is `for_proof`."""

    @property
    @abstractmethod
    def is_complete(self) -> bool:
        """Whether the net has every row, if perhaps not every radius."""

    @property
    @abstractmethod
    def is_sure(self) -> bool:
        """Whether the net has every row with its exact radius, so that what is true of it is true of the data."""

    @property
    def is_coarse(self) -> bool:
        """Whether the net is a grid too coarse for any margin. `add_farthest_rows` then adds the unfair rows too."""
        return False

    # Violated rows

    @abstractmethod
    def add_farthest_rows(self, centers: np.ndarray) -> bool:
        """Add the rows farthest from `centers`, so that the net knows their true cost. False if it has every row."""

    @abstractmethod
    def add_violated_rows(self, centers: np.ndarray, goal: Goal, rows: np.ndarray) -> None:
        """Add the rows that `centers` serve worst, and measure the radii that matter among those and `rows`."""

    @abstractmethod
    def add_overloaded_sites(self, goal: Callable[[float], Goal], figure: float, found: Round) -> float:
        """Add the sites outside the net that the prices overload. Returns the share of their total that those take."""

    # An evaluation

    @property
    @abstractmethod
    def blocks(self) -> Blocks:
        """All rows."""

    @abstractmethod
    def distances(self, centers: np.ndarray) -> Serve:
        """Return a task for a pass, which gives each row of a block its distance to `centers` and the fixed ones."""

    @abstractmethod
    def site_distances(self) -> Serve:
        """Return a task for a pass, which gives each row of a block its distance to the nearest of all sites."""

    @abstractmethod
    def evaluate(
        self, centers: np.ndarray, alpha: float, must_be_fair: bool = False, limit: float = math.inf
    ) -> Solution:
        """Measure centers on all rows. If they `must_be_fair`, a row that shows them not to be may end that early.

        The outliers are first the rows beyond `limit`, then those that miss `alpha`, and then the farthest.
        """

    @abstractmethod
    def places(self, centers: np.ndarray) -> np.ndarray:
        """Return the places of `centers`."""

    # A check of prices

    @abstractmethod
    def check(self, claim: Claim, free: int) -> Proof | None:
        """Have the checker test a claim about `free` centers against all rows. Returns the proof, or None."""

    @abstractmethod
    def certify(
        self, goal: Callable[[float], Goal], figure: float, found: Round, free: int | None = None
    ) -> tuple[Proof | None, float]:
        """Turn prices that rule out `goal(figure)` on the net into a proof, which may be for a lower figure.

        Also returns the share of the prices' total that sites outside the net took. The proof is about `free`
        centers, if that is given, in place of the problem's own number.
        """

    def _masses(self, rows: Rows, for_proof: bool) -> np.ndarray | None:
        """Return each row's share of the outliers' allowance, or None if there are no outliers.

        A proof needs the true shares. So does a search, unless it would have too many outliers to keep track of.
        """
        if self.allowance is None:
            return None
        if for_proof or not self.allowance.is_thinned:
            return self.allowance.masses(rows)
        # The masses of a sample are raised a little, since the search learns to exploit them.
        return self.allowance.thinned(rows) * (1 + NET.error)
