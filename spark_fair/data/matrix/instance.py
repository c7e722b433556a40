"""The instance for rows whose distances come from a matrix."""

from dataclasses import replace
from functools import cached_property, partial
from operator import add

import numpy as np
import pandas as pd

from spark_fair.assignment import Assignment, OutlierRule, ServedRows
from spark_fair.data.instance import Examples, Instance, rows_to_map
from spark_fair.data.matrix.charges import MatrixDemand
from spark_fair.data.matrix.data import MatrixData, site_masses
from spark_fair.data.matrix.evaluation import measure
from spark_fair.data.matrix.problem import MatrixProblem
from spark_fair.data.numbering import match_sites
from spark_fair.engines.rows import Block, Rows
from spark_fair.inputs.loading import Loaded
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.kernels.pairs import kept, nearest_open
from spark_fair.model import Model
from spark_fair.paper.fair_sampling import SHOWN_ROWS, draw
from spark_fair.passes.reach import ratios
from spark_fair.passes.seeds import salt_for
from spark_fair.passes.slots import slots_of
from spark_fair.passes.solution import Solution
from spark_fair.settings import Settings
from spark_fair.storage.centers_file import proof_frame


class MatrixInstance(Instance):
    """Rows with a list of distances. A center is the number of a site, in an array of shape (centers, 1)."""

    algorithm = "exact"

    def __init__(self, loaded: Loaded, settings: Settings, fixed: np.ndarray | None, sites: np.ndarray | None) -> None:
        assert isinstance(loaded.table, MatrixTable)
        loaded.tally.check_spared(settings.outliers, loaded.counts.weight)
        self.loaded = loaded
        self.fixed = np.empty((0, 1)) if fixed is None else fixed
        self._table = loaded.table
        self._site_count = len(loaded.table.matrix.sites)
        self._salt = salt_for(settings.seed, "sample 0")
        allowed = np.arange(self._site_count) if sites is None else _numbers(sites)
        with loaded.blocks.stages.stage("radii"):
            masses = site_masses(loaded.blocks, loaded.counts, self._site_count)
            self._data = MatrixData(
                loaded.blocks, loaded.counts, settings, masses, allowed, _numbers(self.fixed), self._salt
            )
        self.fair_radii = self._data.radii
        self.demand = MatrixDemand(MatrixProblem(self._data, loaded.counts))

    def fork(self) -> "MatrixInstance":
        return self  # the net's rows are chosen without regard to the cost

    def centers(self, solution: Solution) -> np.ndarray:
        return self._data.sites[solution.centers][:, None].astype(np.float64)

    def model(self, centers: np.ndarray, alpha: float | None, outlier_rule: OutlierRule | None) -> Model:
        columns = self.loaded.columns
        site_ids = tuple(self._table.matrix.sites.take(_numbers(centers)).to_pylist())
        return Model(
            Assignment(self.loaded.geometry, centers, outlier_rule),
            columns.features,
            alpha,
            site_ids,
            columns.id,
            site_ids_are_text=not self._table.sites_are_numbers,
        )

    def doubts(self) -> list[str]:
        return self.loaded.tally.siteless_warnings()

    def places(self, previous: Model) -> np.ndarray:
        return self._table.centers_of(previous)

    def matched(self, centers: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return match_sites(self._data.rows, _numbers(centers), earlier, self._site_count)

    def examples(self, solution: Solution, model: Model) -> Examples:
        slots = slots_of(_numbers(model.centers), self._site_count)
        drawn = Rows.join(self._data.blocks.fold(partial(_drawn, self._draws.hashes(), slots), add))
        drawn = replace(drawn[np.argsort(drawn.hashes())], weight=self._draws.weight)
        return Examples(
            worst=self._served(self._data.rows[solution.worst], slots),
            farthest=self._served(self._data.rows[solution.farthest], slots),
            sample=self._served(drawn, slots),
        )

    def mapped(self, model: Model) -> ServedRows | None:
        if not self._table.matrix.places:
            return None
        slots = slots_of(_numbers(model.centers), self._site_count)
        return self._served(self._data.rows[self._mapped_rows], slots)

    def measure(self, centers: np.ndarray, alpha: float) -> Solution:
        return measure(self._data.with_centers(_numbers(centers)), np.empty(0, np.int64), alpha)

    def price_list(self, rows: Rows, prices: np.ndarray) -> pd.DataFrame:
        name = self.loaded.columns.id
        ids = np.array(rows.matrix.texts(), object)[:, None]
        return proof_frame(ids if name else ids.astype(np.int64), [name or "row"], rows.weight, prices)

    @cached_property
    def _mapped_rows(self) -> np.ndarray:
        return rows_to_map(self._data.rows.hashes())

    @cached_property
    def _draws(self) -> Rows:
        return Rows.of(draw(self._data.blocks, self.loaded.counts, SHOWN_ROWS, self._salt), None).merged()

    def _served(self, rows: Rows, slots: np.ndarray) -> ServedRows:
        cluster, distance = nearest_open(rows.matrix.pairs, slots)
        points = rows.matrix.places
        if self.loaded.columns.id is None and not points.shape[1]:
            points = rows.matrix.ids.astype(np.float64)[:, None]
        ratio = ratios(distance, rows.radius)
        ids = tuple(rows.matrix.texts())
        return ServedRows(points, rows.weight, cluster.astype(np.int32), distance, rows.radius, ratio, ids)


def _numbers(centers: np.ndarray) -> np.ndarray:
    return centers[:, 0].astype(np.int64)


def _drawn(hashes: np.ndarray, slots: np.ndarray, block: Block) -> list[Rows]:
    """Return the rows of a block that were drawn, with only their pairs to the centers."""
    rows = block.rows[np.isin(block.rows.hashes(), hashes)]
    pairs = kept(rows.matrix.pairs, slots[rows.matrix.pairs.sites] >= 0)
    return [replace(rows, matrix=replace(rows.matrix, pairs=pairs))]
