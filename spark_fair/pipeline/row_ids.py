"""Which rows lie at given points: their ids and, in a table that has an order, their positions."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.errors import InputError
from spark_fair.kernels.pairs import nearest_open
from spark_fair.pipeline.nearest_center import keys_of
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.decoding import MatrixDecoder
from spark_fair.tables.values import ids
from spark_fair.tables.values.decoding import Decoder, Numbers
from spark_fair.tables.values.tally import examples


class Row(NamedTuple):
    """Of several rows at one point the least names it: one with an id, the heaviest, the first id, the first row."""

    lacks_id: bool
    lightness: float
    id: str
    position: int
    place: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Names:
    """The best row for each key, among `count` rows. Positions are right if the parts are added in order."""

    count: int = 0
    rows: dict[int, Row] = field(default_factory=dict)

    def __add__(self, other: "Names") -> "Names":
        later = {key: row._replace(position=row.position + self.count) for key, row in other.rows.items()}
        return Names(
            self.count + other.count, self.rows | {key: min(row, self.rows.get(key, row)) for key, row in later.items()}
        )

    def at(self, keys: np.ndarray) -> list[Row | None]:
        return [self.rows.get(key) for key in keys.tolist()]

    def ids(self, keys: np.ndarray) -> list[str | None]:
        return [None if row is None or row.lacks_id else row.id for row in self.at(keys)]


@dataclass(frozen=True, eq=False)
class Namer:
    """`wanted` keys are sorted. The id, if there is one, is the last column of a batch.

    Under a table of distances, a row lies at a site if it has that site's id and no site is nearer.
    """

    decoder: Decoder
    wanted: np.ndarray

    def __call__(self, batch: pa.RecordBatch, numbers: Numbers | None = None) -> Names:
        numbers = numbers or self.decoder(batch)
        rows, keys = np.flatnonzero(numbers.valid), self._keys(batch, numbers)
        hits = np.flatnonzero(self.wanted[np.searchsorted(self.wanted, keys) % len(self.wanted)] == keys)
        has_id = self.decoder.columns.id is not None
        text = ids.as_text(batch.columns[-1].take(rows[hits])) if has_id else pa.nulls(len(hits), pa.string())
        lightness = np.full(len(hits), -1.0) if numbers.weights is None else -numbers.weights[hits]
        found = pa.table([text.is_null(), lightness, text.fill_null(""), rows[hits]], names=Row._fields[:-1])
        order = pc.sort_indices(found, [(name, "ascending") for name in found.column_names]).to_numpy()
        best = order[np.unique(keys[hits][order], return_index=True)[1]]
        places = np.empty((len(best), 0)) if numbers.matrix is None else numbers.matrix.places[hits[best]]
        listed = zip(keys[hits][best].tolist(), found.take(best).to_pylist(), places.tolist(), strict=True)
        return Names(len(batch), {key: Row(**row, place=tuple(place)) for key, row, place in listed})

    def _keys(self, batch: pa.RecordBatch, numbers: Numbers) -> np.ndarray:
        if not isinstance(self.decoder, MatrixDecoder) or numbers.matrix is None:
            return keys_of(numbers.points)
        if self.decoder.id_name is None:
            return np.zeros(len(numbers.points), np.uint64)
        text, pairs, sites = (
            ids.as_text(batch.columns[-1]).filter(numbers.valid),
            numbers.matrix.pairs,
            self.decoder.sites,
        )
        own, least = (
            ids.places_of(text, sites, as_numbers=self.decoder.as_numbers),
            nearest_open(pairs, np.zeros(len(sites), np.int64))[1],
        )
        counts = np.diff(pairs.starts)
        is_own = (pairs.sites == np.repeat(own, counts)) & (pairs.lengths == np.repeat(least, counts))
        return keys_of(np.where(np.diff(np.append(0, np.cumsum(is_own))[pairs.starts]), own, -1)[:, None])


def name_rows(table: Table, columns: Columns, model: Model, points: np.ndarray) -> Names:
    """One pass. `points` are like the centers of `model`."""
    namer = Namer(table.decoder(columns, model.geometry.metric), np.unique(keys_of(points)))
    return table.fold(columns, namer, Names.__add__, Names(), [] if columns.id is None else [columns.id])


def points_named(table: Table, columns: Columns, metric: str, text: pa.Array, as_numbers: bool) -> np.ndarray:
    """One pass for the coordinates of the rows with these ids."""
    decoder, name = table.decoder(columns, metric), str(columns.id)
    as_numbers = as_numbers or table.stores_numbers(name)

    def find(batch: pa.RecordBatch) -> np.ndarray:
        numbers = decoder(batch)
        rows = ids.places_of(ids.as_text(batch.columns[-1]).filter(numbers.valid), text, as_numbers=as_numbers)
        return np.column_stack([rows, numbers.points])[rows >= 0]

    def merge(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Two places for one id are enough to refuse it."""
        found = np.unique(np.vstack([part for part in (left, right) if len(part)] or [left]), axis=0)
        return found[np.arange(len(found)) < np.searchsorted(found[:, 0], found[:, 0]) + 2]

    found = table.fold(columns, find, merge, np.empty((0, 1)), [name])
    return single_points(text, found[:, 0].astype(np.int64), found[:, 1:], "usable row")


def single_points(text: pa.Array, owners: np.ndarray, points: np.ndarray, what: str) -> np.ndarray:
    """The point of each id in `text`. `owners` says whose each of `points` is."""
    firsts = pc.index_in(text, text).to_numpy()
    counts = np.bincount(owners, minlength=len(text))[firsts]
    for is_bad, fault in ((counts == 0, f"no {what}"), (counts > 1, f"more than one {what}")):
        if is_bad.any():
            raise InputError(
                f"{is_bad.sum():,} of the {len(text):,} match {fault}, such as {examples(text.filter(is_bad))}."
            )
    order = np.argsort(owners)
    return points[order[np.searchsorted(owners, firsts, sorter=order)]]
