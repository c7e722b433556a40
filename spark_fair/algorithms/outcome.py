"""What a solve returns: centers that were measured on all rows, proofs that were checked on them, and a trace."""

from dataclasses import dataclass

import numpy as np

from spark_fair.algorithms.passes.solution import Solution
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.core.stages import Progress


@dataclass(frozen=True)
class Alternative:
    """A larger α, and the cost of centers that were seen to meet it."""

    alpha: float
    cost: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """`proof` bounds the cost at `alpha`, or shows at an infinite cost that α is infeasible.

    `alpha_proof` bounds the fairness, if α has seemed out of reach.
    """

    alpha: float
    solution: Solution
    proof: Proof
    alpha_proof: Proof | None = None
    trace: tuple[Progress, ...] = ()
    alternative: Alternative | None = None

    @property
    def is_met(self) -> bool:
        return self.solution.fairness <= self.alpha

    @property
    def bound(self) -> float | None:
        return self.proof.cost if self.proof.cost < np.inf else None
