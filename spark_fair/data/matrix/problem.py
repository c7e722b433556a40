"""The problem on a distance matrix. Its net knows every site and every radius, and may only lack rows."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from operator import add, attrgetter
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.assignment import Assignment, OutlierRule, ServedRows
from spark_fair.data.matrix import passes
from spark_fair.data.matrix.net import MatrixNet, fair_center, padded, slots_of
from spark_fair.data.net import NOTHING, Round
from spark_fair.data.numbering import match_sites
from spark_fair.data.problem import Examples, Problem, Shortlisted, Trips, given_trips
from spark_fair.data.start import Start
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.inputs.loading import Loaded
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.roads.road_table import routing_of
from spark_fair.inputs.values import ids
from spark_fair.kernels.median_prices import listed_loads
from spark_fair.kernels.pairs import kept, nearest_open
from spark_fair.model import Model
from spark_fair.paper.fair_sampling import SHOWN_ROWS, draw
from spark_fair.passes.allowance import Allowance
from spark_fair.passes.counts import Counts
from spark_fair.passes.measures import ROUNDING, Charge, Goal, Solution, ratios
from spark_fair.passes.outliers import Serve, strained_rows
from spark_fair.passes.sampling import first_rows, salt_for
from spark_fair.passes.shortlist import add_each
from spark_fair.proof.checker import Claim, Proof
from spark_fair.proof.matrix import MatrixView, check_matrix
from spark_fair.proof.objective import Distances
from spark_fair.settings import Settings
from spark_fair.storage.centers_file import proof_frame, restored

# Limits on the driver's memory. A pair takes 24 bytes there, since it is held by row and by site.
_WHOLE_PAIRS = 10_000_000  # Up to this many pairs, the driver takes all rows.
_FIRST_PAIRS = 1_500_000  # Otherwise it starts with rows that have about this many.
_PASS_PAIRS = 250_000  # A pass returns about this many pairs.
_PASS_PARTS = 4  # A pass returns at most this part of the rows that the driver starts with.
_CENTER_ROWS = 5  # Each of these limits yields to this many rows for each center.
_OUTLIER_BATCHES = 4  # A pass returns up to this many times as many rows that may be outliers.
_SAMPLE_BATCHES = 6  # A sample that stands for all rows has this many times as many.

_PRICING_WORK = 4.0  # This calibrates counted work: about the nanoseconds for each pair whose load is summed.


class Matrix(Problem):
    """Rows with a list of distances. These need obey no triangle inequality, so nothing is promised of the start.

    The matrix numbers its sites, and `_sites` lists the numbers of those where a free center may open.
    """

    has_gaps = True

    def __init__(self, loaded: Loaded, settings: Settings, fixed: np.ndarray | None, sites: np.ndarray | None) -> None:
        super().__init__(loaded, settings, np.empty((0, 1)) if fixed is None else fixed)
        self.allowance = Allowance.of(settings.outliers, self.counts)
        self._table = cast(MatrixTable, loaded.table)
        self._column_count = len(self._table.matrix.sites)
        allowed = np.arange(self._column_count) if sites is None else _numbers(sites)
        self._fixed = _numbers(self.fixed)
        self._sites = np.setdiff1d(allowed, self._fixed)
        self._salt = salt_for(settings.seed, "sample 0")
        self._net: MatrixNet | None = None
        with self.stages.stage("radii"):
            slots = slots_of(np.union1d(allowed, self._fixed), self._column_count)
            self.fair_radii = radii = passes.MatrixRadii.of(loaded.blocks, self.counts, self.k, slots)
            loaded.blocks.update(radii.mark)
            size, self._batch = _sizes(loaded.blocks, self.counts, settings)
            first = first_rows(loaded.blocks, self.counts, size, self._salt)
            self._rows = first[:0]
            self.add(first)
        self._blocks = LocalBlocks([], self.stages, [Block(self._rows)]) if self.is_complete else loaded.blocks
        self.sample_size = _SAMPLE_BATCHES * self._batch

    @property
    def blocks(self) -> Blocks:
        return self._blocks

    @property
    def rows(self) -> Rows:
        return self._rows

    @property
    def site_count(self) -> int:
        return len(self._sites)

    @property
    def is_sure(self) -> bool:
        return self.is_complete

    @property
    def longest(self) -> float:
        return float(self._rows.matrix.pairs.lengths.max(initial=0))

    def add(self, rows: Rows) -> np.ndarray:
        hashes, firsts = np.unique(rows.hashes(), return_index=True)
        new = firsts[~np.isin(hashes, self._rows.hashes())]
        if len(new):
            self._rows = Rows.join([self._rows, rows[new]])
        known = self._rows.hashes()
        order = np.argsort(known)
        return order[np.searchsorted(known, rows.hashes(), sorter=order)]

    def start(self, alpha: float) -> Start:
        with self.stages.stage("fair center"):
            net = self.net()
            rows, witnesses, bound = fair_center(net, alpha)
            centers = padded(net, np.unique(net.own_site[rows[: self.free]]), min(self.free, self.site_count))
        with self.stages.stage("prove"):
            priced = self._rows[witnesses], np.ones(len(witnesses))
            proof = self.check(Claim(*priced, alpha, bound), self.free)
            proof = proof or self.check(Claim(*priced, alpha, 0.0), self.free)
            assert proof is not None
        with self.stages.stage("reach"):
            return Start(centers, proof, bound, reach_everyone=self.evaluate(centers, math.inf).cost < math.inf)

    def start_at(self, places: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        in_place = np.flatnonzero(np.isin(self._sites, places))
        return padded(self.net(), in_place[: self.free], min(self.free, self.site_count)), in_place

    def build_net(self, cost: float) -> None:
        self._whole_net()  # The rows that the driver took first suit centers of any cost.

    def net(self, *, for_proof: bool = False) -> MatrixNet:
        rows = self._rows
        radii = rows.radius * (1 + 2 * ROUNDING) if for_proof else rows.radius
        return self._whole_net().view(radii, 1.0, self._masses(rows, for_proof))

    def add_farthest_rows(self, centers: np.ndarray, alpha: float = math.inf) -> bool:
        if self.is_complete:
            return False
        if self.allowance is None:
            task = partial(passes.rim, self._slots(centers), self.net().rate(centers), self._batch)
            self.add(Rows.join([found.rows for found in self._blocks.fold(task, add_each)]))
        else:
            most = _OUTLIER_BATCHES * self._batch
            self.add(strained_rows(self._blocks, self.distances(centers), self.allowance, most))
        return True

    def add_violated_rows(self, centers: np.ndarray, goal: Goal, rows: np.ndarray) -> None:
        self.add_farthest_rows(centers)

    def trips(self, centers: np.ndarray) -> Trips:
        return partial(passes.trips, self._slots(centers))

    def site_distances(self) -> Serve:
        return self.distances(np.arange(self.site_count))

    def shortlist_totals(self, centers: np.ndarray, shortlists: np.ndarray, charge: Charge, unit: float) -> Shortlisted:
        slots = self._slots(centers)
        sites = self._sites[shortlists]
        return partial(passes.shortlisted, slots, self.fixed_count, sites, charge, 2 * self.longest, unit)

    def evaluate(
        self, centers: np.ndarray, alpha: float, must_be_fair: bool = False, limit: float = math.inf
    ) -> Solution:
        return passes.measure(self, self._slots(centers), centers, alpha, limit=limit)

    def measure(self, stored: np.ndarray, alpha: float, outlier_rule: OutlierRule | None = None) -> Solution:
        return passes.measure(self, slots_of(_numbers(stored), self._column_count), NOTHING, alpha, outlier_rule)

    def measure_given(self, assignment: Assignment, alpha: float) -> Solution:
        return passes.measure_trips(self, partial(given_trips, assignment), NOTHING, assignment.outliers)

    def radius_guide(self) -> Callable[[Rows], np.ndarray]:
        return attrgetter("radius")

    def check(self, claim: Claim, free: int) -> Proof | None:
        view = MatrixView(self._blocks, self._column_count, self._fixed, self._sites, self.allowance, self.kept)
        return check_matrix(view, claim, free)

    def certify(
        self, goal: Callable[[float], Goal], figure: float, found: Round, free: int | None = None
    ) -> tuple[Proof | None, float]:
        """Claim the next distance that the matrix holds, since no cost lies between."""
        cost = self.net(for_proof=True).unchanged_below(goal(figure), found.rows)
        claim = Claim(self._rows[found.rows], found.prices, goal(figure).alpha, cost)
        return self.check(claim, self.free if free is None else free), 0.0

    def exact_radii(self, rows: np.ndarray, goal: Goal) -> np.ndarray:
        return self._rows.radius[rows]

    def view(self, *, with_exact_radii: bool = False) -> Distances:
        net = self._whole_net()
        return Distances(
            rows=self._rows,
            counts=self.counts,
            free=self.free,
            site_count=self.site_count,
            has_outliers=self.allowance is not None,
            radius_ceilings=self._rows.radius,
            to_fixed=net.to_fixed,
            pairs=net.pairs_within,
            load_ceilings=partial(listed_loads, net.by_site),
            kept=self.kept,
        )

    @property
    def pricing_work(self) -> float:
        return _PRICING_WORK * len(self._whole_net().pairs.sites)

    def places(self, centers: np.ndarray) -> np.ndarray:
        return self._sites[centers]

    def stored(self, centers: np.ndarray) -> np.ndarray:
        return self._sites[centers][:, None].astype(np.float64)

    def stored_in(self, model: Model) -> np.ndarray:
        return self._table.centers_of(model, "centers")[:, None].astype(np.float64)

    def places_in(self, previous: Model) -> np.ndarray:
        return self._table.centers_of(previous)

    def are_sites(self, stored: np.ndarray) -> np.ndarray:
        return np.isin(_numbers(stored), np.append(self._sites, self._fixed))

    def matched(self, stored: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return match_sites(self._rows, _numbers(stored), earlier, self._column_count)

    def gaps(self, places: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        return np.where(places == earlier, 0.0, np.nan)

    def model(self, assignment: Assignment, alpha: float | None = None) -> Model:
        columns = self.loaded.columns
        site_ids = tuple(self._table.matrix.sites.take(_numbers(assignment.centers)).to_pylist())
        routing = routing_of(self._table, assignment.centers)
        are_text = not self._table.sites_are_numbers
        return Model(
            assignment, columns.features, alpha, site_ids, columns.id, site_ids_are_text=are_text, routing=routing
        )

    def served(self, rows: Rows, assignment: Assignment) -> ServedRows:
        cluster, distance, _ = assignment.serve(rows.raw, rows.matrix.pairs)
        points = rows.matrix.places
        if self.loaded.columns.id is None and not points.shape[1]:
            points = rows.matrix.ids.astype(np.float64)[:, None]
        ratio = ratios(distance, rows.radius)
        return ServedRows(points, rows.weight, cluster, distance, rows.radius, ratio, tuple(rows.matrix.texts()))

    def examples(self, solution: Solution, assignment: Assignment) -> Examples:
        slots = slots_of(_numbers(assignment.centers), self._column_count)
        drawn = Rows.join(self._blocks.fold(partial(passes.drawn_rows, self._draws.hashes(), slots), add))
        drawn = replace(drawn[np.argsort(drawn.hashes())], weight=self._draws.weight)
        shown = self._rows[solution.worst], self._rows[solution.farthest], drawn
        return Examples(*(self.served(rows, assignment) for rows in shown))

    def mapped(self, model: Model) -> ServedRows | None:
        return self.served(self._rows[self._mapped_rows()], model.assignment) if self._table.matrix.places else None

    def warnings(self, fitted: Solution | None) -> list[str]:
        return self.loaded.tally.siteless_warnings()

    def price_list(self, rows: Rows, prices: np.ndarray) -> pd.DataFrame:
        name = self.loaded.columns.id
        texts = np.array(rows.matrix.texts(), object)[:, None]
        return proof_frame(texts if name else texts.astype(np.int64), [name or "row"], rows.weight, prices)

    def find_priced(self, names: pd.DataFrame) -> np.ndarray:
        return self._find(ids.as_bytes(restored(pa.array(names.iloc[:, 0].astype(str), pa.string()))), _ids)

    def find_listed(self, listed: list[dict[str, Any]]) -> np.ndarray:
        return self._find(ids.as_bytes(pa.array([row["id"] for row in listed], pa.string())), _ids)

    @cached_property
    def _draws(self) -> Rows:
        return Rows.of(draw(self._blocks, self.counts, SHOWN_ROWS, self._salt), None).merged()

    def _slots(self, centers: np.ndarray) -> np.ndarray:
        """Return each site's place among the fixed centers followed by `centers`, or -1 if it is not open."""
        return slots_of(np.append(self._fixed, self._sites[centers]), self._column_count)

    def _whole_net(self) -> MatrixNet:
        """Return the net of the driver's rows as they now stand. Only a view of it has radii."""
        if self._net is None or self._net.row_count < len(self._rows):
            pairs = self._rows.matrix.pairs
            indices = slots_of(self._sites, self._column_count).astype(np.int32)[pairs.sites]
            open_pairs = kept(pairs._replace(sites=indices), indices >= 0)
            to_fixed = nearest_open(pairs, self._slots(NOTHING))[1]
            self._net = MatrixNet(open_pairs, max(self.site_count, 1), to_fixed, self.free)
        return self._net


def _sizes(blocks: Blocks, counts: Counts, settings: Settings) -> tuple[int, int]:
    """Count the pairs, in one pass. Returns how many rows the driver takes first, and how many a pass adds at most."""
    pairs = blocks.fold(_pair_count, add)
    pairs_per_row = max(pairs // counts.rows, 1)
    least = _CENTER_ROWS * int(settings.k)
    size = settings.working_set or (counts.rows if pairs <= _WHOLE_PAIRS else max(_FIRST_PAIRS // pairs_per_row, least))
    return size, max(min(_PASS_PAIRS // pairs_per_row, size // _PASS_PARTS), least)


def _pair_count(block: Block) -> int:
    return len(block.rows.matrix.pairs.sites)


def _numbers(stored: np.ndarray) -> np.ndarray:
    return stored[:, 0].astype(np.int64)


def _ids(rows: Rows) -> np.ndarray:
    return rows.matrix.ids
