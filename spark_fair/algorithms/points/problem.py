"""The problem on coordinates, whose net may have to guess at radii and may lack some sites."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from spark_fair.algorithms.cover.net import Net
from spark_fair.algorithms.cover.relaxation import Round
from spark_fair.algorithms.paper.approx_fair_center import Prepared
from spark_fair.algorithms.passes.counts import Counts
from spark_fair.algorithms.passes.outliers import Serve, strained_rows
from spark_fair.algorithms.passes.reach import ROUNDING, Goal
from spark_fair.algorithms.passes.seeds import salt_for
from spark_fair.algorithms.passes.solution import Solution
from spark_fair.algorithms.points.dual_repair import claim_of, levelled
from spark_fair.algorithms.points.evaluation import measure
from spark_fair.algorithms.points.generators import generators_for, take_in_rim
from spark_fair.algorithms.points.net import PointNet
from spark_fair.algorithms.points.outliers import measure_with_outliers, served_at
from spark_fair.algorithms.points.start import centers_near, paper_start
from spark_fair.algorithms.points.wide_net import WIDE_AXES, WideNet
from spark_fair.algorithms.points.widening import net_size, widen
from spark_fair.algorithms.problem import Problem, Promise, Start
from spark_fair.algorithms.proof.checker import Claim, Proof
from spark_fair.algorithms.proof.points import check_points
from spark_fair.algorithms.radii.exact import narrow
from spark_fair.algorithms.radii.sites import Sites
from spark_fair.core.params import Params
from spark_fair.core.settings import Settings
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block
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
    """Rows with coordinates. The paper knows no outliers, so with them its answer is a start and promises nothing."""

    def __init__(self, prepared: Prepared, counts: Counts, settings: Settings) -> None:
        self.data = prepared.data
        self.k = self.data.k
        self.free = self.data.free
        self.counts = counts
        self.allowance = self.data.allowance
        self.promise = Promise() if self.allowance else Promise(prepared.fair_factor, prepared.cost_factor)
        self.stages = self.data.blocks.stages
        self._prepared = prepared
        self._params = FeedParams()
        self._salt = salt_for(settings.seed, "search")
        self._net_size = net_size(counts, self.k, settings.working_set)
        self._has_net = False
        self._before_net = self.data.working
        self._net: Net | None = None
        self._needs_estimates = False
        self._mesh = 0.0
        self._margin = 0.0

    def start(self, alpha: float) -> Start:
        return paper_start(self._prepared, alpha)

    def start_at(self, places: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        return centers_near(self.data, places, goal)

    def build_net(self, cost: float) -> None:
        if self._has_net:
            return
        params = self._params
        self._before_net = self.data.working.copy()
        self._needs_estimates, self._mesh = widen(self.data, self.counts, self._net_size, cost, self._salt)
        self._margin = min(params.margin + params.mesh_margin * self._mesh, params.most_margin)
        self._has_net = True
        self.data.move_to_driver()

    def discard_net(self) -> None:
        if self._has_net and not self.is_complete:  # a net of all rows suits any cost
            self.data.working = self._before_net
            self._has_net = False
            self._net = None

    def net(self, *, for_proof: bool = False) -> Net:
        data = self.data
        working = data.working
        if self._net is None or self._net.row_count < len(working):
            is_wide = working.space.kind == EUCLIDEAN and working.points.shape[1] >= WIDE_AXES
            kind = WideNet if is_wide else PointNet
            self._net = kind(working.space, working.leaves, data.sites.leaves, working.own_site, data.fixed, data.free)
        masses = self._masses(working.rows, for_proof)
        if for_proof:
            mesh = self._mesh if working.sites is None else 0.0
            stretch = 1 + 2 * ROUNDING + min(self._params.mesh_reach * mesh, self._params.most_margin)
            return self._net.view(self._radii(1 - self._params.tail), stretch, masses)
        radii = self._radii(self._params.tail)
        if not working.is_complete:
            radii = radii * (1 - self._margin)
        return self._net.view(np.maximum(radii, working.floor), 1.0, masses)

    @property
    def is_complete(self) -> bool:
        return self.data.working.is_complete

    @property
    def is_sure(self) -> bool:
        return self.data.working.is_sure

    def add_farthest_rows(self, centers: np.ndarray) -> bool:
        if self.is_complete:
            return False
        if self.allowance is None:
            take_in_rim(self.data, centers)
        else:
            self.data.working.add(strained_rows(self.blocks, self.distances(centers), self.allowance))
        return True

    def add_violated_rows(self, centers: np.ndarray, goal: Goal, rows: np.ndarray) -> None:
        if self.is_complete:
            self._measure_radii(goal, rows)
        elif self._mesh or self.allowance:  # a grid's radii are close to the truth
            self.add_farthest_rows(centers)
        else:
            self._measure(centers, goal.alpha, _AT_ONCE if goal.alpha < np.inf else 0.0, self._doubtful(goal, rows))

    def add_overloaded_sites(self, goal: Callable[[float], Goal], figure: float, found: Round) -> float:
        if self.is_complete or self.data.working.sites is not None or self._mesh:
            return 0.0
        return levelled(self.data, goal, figure, found.rows, found.prices, self.free, is_trial=True)[1]

    @property
    def blocks(self) -> Blocks:
        return self.data.blocks

    def distances(self, centers: np.ndarray) -> Serve:
        return partial(served_at, self.data.opened(centers))

    def site_distances(self) -> Serve:
        return partial(_to_nearest_site, self.data.working.sites)

    def evaluate(self, centers: np.ndarray, alpha: float, must_be_fair: bool = False) -> Solution:
        is_strict = must_be_fair and alpha < np.inf
        if self.allowance is None:
            solution = self._measure(centers, alpha, np.nextafter(alpha, np.inf) if is_strict else np.inf)
        else:
            solution = measure_with_outliers(self.data, centers, alpha)
        if is_strict and solution.fairness > alpha:
            self._margin = min(self._margin + self._params.margin, self._params.most_margin)
        return solution

    def places(self, centers: np.ndarray) -> np.ndarray:
        return self.data.sites.points[centers]

    def check(self, claim: Claim, free: int) -> Proof | None:
        return check_points(self.data, claim, free)

    def certify(
        self, goal: Callable[[float], Goal], figure: float, found: Round, free: int | None = None
    ) -> tuple[Proof | None, float]:
        free = self.free if free is None else free
        if self.is_sure and (proof := self.check(claim_of(self.data, goal(figure), found.rows, found.prices), free)):
            return proof, 0.0
        self._measure_radii(goal(figure), found.rows)
        claim, loss = levelled(self.data, goal, figure, found.rows, found.prices, free)
        return (self.check(claim, free) if claim else None), loss

    def _measure(
        self, centers: np.ndarray, alpha: float, give_up_above: float, also: np.ndarray | None = None
    ) -> Solution:
        """Measure centers on all rows. Once there is a net, the same pass brings rows that will help the search."""
        if not self._has_net:
            return measure(self.data, centers, alpha, give_up_above)
        self._salt += 1
        generators = generators_for(self.data, centers, self._salt, self._mesh > 0)
        return measure(self.data, centers, alpha, give_up_above, generators, also)

    def _measure_radii(self, goal: Goal, rows: np.ndarray) -> None:
        if len(rows := self._doubtful(goal, rows)):
            narrow(self.data, rows)

    def _doubtful(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        """Those whose reach may be set by a radius that is not yet known."""
        working, rows = self.data.working, np.unique(rows)
        low, high = working.low[rows], working.high[rows]
        return (
            rows[(high > self._params.tight * low) & (low < goal.cost / goal.alpha)]
            if goal.alpha < np.inf
            else rows[:0]
        )

    def _radii(self, quantile: float) -> np.ndarray:
        working, params = self.data.working, self._params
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


def _to_nearest_site(sites: Sites | None, block: Block) -> np.ndarray:
    """Return each row's distance to the nearest site or fixed center. Without a list, every row is a site."""
    return np.zeros(len(block.rows)) if sites is None else sites.nearest(block.leaves())[1]
