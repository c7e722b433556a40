"""The centers of a plan and of today, with their ids and names: as tables, and as the scene that a report draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spark_fair.api.job import Job
from spark_fair.api.places.others import Others
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.pipeline.applying.nearest_center import keys_of
from spark_fair.pipeline.applying.row_ids import Names
from spark_fair.pipeline.results import Comparison, FitResult, Survey
from spark_fair.report.scene import CLOSED, KEPT, OPENED, Pins, Scene, Today
from spark_fair.storage.centers_file import places_frame, with_further_columns

_MOST_SITES = 5000  # More unused sites would hide the rows on a map.


def points_to_name(job: Job, found: FitResult | Survey) -> np.ndarray:
    """Return the points, apart from the centers, whose rows a summary and a report call by their ids."""
    today = [] if found.comparison is None else [found.comparison.today.model.centers]
    shown = [found.worst, found.farthest, found.mapped if job.request.name_rows else None]
    if not (found.model.has_coordinates and job.inputs.columns.id):
        shown = []
    return np.vstack([found.model.centers[:0], *today, *(rows.points for rows in shown if rows is not None)])


@dataclass(frozen=True, eq=False)
class Naming:
    """Names places by the job's lists, and by the rows that a pass has `found` there with their `described` columns."""

    job: Job
    found: Names
    described: Sequence[str] = ()

    def ids(self, model: Model) -> list[str | None]:
        return self.job.siting.ids(self.job.inputs, model, self.found)

    def pins(self, model: Model) -> Pins:
        """Return where to draw the centers of a model, and what to call them."""
        return Pins(
            self.job.siting.places(model, self.found),
            self._others(model).labels(self.ids(model), self.job.request.group),
        )

    def centers(
        self, model: Model, fixed: Sequence[int], totals: dict[str, np.ndarray], kept: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Lay out `centers.csv`, with the clusters' `totals` and those further columns that are `kept`, or all."""
        clusters = np.arange(len(model.centers))
        last = {f"cluster_{name}": values for name, values in totals.items() if name != "mean_distance"}
        frame = self._frame({"cluster": clusters}, model, model.centers, self.ids(model), last)
        ours = {"fixed": np.isin(clusters, fixed)}
        if "mean_distance" in totals:
            ours["cluster_mean_distance"] = totals["mean_distance"]
        others = self._others(model)
        present = {*model.features, self.job.siting.id_name(self.job.inputs)}
        folded = None if kept is None else set(map(str.lower, kept))
        wanted = [name for name in others.texts if name not in present and (folded is None or name.lower() in folded)]
        return with_further_columns(frame, ours, others.frame(wanted))

    def changes(self, model: Model, comparison: Comparison) -> pd.DataFrame:
        """Lay out `changes.csv`: the centers of the plan by cluster, and then those that it closes."""
        today = comparison.today.model
        count = len(model.centers)
        is_kept = comparison.clusters >= 0
        closed = np.flatnonzero(~is_kept)
        before = np.bincount(comparison.clusters[is_kept], comparison.weights_before[is_kept], count)
        kinds = np.where(np.isin(np.arange(count), comparison.clusters), KEPT, OPENED)
        first = {
            "change": [*kinds.tolist(), *[CLOSED] * len(closed)],
            "cluster": pd.array([*range(count), *[None] * len(closed)], "Int64"),
        }
        last = {
            "weight_before": np.append(before, comparison.weights_before[closed]),
            "weight_after": np.append(comparison.weights_after, np.zeros(len(closed))),
        }
        ids = [*self.ids(model), *np.array(self.ids(today), object)[closed]]
        points = np.vstack([model.centers, today.centers[closed]])
        frame = self._frame(first, model, points, ids, last, self._id_name_of_today())
        names = [*self.pins(model).names, *np.array(self.pins(today).names, object)[closed]]
        return frame if names == ids else with_further_columns(frame, {"name": names}, pd.DataFrame(index=frame.index))

    def scene(
        self,
        found: FitResult | Survey,
        totals: dict[str, np.ndarray],
        groups: pd.DataFrame | None,
        outlier_places: np.ndarray | None = None,
    ) -> Scene:
        """Gather what the report of a fit or an audit draws."""
        model = found.model
        centers = self.pins(model)
        row_names: Sequence[str | None] = ()
        if found.mapped is not None:
            row_names = found.mapped.ids or self.found.ids(keys_of(found.mapped.points))
        today = None
        if (comparison := found.comparison) is not None:
            baseline = comparison.today
            today = Today(self.pins(baseline.model), comparison.clusters, comparison.weights_before, baseline.mapped)
        return Scene(
            model=model,
            sample=found.sample,
            worst=found.worst,
            farthest=found.farthest,
            mapped=found.mapped,
            row_names=row_names,
            centers=centers,
            totals=totals,
            fixed_clusters=getattr(found, "fixed_clusters", ()),
            sites=self._unused_sites(found, centers.places[:0]),
            outlier_places=centers.places[:0] if outlier_places is None else outlier_places,
            groups=groups,
            today=today,
        )

    def _others(self, model: Model) -> Others:
        rows = self.found.at(keys_of(model.centers))
        inputs = self.job.inputs
        return self.job.siting.others(model, Others.of_rows(inputs.table, self.described, rows, inputs.columns.weight))

    def _id_name_of_today(self) -> str | None:
        return None if self.job.siting.today is None else self.job.siting.today.id_name

    def _frame(
        self, first: dict, model: Model, points: np.ndarray, ids: list, last: dict, id_name: str | None = None
    ) -> pd.DataFrame:
        id_name = self.job.siting.id_name(self.job.inputs) or id_name
        columns = Columns(model.features if model.has_coordinates else (), id=id_name)
        return places_frame(first, points if model.has_coordinates else points[:, :0], columns, ids, last)

    def _unused_sites(self, found: FitResult | Survey, none: np.ndarray) -> Pins:
        """Return up to `_MOST_SITES` of the listed sites that hold no center, in the plan or today."""
        sites = self.job.siting.sites
        places = None if sites is None else sites.points if found.model.has_coordinates else sites.places
        if sites is None or places is None:
            return Pins(none, [])
        used = [found.model.centers, *([found.comparison.today.model.centers] if found.comparison else [])]
        rows = np.flatnonzero(~np.isin(keys_of(sites.points), keys_of(np.vstack(used))))
        rows = rows[:: len(rows) // _MOST_SITES + 1]
        ids = [None] * len(rows) if sites.ids is None else sites.ids.take(rows).to_pylist()
        return Pins(places[rows], ids if sites.others is None else sites.others.take(rows).labels(ids))
