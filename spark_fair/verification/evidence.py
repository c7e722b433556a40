"""The input of a result with its fair radii, computed anew, and the checkers that go over it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.assignment import Assignment, keys_of
from spark_fair.data.matrix import evaluation as matrix_evaluation
from spark_fair.data.matrix.data import MatrixData, site_masses
from spark_fair.data.matrix.distances import MatrixDistances
from spark_fair.data.points import evaluation as point_evaluation
from spark_fair.data.points.distances import PointDistances
from spark_fair.data.points.outliers import measure_with_outliers
from spark_fair.engines.rows import Block, Rows
from spark_fair.engines.threads import on_all_cores
from spark_fair.inputs.job import Job
from spark_fair.inputs.loading import Loaded
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.values import ids
from spark_fair.kernels.pairs import nearest_open
from spark_fair.kernels.space import distances_to
from spark_fair.model import Model
from spark_fair.paper.choice import prepare
from spark_fair.passes.reach import ratios
from spark_fair.passes.slots import slots_of
from spark_fair.passes.solution import Solution, without_outliers
from spark_fair.proof.checker import Claim
from spark_fair.proof.matrix import check_matrix
from spark_fair.proof.objective import Distances
from spark_fair.proof.points import check_points
from spark_fair.radii.estimator import RadiusEstimator
from spark_fair.radii.exact import exact_radii
from spark_fair.radii.sites import Sites
from spark_fair.radii.source import Source
from spark_fair.results.figures import Measured, measure
from spark_fair.settings import Settings
from spark_fair.storage.centers_file import restored

_NO_MORE = np.empty(0, np.int64)


class Evidence(ABC):
    """The loaded rows with their radii for one k. Centers are given as a `Model` holds them.

    `algorithm` is "exact" if every radius is known, and otherwise "fast". Rows are named by their index on the driver.
    """

    loaded: Loaded
    algorithm = "exact"

    @staticmethod
    def of(loaded: Loaded, settings: Settings, job: Job) -> "Evidence":
        return (_MatrixEvidence if settings.metric == "precomputed" else _PointEvidence)(loaded, settings, job)

    @abstractmethod
    def centers_of(self, model: Model) -> np.ndarray:
        """Return the model's centers as the lists of sites hold theirs."""

    def served(self, rows: np.ndarray, model: Model, has_ratios: bool, has_ids: bool = True) -> list[dict[str, Any]]:
        """Describe how the model serves a few rows, as a summary lists them."""
        if not len(rows):
            return []
        held = self.rows()[rows]
        cluster, distance = self._nearest(held, model)
        columns = {"point": self._places(held), "weight": held.weight, "cluster": cluster, "distance": distance}
        if has_ids:
            columns["id"] = self._ids(held, model)
        if has_ratios:
            radii = self._radii(rows)
            columns |= {"fair_radius": radii, "ratio": ratios(distance, radii)}
        return [{key: values[row] for key, values in columns.items()} for row in range(len(rows))]

    def counted(self, rows: np.ndarray, model: Model) -> np.ndarray:
        """Return those of `rows` that are no outliers, and that have some way to go."""
        held = self.rows()[rows]
        return rows[without_outliers(model.assignment.outliers, held, self._nearest(held, model)[1]) > 0]

    @abstractmethod
    def with_centers(self, model: Model, centers: np.ndarray) -> Model:
        """Return a model like this one, with other centers and no outliers."""

    @abstractmethod
    def gaps(self, model: Model, previous: Model) -> np.ndarray:
        """Return how far the center of each cluster that both have has moved, or NaN where that has no measure."""

    @abstractmethod
    def find_listed(self, listed: list[dict[str, Any]]) -> np.ndarray:
        """Do what `find` does, for rows as a summary lists them."""

    @abstractmethod
    def are_sites(self, centers: np.ndarray) -> np.ndarray:
        """Mark the centers that stand where one may, or must."""

    @abstractmethod
    def measure(self, model: Model, alpha: float) -> Solution:
        """Measure the model's centers. If there are outliers and it has no rule for them, they go to `alpha` first."""

    @abstractmethod
    def find(self, places: pd.DataFrame) -> np.ndarray:
        """Bring the rows at the places of a proof to the driver. Returns the index of each there, or -1."""

    @abstractmethod
    def rows(self) -> Rows:
        """Return the rows on the driver."""

    @abstractmethod
    def proves(self, rows: np.ndarray, prices: np.ndarray, alpha: float, cost: float, free: int) -> bool:
        """Ask the checker whether the prices of these rows rule out `free` centers that meet α and cost less."""

    @abstractmethod
    def distances(self, needs_radii: bool) -> Distances:
        """Bring all rows to the driver, as the checker of an objective needs them."""

    @abstractmethod
    def _nearest(self, rows: Rows, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return the cluster and the distance of each row."""

    @abstractmethod
    def _places(self, rows: Rows) -> np.ndarray:
        """Return what a summary gives as the point of each row."""

    @abstractmethod
    def _ids(self, rows: Rows, model: Model) -> Any:
        """Return the id of each row, or None."""

    @abstractmethod
    def _radii(self, rows: np.ndarray) -> np.ndarray:
        """Return the exact fair radius of each row."""


class _PointEvidence(Evidence):
    def __init__(self, loaded: Loaded, settings: Settings, job: Job) -> None:
        self.loaded = loaded
        self._job = job
        self._siting = siting = job.siting
        self._geometry = loaded.geometry
        fixed = self._geometry.embed(siting.fixed.distinct() if siting.fixed else np.empty((0, loaded.counts.width)))
        sites = Sites.of(self._geometry, siting.sites.points + 0.0, fixed) if siting.sites else None
        prepared = prepare(Source(loaded.blocks, loaded.counts, self._geometry, settings, fixed, sites))
        self._data = prepared.data
        self.algorithm = "exact" if prepared.radii is None else "fast"

    def with_centers(self, model: Model, centers: np.ndarray) -> Model:
        return replace(model, assignment=Assignment(model.geometry, centers + 0.0))

    def gaps(self, model: Model, previous: Model) -> np.ndarray:
        now, before = (self._geometry.embed(each.centers) for each in (model, previous))
        gaps = np.empty(min(len(now), len(before)))
        for cluster in range(len(gaps)):
            distances_to(self._geometry.space, now, cluster, before[cluster : cluster + 1], gaps[cluster : cluster + 1])
        return gaps

    def find_listed(self, listed: list[dict[str, Any]]) -> np.ndarray:
        return self._rows_at(np.array([row["point"] for row in listed], np.float64)) if listed else _NO_MORE

    def centers_of(self, model: Model) -> np.ndarray:
        return model.centers

    def are_sites(self, centers: np.ndarray) -> np.ndarray:
        listed = [points for points in self._siting.points.values() if points is not None]
        is_listed = np.isin(keys_of(centers), keys_of(np.vstack([centers[:0], *listed])))
        return is_listed if self._siting.sites else is_listed | (self._rows_at(centers) >= 0)

    def measure(self, model: Model, alpha: float) -> Solution:
        data = self._data.with_centers(self._geometry.embed(model.centers))
        if data.allowance is not None and model.assignment.outliers is None:
            return measure_with_outliers(data, _NO_MORE, alpha)
        return point_evaluation.measure(data, _NO_MORE, alpha, outlier_rule=model.assignment.outliers)

    def find(self, places: pd.DataFrame) -> np.ndarray:
        return self._rows_at(places.to_numpy().astype(np.float64))

    def rows(self) -> Rows:
        return self._data.working.rows

    def proves(self, rows: np.ndarray, prices: np.ndarray, alpha: float, cost: float, free: int) -> bool:
        radii = np.full(len(rows), np.inf)
        if alpha < np.inf:
            matters = alpha * self._data.working.sure_low[rows] <= cost
            radii[matters] = exact_radii(self._data, rows[matters])
        return (
            check_points(self._data, Claim(replace(self.rows()[rows], radius=radii), prices, alpha, cost), free)
            is not None
        )

    def distances(self, needs_radii: bool) -> Distances:
        data = self._data
        working = data.working
        if not working.is_complete:
            working.add(Rows.join(data.blocks.fold(_all_rows, add)))
        if needs_radii and not working.is_sure:
            exact = RadiusEstimator.of(self._geometry, working.rows, None, data.need, working.sites)
            radii = on_all_cores(exact.estimate, working.rows.raw)
            working.record(np.arange(len(working)), radii, radii)
        return PointDistances(data, self.loaded.counts)

    def _nearest(self, rows: Rows, model: Model) -> tuple[np.ndarray, np.ndarray]:
        return self._geometry.nearest(rows.raw, model.centers)

    def _places(self, rows: Rows) -> np.ndarray:
        return rows.raw.astype(np.float64)

    def _ids(self, rows: Rows, model: Model) -> Any:
        if self.loaded.columns.id is None:
            return [None] * len(rows)
        seen = self.loaded.tally.rows, self.loaded.tally.fingerprint
        return measure(self._job, [Measured(model)], seen, named=rows.raw, only_names=True)[1].ids(keys_of(rows.raw))

    def _radii(self, rows: np.ndarray) -> np.ndarray:
        return exact_radii(self._data, rows)

    def _rows_at(self, points: np.ndarray) -> np.ndarray:
        wanted = keys_of(points)
        found = Rows.join(self._data.blocks.fold(partial(_rows_with_keys, wanted), add))
        return _positions(wanted, keys_of(found.raw), self._data.working.add(found) if len(found) else _NO_MORE)


class _MatrixEvidence(Evidence):
    def __init__(self, loaded: Loaded, settings: Settings, job: Job) -> None:
        siting = job.siting
        assert isinstance(loaded.table, MatrixTable)
        self.loaded = loaded
        self._table = loaded.table
        count = len(loaded.table.matrix.sites)
        allowed = _numbers(siting.sites.points) if siting.sites else np.arange(count)
        fixed = _numbers(siting.fixed.distinct()) if siting.fixed else _NO_MORE
        masses = site_masses(loaded.blocks, loaded.counts, count)
        self._data = MatrixData(loaded.blocks, loaded.counts, settings, masses, allowed, fixed, 0)

    def centers_of(self, model: Model) -> np.ndarray:
        return self._table.centers_of(model, "centers")[:, None].astype(np.float64)

    def with_centers(self, model: Model, centers: np.ndarray) -> Model:
        site_ids = tuple(self._table.matrix.sites.take(_numbers(centers)).to_pylist())
        return replace(model, assignment=Assignment(model.geometry, centers), site_ids=site_ids)

    def gaps(self, model: Model, previous: Model) -> np.ndarray:
        now, before = (self._table.centers_of(each) for each in (model, previous))
        return np.where(now[: len(before)] == before[: len(now)], 0.0, np.nan)

    def find_listed(self, listed: list[dict[str, Any]]) -> np.ndarray:
        return self._rows_named(pa.array([row["id"] for row in listed], pa.string())) if listed else _NO_MORE

    def are_sites(self, centers: np.ndarray) -> np.ndarray:
        return np.isin(_numbers(centers), np.append(self._data.sites, self._data.fixed))

    def measure(self, model: Model, alpha: float) -> Solution:
        data = self._data.with_centers(_numbers(self.centers_of(model)))
        return matrix_evaluation.measure(data, _NO_MORE, alpha, model.assignment.outliers)

    def find(self, places: pd.DataFrame) -> np.ndarray:
        return self._rows_named(restored(pa.array(places.iloc[:, 0].astype(str), pa.string())))

    def _nearest(self, rows: Rows, model: Model) -> tuple[np.ndarray, np.ndarray]:
        slots = slots_of(_numbers(self.centers_of(model)), len(self._table.matrix.sites))
        return nearest_open(rows.matrix.pairs, slots)

    def _places(self, rows: Rows) -> np.ndarray:
        is_numbered = self.loaded.columns.id is None and not rows.matrix.places.shape[1]
        return rows.matrix.ids.astype(np.float64)[:, None] if is_numbered else rows.matrix.places

    def _ids(self, rows: Rows, model: Model) -> Any:
        return rows.matrix.texts()

    def _radii(self, rows: np.ndarray) -> np.ndarray:
        return self.rows().radius[rows]

    def _rows_named(self, names: pa.Array) -> np.ndarray:
        wanted = ids.as_bytes(names)
        found = Rows.join(self._data.blocks.fold(partial(_rows_with_ids, wanted), add))
        return _positions(wanted, found.matrix.ids, self._data.add(found) if len(found) else _NO_MORE)

    def rows(self) -> Rows:
        return self._data.rows

    def proves(self, rows: np.ndarray, prices: np.ndarray, alpha: float, cost: float, free: int) -> bool:
        return check_matrix(self._data, Claim(self.rows()[rows], prices, alpha, cost), free) is not None

    def distances(self, needs_radii: bool) -> Distances:
        if not self._data.is_complete:
            self._data.add(Rows.join(self._data.blocks.fold(_all_rows, add)))
        return MatrixDistances(self._data, self.loaded.counts)


def _numbers(centers: np.ndarray) -> np.ndarray:
    return centers[:, 0].astype(np.int64)


def _positions(wanted: np.ndarray, keys: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return the index that belongs to each wanted key, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.argsort(keys)
    at = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
    return np.where(keys[at] == wanted, indices[at], -1)


def _all_rows(block: Block) -> list[Rows]:
    return [block.rows]


def _rows_with_keys(keys: np.ndarray, block: Block) -> list[Rows]:
    return [block.rows[np.isin(keys_of(block.rows.raw), keys)]]


def _rows_with_ids(wanted: np.ndarray, block: Block) -> list[Rows]:
    return [block.rows[np.isin(block.rows.matrix.ids, wanted)]]
