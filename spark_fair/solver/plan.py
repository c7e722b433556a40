"""The one record that a solve returns: centers measured on all rows, who serves whom, and what is proven of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_fair.assignment import Assignment
from spark_fair.core.stages import Progress
from spark_fair.data.problem import Problem
from spark_fair.passes.measures import Alternative, Goal, Solution
from spark_fair.proof.checker import Proof
from spark_fair.proof.objective import ObjectiveProof
from spark_fair.solver.total.totals import Totals

_SAME = 1 + 1e-9  # A cost and its bound that are this near have met: they differ by the allowance for rounding.
_SAME_TOTAL = 1 + 1e-6  # Prices approach a total only gradually, so it counts as optimal within one part in a million.


@dataclass(frozen=True, eq=False)
class Outcome:
    """The part of a plan that the search for a low cost finds: a solution for `alpha`, and what is proven of all.

    `proof` bounds the cost at `alpha`, or shows at an infinite cost that α is infeasible. `alpha_proof` bounds the
    fairness, if α has seemed out of reach.
    """

    alpha: float
    solution: Solution
    proof: Proof
    alpha_proof: Proof | None = None
    trace: tuple[Progress, ...] = ()
    known_totals: Totals | None = None
    """The solution's totals, if its ties have been broken already, or if there is no effort or time for that."""

    @property
    def is_met(self) -> bool:
        """Whether the centers meet α."""
        return bool(self.solution.fairness <= self.alpha)

    @property
    def bound(self) -> float | None:
        """The lower bound on the cost, or None if α is proven infeasible."""
        return self.proof.cost if self.proof.cost < np.inf else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(Outcome):
    """An outcome whose rows have been given their centers, and whose objective has been totalled.

    `solution` and `totals` hold the figures of `assignment`, whose centers are the fixed ones and then the solution's.
    Nothing after the solver assumes that a row's center is its nearest.
    """

    assignment: Assignment
    totals: Totals
    goal: Goal
    """The reach under which the objective was optimised. `objective_proof` speaks of all centers that keep it."""
    objective_proof: ObjectiveProof | None = None
    cost_before_slack: float | None = None
    """The least cost that was found, under the objective "worst"."""
    fresh_mean_distance: float | None = None
    """The mean distance of a plan made without regard to the previous centers, if such were given."""
    alternative: Alternative | None = None

    @classmethod
    def nearest(cls, problem: Problem, base: Outcome, solution: Solution, **fields: Any) -> "Plan":
        """Make the plan that gives each row its nearest center of `solution`. What `fields` omit is as in `base`."""
        fields |= {"solution": solution, "assignment": problem.assignment(solution)}
        return cls(**vars(base) | fields)

    @property
    def objective_bound(self) -> float | None:
        """The best value that the objective could have, or None if there is no proof or no value to compare with."""
        if self.objective_proof is None or self.totals.value is None:
            return None
        return self.objective_proof.bound

    @property
    def is_cost_optimal(self) -> bool:
        """Whether the centers meet α, and no others that do have a lower cost."""
        return bool(self.is_met and self.solution.cost <= self.proof.cost * _SAME)

    @property
    def is_objective_optimal(self) -> bool:
        """Whether no centers that keep the same reach have a better objective."""
        value = self.totals.value
        bound = self.objective_bound
        if value is None or bound is None:
            return False
        return bool(bound <= value * _SAME_TOTAL if self.totals.charge.is_share else value <= bound * _SAME_TOTAL)
