"""The problem on coordinates, whose net may have to guess at radii and may lack some sites."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spark_fair.assignment import Assignment, OutlierRule, ServedRows, keys_of
from spark_fair.data.net import NOTHING, Net, Round, largeness
from spark_fair.data.numbering import match_points, point_gaps
from spark_fair.data.parameters import NET
from spark_fair.data.points import distances
from spark_fair.data.points.cautions import cautions
from spark_fair.data.points.dual_repair import add_overloaded_sites, claim_of, repaired_claim
from spark_fair.data.points.evaluation import lay_anchors, measure, measure_with_outliers
from spark_fair.data.points.net import PointNet
from spark_fair.data.points.plane_net import PlaneNet, is_plane
from spark_fair.data.points.radius_guide import RadiusGuide
from spark_fair.data.points.rim import add_rim
from spark_fair.data.points.start import centers_near, paper_start, rough_start
from spark_fair.data.points.wide_net import WIDE_AXES, WideNet
from spark_fair.data.points.widening import doubtful, guessed_radii, measure_all_radii, measure_radii, net_size, widen
from spark_fair.data.problem import Examples, Problem, Shortlisted, Trips
from spark_fair.data.start import Promise, Start
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.resources import release_freed_memory
from spark_fair.engines.rows import Rows
from spark_fair.errors import InputError
from spark_fair.inputs.doubting import coordinate_names
from spark_fair.inputs.loading import Loaded
from spark_fair.kernels.space import EUCLIDEAN
from spark_fair.model import Model
from spark_fair.paper.approx_fair_center import Prepared
from spark_fair.paper.choice import prepare
from spark_fair.passes.measures import ROUNDING, Charge, Goal, Solution, ratios
from spark_fair.passes.outliers import Serve, strained_rows
from spark_fair.passes.sampling import salt_for
from spark_fair.proof.checker import Claim, Proof
from spark_fair.proof.objective import Distances
from spark_fair.proof.points import check_points
from spark_fair.radii.exact import exact_radii
from spark_fair.radii.sites import Sites
from spark_fair.radii.source import PointInput, most_driver_rows
from spark_fair.settings import AUTO, Settings
from spark_fair.storage.centers_file import proof_frame

_AT_ONCE = np.finfo(float).tiny  # Any witness is above this, so an evaluation that gives up there takes one round.

_SAMPLE_ROWS = 60_000  # A sample has this many rows at least.
_CENTER_ROWS = 200  # At a large k it has this many for each center.
_MOST_COORDINATES = 3_000_000  # It has no more coordinates than this, nor a tenth as many rows.

# The bound on an objective needs passes over every pair of a row and a site, and is given up to these numbers.
MOST_PRICED_SITES = 25_000
MOST_PRICED_PAIRS = 2_000_000_000


class Points(Problem):
    """Rows with coordinates. The paper knows no outliers, so with them its answer is a start and promises nothing."""

    has_gaps = False

    def __init__(self, loaded: Loaded, settings: Settings, fixed: np.ndarray | None, sites: np.ndarray | None) -> None:
        width = loaded.counts.width
        super().__init__(loaded, settings, _checked(fixed, width, "centers"))
        self._settings = settings
        self._geometry = geometry = loaded.geometry
        self._listed_sites = _checked(sites, width, "sites")
        embedded = geometry.embed(self.fixed)
        allowed = None if sites is None else Sites.of(geometry, self._listed_sites, embedded)
        prepared = prepare(PointInput(loaded.blocks, loaded.counts, geometry, settings, embedded, allowed))
        self.allowance = prepared.data.allowance
        self.promise = Promise() if self.allowance else Promise(prepared.fair_factor, prepared.cost_factor)
        self.algorithm = "exact" if prepared.data.working.estimator.is_exact else "fast"
        self.fair_radii = prepared.data.working.estimator.estimate
        self.sample_size = min(max(_SAMPLE_ROWS, _CENTER_ROWS * self.k), _MOST_COORDINATES // max(width, 10))
        self._begin(prepared)

    def _begin(self, prepared: Prepared) -> None:
        """Take the working set of these prepared rows, which is no net yet."""
        self.data = prepared.data
        self.cell_weights = None
        self.is_coarse = False
        self._prepared = prepared
        self._site_fetch = None
        self._mapped = None
        self._has_net = False
        self._net: Net | None = None
        self._needs_estimates = False
        self._mesh = 0.0
        self._margin = 0.0  # On a partial net the search aims this share under α, for the rows that it cannot see.

    def fork(self) -> "Points":
        if self.counts.rows <= (self._settings.working_set or most_driver_rows(self.counts.width)):
            return self  # A net of all rows suits every α.
        twin = copy(self)
        twin._begin(self._prepared.fork())
        return twin

    @property
    def blocks(self) -> Blocks:
        return self.data.blocks

    @property
    def rows(self) -> Rows:
        return self.data.working.rows

    @property
    def site_count(self) -> int:
        return len(self.data.sites.points)

    @property
    def is_sure(self) -> bool:
        return self.data.working.is_sure

    @property
    def longest(self) -> float:
        return distances.diameter(self.data)

    def add(self, rows: Rows) -> np.ndarray:
        return self.data.working.add(rows)

    def start(self, alpha: float) -> Start:
        return paper_start(self._prepared, alpha)

    def rough_start(self) -> Start:
        return rough_start(self.data, self.build_net) or super().rough_start()

    def start_at(self, places: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        return centers_near(self.data, places, goal)

    def build_net(self, cost: float) -> None:
        if self._has_net:
            return
        size = net_size(self.counts, self.k, self._settings.working_set)
        widened = widen(self.data, self.counts, size, cost, salt_for(self._settings.seed, "search"))
        self._needs_estimates, self._mesh, self.cell_weights = widened
        self.is_coarse = self._mesh > 0 and self.allowance is None and largeness(self.free) > 1
        if self.data.working.sites is None and (self.is_coarse or not self._mesh):
            self._site_fetch = partial(add_overloaded_sites, self.data, self._mesh > 0)
        self._margin = min(NET.margin_step + (0.0 if self.is_coarse else self._mesh_error()), NET.error)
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
            return self._net.view(self._guesses(for_proof=True), stretch, masses)
        radii = self._guesses()
        if not working.is_complete:
            margins = np.full(len(radii), self._margin)
            if self.cell_weights is not None and not self.is_coarse:  # The rows that joined a grid hide no others.
                margins[len(self.cell_weights) :] = max(self._margin - self._mesh_error(), NET.margin_step)
            radii = radii * (1 - margins)
        return self._net.view(np.maximum(radii, working.floor), 1.0, masses)

    def trust_net(self) -> None:
        self._margin = min(self._margin, NET.margin_step)

    def add_farthest_rows(self, centers: np.ndarray, alpha: float = math.inf) -> bool:
        if self.is_complete:
            return False
        if self.allowance is None:
            steps = [partial(add_rim, self.data, centers, self._guesses() if self._mesh else None)]
            if self._mesh and alpha < math.inf:
                steps.append(partial(lay_anchors, self.data, centers, alpha, self._mesh))
            self.blocks.together(*steps)
        else:
            self.data.working.add(strained_rows(self.blocks, self.distances(centers), self.allowance))
        return True

    def add_violated_rows(self, centers: np.ndarray, goal: Goal, rows: np.ndarray) -> None:
        if self.is_complete:
            measure_radii(self.data, goal, rows)
        elif self.is_coarse:
            add_rim(self.data, centers, self._guesses(), goal)
        elif self._mesh or self.allowance:  # A grid's radii are close enough to the truth.
            self.add_farthest_rows(centers)
        else:
            give_up_above = _AT_ONCE if goal.alpha < np.inf else 0.0  # At 0, no radius is measured.
            self._evaluate(centers, goal.alpha, give_up_above, doubtful(self.data.working, goal, rows))

    def trips(self, centers: np.ndarray) -> Trips:
        return partial(distances.trips, self.data.opened(centers))

    def site_distances(self) -> Serve:
        return partial(distances.to_nearest_site, self.data.working.sites)

    def shortlist_totals(self, centers: np.ndarray, shortlists: np.ndarray, charge: Charge, unit: float) -> Shortlisted:
        return partial(distances.shortlisted, self.data.opened(centers), self.places(shortlists), charge, unit)

    def evaluate(
        self, centers: np.ndarray, alpha: float, must_be_fair: bool = False, limit: float = math.inf
    ) -> Solution:
        is_strict = must_be_fair and alpha < np.inf
        if self.allowance is None:
            solution = self._evaluate(centers, alpha, np.nextafter(alpha, np.inf) if is_strict else np.inf)
        else:
            solution = measure_with_outliers(self.data, centers, alpha, limit)
        if is_strict and solution.fairness > alpha:
            self._margin = min(self._margin + NET.margin_step, NET.error)
        return solution

    def measure(self, stored: np.ndarray, alpha: float, outlier_rule: OutlierRule | None = None) -> Solution:
        data = self.data.with_centers(self._embedded(stored, "centers to compare"))
        if self.allowance is not None and outlier_rule is None:
            return measure_with_outliers(data, NOTHING, alpha)
        return measure(data, NOTHING, alpha, outlier_rule=outlier_rule)

    def measure_given(self, assignment: Assignment, alpha: float) -> Solution:
        data = self.data.with_centers(self._geometry.embed(assignment.centers))
        return measure(data, NOTHING, alpha, outlier_rule=assignment.outliers, mesh=self._mesh, given=assignment)

    def radius_guide(self) -> RadiusGuide:
        return RadiusGuide.of(self.data.working)

    def check(self, claim: Claim, free: int) -> Proof | None:
        return check_points(self.data, claim, free, self.kept)

    def certify(
        self, goal: Callable[[float], Goal], figure: float, found: Round, free: int | None = None
    ) -> tuple[Proof | None, float]:
        free = self.free if free is None else free
        if self.is_sure and (proof := self.check(claim_of(self.data, goal(figure), found.rows, found.prices), free)):
            return proof, 0.0
        measure_radii(self.data, goal(figure), found.rows)
        if self.kept.is_firm:  # The driver then has every site, so none outside the net can be overloaded.
            return self.check(claim_of(self.data, goal(figure), found.rows, found.prices), free), 0.0
        claim, loss = repaired_claim(self.data, goal, figure, found, free)
        return (self.check(claim, free) if claim else None), loss

    def exact_radii(self, rows: np.ndarray, goal: Goal) -> np.ndarray:
        radii = np.full(len(rows), np.inf)
        if goal.alpha < np.inf:
            matters = goal.alpha * self.data.working.sure_low[rows] <= goal.cost
            radii[matters] = exact_radii(self.data, rows[matters])
        return radii

    def view(self, *, with_exact_radii: bool = False) -> Distances:
        if with_exact_radii and not self.is_sure:
            measure_all_radii(self.data)
        return replace(distances.view_of(self.data, self.counts), kept=self.kept)

    @property
    def pricing_work(self) -> float:
        pairs = len(self.rows) * self.site_count
        if self.site_count > MOST_PRICED_SITES or pairs > MOST_PRICED_PAIRS:
            return np.inf
        width = self.data.working.points.shape[1]
        near = min(1.0, 3 * width / self.k)  # This is the share of the pairs that pruning leaves.
        return pairs * near * (1 + width / 32)

    def places(self, centers: np.ndarray) -> np.ndarray:
        return self.data.sites.points[centers]

    def stored(self, centers: np.ndarray) -> np.ndarray:
        return self.data.sites.rows.raw[centers]

    def stored_in(self, model: Model) -> np.ndarray:
        return model.centers

    def places_in(self, previous: Model) -> np.ndarray:
        return self._embedded(previous.centers, "previous centers")

    def are_sites(self, stored: np.ndarray) -> np.ndarray:
        keys = keys_of(stored)
        is_listed = np.isin(keys, keys_of(np.vstack([self._listed_sites, self.fixed])))
        return is_listed | (self._find(keys, _keys) >= 0) if self.data.working.sites is None else is_listed

    def matched(self, stored: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return match_points(self._geometry.space, self._geometry.embed(stored), earlier)

    def gaps(self, places: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        return point_gaps(self._geometry.space, places, earlier)

    def model(self, assignment: Assignment, alpha: float | None = None) -> Model:
        columns = self.loaded.columns
        plane = self.loaded.table.plane(columns)
        names = coordinate_names(self.loaded.table, columns)
        vector_names = () if names == columns.features else names
        return Model(assignment, columns.features, alpha, crs=plane.plane if plane else None, vector_names=vector_names)

    def served(self, rows: Rows, assignment: Assignment) -> ServedRows:
        cluster, distance, _ = assignment.serve(rows.raw)
        points = rows.raw.astype(np.float64)
        return ServedRows(points, rows.weight, cluster, distance, rows.radius, ratios(distance, rows.radius))

    def examples(self, solution: Solution, assignment: Assignment) -> Examples:
        working = self.data.working
        has_exact_radius = working.low[solution.worst] == working.high[solution.worst]
        drawn = Rows(self._prepared.draws, np.ones(len(self._prepared.draws))).merged()
        return Examples(
            worst=self.served(self._with_likely_radii(solution.worst[has_exact_radius]), assignment),
            farthest=self.served(self._with_likely_radii(solution.farthest), assignment),
            sample=self.served(replace(drawn, radius=self.fair_radii(drawn.raw)), assignment),
        )

    def mapped(self, model: Model) -> ServedRows | None:
        if self._geometry.metric != "haversine" and model.crs is None:
            return None
        return self.served(self._with_likely_radii(self._mapped_rows()), model.assignment)

    def warnings(self, fitted: Solution | None) -> list[str]:
        return cautions(self.data.working, fitted, self.loaded.columns, self._settings) if fitted else []

    def price_list(self, rows: Rows, prices: np.ndarray) -> pd.DataFrame:
        return proof_frame(rows.raw.astype(np.float64), self.loaded.columns.features, rows.weight, prices)

    def find_priced(self, names: pd.DataFrame) -> np.ndarray:
        return self._find(keys_of(names.to_numpy().astype(np.float64)), _keys)

    def find_listed(self, listed: list[dict[str, Any]]) -> np.ndarray:
        return self._find(keys_of(np.array([row["point"] for row in listed], np.float64)), _keys)

    def _kind_of_net(self) -> type[PointNet]:
        working = self.data.working
        width = working.points.shape[1]
        if is_plane(working.space, width) and working.sites is None and self.allowance is None:
            return PlaneNet
        return WideNet if working.space.kind == EUCLIDEAN and width >= WIDE_AXES else PointNet

    def _evaluate(
        self, centers: np.ndarray, alpha: float, give_up_above: float, also: np.ndarray | None = None
    ) -> Solution:
        """Measure centers on all rows. Once there is a net, the same pass brings rows that will help the search."""
        by_steps = self._settings.alpha == AUTO and alpha < math.inf
        return measure(
            self.data, centers, alpha, give_up_above, self._has_net, also, mesh=self._mesh, by_steps=by_steps
        )

    def _guesses(self, for_proof: bool = False) -> np.ndarray:
        return guessed_radii(self.data.working, self._needs_estimates, for_proof)

    def _mesh_error(self) -> float:
        """Return the share of a reach by which a row of the grid is taken to differ from the others in its cell."""
        return min(NET.mesh_share * self._mesh, NET.error)

    def _with_likely_radii(self, rows: np.ndarray) -> Rows:
        return replace(self.rows[rows], radius=self.data.working.likely_radii(rows))

    def _embedded(self, stored: np.ndarray, what: str) -> np.ndarray:
        return self._geometry.embed(_checked(stored, self.counts.width, what))


def _checked(points: np.ndarray | None, width: int, what: str) -> np.ndarray:
    """Return the user's points as an array of floats, or raise if they have another width than the rows."""
    if points is None:
        return np.empty((0, width))
    if points.shape[1] != width:
        raise InputError(f"The {what} have {points.shape[1]} coordinates, and the rows have {width}.")
    return np.add(points, 0.0, dtype=np.float64, order="C")


def _keys(rows: Rows) -> np.ndarray:
    return keys_of(rows.raw)
