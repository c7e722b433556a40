"""What the search for a low cost returns: centers measured on all rows, proofs checked on them, and a trace."""

from dataclasses import dataclass, replace

import numpy as np

from spark_fair.core.stages import Progress
from spark_fair.passes.solution import Alternative, Solution
from spark_fair.proof.checker import Proof


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solution for `alpha`, and what is proven of all solutions.

    `proof` bounds the cost at `alpha`, or shows at an infinite cost that α is infeasible. `alpha_proof` bounds the
    fairness, if α has seemed out of reach.
    """

    alpha: float
    solution: Solution
    proof: Proof
    alpha_proof: Proof | None = None
    trace: tuple[Progress, ...] = ()
    alternative: Alternative | None = None

    @property
    def is_met(self) -> bool:
        """Whether the centers meet α."""
        return bool(self.solution.fairness <= self.alpha)

    @property
    def bound(self) -> float | None:
        """The lower bound on the cost, or None if α is proven infeasible."""
        return self.proof.cost if self.proof.cost < np.inf else None

    def with_true_end(self) -> "Outcome":
        """Let the trace end at this solution, which may have taken the place of the one that the search ended with."""
        effort = self.trace[-1].effort if self.trace else 0.0
        return replace(self, trace=(*self.trace[:-1], Progress(effort, self.solution.cost, self.is_met, self.bound)))
