"""Breaking ties by the mean before centers are measured on all rows, so that one evaluation serves both searches."""

from collections.abc import Callable
from functools import partial

import numpy as np

from spark_fair.data.net import largeness
from spark_fair.data.problem import Problem
from spark_fair.passes.measures import Charge, Goal, Solution
from spark_fair.passes.sampling import salt_for
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.moves import Moves
from spark_fair.solver.total.parameters import DESCENT, TIES
from spark_fair.solver.total.totals import Totals, standing_weights, totals

_MEAN = Charge("mean")


class TieBreak:
    """Stands between the search for a low cost and the evaluation of its centers, and lowers their mean on the way.

    `last` is the last solution that it has had measured, with its totals.
    """

    def __init__(self, problem: Problem, rules: Rules, salt: int) -> None:
        self.last: tuple[Solution, Totals] | None = None
        self._problem = problem
        self._rules = rules
        self._salt = salt
        self._weights: Callable[[], np.ndarray] | None = None
        self._turns = 0

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Say whether an evaluation takes passes, and will mostly succeed, and the mean has no bound to be proven."""
        has_bound = problem.is_complete and problem.pricing_work < np.inf
        has_choice = 0 < problem.free < problem.site_count and largeness(problem.free) == 1
        return has_choice and not (problem.is_sure or has_bound or problem.allowance is not None)

    def prepare(self, centers: np.ndarray) -> None:
        """Make the passes for rows that stand for all around such `centers`. They may be shared with other steps."""
        self._weights = standing_weights(self._problem, centers, None, self._salt)

    def measured(self, centers: np.ndarray, cost: float, evaluate: Callable[[np.ndarray], Solution]) -> Solution:
        """Move `centers`, which seem fair and have that `cost`, to a lower mean, and `evaluate` them there.

        After a failure, the same moves are mended on the net that now knows why.
        """
        assert self._weights is not None
        problem, alpha = self._problem, self._rules.alpha
        self._turns += 1
        rules = self._rules.at(Goal(alpha, cost))
        salt = partial(salt_for, self._salt + self._turns)
        moves = Moves(problem, rules, _MEAN, centers, self._weights(), DESCENT, TIES, salt)
        ground = moves.ground(failures=self._turns - 1)
        if self.last is None:
            choice = moves.annealed(ground, ground.start, moves.work)
        else:
            choice = moves.mended(ground, self.last[0].centers, "mend")
        moved = moves.mended_on_rims(ground, choice, alpha)[1].centers
        solution, total = problem.blocks.together(partial(evaluate, moved), partial(totals, problem, moved, _MEAN))
        self.last = solution, total
        return solution
