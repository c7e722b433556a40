"""The instance for rows with coordinates."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from spark_fair.assignment import Assignment, OutlierRule, ServedRows
from spark_fair.data.instance import Examples, Instance, rows_to_map
from spark_fair.data.numbering import match_points
from spark_fair.data.points.cautions import cautions
from spark_fair.data.points.charges import PointDemand
from spark_fair.data.points.evaluation import measure
from spark_fair.data.points.outliers import measure_with_outliers
from spark_fair.data.points.problem import PointProblem
from spark_fair.engines.rows import Rows
from spark_fair.errors import InputError
from spark_fair.inputs.doubting import coordinate_names
from spark_fair.inputs.loading import Loaded
from spark_fair.model import Model
from spark_fair.paper.approx_fair_center import Prepared
from spark_fair.paper.choice import prepare
from spark_fair.passes.reach import ratios
from spark_fair.passes.solution import Solution
from spark_fair.radii.sites import Sites
from spark_fair.radii.source import Source, most_driver_rows
from spark_fair.settings import Settings
from spark_fair.storage.centers_file import proof_frame


class PointInstance(Instance):
    """Rows with coordinates. A center is a point in the input's units."""

    def __init__(self, loaded: Loaded, settings: Settings, fixed: np.ndarray | None, sites: np.ndarray | None) -> None:
        self.loaded = loaded
        self._geometry = loaded.geometry
        self._settings = settings
        self.fixed = self._checked(fixed, "centers")
        embedded = self._geometry.embed(self.fixed)
        allowed = None if sites is None else Sites.of(self._geometry, self._checked(sites, "sites"), embedded)
        prepared = prepare(Source(loaded.blocks, loaded.counts, self._geometry, settings, embedded, allowed))
        self.algorithm = "exact" if prepared.radii is None else "fast"
        self.fair_radii = prepared.data.working.estimator.estimate
        self._pose(prepared)

    def _pose(self, prepared: Prepared) -> None:
        """Make the problem on these prepared rows."""
        self._prepared = prepared
        self._working = prepared.data.working
        self._mapped_rows: np.ndarray | None = None
        self.demand = PointDemand(PointProblem(prepared, self.loaded.counts, self._settings))

    def fork(self) -> "PointInstance":
        counts = self.loaded.counts
        if counts.rows <= (self._settings.working_set or most_driver_rows(counts.width)):
            return self  # a net of all rows suits every α
        twin = copy(self)
        twin._pose(self._prepared.fork())
        return twin

    def centers(self, solution: Solution) -> np.ndarray:
        return self._prepared.data.sites.rows.raw[solution.centers]

    def model(self, centers: np.ndarray, alpha: float | None, outlier_rule: OutlierRule | None) -> Model:
        columns = self.loaded.columns
        plane = self.loaded.table.plane(columns)
        crs = plane.plane if plane else None
        names = coordinate_names(self.loaded.table, columns)
        vector_names = () if names == columns.features else names
        return Model(
            Assignment(self._geometry, centers, outlier_rule),
            columns.features,
            alpha,
            crs=crs,
            vector_names=vector_names,
        )

    def places(self, previous: Model) -> np.ndarray:
        return self._geometry.embed(self._checked(previous.centers, "previous centers"))

    def matched(self, centers: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return match_points(self._geometry.space, self._geometry.embed(centers), earlier)

    def examples(self, solution: Solution, model: Model) -> Examples:
        working = self._working
        has_exact_radius = working.low[solution.worst] == working.high[solution.worst]
        drawn = Rows(self._prepared.draws, np.ones(len(self._prepared.draws))).merged()
        return Examples(
            worst=self._served(self._with_likely_radii(solution.worst[has_exact_radius]), model),
            farthest=self._served(self._with_likely_radii(solution.farthest), model),
            sample=self._served(replace(drawn, radius=self.fair_radii(drawn.raw)), model),
        )

    def mapped(self, model: Model) -> ServedRows | None:
        if self._geometry.metric != "haversine" and model.crs is None:
            return None
        if self._mapped_rows is None:
            self._mapped_rows = rows_to_map(self._working.hashes)
        return self._served(self._with_likely_radii(self._mapped_rows), model)

    def measure(self, centers: np.ndarray, alpha: float) -> Solution:
        data = self._prepared.data.with_centers(self._geometry.embed(self._checked(centers, "centers to compare")))
        return (measure if data.allowance is None else measure_with_outliers)(data, np.empty(0, np.int64), alpha)

    def price_list(self, rows: Rows, prices: np.ndarray) -> pd.DataFrame:
        return proof_frame(rows.raw.astype(np.float64), self.loaded.columns.features, rows.weight, prices)

    def cautions(self, solution: Solution, settings: Settings) -> list[str]:
        return cautions(self._working, solution, self.loaded.columns, settings)

    def _with_likely_radii(self, rows: np.ndarray) -> Rows:
        return replace(self._working.rows[rows], radius=self._working.likely_radii(rows))

    def _served(self, rows: Rows, model: Model) -> ServedRows:
        cluster, distance = self._geometry.nearest(rows.raw, model.centers)
        points = rows.raw.astype(np.float64)
        return ServedRows(points, rows.weight, cluster, distance, rows.radius, ratios(distance, rows.radius))

    def _checked(self, points: np.ndarray | None, what: str) -> np.ndarray:
        """Return the user's points as an array of floats, or raise if they have another width than the rows."""
        width = self.loaded.counts.width
        if points is None:
            return np.empty((0, width))
        if points.shape[1] != width:
            raise InputError(f"The {what} have {points.shape[1]} coordinates, and the rows have {width}.")
        return np.add(points, 0.0, dtype=np.float64, order="C")
