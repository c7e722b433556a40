"""Rows with their trips by road: a table of distances whose rows and sites also have places."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fair.assignment import Assignment, keys_of
from spark_fair.core.geometry import Geometry
from spark_fair.core.spelling import spelled
from spark_fair.core.travel import Travel
from spark_fair.inputs.matrix.matrix_decoder import PAIR, MatrixDecoder
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import ids, vectors
from spark_fair.inputs.values.decoding import Decoder, Numbers
from spark_fair.inputs.values.tally import Tally
from spark_fair.kernels.hashing import row_hashes
from spark_fair.model import Model, Routing, as_points
from spark_fair.settings import Columns

# The columns that routing adds to the rows. A row that was not routed has no trips, and one without an id a number.
TRIPS = "spark_fair_trips"
SNAP = "spark_fair_snap"
NUMBER = "spark_fair_number"
LINES = pa.schema([("from_id", pa.string()), ("to_id", pa.string()), ("travel_time", pa.float64())])
PAIRS_AT_ONCE = 2_000_000  # in one request to OSRM, one task of Spark, or one batch of lines

_SHOWN = 3  # places in a message
_NEARBY_DEGREES = 1.0


@dataclass(frozen=True)
class RoadDecoder(MatrixDecoder):
    """Reads by position: the trips, the amounts, the id, the `places` as `located` reads them, and the km to a road.

    A row is invalid if it has no usable place or lies too far from a road. One without an id is known by its place.
    `site_places`, (sites, 2), are latitudes and longitudes.
    """

    located: Decoder = field(default_factory=lambda: Decoder(Columns(())))
    travel: Travel = field(default_factory=Travel)
    site_places: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    def __call__(self, batch: pa.RecordBatch) -> Numbers:
        first = self._id_at + 1
        located = self.located(batch.select(range(first, first + len(self.places))))
        text = ids.as_text(batch[self._id_at])
        is_far = located.valid & (vectors.lengths(batch[0]) <= 0) & ~ids.is_blank(text)
        is_placed = located.valid & ~is_far
        places = located.points[is_placed[located.valid]].astype(np.float64) + 0.0

        kept = batch.columns[:first] if is_placed.all() else batch.select(range(first)).filter(is_placed).columns
        plain = pa.record_batch([*kept, *places.T], names=[f"c{index}" for index in range(first + 2)])
        numbers = MatrixDecoder.__call__(replace(self, places=self.located.columns.features), plain)
        if self.id_name is None:
            hashes = row_hashes(places[numbers.valid])
            numbers = numbers._replace(points=as_points(hashes))
        valid = is_placed.copy()
        valid[is_placed] = numbers.valid
        unplaced = Tally(int((~located.valid).sum()), located.tally.invalid, located.tally.examples)
        far = self._far(text.filter(is_far), located.points[is_far[located.valid]], self.snaps(batch)[is_far])
        return numbers._replace(valid=valid, tally=numbers.tally + unplaced + far)

    @property
    def scalars(self) -> list[str]:
        return [*self.columns.amounts, *self.angles]

    @property
    def angles(self) -> tuple[str, ...]:
        return self.places if len(self.places) == 2 else ()

    def read_scalars(self, batch: pa.RecordBatch, numbers: Numbers) -> dict[str, np.ndarray]:
        return MatrixDecoder.read_scalars(replace(self, places=self.angles), batch, numbers)

    def snaps(self, batch: pa.RecordBatch) -> np.ndarray:
        """Return the km from each row to its road, with NaN where that is not known."""
        return batch[self._id_at + 1 + len(self.places)].to_numpy(zero_copy_only=False)

    def own_sites(self, numbers: Numbers) -> np.ndarray:
        """Return for each valid row the site that has its id and its place, or -1."""
        assert numbers.matrix is not None
        own = ids.places_of(pa.array(numbers.matrix.texts(), pa.string()), self.sites, as_numbers=False)
        return np.where((self.site_places[own] == numbers.matrix.places).all(axis=1), own, -1)

    def lines(self, batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
        """List the trips of the routed rows as a long table, in which a trip without a route has no time."""
        text = ids.as_text(batch[self._id_at])
        routed = np.flatnonzero((vectors.lengths(batch[0]) > 0) & ~ids.is_blank(text))
        step = max(PAIRS_AT_ONCE // len(self.sites), 1)
        for start in range(0, len(routed), step):
            rows = routed[start : start + step]
            pairs = self._unpacked(batch[0].take(rows), text.take(rows))
            origins = text.take(np.repeat(rows, np.diff(pairs.starts)))
            minutes = pa.array(pairs.lengths, mask=pairs.lengths == np.inf)
            yield pa.record_batch([origins, self.sites.take(pairs.sites), minutes], schema=LINES)

    @property
    def _id_at(self) -> int:
        return 1 + len(self.columns.amounts)

    def _far(self, text: pa.Array, places: np.ndarray, snaps: np.ndarray) -> Tally:
        """Tally the rows that lie too far from a road."""
        if not len(text):
            return Tally()
        row = "the row number" if self.id_name is None else repr(self.id_name)
        reason = f"{row} lies more than {self.travel.max_snap:g} km from a road"
        place = places[np.argmax(snaps)]
        as_given, turned = (np.abs(self.site_places - each).max(axis=1).min() for each in (place, place[::-1]))
        note = f"{spelled('max_snap')} sets that limit"
        if turned < _NEARBY_DEGREES < as_given:
            note = "the latitude and the longitude seem to be swapped"
        return Tally(len(text), {reason: len(text)}, {reason: f"{farthest(text, snaps)} ({note})"})


@dataclass(eq=False)
class RoadTable(MatrixTable):
    """Rows with their minutes to each site. `figures` are what a summary says of the roads."""

    matrix: RoadDecoder
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [name for name in self.rows.columns if name not in (TRIPS, SNAP, NUMBER)]

    def without(self, names: Sequence[str]) -> Table:
        return self.rows.without([*names, *{TRIPS, SNAP, NUMBER}.intersection(self.rows.columns)])

    def places_of(self, sites: np.ndarray) -> np.ndarray:
        """Return the latitude and the longitude of `sites`, which are as a `Model` holds centers."""
        return self.matrix.site_places[sites[:, 0].astype(np.int64)]

    def centers_of(self, model: Model, what: str | None = None) -> np.ndarray:
        """Return the site of each of the model's centers. Those of a fit on roads are found by their places."""
        if model.routing is None or model.site_ids is None:
            return super().centers_of(model, what)
        wanted = pa.array(model.site_ids, pa.string())
        numbers = sites_at(model.routing.places, wanted, self.matrix.site_places, self.matrix.sites)
        return super().centers_of(model, what) if what is not None and (numbers < 0).any() else numbers

    def _extra(self, extra: Sequence[str]) -> list[str]:
        return [self.matrix.id_name or NUMBER, *self.matrix.places, SNAP, *extra]


