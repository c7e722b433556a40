"""The feed of a net with coordinates, which may have to guess at radii and may lack some sites."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from spark_fair.algorithms.cover.net import Goal, Net
from spark_fair.algorithms.cover.relaxation import Round
from spark_fair.algorithms.paper.gonzalez import pad
from spark_fair.algorithms.passes.outliers import measure_sparing, served_at, strained_rows
from spark_fair.algorithms.passes.shortlist import Shortlist
from spark_fair.algorithms.points.dual_repair import claim_of, levelled
from spark_fair.algorithms.points.evaluation import Solution, measure
from spark_fair.algorithms.points.generators import generators_for, take_in_rim
from spark_fair.algorithms.points.net import PointNet
from spark_fair.algorithms.points.wide_net import WIDE_AXES, WideNet
from spark_fair.algorithms.points.widening import Widened
from spark_fair.algorithms.problem import Problem, masses_of
from spark_fair.algorithms.proof.checker import Proof, check
from spark_fair.algorithms.radii.data import ROUNDING, PointData, reach_of
from spark_fair.algorithms.radii.exact import narrow
from spark_fair.core.params import Params
from spark_fair.engines.rows import Block
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.space import EUCLIDEAN

_AT_ONCE = np.finfo(float).tiny  # any witness is above this, so a measurement ends after one round


@dataclass(frozen=True)
class FeedParams(Params):
    """Guessed radii err on the safe side: low for the search, and high for the proof."""

    tail: float = 0.03
    """The share of measured radii that may lie beyond a guess, on each side."""
    least_measured: int = 50
    """With fewer than this,"""
    first_doubt: float = 0.015
    """the guesses are taken to be off by this share."""
    most_doubt: float = 0.05
    """No more than this is allowed for. A ball that ends at a gap can be off by any factor, and says little."""
    tight: float = 1.01
    """An interval whose ends are within this factor counts as a measured radius."""
    margin: float = 0.002
    """The search aims this share under α, for the rows that the net lacks. Each failed check adds as much again."""
    mesh_margin: float = 0.1
    """And this share of a grid's mesh."""
    most_margin: float = 0.03
    """The margin stops here."""
    mesh_reach: float = 0.15
    """The proof stretches each reach by this share of the mesh, so that a site speaks for the rest of its cell."""


