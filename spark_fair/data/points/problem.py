"""The problem on coordinates, whose net may have to guess at radii and may lack some sites."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from spark_fair.data.net import Net, Round, largeness
from spark_fair.data.parameters import NET
from spark_fair.data.points.dual_repair import add_overloaded_sites, claim_of, repaired_claim
from spark_fair.data.points.evaluation import measure
from spark_fair.data.points.net import PointNet
from spark_fair.data.points.outliers import measure_with_outliers, served_at
from spark_fair.data.points.plane_net import PlaneNet, is_plane
from spark_fair.data.points.rim import add_rim
from spark_fair.data.points.start import centers_near, paper_start
from spark_fair.data.points.wide_net import WIDE_AXES, WideNet
from spark_fair.data.points.widening import net_size, widen
from spark_fair.data.problem import Problem, Promise, Start
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.resources import release_freed_memory
from spark_fair.engines.rows import Block
from spark_fair.kernels.space import EUCLIDEAN
from spark_fair.paper.approx_fair_center import Prepared
from spark_fair.passes.counts import Counts
from spark_fair.passes.outliers import Serve, strained_rows
from spark_fair.passes.reach import ROUNDING, Goal
from spark_fair.passes.seeds import salt_for
from spark_fair.passes.solution import PRECISION, Solution
from spark_fair.proof.checker import Claim, Proof
from spark_fair.proof.points import check_points
from spark_fair.radii.exact import narrow
from spark_fair.radii.sites import Sites
from spark_fair.settings import Settings

_AT_ONCE = np.finfo(float).tiny  # Any witness is above this, so an evaluation that gives up there takes one round.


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
        self._salt = salt_for(settings.seed, "search")
        self._net_size = net_size(counts, self.k, settings.working_set)
        self._has_net = False
        self._net: Net | None = None
        self._needs_estimates = False
        self._mesh = 0.0
        self._margin = 0.0  # On a partial net the search aims this share under α, for the rows that it cannot see.

    def start(self, alpha: float) -> Start:
        return paper_start(self._prepared, alpha)

    def start_at(self, places: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        return centers_near(self.data, places, goal)

    def build_net(self, cost: float) -> None:
        if self._has_net:
            return
        widened = widen(self.data, self.counts, self._net_size, cost, self._salt)
        self._needs_estimates, self._mesh, self.cell_weights = widened
        hidden = 0.0 if self.is_coarse else self._mesh_error()
        self._margin = min(NET.margin_step + hidden, NET.error)
        self._has_net = True
        self.data.move_to_driver()

    def net(self, *, for_proof: bool = False) -> Net:
        data = self.data
        working = data.working
        if self._net is None or self._net.row_count < len(working):
            self._net = None
            if self.is_coarse:
                release_freed_memory()
            kind = self._kind_of_net()
            self._net = kind(working.space, working.leaves, data.sites.leaves, working.own_site, data.fixed, data.free)
        masses = self._masses(working.rows, for_proof)
        if for_proof:
            # With a longer reach, a site of the grid speaks for the other sites in its cell.
            stretch = 1 + 2 * ROUNDING + (self._mesh_error() if working.sites is None else 0.0)
            return self._net.view(self._guess_radii(for_proof=True), stretch, masses)
        radii = self._guess_radii(for_proof=False)
        if not working.is_complete:
            radii = radii * (1 - self._margin)
        return self._net.view(np.maximum(radii, working.floor), 1.0, masses)

    @property
    def is_complete(self) -> bool:
        return self.data.working.is_complete

    @property
    def is_sure(self) -> bool:
        return self.data.working.is_sure

    @property
    def is_coarse(self) -> bool:
        return self._mesh > 0 and self.allowance is None and largeness(self.free) > 1

    def add_farthest_rows(self, centers: np.ndarray) -> bool:
        if self.is_complete:
            return False
        if self.allowance is None:
            add_rim(self.data, centers, self._guess_radii(for_proof=False) if self.is_coarse else None)
        else:
            self.data.working.add(strained_rows(self.blocks, self.distances(centers), self.allowance))
        return True

    def add_violated_rows(self, centers: np.ndarray, goal: Goal, rows: np.ndarray) -> None:
        if self.is_complete:
            self._measure_radii(goal, rows)
        elif self.is_coarse:
            add_rim(self.data, centers, self._guess_radii(for_proof=False), goal)
        elif self._mesh or self.allowance:  # A grid's radii are close enough to the truth.
            self.add_farthest_rows(centers)
        else:
            give_up_above = _AT_ONCE if goal.alpha < np.inf else 0.0  # At 0, no radius is measured.
            self._measure(centers, goal.alpha, give_up_above, self._doubtful(goal, rows))

    def add_overloaded_sites(self, goal: Callable[[float], Goal], figure: float, found: Round) -> float:
        if self.is_complete or self.data.working.sites is not None or (self._mesh and not self.is_coarse):
            return 0.0
        if self._mesh:
            self._measure_radii(goal(figure), found.rows)
        return add_overloaded_sites(self.data, goal(figure), found)

    @property
    def blocks(self) -> Blocks:
        return self.data.blocks

    def distances(self, centers: np.ndarray) -> Serve:
        return partial(served_at, self.data.opened(centers))

    def site_distances(self) -> Serve:
        return partial(_to_nearest_site, self.data.working.sites)

    def evaluate(
        self, centers: np.ndarray, alpha: float, must_be_fair: bool = False, limit: float = math.inf
    ) -> Solution:
        is_strict = must_be_fair and alpha < np.inf
        if self.allowance is None:
            solution = self._measure(centers, alpha, np.nextafter(alpha, np.inf) if is_strict else np.inf)
        else:
            solution = measure_with_outliers(self.data, centers, alpha, limit)
        if is_strict and solution.fairness > alpha:
            self._margin = min(self._margin + NET.margin_step, NET.error)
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
        claim, loss = repaired_claim(self.data, goal, figure, found, free)
        return (self.check(claim, free) if claim else None), loss

    def _kind_of_net(self) -> type[PointNet]:
        working = self.data.working
        width = working.points.shape[1]
        if is_plane(working.space, width) and working.sites is None and self.allowance is None:
            return PlaneNet
        return WideNet if working.space.kind == EUCLIDEAN and width >= WIDE_AXES else PointNet

    def _measure(
        self, centers: np.ndarray, alpha: float, give_up_above: float, also: np.ndarray | None = None
    ) -> Solution:
        """Measure centers on all rows. Once there is a net, the same pass brings rows that will help the search."""
        return measure(self.data, centers, alpha, give_up_above, with_rim=self._has_net, also=also, mesh=self._mesh)

    def _measure_radii(self, goal: Goal, rows: np.ndarray) -> None:
        rows = self._doubtful(goal, rows)
        if len(rows):
            narrow(self.data, rows)

    def _doubtful(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        """Return those of `rows` whose reach under `goal` may be set by a radius that is not yet known."""
        if goal.alpha == np.inf:
            return rows[:0]
        rows = np.unique(rows)
        return rows[~self._has_radius()[rows] & (self.data.working.low[rows] < goal.cost / goal.alpha)]

    def _has_radius(self) -> np.ndarray:
        """Return a mask of the net's rows whose radius is known as precisely as the fairness is stated."""
        return self.data.working.high <= (1 + PRECISION) * self.data.working.low

    def _guess_radii(self, for_proof: bool) -> np.ndarray:
        """Return radii that err on the safe side, which is high for the proof and low for the search.

        An estimate is corrected by a quantile of the factors by which the estimates of the known radii were off.
        """
        working = self.data.working
        tuned = NET
        has_radius = self._has_radius()
        safe = working.high if for_proof else working.low
        if has_radius.all():
            return safe
        estimates = working.estimates(np.arange(len(working))) if self._needs_estimates else working.rows.radius
        known = has_radius & (estimates > 0)
        factors = np.append(working.low[known] / estimates[known], 1.0)
        factor = np.quantile(factors, 1 - tuned.tail if for_proof else tuned.tail)
        # A ball that ends at a gap in the data can be off by any factor, which says little about the others.
        factor = np.clip(factor, 1 - tuned.error, 1 + tuned.error)
        return np.where(has_radius, safe, np.clip(estimates * factor, working.low, working.high))

    def _mesh_error(self) -> float:
        """Return the share of a reach by which a row of the grid is taken to differ from the others in its cell."""
        return min(NET.mesh_share * self._mesh, NET.error)


def _to_nearest_site(sites: Sites | None, block: Block) -> np.ndarray:
    """Return each row's distance to the nearest site or fixed center. Without a list, every row is a site."""
    return np.zeros(len(block.rows)) if sites is None else sites.nearest(block.leaves())[1]
