"""Who gains and who loses if a plan takes the place of today's centers. Outliers count like everyone else."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.algorithms.passes.shortlist import add_each
from spark_fair.core.limits import edge
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.pipeline.applying.nearest_center import Served, Service, keys_of
from spark_fair.pipeline.applying.shares import by_group, column_for, groups_in, with_everyone
from spark_fair.pipeline.results import Baseline, Comparison
from spark_fair.tables.frames.table import Table
from spark_fair.tables.values import ids
from spark_fair.tables.values.decoding import Numbers
from spark_fair.tables.values.tally import Tally

_LISTED_LOSERS = 10
_BEFORE = "_before"


class Today(NamedTuple):
    """Today's distinct `centers`, as a `Model` holds them, and the distances and the group column to report on."""

    centers: np.ndarray
    limits: Sequence[float] = ()
    group: str | None = None


def compare(
    table: Table, columns: Columns, today: Today, plans: Sequence[tuple[Model, Baseline]], seen: tuple[int, int]
) -> list[Comparison]:
    """Set each plan against today's centers, in one pass over the rows `seen` earlier."""
    everyone = with_everyone(table)
    before = Service.of(everyone, plans[0][1].model, columns)
    comparer = _Comparer(before, [Service.of(everyone, model, columns) for model, _ in plans], today, columns.id)
    zeros = (_Sums.zero(today, len(model.centers)) for model, _ in plans)
    extra = [name for name in (columns.id, today.group) if name is not None]
    zero: tuple[Any, ...] = (Tally(), *zeros)
    tally, *sums = table.fold(columns, comparer, add_each, zero, extra)
    tally.check_same(seen)
    return [_comparison(each, model, baseline, today) for each, (model, baseline) in zip(sums, plans, strict=True)]


@dataclass(frozen=True, eq=False)
class _Sums:
    """What some rows add to the comparison with one plan. `groups` is not yet divided by the weights."""

    group: str | None
    groups: pd.DataFrame | None
    weights_before: np.ndarray
    weights_after: np.ndarray
    losers: list[dict[str, Any]]

    @staticmethod
    def zero(today: Today, center_count: int) -> "_Sums":
        return _Sums(today.group, None, np.zeros(len(today.centers)), np.zeros(center_count), [])

    def __add__(self, other: "_Sums") -> "_Sums":
        parts = [groups for groups in (self.groups, other.groups) if groups is not None]
        return _Sums(
            self.group,
            by_group(pd.concat(parts), self.group) if parts else None,
            self.weights_before + other.weights_before,
            self.weights_after + other.weights_after,
            sorted(self.losers + other.losers, key=_greatest_loss_first)[:_LISTED_LOSERS],
        )


