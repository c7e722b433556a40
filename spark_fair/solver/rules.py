"""The rules that a plan must keep. Every search is given them, and asks them whether centers will do.

The fixed centers and the outliers' allowance are part of the problem, which builds them into every net and every
evaluation. So no search can break those two.
"""

import math
from dataclasses import dataclass, replace

from spark_fair.passes.measures import Goal, Solution
from spark_fair.proof.kept import ANYWHERE, Kept
from spark_fair.settings import AUTO, Settings, edge


@dataclass(frozen=True, eq=False)
class Rules:
    """Every row but the outliers has a center within `alpha` fair radii and within `limit`, and sites are `kept`.

    Where not all of them can be met, the kept sites come first, then the limit, and then α.
    """

    alpha: float = math.inf
    limit: float = math.inf
    kept: Kept = ANYWHERE

    @classmethod
    def of(cls, settings: Settings, kept: Kept = ANYWHERE) -> "Rules":
        """Return the rules that the user has set. An α of "auto" is at first 1, the least that can be chosen."""
        return cls(1.0 if settings.alpha == AUTO else float(settings.alpha), edge(settings.distance_limit), kept)

    @property
    def goal(self) -> Goal:
        """The reach that these rules give each row."""
        return Goal(self.alpha, self.limit)

    def at(self, goal: Goal) -> "Rules":
        """Return these rules with the reach of `goal` in place of their own."""
        return replace(self, alpha=goal.alpha, limit=goal.cost)

    def allow(self, solution: Solution) -> bool:
        """Say whether a solution keeps every rule. Even without a limit, each row must reach some center."""
        is_near = solution.cost <= self.limit and solution.cost < math.inf
        return bool(is_near and solution.fairness <= self.alpha and self.kept.room(solution.centers) >= 0)
