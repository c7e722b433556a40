"""The last check of a solve: that its result keeps the promise of the paper's algorithm."""

import math

from spark_fair.core.spelling import spelled
from spark_fair.data.problem import Promise
from spark_fair.errors import SparkFairError
from spark_fair.solver.outcome import Outcome

_ROUNDING = 1 + 1e-9


def most_cost(promise: Promise, outcome: Outcome) -> float:
    """Return the highest cost that keeps the promise, given the outcome's lower bound."""
    return math.inf if promise.cost_factor == math.inf else promise.cost_factor * outcome.proof.cost


def check_promise(promise: Promise, outcome: Outcome) -> None:
    """Raise if the outcome breaks the promise."""
    solution = outcome.solution
    is_too_dear = solution.cost > most_cost(promise, outcome) * _ROUNDING
    is_too_unfair = solution.witnessed > promise.fair_factor * outcome.alpha * _ROUNDING
    if is_too_dear or is_too_unfair:
        raise broken(
            f"cost {solution.cost:g} against a bound of {outcome.bound}, "
            f"fairness {solution.witnessed:g} for alpha={outcome.alpha:g}"
        )


def broken(how: str) -> SparkFairError:
    """Make the error for a broken promise. Only a misleading sample can cause one."""
    return SparkFairError(
        f"The result breaks the promise and is withheld: {how}. "
        f"The sample was misleading: lower {spelled('delta')} or change {spelled('seed')}."
    )
