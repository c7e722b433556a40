"""One solve, top to bottom: the paper's answer, then refinement and proof, then the check of the promise."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_fair.algorithms import parameters
from spark_fair.algorithms.outcome import Outcome
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.algorithms.passes.seeds import salt_for
from spark_fair.algorithms.passes.solution import PRECISION
from spark_fair.algorithms.problem import Infeasible, Problem
from spark_fair.algorithms.promise import checked, most_cost
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.algorithms.search.alpha_choice import STEPS, alternative_to, choose_alpha, probe, step_up
from spark_fair.algorithms.search.feasibility import reaching_centers
from spark_fair.algorithms.search.portfolio import Portfolio
from spark_fair.algorithms.search.stability import stay_near
from spark_fair.algorithms.search.workspace import Workspace
from spark_fair.core.settings import AUTO, Settings
from spark_fair.core.stages import Progress
from spark_fair.errors import InfeasibleError

_HOPELESS = 2  # times α: with no promise, centers less fair than this are no answer to an α that is proven infeasible
_SLACK = 1 + 1e-9  # for rounding, in the check of the promise


class Previous(NamedTuple):
    """An earlier fit: its centers, embedded or as numbers of a table's sites, and its α if that is known."""

    centers: np.ndarray
    alpha: float | None


class Solver:
    """Solves one problem for any α. `effort` may be a fraction, as when a sweep shares it out.

    The cost is promised to be within `cost_factor` times the bound, and the fairness within `fair_factor` times α.
    """

    def __init__(self, problem: Problem, settings: Settings, effort: float) -> None:
        self._problem = problem
        self._settings, self._effort, self._stages = settings, effort, problem.stages
        self._salt = salt_for(settings.seed, "search")
        self._made: Workspace | None = None
        self._reaching: np.ndarray | None = None
        self.fair_factor, self.cost_factor = problem.promise

    def _start(self, alpha: float) -> tuple[np.ndarray, Proof, float]:
        start = self._problem.start(alpha)
        if not start.reach_everyone and self._reaching is None:
            with self._stages.stage("reach"):
                self._reaching = reaching_centers(self._workspace(0.0), self._problem, self._effort)
        return (
            start.centers if start.reach_everyone or self._reaching is None else self._reaching,
            start.proof,
            start.scale,
        )

    def solve(self, alpha: float | str, start: np.ndarray | None = None, previous: Previous | None = None) -> Outcome:
        """The search begins at the centers `start`, if given. "auto" prefers the `previous` α.

        Raises InfeasibleError if α is proven out of reach, and no centers come near it.
        """
        if alpha == AUTO:
            return checked(self._problem.promise, self._solve_auto(previous))
        try:
            outcome = self._solve(float(alpha), start)
        except Infeasible:
            raise self._infeasible(float(alpha), self._looser(float(alpha))) from None
        is_hopeless = outcome.bound is None and outcome.solution.fairness > _HOPELESS * float(alpha)
        if is_hopeless and self.fair_factor == math.inf:
            raise self._infeasible(float(alpha), outcome.solution.fairness)
        return checked(self._problem.promise, outcome)

    def steady(self, outcome: Outcome, previous: np.ndarray) -> Outcome:
        """In place of `outcome`, centers about as good that keep most of the `previous` ones, which are embedded."""
        new, alpha, slack = outcome.solution, outcome.alpha, self._settings.stability
        # Two fits that miss α differ in fairness by about its precision through luck alone.
        as_fair = max(new.fairness, min(new.fairness * (1 + min(slack, PRECISION)), self.fair_factor * alpha))
        cost = max(min((1 + slack) * new.cost, most_cost(self._problem.promise, outcome)), new.cost)
        with self._stages.stage("stability"):
            solution = stay_near(
                self._workspace(new.cost), previous, new, Goal(alpha if outcome.is_met else as_fair, cost)
            )
        return checked(self._problem.promise, replace(outcome, solution=solution))

    def advised(self, outcome: Outcome) -> Outcome:
        """With what a slightly larger α would cost, if that is worth knowing."""
        if not self._effort or self._settings.alpha == AUTO or not len(outcome.solution.centers):
            return outcome
        with self._stages.stage("probe"):
            return replace(outcome, alternative=alternative_to(self._workspace(outcome.solution.cost), outcome))

    def _solve(self, alpha: float, start: np.ndarray | None = None) -> Outcome:
        centers, proof, scale = self._start(alpha)
        if not self._effort:
            with self._stages.stage("fairness"):
                found = self._problem.evaluate(centers, alpha)
            return Outcome(
                alpha,
                found,
                proof,
                trace=(
                    Progress(0.0, found.cost, found.fairness <= alpha, proof.cost if proof.cost < np.inf else None),
                ),
            )
        with self._stages.stage("refine"):
            epochs = math.ceil(self._effort)
            portfolio = Portfolio(self._workspace(scale), alpha, centers, proof, epoch_length=self._effort / epochs)
            if start is not None:
                portfolio.offer(start)
            for _ in range(epochs):
                portfolio.run_epoch()
            return portfolio.outcome()

    def _solve_auto(self, previous: Previous | None) -> Outcome:
        """α goes up from the choice until the centers are seen to meet it."""
        alpha, start = self._chosen(previous) if self._effort else (1.0, None)
        while True:
            try:
                outcome = self._solve(alpha, start)
            except Infeasible:
                alpha = step_up(alpha * (1 + parameters.PROBE.rise))
                continue
            if outcome.is_met:
                return outcome
            start, fairness = outcome.solution.centers, outcome.solution.fairness
            alpha = step_up(max(fairness if fairness < np.inf else alpha * alpha, alpha + 1 / (2 * STEPS)))

    def _chosen(self, previous: Previous | None) -> tuple[float, np.ndarray]:
        centers, _, scale = self._start(math.inf)
        with self._stages.stage("probe"):
            workspace = self._workspace(scale)
            best = choose_alpha(workspace, centers)
            if previous and (alpha := previous.alpha) and alpha >= 1 and alpha != best.alpha:
                start = workspace.problem.start_at(previous.centers, Goal(alpha, best.cost))[0]
                probes = probe(workspace, [(alpha, start), (alpha, best.centers)])
                for found in sorted(probes, key=lambda found: found.cost):
                    is_near = alpha * found.cost <= (1 + self._settings.stability) * best.alpha * best.cost
                    if is_near and workspace.problem.net().rate(found.centers, alpha).alpha <= alpha:
                        return alpha, found.centers
        return best.alpha, best.centers

    def _workspace(self, cost: float) -> Workspace:
        """Made on first use."""
        if self._made is None:
            with self._stages.stage("net"):
                self._problem.build_net(cost)
                self._made = Workspace(self._problem, self._salt)
        return self._made

    def _looser(self, alpha: float) -> float:
        """The fairness of the centers for some larger α."""
        for looser in (max(alpha * 1.5, 1.0), 4 * max(alpha, 1.0)):
            with suppress(Infeasible):
                return self._solve(looser).solution.fairness
        return self._solve(math.inf).solution.fairness

    def _infeasible(self, alpha: float, fairness: float) -> InfeasibleError:
        """Name an α that some centers are seen to meet."""
        fixed, k = self._problem.k - self._problem.free, self._settings.k
        workable = math.ceil(fairness * 100 + 1e-9) / 100 if fairness < 1e12 else math.inf
        keeping = f" that keep the {fixed:,} fixed one{'s' * (fixed != 1)}" if fixed else ""
        return InfeasibleError(
            f"No solution exists for alpha={alpha:g}: no {k:,} centers{keeping} are that fair. "
            f"alpha={workable:.15g} works, and a larger k may.",
            workable,
        )
