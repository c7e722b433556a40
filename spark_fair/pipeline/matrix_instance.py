"""Rows whose distances come from a table. A center is the number of a site."""

from dataclasses import replace
from functools import cached_property, partial
from operator import add

import numpy as np
import pandas as pd

from spark_fair.algorithms.matrix.data import MatrixData, site_masses
from spark_fair.algorithms.matrix.net import slots_of
from spark_fair.algorithms.matrix.problem import MatrixProblem
from spark_fair.algorithms.paper.fair_sampling import SHOWN_ROWS, draw
from spark_fair.algorithms.passes.reach import ratios
from spark_fair.algorithms.passes.seeds import salt_for
from spark_fair.algorithms.passes.solution import Solution
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.algorithms.search.stability import match_sites
from spark_fair.core.model import Model
from spark_fair.core.outlier_rule import OutlierRule
from spark_fair.core.settings import Settings
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.pairs import kept, nearest_open
from spark_fair.pipeline.instance import Instance
from spark_fair.pipeline.loading import Loaded
from spark_fair.pipeline.results import ServedRows
from spark_fair.storage.centers_file import proof_frame
from spark_fair.tables.matrix.table import MatrixTable


class MatrixInstance(Instance):
    algorithm = "exact"

    def __init__(self, data: Loaded, settings: Settings, fixed: np.ndarray | None, sites: np.ndarray | None) -> None:
        assert isinstance(data.table, MatrixTable)
        self.data, self._table, self._count = data, data.table, len(data.table.matrix.sites)
        self.fixed, self._salt = np.empty((0, 1)) if fixed is None else fixed, salt_for(settings.seed, "sample 0")
        allowed = np.arange(self._count) if sites is None else _numbers(sites)
        with data.blocks.stages.stage("radii"):
            masses = site_masses(data.blocks, data.counts, self._count)
            self._problem = MatrixData(
                data.blocks, data.counts, settings, masses, allowed, _numbers(self.fixed), self._salt
            )
        self.fair_radii = self._problem.radii
        self.problem = MatrixProblem(self._problem, data.counts)

    def centers(self, solution: Solution) -> np.ndarray:
        return np.unique(self._problem.sites[solution.centers])[:, None].astype(np.float64)

    def model(self, centers: np.ndarray, alpha: float | None, sparing: OutlierRule | None) -> Model:
        site_ids, columns = tuple(self._table.matrix.sites.take(_numbers(centers)).to_pylist()), self.data.columns
        return Model(centers, columns.features, self.data.geometry, alpha, site_ids, sparing, columns.id)

    def earlier(self, previous: Model) -> np.ndarray:
        return self._table.centers_of(previous)

    def matched(self, centers: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return match_sites(self._problem.rows, _numbers(centers), earlier, self._count)

    def served(self, solution: Solution, model: Model) -> tuple[ServedRows, ServedRows, ServedRows]:
        slots, rows = slots_of(_numbers(model.centers), self._count), self._problem.rows
        drawn = Rows.join(self._problem.blocks.fold(partial(_drawn, self._draws.hashes(), slots), add))
        drawn = replace(drawn[np.argsort(drawn.hashes())], weight=self._draws.weight)
        worst, farthest, sample = (
            self._served(each, slots) for each in (rows[solution.worst], rows[solution.farthest], drawn)
        )
        return worst, farthest, sample

    def listed(self, proof: Proof) -> pd.DataFrame:
        name, texts = self.data.columns.id, np.array(proof.rows.matrix.texts(), object)
        return proof_frame(
            texts[:, None].astype(object if name else np.int64), [name or "row"], proof.rows.weight, proof.prices
        )

    @cached_property
    def _draws(self) -> Rows:
        return Rows.of(draw(self._problem.blocks, self.data.counts, SHOWN_ROWS, self._salt), None).merged()

    def _served(self, rows: Rows, slots: np.ndarray) -> ServedRows:
        cluster, distance = nearest_open(rows.matrix.pairs, slots)
        points, ids = rows.matrix.places, tuple(rows.matrix.texts())
        if self.data.columns.id is None and not points.shape[1]:
            points = rows.matrix.ids.astype(np.float64)[:, None]
        return ServedRows(
            points, rows.weight, cluster.astype(np.int32), distance, rows.radius, ratios(distance, rows.radius), ids
        )


def _numbers(centers: np.ndarray) -> np.ndarray:
    return centers[:, 0].astype(np.int64)


def _drawn(hashes: np.ndarray, slots: np.ndarray, block: Block) -> list[Rows]:
    """With their pairs to the centers alone."""
    rows = block.rows[np.isin(block.rows.hashes(), hashes)]
    return [
        replace(rows, matrix=replace(rows.matrix, pairs=kept(rows.matrix.pairs, slots[rows.matrix.pairs.sites] >= 0)))
    ]