class PointProblem(Problem):
    def __init__(self, problem: PointData, widened: Widened, params: FeedParams, salt: int) -> None:
        self.problem, self.stages, self._params = problem, problem.blocks.stages, params
        (self._needs_estimates, self._mesh), self._salt = widened, salt
        self._net: Net | None = None
        self.margin = min(params.margin + params.mesh_margin * self._mesh, params.most_margin)

    @property
    def is_sure(self) -> bool:
        return self.problem.working.is_sure

    @property
    def is_complete(self) -> bool:
        return self.problem.working.is_complete

    def net(self, *, for_proof: bool = False) -> Net:
        problem, working = self.problem, self.problem.working
        if self._net is None or self._net.row_count < len(working):
            leaves = working.leaves, problem.sites.leaves
            is_wide = working.space.kind == EUCLIDEAN and working.points.shape[1] >= WIDE_AXES
            self._net = (WideNet if is_wide else PointNet)(
                working.space, *leaves, working.own_site, problem.fixed, problem.free
            )
        masses = masses_of(problem.allowance, working.rows, for_proof)
        if for_proof:
            mesh = self._mesh if working.sites is None else 0.0
            stretch = 1 + 2 * ROUNDING + min(self._params.mesh_reach * mesh, self._params.most_margin)
            return self._net.view(self._radii(1 - self._params.tail), stretch, masses)
        radii = self._radii(self._params.tail) * (1 - self.margin * (not working.is_complete))
        return self._net.view(np.maximum(radii, working.floor), 1.0, masses)

    def meet(self, centers: np.ndarray, goal: Goal, rows: np.ndarray) -> None:
        if self.problem.working.is_complete:
            self._measure_radii(goal, rows)
        elif self._mesh or self.problem.allowance:  # a grid's radii are close to the truth
            self.look_around(centers)
        else:
            self._measure(centers, goal.alpha, _AT_ONCE if goal.alpha < np.inf else 0.0, self._doubtful(goal, rows))

    def look_around(self, centers: np.ndarray) -> bool:
        problem = self.problem
        if problem.working.is_complete:
            return False
        if problem.allowance is None:
            take_in_rim(problem, centers)
        else:
            problem.working.add(
                strained_rows(problem.blocks, partial(served_at, problem.opened(centers)), problem.allowance)
            )
        return True

    def verify(self, centers: np.ndarray, alpha: float, must_be_fair: bool) -> Solution:
        is_strict = must_be_fair and alpha < np.inf
        if self.problem.allowance is None:
            solution = self._measure(centers, alpha, np.nextafter(alpha, np.inf) if is_strict else np.inf)
        else:
            solution = measure_sparing(self.problem, centers, alpha)
        if is_strict and solution.fairness > alpha:
            self.margin = min(self.margin + self._params.margin, self._params.most_margin)
        return solution

    def certify(self, goal: Callable[[float], Goal], figure: float, found: Round) -> tuple[Proof | None, float]:
        if self.is_sure and (proof := check(self.problem, claim_of(self.problem, goal(figure), *found[:2]))):
            return proof, 0.0
        self._measure_radii(goal(figure), found.rows)
        claim, loss = levelled(self.problem, goal, figure, found.rows, found.prices)
        return check(self.problem, claim) if claim else None, loss

    def try_prices(self, goal: Callable[[float], Goal], figure: float, found: Round) -> float:
        if self.problem.working.is_complete or self.problem.working.sites is not None or self._mesh:
            return 0.0
        return levelled(self.problem, goal, figure, found.rows, found.prices, is_trial=True)[1]

    def start_at(self, previous: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        problem, space = self.problem, self.problem.working.space
        previous = previous[
            nearest(space, leaves_of(space, previous), problem.fixed, np.zeros(len(problem.fixed)))[1] > 0
        ]
        sites, gaps = np.empty(0, np.int64), np.empty(0)
        if len(previous) and problem.working.sites is not None:
            sites, gaps = problem.working.sites.nearest(leaves_of(space, previous))
            sites, gaps = sites[np.argsort(gaps, kind="stable")], np.sort(gaps)
        elif len(previous):
            closest = problem.blocks.fold(partial(_closest, previous), add)
            is_first = np.sort(np.unique(closest.cell, return_index=True)[1])
            sites, gaps = problem.working.add(closest.rows)[is_first], closest.score[is_first]
        distinct = sites[np.sort(np.unique(sites, return_index=True)[1])]
        return pad(problem, distinct[: problem.free], reach_of(problem.working.low, *goal))[0], sites[gaps == 0]

    def _measure(
        self, centers: np.ndarray, alpha: float, give_up_above: float, also: np.ndarray | None = None
    ) -> Solution:
        self._salt += 1
        return measure(
            self.problem,
            centers,
            alpha,
            give_up_above,
            generators_for(self.problem, centers, self._salt, self._mesh > 0),
            also,
        )

    def _measure_radii(self, goal: Goal, rows: np.ndarray) -> None:
        if len(rows := self._doubtful(goal, rows)):
            narrow(self.problem, rows)

    def _doubtful(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        """Those whose reach may be set by a radius that is not yet known."""
        working, rows = self.problem.working, np.unique(rows)
        low, high = working.low[rows], working.high[rows]
        return (
            rows[(high > self._params.tight * low) & (low < goal.cost / goal.alpha)]
            if goal.alpha < np.inf
            else rows[:0]
        )

    def _radii(self, quantile: float) -> np.ndarray:
        working, params = self.problem.working, self._params
        is_tight = working.high <= params.tight * working.low
        if is_tight.all():
            return working.low if quantile < 0.5 else working.high
        guesses = working.estimates(np.arange(len(working))) if self._needs_estimates else working.rows.radius
        known = np.flatnonzero(is_tight & (guesses > 0))
        errors = working.low[known] / guesses[known]
        errors = errors if len(known) >= params.least_measured else 1 + params.first_doubt * np.array([-1, 1])
        error = np.clip(np.quantile(errors, quantile), 1 - params.most_doubt, 1 + params.most_doubt)
        guesses = np.clip(guesses * error, working.low, working.high)
        return np.where(is_tight, working.low if quantile < 0.5 else working.high, guesses)


def _closest(previous: np.ndarray, block: Block) -> Shortlist:
    cluster, served = nearest(block.geometry.space, block.leaves(), previous, np.zeros(len(previous)))
    least = np.full(len(previous), np.inf)
    np.minimum.at(least, cluster, served)
    rows = np.flatnonzero(served == least[cluster])
    return Shortlist.of(block.rows, rows, -served[rows], len(previous), cluster[rows])
