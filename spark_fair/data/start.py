"""The first centers of a solve, and what the paper's algorithm promises of them and of all that are better."""

import math
from typing import NamedTuple

import numpy as np

from spark_fair.core.spelling import spelled
from spark_fair.errors import SparkFairError
from spark_fair.passes.measures import Solution
from spark_fair.proof.checker import Proof

_PROMISE_ROUNDING = 1 + 1e-9


class Start(NamedTuple):
    """First centers, a first proof, and a `scale`: a cost of about the size of the best one.

    The centers `reach_everyone` unless a matrix lacks the pairs that would join some row to them. A start that
    `is_rough` does not keep the paper's promise.
    """

    centers: np.ndarray
    proof: Proof
    scale: float
    reach_everyone: bool = True
    is_rough: bool = False


class Promise(NamedTuple):
    """The start has a fairness of at most `fair_factor` times α, and costs at most `cost_factor` times its bound."""

    fair_factor: float = math.inf
    cost_factor: float = math.inf

    def under(self, objective: str, slack: float) -> "Promise":
        """Return what is left of the promise: `slack` stretches the cost, and other objectives than "worst" free it."""
        return self._replace(cost_factor=self.cost_factor * (1 + slack) if objective == "worst" else math.inf)

    def most_cost(self, proof: Proof) -> float:
        """Return the highest cost that keeps the promise, given a `proof` of a lower bound."""
        return math.inf if self.cost_factor == math.inf else self.cost_factor * proof.cost

    def check(self, solution: Solution, alpha: float, proof: Proof) -> None:
        """Raise if a solution for `alpha` breaks the promise."""
        is_too_dear = solution.cost > self.most_cost(proof) * _PROMISE_ROUNDING
        is_too_unfair = solution.witnessed > self.fair_factor * alpha * _PROMISE_ROUNDING
        if is_too_dear or is_too_unfair:
            raise broken(
                f"cost {solution.cost:g} against a bound of {proof.cost:g}, "
                f"fairness {solution.witnessed:g} for alpha={alpha:g}"
            )


class Infeasible(Exception):
    """FairCenter has proven that no centers are α-fair, and has none to offer."""


def broken(how: str) -> SparkFairError:
    """Make the error for a broken promise. Only a misleading sample can cause one."""
    return SparkFairError(
        f"The result breaks the promise and is withheld: {how}. "
        f"The sample was misleading: lower {spelled('delta')} or change {spelled('seed')}."
    )