def routing_of(table: Table, centers: np.ndarray) -> Routing | None:
    """Return what a model with these centers keeps of the roads, or None if the table's distances are not by road."""
    if not isinstance(table, RoadTable):
        return None
    return Routing(table.matrix.travel, table.matrix.located.columns.features, table.places_of(centers))


def as_places(model: Model) -> Model:
    """Return a model with the centers of a fit on roads as places on the earth. Any other model stays as it is."""
    if model.routing is None:
        return model
    return Model(Assignment(Geometry("haversine"), model.routing.places), model.routing.features, model.alpha)


def sites_at(places: np.ndarray, text: pa.Array | None, site_places: np.ndarray, site_ids: pa.Array) -> np.ndarray:
    """Return a site at each place, or -1. Of several, it is the one with the id in `text`, or else the first."""
    if not len(site_places):
        return np.full(len(places), -1)
    keys, firsts = np.unique(keys_of(site_places), return_index=True)
    at = np.searchsorted(keys, keys_of(places)) % len(keys)
    numbers = np.where(keys[at] == keys_of(places), firsts[at], -1)
    if text is None:
        return numbers
    named = ids.places_of(text, site_ids, as_numbers=False)
    return np.where((named >= 0) & (site_places[named] == places).all(axis=1), named, numbers)


def packed(minutes: np.ndarray) -> pa.Array:
    """Pack the minutes of each row, (rows, sites), as the one piece of pairs that a `MatrixDecoder` reads."""
    pairs = np.empty(minutes.shape, PAIR)
    pairs["site"] = np.arange(minutes.shape[1])
    pairs["length"] = minutes
    starts = np.arange(len(pairs) + 1, dtype=np.int32) * (minutes.shape[1] * PAIR.itemsize)
    return pa.Array.from_buffers(pa.binary(), len(pairs), [None, pa.py_buffer(starts), pa.py_buffer(pairs.tobytes())])


def farthest(text: pa.Array, snaps: np.ndarray) -> str:
    """Name the few places that lie farthest from a road, with their distances where those are known."""
    order = np.argsort(-snaps, kind="stable")[:_SHOWN]
    shown = zip(text.take(order).to_pylist(), snaps[order].tolist(), strict=True)
    return ", ".join(repr(name[:40]) + (f" at {_in_words(km)} km" if km < np.inf else "") for name, km in shown)


def _in_words(km: float) -> str:
    return f"{km:,.0f}" if km >= 100 else f"{km:.3g}"
