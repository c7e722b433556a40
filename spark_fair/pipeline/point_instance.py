"""Rows with coordinates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spark_fair.algorithms.paper.choice import prepare
from spark_fair.algorithms.passes.reach import ratios
from spark_fair.algorithms.passes.solution import Solution
from spark_fair.algorithms.points.problem import PointProblem
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.algorithms.radii.sites import Sites
from spark_fair.algorithms.radii.source import Source
from spark_fair.algorithms.search.stability import match
from spark_fair.core.model import Model
from spark_fair.core.outlier_rule import OutlierRule
from spark_fair.core.settings import Settings
from spark_fair.engines.rows import Rows
from spark_fair.errors import InputError
from spark_fair.pipeline.cautions import cautions, doubts
from spark_fair.pipeline.instance import Instance
from spark_fair.pipeline.loading import Loaded
from spark_fair.pipeline.results import ServedRows
from spark_fair.storage.centers_file import proof_frame


class PointInstance(Instance):
    def __init__(self, data: Loaded, settings: Settings, fixed: np.ndarray | None, sites: np.ndarray | None) -> None:
        self.data, self._geometry = data, data.geometry
        self.fixed = self._checked(fixed, "centers")
        embedded = data.geometry.embed(self.fixed)
        allowed = None if sites is None else Sites.of(data.geometry, self._checked(sites, "sites"), embedded)
        self._prepared = prepare(Source(data.blocks, data.counts, data.geometry, settings, embedded, allowed))
        self.problem = PointProblem(self._prepared, data.counts, settings)
        self._problem = self._prepared.data
        self.algorithm = "exact" if self._prepared.radii is None else "fast"
        self.fair_radii = self._problem.working.estimator.estimate

    def centers(self, solution: Solution) -> np.ndarray:
        return self._problem.sites.rows.raw[solution.centers]

    def model(self, centers: np.ndarray, alpha: float | None, sparing: OutlierRule | None) -> Model:
        plane = self.data.table.plane(self.data.columns)
        return Model(
            centers,
            self.data.columns.features,
            self._geometry,
            alpha,
            sparing=sparing,
            crs=plane.plane if plane else None,
        )

    def earlier(self, previous: Model) -> np.ndarray:
        return self._geometry.embed(self._checked(previous.centers, "previous centers"))

    def matched(self, centers: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return match(self._geometry.space, self._geometry.embed(centers), earlier)

    def served(self, solution: Solution, model: Model) -> tuple[ServedRows, ServedRows, ServedRows]:
        working = self._problem.working

        def served(rows: Rows) -> ServedRows:
            cluster, distance = self._geometry.nearest(rows.raw, model.centers)
            return ServedRows(
                rows.raw.astype(np.float64), rows.weight, cluster, distance, rows.radius, ratios(distance, rows.radius)
            )

        def known(rows: np.ndarray) -> Rows:
            return replace(working.rows[rows], radius=working.likely_radii(rows))

        worst = solution.worst[working.low[solution.worst] == working.high[solution.worst]]
        drawn = Rows(self._prepared.draws, np.ones(len(self._prepared.draws))).merged()
        sample = replace(drawn, radius=self.fair_radii(drawn.raw))
        return served(known(worst)), served(known(solution.farthest)), served(sample)

    def listed(self, proof: Proof) -> pd.DataFrame:
        return proof_frame(
            proof.rows.raw.astype(np.float64), self.data.columns.features, proof.rows.weight, proof.prices
        )

    def cautions(self, solution: Solution, settings: Settings) -> list[str]:
        return cautions(self._problem.working, solution, self.data.columns, settings)

    def doubts(self) -> list[str]:
        columns = self.data.columns
        return doubts(
            self._problem.working.rows.raw, columns.features, self._geometry.metric, self.data.table.plane(columns)
        )

    def _checked(self, points: np.ndarray | None, what: str) -> np.ndarray:
        width = self.data.counts.width
        if points is not None and points.shape[1] != width:
            raise InputError(f"The {what} have {points.shape[1]} coordinates, and the rows have {width}.")
        return np.empty((0, width)) if points is None else np.add(points, 0.0, dtype=np.float64, order="C")
