"""Which rows lie at given points: their ids and, in a table that has an order, their positions."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.inputs.places.lists import as_written
from spark_fair.inputs.values import ids
from spark_fair.inputs.values.decoding import Numbers
from spark_fair.results.service import Service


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
        keys = self.service.site_keys(batch, numbers)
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