@dataclass(frozen=True, eq=False)
class _Comparer:
    """Gives the tally of a batch and its sums for each plan. The batch ends in any id and any group."""

    before: Service
    plans: list[Service]
    today: Today
    id_name: str | None

    def __call__(self, batch: pa.RecordBatch) -> tuple:
        numbers = self.before.decoder(batch)
        if not len(numbers.points):
            return numbers.tally, *(_Sums.zero(self.today, len(plan.model.centers)) for plan in self.plans)
        before = self.before(numbers)
        return numbers.tally, *(self._sums(batch, numbers, before, plan) for plan in self.plans)

    def _sums(self, batch: pa.RecordBatch, numbers: Numbers, before: Served, plan: Service) -> _Sums:
        after = plan(numbers)
        weight = before.weight
        is_worse = (after.distance > before.distance) & (weight > 0)
        increase = np.subtract(after.distance, before.distance, out=np.zeros(len(weight)), where=is_worse)
        # Both means are over the same rows: those that reach a site of the plan.
        has_trip = weight > 0 if numbers.is_siteless is None else (weight > 0) & ~numbers.is_siteless
        each = {
            "weight": weight,
            "reached_weight": np.where(has_trip, weight, 0.0),
            "mean_distance" + _BEFORE: weight * np.where(has_trip, before.distance, 0.0),
            "max_distance" + _BEFORE: np.where(has_trip, before.distance, np.nan),
            **{column_for(limit) + _BEFORE: weight * (before.distance <= edge(limit)) for limit in self.today.limits},
            "better_weight": weight * (after.distance < before.distance),
            "worse_weight": weight * is_worse,
            "max_increase": increase,
        }
        group = self.today.group
        groups = by_group(pd.DataFrame(each, index=groups_in(batch, np.flatnonzero(numbers.valid), group)), group)
        return _Sums(
            group,
            groups,
            np.bincount(before.cluster + 1, weight, len(self.today.centers) + 1)[1:],
            np.bincount(after.cluster + 1, weight, len(plan.model.centers) + 1)[1:],
            self._losers(batch, numbers, before, after, increase),
        )

    def _losers(
        self, batch: pa.RecordBatch, numbers: Numbers, before: Served, after: Served, increase: np.ndarray
    ) -> list[dict[str, Any]]:
        rows = np.flatnonzero(increase)
        names = pa.nulls(len(rows), pa.string())
        if self.id_name is not None:
            column = batch.columns[-1 if self.today.group is None else -2]
            names = ids.as_text(column.take(np.flatnonzero(numbers.valid)[rows]))
        places = self.before.places(numbers)
        by_name = pc.rank(names.fill_null(""), tiebreaker="dense").to_numpy()
        first = np.lexsort([*places[rows].T[::-1], by_name, -before.weight[rows], -increase[rows]])[:_LISTED_LOSERS]
        return [
            {
                "id": name,
                "point": places[row].tolist(),
                "weight": float(before.weight[row]),
                "cluster": int(after.cluster[row]),
                "distance": float(after.distance[row]),
                "distance_before": float(before.distance[row]),
            }
            for row, name in zip(rows[first], names.take(first).to_pylist(), strict=True)
        ]


def _greatest_loss_first(row: dict[str, Any]) -> tuple:
    return row["distance_before"] - row["distance"], -row["weight"], row["id"] or "", row["point"]


def _comparison(sums: _Sums, model: Model, baseline: Baseline, today: Today) -> Comparison:
    assert sums.groups is not None
    whole = sums.groups.sum()
    mean = float(whole["mean_distance" + _BEFORE] / whole["reached_weight"])
    # An audit may list a place twice, and then the lower cluster serves its rows.
    cluster_at = {key: cluster for cluster, key in reversed(list(enumerate(keys_of(model.centers).tolist())))}
    return Comparison(
        cost=baseline.cost,
        mean_distance=mean if mean < np.inf else None,
        fairness=baseline.fairness,
        within_distance={limit: float(whole[column_for(limit) + _BEFORE] / whole["weight"]) for limit in today.limits},
        better_weight=float(whole["better_weight"]),
        worse_weight=float(whole["worse_weight"]),
        largest_increase=float(sums.groups["max_increase"].max()),
        total_weight=float(whole["weight"]),
        today=baseline,
        clusters=np.array([cluster_at.get(key, -1) for key in keys_of(today.centers).tolist()]),
        weights_before=sums.weights_before,
        weights_after=sums.weights_after,
        losers=sums.losers,
        groups=None if today.group is None else _group_table(sums.groups),
    )


def _group_table(sums: pd.DataFrame) -> pd.DataFrame:
    """Turn the sums into means and shares. The index is the text of each group."""
    table = sums.rename(columns={"max_increase": "largest_increase"}).set_axis(list(sums.index))
    shares = [name for name in table if name.startswith("within")]
    table[shares] = table[shares].div(table.pop("weight"), axis=0)
    table["mean_distance" + _BEFORE] /= table.pop("reached_weight")
    return table


def with_comparison(groups: pd.DataFrame | None, comparison: Comparison | None) -> pd.DataFrame | None:
    """Add today's figures to the table of groups, if there are both."""
    if groups is None or comparison is None or comparison.groups is None:
        return groups
    added = comparison.groups.reindex(groups["group"].fillna("").tolist())
    return pd.concat([groups, added.reset_index(drop=True)], axis=1)
