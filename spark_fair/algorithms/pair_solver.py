"""Solving under a table of distances, where nothing is promised but what prices prove."""

import math
from decimal import ROUND_CEILING, Context, Decimal

import numpy as np

from spark_fair.algorithms.matrix.data import MatrixData
from spark_fair.algorithms.matrix.problem import MatrixProblem
from spark_fair.algorithms.points.evaluation import Solution
from spark_fair.algorithms.proof.checker import Claim, check, reach_under
from spark_fair.algorithms.search.feasibility import (
    fewest,
    greedy_cover,
    proof_of_no_reach,
    reach_everyone,
    unreached_weight,
)
from spark_fair.algorithms.solve import Solver, Start
from spark_fair.core.settings import Settings
from spark_fair.core.spelling import spelled
from spark_fair.errors import InfeasibleError, NotReachedError
from spark_fair.kernels.pairs import unshared


class PairSolver(Solver):
    """`weight` is that of all rows."""

    def __init__(self, problem: MatrixData, weight: float, settings: Settings, effort: float) -> None:
        super().__init__(settings, effort, problem.blocks.stages, len(problem.fixed))
        self._problem, self._weight, self._pairs = problem, weight, MatrixProblem(problem)
        self._reaching: np.ndarray | InfeasibleError | None = None

    def measure(self, centers: np.ndarray, alpha: float) -> Solution:
        return self._pairs.verify(centers, alpha, False)

    def _feed(self, cost: float) -> MatrixProblem:
        return self._pairs

    def _start(self, alpha: float) -> Start:
        with self._stages.stage("fair center"):
            rows, witnesses, bound = self._least_cost(alpha)
            centers = self._pairs.padded(np.unique(self._problem.net().own_site[rows[: self._problem.free]]))
        with self._stages.stage("prove"):
            claims = (
                Claim(self._problem.rows[witnesses], np.ones(len(witnesses)), alpha, cost) for cost in (bound, 0.0)
            )
            proof = next(filter(None, (check(self._problem, claim) for claim in claims)))
        with self._stages.stage("reach"):
            if self.measure(centers, math.inf).cost == math.inf:
                centers = self._reach()
        return Start(centers, proof, bound)

    def _least_cost(self, alpha: float) -> tuple[np.ndarray, np.ndarray, float]:
        """FairCenter without a metric: it picks rows that share no site. On a square table of a metric it is the same.

        Returns the rows for the least cost that passes; and rows that no centers serve below some cost, with that cost.
        """
        net, free = self._pairs.net(), self._problem.free
        order, to_fixed = np.argsort(net.radii, kind="stable"), net.served(np.empty(0, np.int64))
        costs = np.unique(np.concatenate([[0.0, np.inf], net.pairs.lengths, to_fixed]))
        floor = np.minimum(to_fixed, net.to_own)

        def picked(below: float) -> tuple[np.ndarray, bool]:
            reach = reach_under(net.radii, alpha, below)
            if len(stranded := np.flatnonzero(floor > reach)):
                return stranded[:1], False
            queue = order[(to_fixed > reach)[order]]
            rows = unshared(net.pairs, queue, reach[queue], reach[queue], net.site_count, free + 1)
            return rows, len(rows) <= free

        failing, passing, witnesses = 0, len(costs), np.empty(0, np.int64)
        rows = witnesses
        while passing - failing > 1:
            trial = len(costs) - 1 if passing == len(costs) else (failing + passing) // 2
            found, passes = picked(costs[trial])
            failing, passing, rows, witnesses = (
                (failing, trial, found, witnesses) if passes else (trial, passing, rows, found)
            )
        return rows, witnesses, float(costs[failing])

    def _reach(self) -> np.ndarray:
        """Centers that reach everyone but the outliers. Neither they nor their lack depend on α."""
        if self._reaching is None:
            refiner, greedy = self._refiner(0.0), greedy_cover(self._pairs)
            start = self._pairs.padded(greedy[: self._problem.free])
            found, is_impossible = reach_everyone(refiner, self._pairs, start, refiner.work * max(self._effort, 1))
            if found is None:
                is_impossible = is_impossible or proof_of_no_reach(refiner, self._pairs) is not None
                share = unreached_weight(self._pairs, start) / self._weight
                self._reaching = self._unreached(is_impossible, fewest(refiner, self._pairs, greedy), share)
            else:
                self._reaching = found
        if isinstance(self._reaching, InfeasibleError):
            raise self._reaching
        return self._reaching

    def _unreached(self, is_proven: bool, count: int, share: float) -> InfeasibleError:
        k, everyone = self._settings.k, "every row" + " but the outliers" * (self._problem.allowance is not None)
        fault = f"No {k:,} sites reach {everyone}: the table lacks the pairs."
        if not is_proven:
            fault = (
                f"No {k:,} sites were found that reach {everyone}, though a higher {spelled('effort')} may find some."
            )
        rounded = float(Context(prec=2, rounding=ROUND_CEILING).normalize(Decimal(repr(share))))
        other = f", and so would k={k:,} with {spelled('outliers', rounded)}" if rounded < 1 else ""
        return (InfeasibleError if is_proven else NotReachedError)(f"{fault} k={count} would{other}.", math.nan)
