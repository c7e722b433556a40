"""Solving for rows with coordinates, from the paper's answer."""

import math
from dataclasses import replace

import numpy as np

from spark_fair.algorithms.paper.approx_fair_center import exact_fair_center, fast_fair_center, stretch_of
from spark_fair.algorithms.paper.fair_center import NoSolution, Witnesses
from spark_fair.algorithms.passes.outliers import measure_sparing
from spark_fair.algorithms.points.evaluation import Solution, measure
from spark_fair.algorithms.points.problem import FeedParams, PointProblem
from spark_fair.algorithms.points.widening import net_size, widen
from spark_fair.algorithms.preparation import Prepared
from spark_fair.algorithms.proof.checker import Claim, Proof, check
from spark_fair.algorithms.radii.data import ROUNDING
from spark_fair.algorithms.solve import Infeasible, Solver, Start, broken
from spark_fair.core.settings import Settings

_LOOSE_RADII = 5  # the paper's r̃ is at most so many fair radii


class PointSolver(Solver):
    """The paper knows no outliers, so with them its answer is only a start, and nothing is promised."""

    def __init__(self, prepared: Prepared, settings: Settings, effort: float) -> None:
        super().__init__(settings, effort, prepared.problem.blocks.stages, len(prepared.problem.fixed))
        self._prepared, self._problem = prepared, prepared.problem
        if self._problem.allowance is None:
            stretch, is_fast = stretch_of(self._problem), prepared.radii is not None
            self.cost_factor = stretch + settings.epsilon * is_fast
            self.fair_factor = stretch * (_LOOSE_RADII if is_fast else 1)

    def measure(self, centers: np.ndarray, alpha: float) -> Solution:
        return (measure if self._problem.allowance is None else measure_sparing)(self._problem, centers, alpha)

    def _start(self, alpha: float) -> Start:
        try:
            centers, witnesses = self._paper(alpha)
        except NoSolution as failure:
            if self._proof(alpha, failure.witnesses._replace(cost=np.inf)):
                raise Infeasible from None
            if self._problem.allowance is None:
                raise broken(
                    f"FairCenter finds no centers for alpha={alpha:g}, yet its witnesses prove nothing"
                ) from None
            centers, witnesses = self._paper(math.inf)
        with self._stages.stage("prove"):
            proof = self._proof(alpha, witnesses) or self._proof(alpha, witnesses._replace(cost=0.0))
        assert proof is not None
        return Start(centers, proof, 2 * witnesses.cost)

    def _feed(self, cost: float) -> PointProblem:
        counts = self._prepared.counts
        size = net_size(counts, self._settings.k, self._settings.working_set)
        widened = widen(self._problem, counts, size, cost, self._salt)
        self._problem = self._problem.on_driver()
        return PointProblem(self._problem, widened, FeedParams(), self._salt)

    def _paper(self, alpha: float) -> tuple[np.ndarray, Witnesses]:
        if self._prepared.radii is None:
            return exact_fair_center(self._problem, alpha)
        return fast_fair_center(self._problem, alpha, self._settings.epsilon, self._prepared.radii)

    def _proof(self, alpha: float, witnesses: Witnesses) -> Proof | None:
        """Each witness at price 1. The triangle inequality, which keeps them apart, holds only up to rounding."""
        rows = replace(self._problem.working.rows[witnesses.rows], radius=witnesses.radii * (1 + ROUNDING / 2))
        return check(self._problem, Claim(rows, np.ones(len(rows)), alpha, witnesses.cost * (1 - ROUNDING)))
