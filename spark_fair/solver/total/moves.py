"""Moves toward a lower total on the net, and their repair when the net has learnt of further rows."""

from collections.abc import Callable
from itertools import count

import numpy as np

from spark_fair.data.net import NOTHING
from spark_fair.data.problem import Problem
from spark_fair.engines.threads import in_threads
from spark_fair.passes.measures import Charge, Goal
from spark_fair.solver.checking import repair_until_passed
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.annealing import Annealing
from spark_fair.solver.total.ground import Choice, Ground, Regions
from spark_fair.solver.total.parameters import EPOCH, FULL, RunParams

_WIDE = 1000  # Runs call BLAS if the rows are wide, which must then start no threads of its own.


class Moves:
    """The runs of one epoch, from the centers `start`, which keep the `rules`. The held rows count with `weights`.

    `pace` is the work of an epoch. The start's centers that are at pinned sites do not move. Every subproblem has the
    sites `hints`.
    """

    def __init__(
        self,
        problem: Problem,
        rules: Rules,
        charge: Charge,
        start: np.ndarray,
        weights: np.ndarray,
        params: RunParams,
        pace: float,
        salt: Callable[[str], int],
    ) -> None:
        self.hints = NOTHING
        self._problem = problem
        self._rules = rules
        self._charge = charge
        self._start = start
        self._weights = weights
        self._params = params
        self._pace = pace
        self._salt = salt
        self._regions: Regions | None = None

    @property
    def work(self) -> float:
        """The work of one run: more for a large k, and less for few sites."""
        usual = FULL * max(self._problem.k / EPOCH.usual_k, 1) ** EPOCH.growth
        return min(usual, EPOCH.site_work * self._problem.site_count + EPOCH.least_work) * self._pace / FULL

    def ground(self, failures: int) -> Ground:
        """Return the net as it now stands, after moves have failed so often on all rows."""
        problem, goal, kept = self._problem, self._rules.goal, self._rules.kept
        if not failures and not problem.is_complete:  # after a failure the net has the farthest rows
            if problem.is_coarse:
                goal = Goal(*(figure * (1 - 2 * EPOCH.margin) for figure in goal))
            elif problem.cell_weights is not None and self._pace < FULL:  # A short run is not worth the repairs.
                goal = Goal(*(figure * (1 - EPOCH.margin) for figure in goal))
            else:
                goal = goal._replace(cost=goal.cost * (1 - EPOCH.margin))
        is_locked = np.isin(self._start, kept.pinned)
        room_share = 1 - failures * EPOCH.outlier_margin
        return Ground(problem, goal, self._charge, self._weights, self._start, is_locked, room_share, kept)

    def run(self, ground: Ground, choice: Choice, purpose: str) -> Annealing:
        """Begin a run from a feasible choice, with the random draws of that `purpose`."""
        return Annealing(ground, choice, self.hints, self._params, self.random(purpose))

    def random(self, purpose: str) -> np.random.Generator:
        """Return the random draws for a `purpose`."""
        return np.random.default_rng(self._salt(purpose))

    def annealed(self, ground: Ground, choice: Choice, work: float) -> Choice:
        """Make two runs side by side, of which one may cross, or else one in each region. Returns the best choice."""
        if self._pace < FULL and Regions.suit(ground):  # At such a pace a run among so many has no time to cross.
            self._regions = regions = Regions(ground, choice, self.random("regions"))

            def in_region(part: Ground, _: np.ndarray, number: int) -> Choice:
                run = Annealing(part, part.start, NOTHING, self._params, self.random(f"region {number}"))
                self._spend(run, work / len(regions), crosses=False)
                return run.best

            return _better(choice, regions.searched(ground, choice, in_region))
        runs = [self.run(ground, choice, "cooling"), self.run(ground, choice, "crossing")]
        list(in_threads(lambda run: self._spend(run, work, crosses=run is runs[1]), runs, _WIDE))
        return min((run.best for run in runs), key=lambda choice: choice.rank)

    def mended(self, ground: Ground, centers: np.ndarray, purpose: str) -> Choice:
        """Bring every row of a later ground within reach of `centers`. Returns the better of that and the start.

        Regions only take moves back, since among so many centers new moves would keep meeting rows that the net lacks.
        """

        def take_back(part: Ground, centers: np.ndarray, number: int) -> Choice:
            random = self.random(f"{purpose} {number}")
            return Annealing(part, part.start, NOTHING, self._params, random).try_moves(centers)

        if self._regions is not None:
            rated = ground.rate(centers)
            return _better(ground.start, self._regions.searched(ground, rated, take_back, rated.missed))
        run = self.run(ground, ground.start, purpose)
        run.mend(centers)
        return run.best

    def mended_on_rims(self, ground: Ground, choice: Choice, alpha: float = np.inf) -> tuple[Ground, Choice]:
        """Fetch the rims of the clusters and repair the choice there, which spares evaluations that would fail.

        Those passes also prepare for an evaluation at `alpha`.
        """
        turns = count()

        def check(choice: Choice) -> Choice | None:
            nonlocal ground
            if choice is ground.start or self._problem.clock.is_up():
                return choice
            if not self._problem.add_farthest_rows(choice.centers, alpha):
                return choice
            ground = self.ground(failures=1)
            rated = ground.rate(choice.centers)
            return rated if rated.is_feasible else None

        def repair(failed: Choice) -> Choice:
            nonlocal choice
            choice = self.mended(ground, failed.centers, f"rim {next(turns)}")
            return choice

        passed = repair_until_passed(choice, check, repair, most_repairs=EPOCH.repairs - 1)
        choice = passed or repair(choice)  # The evaluation that follows checks the last repair.
        return ground, choice

    def _spend(self, run: Annealing, work: float, crosses: bool) -> None:
        params = self._params
        crosses = crosses and params.crossing_share > 0
        if crosses:
            run.cross(params.crossing_share * work)
        run.cool(params.warm if crosses else params.hot, (1 - params.polishing_share) * work - run.work)
        run.polish(params.polishing_share * work)
        if self._charge.is_share:
            run.break_ties(params.polishing_share * work / 2)


def _better(known: Choice, found: Choice) -> Choice:
    return found if found.is_feasible and found.rank < known.rank else known
