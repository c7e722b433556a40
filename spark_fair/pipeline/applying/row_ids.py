"""Which rows lie at given points: their ids and, in a table that has an order, their positions."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.algorithms.passes.shortlist import add_each
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.errors import InputError
from spark_fair.pipeline.applying.nearest_center import Service, keys_of
from spark_fair.tables.frames.table import Table
from spark_fair.tables.values import ids
from spark_fair.tables.values.decoding import Numbers, is_text, plain
from spark_fair.tables.values.tally import Tally, examples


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


def as_written(column: pa.Array) -> pa.Array:
    """Turn a column into text: unchanged if it is text, and otherwise as ids are spelled on every engine."""
    column = plain(column)
    return column.cast(pa.string()) if is_text(column) else ids.as_text(column)


def name_rows(table: Table, columns: Columns, model: Model, points: np.ndarray, seen: tuple[int, int]) -> Names:
    """Find the rows at `points`, which are like the centers of `model`, in one pass over the rows `seen` earlier."""
    namer = Namer(Service.of(table, model, columns), np.unique(keys_of(points)))

    def name(batch: pa.RecordBatch) -> tuple[Tally, Names]:
        numbers = namer.service.decoder(batch)
        return numbers.tally, namer(batch, numbers)

    tally, found = table.fold(columns, name, add_each, (Tally(), Names()), [] if columns.id is None else [columns.id])
    tally.check_same(seen)
    return found


def points_named(table: Table, columns: Columns, metric: str, text: pa.Array, as_numbers: bool) -> np.ndarray:
    """Find the coordinates of the rows with the ids in `text`, in one pass."""
    decoder = table.decoder(columns, metric)
    name = str(columns.id)
    as_numbers = as_numbers or table.stores_numbers(name)

    def find(batch: pa.RecordBatch) -> np.ndarray:
        numbers = decoder(batch)
        rows = ids.places_of(ids.as_text(batch.columns[-1]).filter(numbers.valid), text, as_numbers=as_numbers)
        return np.column_stack([rows, numbers.points])[rows >= 0]

    def merge(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Keep at most two places for each id, which is enough to refuse it."""
        found = np.unique(np.vstack([part for part in (left, right) if len(part)] or [left]), axis=0)
        return found[np.arange(len(found)) < np.searchsorted(found[:, 0], found[:, 0]) + 2]

    found = table.fold(columns, find, merge, np.empty((0, 1)), [name])
    return single_points(text, found[:, 0].astype(np.int64), found[:, 1:], "usable row")


def single_points(text: pa.Array, owners: np.ndarray, points: np.ndarray, what: str) -> np.ndarray:
    """Return the one point of each id in `text`, or refuse. `owners` holds the position in `text` of each point."""
    firsts = pc.index_in(text, text).to_numpy()
    counts = np.bincount(owners, minlength=len(text))[firsts]
    for is_bad, fault in ((counts == 0, f"no {what}"), (counts > 1, f"more than one {what}")):
        if is_bad.any():
            raise InputError(
                f"{is_bad.sum():,} of the {len(text):,} match {fault}, such as {examples(text.filter(is_bad))}."
            )
    order = np.argsort(owners)
    return points[order[np.searchsorted(owners, firsts, sorter=order)]]
