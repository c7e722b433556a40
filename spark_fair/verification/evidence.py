"""The input of a result with its fair radii, computed anew, and the questions that the verdicts ask of it."""

from dataclasses import replace
from operator import add
from typing import Any

import numpy as np

from spark_fair.assignment import Assignment, ServedRows, keys_of
from spark_fair.data.kinds import problem_of
from spark_fair.engines.rows import Block, Rows
from spark_fair.inputs.job import Job
from spark_fair.inputs.loading import Loaded
from spark_fair.model import Model
from spark_fair.passes.measures import Goal, Solution, ratios, without_outliers
from spark_fair.proof.checker import Claim
from spark_fair.proof.objective import Distances
from spark_fair.results.figures import Measured, measure
from spark_fair.settings import Settings


class Evidence:
    """The rows of a job as a `problem` for one k. Rows are named by their index on the driver."""

    def __init__(self, loaded: Loaded, settings: Settings, job: Job) -> None:
        fixed, sites = job.siting.fixed, job.siting.sites
        self.loaded = loaded
        self.problem = problem_of(
            loaded,
            settings,
            fixed.distinct() if fixed else None,
            sites.points if sites else None,
            job.siting.points["today"],
        )
        self._job = job

    def measure(self, model: Model, alpha: float) -> Solution:
        """Measure the model's centers. If there are outliers and it has no rule for them, they go to `alpha` first."""
        return self.problem.measure_model(model, alpha)

    def with_centers(self, model: Model, centers: np.ndarray) -> Model:
        """Return a model like this one, with other centers, to the nearest of which all rows go."""
        assignment = Assignment(model.geometry, centers + 0.0)
        named = self.problem.model(assignment)
        return self.problem.with_capacities(
            replace(model, assignment=assignment, site_ids=named.site_ids, routing=named.routing)
        )

    def gaps(self, model: Model, previous: Model) -> np.ndarray:
        """Return how far the center of each cluster that both have has moved, or NaN where that has no measure."""
        now, before = (self.problem.places_in(each) for each in (model, previous))
        return self.problem.gaps(now[: len(before)], before[: len(now)])

    def find_listed(self, listed: list[dict[str, Any]]) -> np.ndarray:
        """Bring the rows that a summary lists to the driver. Returns the index of each there, or -1."""
        return self.problem.find_listed(listed) if listed else np.empty(0, np.int64)

    def served(self, rows: np.ndarray, model: Model, has_ratios: bool, has_ids: bool = True) -> list[dict[str, Any]]:
        """Describe how the model serves a few rows, as a summary lists them."""
        if not len(rows):
            return []
        found = self._served(rows, model)
        columns: dict[str, Any] = {"point": found.points, "weight": found.weight}
        columns |= {"cluster": found.cluster, "distance": found.distance}
        if has_ids:
            columns["id"] = found.ids or self._ids(found.points, model)
        if has_ratios:
            radii = self.problem.exact_radii(rows, Goal(1.0, np.inf))
            columns |= {"fair_radius": radii, "ratio": ratios(found.distance, radii)}
        return [{key: values[row] for key, values in columns.items()} for row in range(len(rows))]

    def counted(self, rows: np.ndarray, model: Model) -> np.ndarray:
        """Return those of `rows` that are no outliers, and that have some way to go."""
        distances = self._served(rows, model).distance
        return rows[without_outliers(model.assignment.outliers, self.problem.rows[rows], distances) > 0]

    def proves(self, rows: np.ndarray, prices: np.ndarray, alpha: float, cost: float, free: int) -> bool:
        """Ask the checker whether the prices of these rows rule out `free` centers that meet α and cost less."""
        priced = replace(self.problem.rows[rows], radius=self.problem.exact_radii(rows, Goal(alpha, cost)))
        return self.problem.check(Claim(priced, prices, alpha, cost), free) is not None

    def distances(self, needs_radii: bool) -> Distances:
        """Bring all rows to the driver, as the checker of an objective needs them."""
        self._fetch_all_rows()
        return self.problem.view(with_exact_radii=needs_radii)

    def largest_capacities(self, settings: Settings, count: int) -> np.ndarray:
        """Return capacities of sites among which are the `count` largest, leaving out the fixed centers."""
        problem = self.problem
        if settings.capacity_column is None:
            return np.full(count, settings.capacity or np.inf)
        if self._job.siting.sites is None and settings.metric != "precomputed":  # Every row is a site.
            self._fetch_all_rows()
        stored = problem.stored(np.arange(problem.site_count))
        return problem.load_limits(stored[~np.isin(keys_of(stored), keys_of(problem.fixed))])[0]

    def _fetch_all_rows(self) -> None:
        if not self.problem.is_complete:
            self.problem.add(Rows.join(self.problem.blocks.fold(_all_rows, add)))

    def _served(self, rows: np.ndarray, model: Model) -> ServedRows:
        """Measure rows against the model's centers in the input's own geometry, whatever the model says of that."""
        assignment = replace(model.assignment, geometry=self.loaded.geometry, centers=self.problem.stored_in(model))
        return self.problem.served(self.problem.rows[rows], assignment)

    def _ids(self, points: np.ndarray, model: Model) -> Any:
        """Return the id of the row at each point, or None."""
        if self.loaded.columns.id is None:
            return [None] * len(points)
        seen = self.loaded.tally.rows, self.loaded.tally.fingerprint
        return measure(self._job, [Measured(model)], seen, named=points, only_names=True)[1].ids(keys_of(points))


def _all_rows(block: Block) -> list[Rows]:
    return [block.rows]
