"""Who gains and who loses if a plan takes the place of today's centers. Outliers count like everyone else."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.assignment import keys_of
from spark_fair.inputs.values import ids
from spark_fair.model import Model
from spark_fair.results import groups
from spark_fair.results.result import Baseline, Comparison
from spark_fair.results.service import Trips

_LISTED_LOSERS = 10
_GAINS = ("better_weight", "worse_weight", "largest_increase")


class Shown(NamedTuple):
    """What names the valid `rows` of a batch in a list: the batch's column of `ids`, if any, and their `places`."""

    rows: np.ndarray
    ids: pa.Array | None
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class Gains:
    """What some rows add to a comparison: today's `sums` with the gains, and the weight that each center serves."""

    sums: groups.Sums
    weights_before: np.ndarray
    weights_after: np.ndarray
    losers: list[dict[str, Any]]

    @staticmethod
    def of(
        before: Trips,
        after: Trips,
        center_counts: tuple[int, int],
        limits: Sequence[float],
        labels: pd.CategoricalIndex,
        group: str | None,
        shown: Shown,
    ) -> "Gains":
        """Compare the trips of one batch. `center_counts` holds the number of today's centers, and of the plan's."""
        weight = before.weight
        is_worse = (after.distance > before.distance) & (weight > 0)
        increase = np.subtract(after.distance, before.distance, out=np.zeros(len(weight)), where=is_worse)
        terms = groups.terms(before, limits) | {
            "better_weight": weight * (after.distance < before.distance),
            "worse_weight": weight * is_worse,
            "max_increase": increase,
        }
        served = (
            np.bincount(trips.cluster + 1, weight, count + 1)[1:]
            for trips, count in zip((before, after), center_counts, strict=True)
        )
        return Gains(
            groups.Sums.of(terms, labels, group), next(served), next(served), _losers(before, after, increase, shown)
        )

    def __add__(self, other: "Gains") -> "Gains":
        return Gains(
            self.sums + other.sums,
            self.weights_before + other.weights_before,
            self.weights_after + other.weights_after,
            sorted(self.losers + other.losers, key=_greatest_loss_first)[:_LISTED_LOSERS],
        )

    def as_comparison(self, model: Model, today: Baseline, limits: Sequence[float]) -> Comparison:
        """Turn the sums over all rows into the comparison of the plan's `model` with `today`."""
        totals = self.sums.totals
        shares = self.sums.as_shares(limits)
        # An audit may list a place twice, and then the lower cluster serves its rows.
        cluster_at = {key: cluster for cluster, key in reversed(list(enumerate(keys_of(model.centers).tolist())))}
        return Comparison(
            cost=today.cost,
            mean_distance=shares.mean_distance if shares.mean_distance < np.inf else None,
            fairness=today.fairness,
            within_distance=shares.within_distance,
            better_weight=float(totals["better_weight"].sum()),
            worse_weight=float(totals["worse_weight"].sum()),
            largest_increase=float(totals["max_increase"].max()),
            total_weight=float(totals["weight"].sum()),
            today=today,
            clusters=np.array([cluster_at.get(key, -1) for key in keys_of(today.model.centers).tolist()]),
            weights_before=self.weights_before,
            weights_after=self.weights_after,
            losers=self.losers,
            groups=None if self.sums.group is None else self._by_group(),
        )

    def _by_group(self) -> pd.DataFrame:
        """Return the columns that `groups.csv` gains, with the text of each group as the index."""
        table = self.sums.by_group().drop(columns=["rows", "weight"]).rename(columns={"max_increase": _GAINS[-1]})
        return table.rename(columns=lambda name: name if name in _GAINS else f"{name}_before")


def _losers(before: Trips, after: Trips, increase: np.ndarray, shown: Shown) -> list[dict[str, Any]]:
    rows = np.flatnonzero(increase)
    names = pa.nulls(len(rows), pa.string()) if shown.ids is None else ids.as_text(shown.ids.take(shown.rows[rows]))
    by_name = pc.rank(names.fill_null(""), tiebreaker="dense").to_numpy()
    first = np.lexsort([*shown.places[rows].T[::-1], by_name, -before.weight[rows], -increase[rows]])[:_LISTED_LOSERS]
    return [
        {
            "id": name,
            "point": shown.places[row].tolist(),
            "weight": float(before.weight[row]),
            "cluster": int(after.cluster[row]),
            "distance": float(after.distance[row]),
            "distance_before": float(before.distance[row]),
        }
        for row, name in zip(rows[first], names.take(first).to_pylist(), strict=True)
    ]


def _greatest_loss_first(row: dict[str, Any]) -> tuple:
    return row["distance_before"] - row["distance"], -row["weight"], row["id"] or "", row["point"]
