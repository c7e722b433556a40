"""Means, and the share of the weight that has a center nearby, in all and by group. Outliers count like the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.values import ids
from spark_fair.results.service import Trips
from spark_fair.settings import edge

MAX_GROUPS = 10_000
REACHED = "reached_weight"  # A mean leaves out the rows that reach no site, and a share does not.
_SQUARES = "mean_square"
_RADII = {"within_1": 1.0, "within_1.5": 1.5, "within_2": 2.0}
_MEAN_DIGITS = 10  # Engines add in other orders, and a mean in a table would differ in its later digits.
_ROUNDING = 1e-12  # A center often lies exactly one fair radius away.


@dataclass(frozen=True, eq=False)
class Shares:
    """Shares of the weight near a center: `within` by a number of fair radii, and `within_distance` by a distance."""

    mean_distance: float
    mean_square: float
    within: dict[float, float]
    within_distance: dict[float, float]
    groups: pd.DataFrame | None


def column_for(limit: float) -> str:
    """Name the column that holds the share within a distance."""
    return f"within_distance_{limit:.15g}"


def rounded_means(totals: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """Divide weighted totals by their weights, to the digits on which all engines agree. No weight gives NaN."""
    with np.errstate(invalid="ignore"):
        return np.array([float(f"{each:.{_MEAN_DIGITS}g}") for each in totals / weights])


def labels_of(column: pa.Array | None, rows: np.ndarray) -> pd.CategoricalIndex:
    """Return the group of each of `rows` as text. Without a column, all rows are one group."""
    if column is None:
        return pd.CategoricalIndex(pd.Categorical.from_codes(np.zeros(len(rows), np.int8), [""]))
    return pd.CategoricalIndex(ids.as_text(column.take(rows)).fill_null("").dictionary_encode().to_pandas())


def terms(trips: Trips, limits: Sequence[float], ratio: np.ndarray | None = None) -> dict[str, Any]:
    """Return what each row adds to the figures of its group."""
    weight = trips.weight
    length = np.where(trips.has_trip, trips.distance, 0.0)
    each = {
        "rows": 1,
        "weight": weight,
        REACHED: np.where(trips.has_trip, weight, 0.0),
        _SQUARES: weight * length**2,
        "mean_distance": weight * length,
        "max_distance": np.where(trips.has_trip, length, np.nan),
    }
    if ratio is not None:
        ratio = np.where(trips.has_trip, ratio, np.nan)
        each["max_ratio"] = ratio
        each |= {name: weight * (ratio <= radii * (1 + _ROUNDING)) for name, radii in _RADII.items()}
    return each | {column_for(limit): weight * (trips.distance <= edge(limit)) for limit in limits}


@dataclass(frozen=True, eq=False)
class Sums:
    """A line of `totals` for each value of the column `group`: the maximum under max_..., and otherwise the sum."""

    totals: pd.DataFrame
    group: str | None

    @staticmethod
    def of(each: Mapping[str, Any], labels: pd.CategoricalIndex, group: str | None) -> "Sums":
        """Total the terms of some rows by their labels."""
        return Sums._combined(pd.DataFrame(each, index=labels), group)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums._combined(pd.concat([self.totals, other.totals]), self.group)

    @staticmethod
    def _combined(lines: pd.DataFrame, group: str | None) -> "Sums":
        grouped = lines.groupby(level=0, sort=False, observed=True)
        if grouped.ngroups > MAX_GROUPS:
            raise InputError(
                f"The group column {group!r} has more than {MAX_GROUPS:,} values. "
                "Name a coarser one, or group the assignments yourself."
            )
        highest = [name for name in lines if name.startswith("max_")]
        summed = [name for name in lines if name not in highest]
        return Sums(pd.concat([grouped[summed].sum(), grouped[highest].max()], axis=1)[lines.columns], group)

    def by_group(self) -> pd.DataFrame:
        """Turn the sums into means and shares. A group of no weight has none."""
        table = self.totals.drop(columns=_SQUARES).set_axis(list(self.totals.index))
        shares = [name for name in table if name.startswith("within")]
        table[shares] = table[shares].div(table["weight"], axis=0)
        table["mean_distance"] /= table.pop(REACHED)
        return table

    def as_shares(self, limits: Sequence[float]) -> Shares:
        """Return the figures of all rows, and the table of groups with the worst served first."""
        whole = self.totals.sum()
        return Shares(
            mean_distance=float(whole["mean_distance"] / whole[REACHED]),
            mean_square=float(whole[_SQUARES] / whole[REACHED]),
            within={radii: float(whole[name] / whole["weight"]) for name, radii in _RADII.items() if name in whole},
            within_distance={limit: float(whole[column_for(limit)] / whole["weight"]) for limit in limits},
            groups=None if self.group is None else self._worst_first(),
        )

    def _worst_first(self) -> pd.DataFrame:
        table = self.by_group().reset_index(drop=True)
        table.insert(0, "group", pd.Series([name or None for name in self.totals.index], dtype=object))
        first_share = [name for name in table if name.startswith("within")][:1]
        worst = "max_ratio" if "max_ratio" in table else "max_distance"
        keys = {**dict.fromkeys(first_share, True), worst: False, "group": True}
        return table.sort_values(list(keys), ascending=list(keys.values()), ignore_index=True)
