"""Finding the rows at given points, and naming centers by those and by the lists: in tables, and for a report."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.assignment import keys_of
from spark_fair.inputs.job import Job
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.places.lists import Others, as_written
from spark_fair.inputs.places.row_sites import site_keys
from spark_fair.inputs.roads.road_table import RoadTable
from spark_fair.inputs.values import ids
from spark_fair.inputs.values.decoding import Numbers
from spark_fair.model import Model
from spark_fair.report.scene import CLOSED, KEPT, OPENED, Pins, Scene, Today
from spark_fair.results.result import IF_LOST, OF_LOADS, Backup, Center, Comparison, IdColumn, Result
from spark_fair.results.service import Service
from spark_fair.settings import Columns
from spark_fair.storage.centers_file import free_name, places_frame, with_further_columns

_MOST_SITES = 5000  # More unused sites would hide the rows on a map.


class Row(NamedTuple):
    """A row that may lend its id to a point, with the `place` at which to draw it, and `others` values as text.

    Of several, the least wins: one with an id, then the heaviest, then the first id, then the first row.
    """

    lacks_id: bool
    lightness: float
    id: str
    position: int
    place: tuple[float, ...]
    others: tuple[str | None, ...] = ()


@dataclass(frozen=True, eq=False)
class Names:
    """The best row for each key, among `count` rows. Positions are right if the parts are added in order."""

    count: int = 0
    rows: dict[int, Row] = field(default_factory=dict)

    def __add__(self, other: "Names") -> "Names":
        later = {key: row._replace(position=row.position + self.count) for key, row in other.rows.items()}
        best = {key: min(row, self.rows.get(key, row), key=lambda each: each[:4]) for key, row in later.items()}
        return Names(self.count + other.count, self.rows | best)

    def at(self, keys: np.ndarray) -> list[Row | None]:
        return [self.rows.get(key) for key in keys.tolist()]

    def ids(self, keys: np.ndarray) -> list[str | None]:
        return [None if row is None or row.lacks_id else row.id for row in self.at(keys)]


@dataclass(frozen=True, eq=False)
class Namer:
    """Finds the rows of a batch that lie at the `wanted` keys, which are sorted.

    The batch ends in `other_count` further columns and then the id, if there is one. Only the rows at the `described`
    keys bring their values of those columns.
    """

    service: Service
    wanted: np.ndarray
    other_count: int = 0
    described: np.ndarray | None = None

    def __call__(self, batch: pa.RecordBatch, numbers: Numbers) -> Names:
        keys = site_keys(self.service.decoder, batch, numbers)
        hits = np.flatnonzero(self.wanted[np.searchsorted(self.wanted, keys) % len(self.wanted)] == keys)
        positions = np.flatnonzero(numbers.valid)[hits]
        has_id = self.service.decoder.columns.id is not None
        text = ids.as_text(batch.columns[-1].take(positions)) if has_id else pa.nulls(len(hits), pa.string())
        lightness = np.full(len(hits), -1.0) if numbers.weights is None else -numbers.weights[hits]

        found = pa.table([text.is_null(), lightness, text.fill_null(""), positions], names=Row._fields[:4])
        order = pc.sort_indices(found, [(name, "ascending") for name in found.column_names]).to_numpy()
        best = order[np.unique(keys[hits][order], return_index=True)[1]]
        places = self.service.places(numbers)[hits[best], :2]
        listed = zip(keys[hits][best].tolist(), found.take(best).to_pylist(), places.tolist(), strict=True)
        rows = {key: Row(**row, place=tuple(place)) for key, row, place in listed}
        if self.other_count and self.described is not None:
            best = best[np.isin(keys[hits][best], self.described)]
            end = batch.num_columns - has_id
            others = (
                as_written(column.take(positions[best])) for column in batch.columns[end - self.other_count : end]
            )
            for key, *values in zip(keys[hits][best].tolist(), *(each.to_pylist() for each in others), strict=True):
                rows[key] = rows[key]._replace(others=tuple(values))
        return Names(len(batch), rows)


@dataclass(frozen=True, eq=False)
class Naming:
    """Names places by the job's lists, and by the rows that a pass has `found` there with their `described` columns."""

    job: Job
    found: Names
    described: Sequence[str] = ()

    def ids(self, model: Model) -> list[str | None]:
        """Give each center the id in the lists, or else in the table of distances, or else that of the row there.

        Where the table stores numbers, the row has the spelling that the user knows.
        """
        table = self.job.inputs.table
        named = self.found.ids(keys_of(model.centers))
        if isinstance(table, MatrixTable):
            spellings = named if table.sites_are_numbers else [None] * len(named)
            named = [row or site for row, site in zip(spellings, model.site_ids or (), strict=True)]
        for listed in self.job.siting.lists:
            if listed.ids is not None:
                rows = listed.rows_at(model.centers)
                own = listed.ids.take(pa.array(rows, mask=rows < 0)).to_pylist()
                named = [other if first is None else first for first, other in zip(own, named, strict=True)]
        return named

    def places(self, model: Model) -> np.ndarray:
        """Return where to draw the centers, with NaN for any that cannot be placed."""
        if model.has_coordinates:
            return model.centers
        if isinstance(table := self.job.inputs.table, RoadTable):
            return table.places_of(model.centers)
        rows_there = self.found.at(keys_of(model.centers))
        centers = np.array([row.place if row and row.place else (np.nan, np.nan) for row in rows_there])
        for listed in self.job.siting.lists:
            if listed.places is not None:
                rows = listed.rows_at(model.centers)
                centers[rows >= 0] = listed.places[rows[rows >= 0]]
        return centers

    def pins(self, model: Model) -> Pins:
        """Return where to draw the centers of a model, and what to call them."""
        return Pins(
            self.places(model),
            self._others(model).labels(self.ids(model), self.job.request.group),
        )

    def centers(
        self, model: Model, fixed: Sequence[int], totals: dict[str, np.ndarray], kept: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Lay out `centers.csv`, with the clusters' `totals` and those further columns that are `kept`, or all."""
        clusters = np.arange(len(model.centers))
        last = {f"cluster_{name}": totals[name] for name in ("rows", "weight", "radius") if name in totals}
        last |= {name: np.where(totals[name] < np.inf, totals[name], np.nan) for name in OF_LOADS if name in totals}
        frame = self._frame({"cluster": clusters}, model, model.centers, self.ids(model), last)
        ours = {"fixed": np.isin(clusters, fixed)}
        if "mean_distance" in totals:
            ours["cluster_mean_distance"] = totals["mean_distance"]
        ours |= {name: totals[name] for name in IF_LOST if name in totals}
        others = self._others(model)
        present = {*self._features(model), self.job.siting.id_name(self.job.inputs)}
        limits = zip(OF_LOADS[1:], self.job.settings.limit_columns, strict=True)
        repeated = {name for name, column in limits if name in last and column and column.lower() == name}
        present |= {name for name in others.texts if name.lower() in repeated}
        folded = None if kept is None else set(map(str.lower, kept))
        wanted = [name for name in others.texts if name not in present and (folded is None or name.lower() in folded)]
        return with_further_columns(frame, ours, others.frame(wanted))

    def id_columns(self, model: Model, comparison: Comparison | None) -> list[IdColumn]:
        """List the columns that name a row's center in the plan and today. A center without an id goes by its name."""
        job = self.job
        models = {"center_id": model, **({"center_id_before": comparison.today.model} if comparison else {})}
        taken = [*job.inputs.table.columns, *job.new_columns.values()]
        columns = []
        for heading, each in models.items():
            ids = [own or name for own, name in zip(self.ids(each), self.pins(each).names, strict=True)]
            if any(ids):
                columns.append(IdColumn(free_name(heading, taken), each, ids))
        return columns

    def backup(self, model: Model, backup: Backup, weights: np.ndarray) -> Backup:
        """Name the center whose loss hurts most. `weights` holds what each center serves."""
        return replace(backup, worst=self._listed(model, weights)[backup.worst_cluster])

    def comparison(self, model: Model, comparison: Comparison) -> Comparison:
        """Name the centers that the plan keeps, opens and closes."""
        kept = set(comparison.clusters.tolist())
        today = zip(self._listed(comparison.today.model, comparison.weights_before), comparison.clusters, strict=True)
        return replace(
            comparison,
            changes=self._changes(model, comparison),
            opened_centers=[each for each in self._listed(model, comparison.weights_after) if each.cluster not in kept],
            closed_centers=[each._replace(cluster=None) for each, cluster in today if cluster < 0],
        )

    def _listed(self, model: Model, weights: np.ndarray) -> list[Center]:
        pins = self.pins(model)
        points: list[list[float]] = [
            place.tolist() if len(place) == 2 and np.isfinite(place).all() else [] for place in pins.places
        ]
        return list(map(Center, range(len(points)), pins.names, points, weights.tolist()))

    def _changes(self, model: Model, comparison: Comparison) -> pd.DataFrame:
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
        found: Result,
        totals: dict[str, np.ndarray],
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
            today = today._replace(loads=found.loads_before.by_cluster) if found.loads_before else today
        return Scene(
            model=model,
            sample=found.sample,
            worst=found.worst,
            farthest=found.farthest,
            mapped=found.mapped,
            row_names=row_names,
            centers=centers,
            totals=totals,
            fixed_clusters=found.fixed_clusters,
            sites=self._unused_sites(found, centers.places[:0]),
            outlier_places=centers.places[:0] if outlier_places is None else outlier_places,
            groups=found.groups,
            today=today,
            is_diverted=found.mapped_is_diverted,
        )

    def _others(self, model: Model) -> Others:
        """Give each center the further columns of its entry in the lists, or else those of the row that lies there."""
        rows = self.found.at(keys_of(model.centers))
        weight = self.job.inputs.columns.weight
        lines = [row.others if row and row.others else [None] * len(self.described) for row in rows]
        texts = pd.DataFrame(lines, columns=list(self.described), dtype=object)
        if weight in self.described:  # which is written as the number that was read
            texts[weight] = [row and np.format_float_positional(abs(row.lightness), trim="-") for row in rows]
        stores_numbers = self.job.inputs.table.stores_numbers
        found = Others(texts, frozenset(name for name in self.described if name == weight or stores_numbers(name)))
        for listed in self.job.siting.lists:
            if listed.others is not None:
                found = listed.others.take(listed.rows_at(model.centers)).filled_from(found)
        return found

    def _id_name_of_today(self) -> str | None:
        return None if self.job.siting.today is None else self.job.siting.today.id_name

    def _frame(
        self, first: dict, model: Model, points: np.ndarray, ids: list, last: dict, id_name: str | None = None
    ) -> pd.DataFrame:
        id_name = self.job.siting.id_name(self.job.inputs) or id_name
        if isinstance(table := self.job.inputs.table, RoadTable):
            points = table.places_of(points)
        elif not model.has_coordinates:
            return places_frame(first, points[:, :0], Columns((), id=id_name), ids, last)
        return places_frame(first, points, Columns(self._features(model), id=id_name), ids, last)

    def _features(self, model: Model) -> tuple[str, ...]:
        table = self.job.inputs.table
        return table.matrix.located.columns.features if isinstance(table, RoadTable) else model.features

    def _unused_sites(self, found: Result, none: np.ndarray) -> Pins:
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
