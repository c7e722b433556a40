"""What a solve returns: the outcome of the search for a low cost, together with how well everyone is served."""

from dataclasses import dataclass

from spark_fair.passes.reach import Goal
from spark_fair.proof.objective import ObjectiveProof
from spark_fair.solver.outcome import Outcome
from spark_fair.solver.total.totals import Totals

_SAME = 1 + 1e-9  # A cost and its bound that are this near have met: they differ by the allowance for rounding.
_SAME_TOTAL = 1 + 1e-6  # Prices approach a total only gradually, so it counts as optimal within one part in a million.


@dataclass(frozen=True, eq=False)
class Plan:
    """Centers that were measured on all rows, with the proofs about them.

    `outcome` holds the centers and the bound on their cost. `goal` gives each row the reach under which the objective
    was optimised, and `objective_proof` speaks of all centers that keep that reach. `cost_before_slack` is the least
    cost that was found, under the objective "worst". `fresh_mean_distance` is set if previous centers were given.
    """

    outcome: Outcome
    goal: Goal
    totals: Totals
    objective_proof: ObjectiveProof | None = None
    cost_before_slack: float | None = None
    fresh_mean_distance: float | None = None

    @property
    def objective_bound(self) -> float | None:
        """The best value that the objective could have, or None if there is no proof or no value to compare with."""
        if self.objective_proof is None or self.totals.value is None:
            return None
        return self.objective_proof.bound

    @property
    def is_cost_optimal(self) -> bool:
        """Whether the centers meet α, and no others that do have a lower cost."""
        return bool(self.outcome.is_met and self.outcome.solution.cost <= self.outcome.proof.cost * _SAME)

    @property
    def is_objective_optimal(self) -> bool:
        """Whether no centers that keep the same reach have a better objective."""
        value = self.totals.value
        bound = self.objective_bound
        if value is None or bound is None:
            return False
        return bool(bound <= value * _SAME_TOTAL if self.totals.charge.is_share else value <= bound * _SAME_TOTAL)
