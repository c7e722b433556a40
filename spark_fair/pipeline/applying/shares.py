"""The share of the weight that has a center nearby, in all and by group. Outliers count like everyone else."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.algorithms.passes.shortlist import add_each
from spark_fair.core.limits import edge
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.errors import InputError
from spark_fair.pipeline.applying.nearest_center import Service
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.table import MatrixTable
from spark_fair.tables.values import ids
from spark_fair.tables.values.tally import Tally

MAX_GROUPS = 10_000

_REACHED = "reached_weight"  # A mean leaves out the rows that reach no site, and a share does not.
_RADII = {"within_1": 1.0, "within_1.5": 1.5, "within_2": 2.0}
_ROUNDING = 1e-12  # a center often lies exactly one fair radius away


@dataclass(frozen=True, eq=False)
class Shares:
    """Shares of the weight near a center: `within` by a number of fair radii, and `within_distance` by a distance."""

    mean_distance: float
    within: dict[float, float]
    within_distance: dict[float, float]
    groups: pd.DataFrame | None


def column_for(limit: float) -> str:
    return f"within_distance_{limit:.15g}"


def total(
    table: Table,
    model: Model,
    columns: Columns,
    seen: tuple[int, int],
    limits: Sequence[float],
    group: str | None,
    ratio_column: str | None = None,
) -> Shares:
    """Total the shares in one pass, and refuse rows that are not those read earlier.

    `seen` is the count and fingerprint of those. Only a table from `rated` has a `ratio_column`.
    """
    totaller = _Totaller(Service.of(with_everyone(table), model, columns), limits, group, ratio_column is not None)
    extra = [name for name in (ratio_column, group) if name is not None]
    tally, sums = table.fold(columns, totaller, totaller.merge, (Tally(), None), extra)
    tally.check_same(seen)
    assert sums is not None
    whole = sums.sum() / sums["weight"].sum()
    return Shares(
        float(sums["mean_distance"].sum() / sums[_REACHED].sum()),
        {radii: float(whole[name]) for name, radii in _RADII.items() if name in whole},
        {limit: float(whole[column_for(limit)]) for limit in limits},
        None if group is None else _group_table(sums),
    )


def shares_of(
    table: Table, models: Sequence[Model], columns: Columns, seen: tuple[int, int], limits: Sequence[float]
) -> np.ndarray:
    """Total the share within each limit for many models, in one pass. The result has shape (models, limits)."""
    services = [Service.of(with_everyone(table), model, columns) for model in models]
    ends = np.array([*map(edge, limits), np.inf])

    def held(batch: pa.RecordBatch) -> tuple[Tally, np.ndarray]:
        numbers = services[0].decoder(batch)
        served = (service(numbers) for service in services)
        return numbers.tally, np.array(
            [np.bincount(np.searchsorted(ends, each.distance), each.weight, len(ends)) for each in served]
        )

    tally, weights = table.fold(columns, held, add_each, (Tally(), np.zeros((len(models), len(ends)))))
    tally.check_same(seen)
    sums = np.cumsum(weights, axis=1)
    return sums[:, :-1] / sums[:, -1:]


def with_everyone(table: Table) -> Table:
    """Return the table in which the rows that reach no site count too, even if the fit has dropped them."""
    return table.sparing_siteless() if isinstance(table, MatrixTable) else table


_Part = tuple[Tally, pd.DataFrame | None]


@dataclass(frozen=True, eq=False)
class _Totaller:
    """Sums and maxima of a batch, by the text of each group. Means and shares are not yet divided by the weight."""

    service: Service
    limits: Sequence[float]
    group: str | None
    has_ratio: bool

    def __call__(self, batch: pa.RecordBatch) -> _Part:
        numbers = self.service.decoder(batch)
        if not len(numbers.points):
            return numbers.tally, None
        weight, _, distance, _ = self.service(numbers)
        rows = np.flatnonzero(numbers.valid)
        has_trip = weight > 0 if numbers.is_siteless is None else (weight > 0) & ~numbers.is_siteless
        each = {
            "rows": 1,
            "weight": weight,
            _REACHED: np.where(has_trip, weight, 0.0),
            "mean_distance": weight * np.where(has_trip, distance, 0.0),
            "max_distance": np.where(has_trip, distance, np.nan),
        }
        if self.has_ratio:
            ratio = batch.columns[-1 if self.group is None else -2].take(rows).to_numpy(zero_copy_only=False)
            ratio = np.where(has_trip, ratio, np.nan)
            each["max_ratio"] = ratio
            each |= {name: weight * (ratio <= radii * (1 + _ROUNDING)) for name, radii in _RADII.items()}
        each |= {column_for(limit): weight * (distance <= edge(limit)) for limit in self.limits}
        return numbers.tally, by_group(pd.DataFrame(each, index=groups_in(batch, rows, self.group)), self.group)

    def merge(self, left: _Part, right: _Part) -> _Part:
        parts = [sums for sums in (left[1], right[1]) if sums is not None]
        return left[0] + right[0], by_group(pd.concat(parts), self.group) if parts else None


def groups_in(batch: pa.RecordBatch, rows: np.ndarray, group: str | None) -> pd.CategoricalIndex:
    """Return the group of each of `rows` as text, from the batch's last column. Without one, all rows are one group."""
    if group is None:
        return pd.CategoricalIndex(pd.Categorical.from_codes(np.zeros(len(rows), np.int8), [""]))
    return pd.CategoricalIndex(ids.as_text(batch.columns[-1].take(rows)).fill_null("").dictionary_encode().to_pandas())


def by_group(frame: pd.DataFrame, group: str | None) -> pd.DataFrame:
    """Combine the lines of each group: by their maximum in the columns called max_..., and otherwise by their sum."""
    grouped = frame.groupby(level=0, sort=False, observed=True)
    if grouped.ngroups > MAX_GROUPS:
        raise InputError(
            f"The group column {group!r} has more than {MAX_GROUPS:,} values. "
            "Name a coarser one, or group the assignments yourself."
        )
    highest = [name for name in frame if name.startswith("max_")]
    summed = [name for name in frame if name not in highest]
    return pd.concat([grouped[summed].sum(), grouped[highest].max()], axis=1)[frame.columns]


def _group_table(sums: pd.DataFrame) -> pd.DataFrame:
    """Turn the sums into the table of groups, the worst served first. A group of no weight has no other figures."""
    table = sums.reset_index(drop=True)
    shares = [name for name in sums if name.startswith("within")]
    table[shares] = table[shares].div(table["weight"], axis=0)
    table["mean_distance"] /= table.pop(_REACHED)
    table.insert(0, "group", pd.Series([name or None for name in sums.index], dtype=object))
    keys = {
        **dict.fromkeys(shares[:1], True),
        "max_ratio" if "max_ratio" in table else "max_distance": False,
        "group": True,
    }
    return table.sort_values(list(keys), ascending=list(keys.values()), ignore_index=True)
