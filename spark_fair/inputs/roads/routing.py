"""From rows and sites with coordinates to a table of minutes: by routing, or from the trips that a result holds."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.context import Context
from spark_fair.core.spelling import spelled
from spark_fair.core.travel import OFF_ROAD_KMH, Travel
from spark_fair.engines.adapter import adapter_of
from spark_fair.errors import InputError
from spark_fair.inputs.matrix.headings import Layout
from spark_fair.inputs.matrix.joining import lists_for, with_lists
from spark_fair.inputs.matrix.pair_lists import PairList
from spark_fair.inputs.matrix.survey import Diagnosis
from spark_fair.inputs.places.lists import Listed, Siting
from spark_fair.inputs.readers.dispatch import open_table
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.roads.destinations import Destinations, destinations_of, rows_as_sites
from spark_fair.inputs.roads.network import Network, Routes, digest_of_extract, prepared
from spark_fair.inputs.roads.road_table import (
    LINES,
    NUMBER,
    PAIRS_AT_ONCE,
    SNAP,
    TRIPS,
    RoadDecoder,
    RoadTable,
    farthest,
    packed,
)
from spark_fair.inputs.rows import Inputs
from spark_fair.inputs.tables.local_table import ArrowTable
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.tables.wrapping import as_table, on_spark
from spark_fair.inputs.values import ids
from spark_fair.inputs.values.decoding import Decoder, numeric_names
from spark_fair.inputs.values.tally import Tally
from spark_fair.kernels.hashing import row_hashes
from spark_fair.request import Request, StoredTrips
from spark_fair.settings import Columns

log = logging.getLogger(__name__)

MAX_PAIRS = 100_000_000

_DECIMALS = 4  # of a minute, which is finer than OSRM's tenths of a second
_ADDED = pa.schema([(TRIPS, pa.list_(pa.binary())), (SNAP, pa.float64())])


def on_roads(
    inputs: Inputs,
    siting: Siting,
    earlier: Listed | None,
    request: Request,
    context: Context,
    held: ExitStack,
) -> tuple[Inputs, Siting]:
    """Give rows on the earth their minutes to each site, and turn the places in the lists into the numbers of sites.

    The `earlier` centers are destinations too. The trips are found once, and kept for as long as `held` is open.
    """
    table = inputs.table
    travel = request.travel(None)
    if table.is_spark and not adapter_of(table.native().sparkSession).has_jvm:
        raise InputError(
            f"{spelled('roads')} does not work under Spark Connect. Use a classic session, or rows that are no Spark "
            f"DataFrame with {spelled('engine', 'local')}."
        )
    count = table.count()
    are_rows = siting.sites is None and request.command != "assign"
    if are_rows:
        _check_pairs(count, count, f"Each row is a site here: list fewer with {spelled('sites')}.")
    columns = inputs.columns
    id_name = columns.id or NUMBER
    if columns.id is None:
        inputs = replace(inputs, table=(table := table.numbered(NUMBER)))
    located = table.decoder(columns.without_amounts(), inputs.metric)
    if columns.id is not None:
        _check_ids(table, located, columns.id)

    centers = [listed for listed in (siting.fixed, siting.today, earlier) if listed is not None]
    if are_rows:
        sites = destinations_of(rows_as_sites(inputs, id_name), centers, are_rows=True, are_named=bool(columns.id))
    else:
        sites = destinations_of(siting.sites or centers[0], centers, are_rows=False, are_named=True)
    if not (count and len(sites.ids)):
        table.fold(columns, partial(_tally, table.decoder(columns, inputs.metric)), Tally.__add__, Tally()).check(
            "drop"
        )
        raise InputError(f"Column {id_name!r} is null or empty in every row. Name another with {spelled('id')}.")
    _check_pairs(count, len(sites.ids), "Gather the rows into cells, or list fewer sites.")

    roads = request.data.roads
    source = _Stored(roads, table, context) if isinstance(roads, StoredTrips) else _Routed(str(roads), travel, context)
    with context.stage("route"):
        sites = source.reachable(sites)
        rows = source.with_trips(table, located, id_name, sites, count)
        places = tuple(numeric_names(located.columns))
        matrix = RoadDecoder(
            replace(columns, features=(TRIPS,), point=None),
            "precomputed",
            {name: table.notation(name) for name in numeric_names(columns)},
            sites=sites.ids,
            slots=np.zeros(len(sites.ids), np.int64),
            places=places,
            id_name=columns.id,
            located=located,
            travel=travel,
            site_places=sites.places,
        )
        routed = RoadTable(rows, matrix, Diagnosis(unit="minutes"), pair_count=count * len(sites.ids))
        if (
            request.command != "assign" or request.output is not None
        ):  # A caller's labels are lazy, and have no summary.
            held.enter_context(routed.cached())
            routed = replace(routed, figures=_figures(routed, source))
            context.stages.count_pass()
    bare = replace(columns, features=(), point=None)
    return replace(inputs, table=routed, columns=bare, metric="precomputed"), sites.numbered(siting)


class _Source(ABC):
    """Where trips come from: an extract with this `digest`. No place that was seen lies beyond `longest_snap`."""

    digest: str
    longest_snap: float

    @abstractmethod
    def reachable(self, sites: Destinations) -> Destinations:
        """Leave out the rows that lie too far from a road to be sites. Raise for a listed place that does."""

    @abstractmethod
    def with_trips(self, table: Table, located: Decoder, id_name: str, sites: Destinations, count: int) -> Table:
        """Add the columns `TRIPS` and `SNAP` to a table of `count` rows."""


class _Routed(_Source):
    """Trips that OSRM finds on the roads of an extract."""

    def __init__(self, path: str, travel: Travel, context: Context) -> None:
        file = context.locate(path)
        self.digest = digest_of_extract(file)
        self._travel = travel
        self._network = prepared(file, self.digest, travel.mode, context)

    def reachable(self, sites: Destinations) -> Destinations:
        snaps = self._network.routes(sites.places[:1], sites.places).site_snaps
        is_far = snaps > self._travel.max_snap
        is_refused = is_far if is_far.all() else is_far & ~sites.from_rows
        if is_refused.any():
            what = "rows" if sites.from_rows[is_refused].all() else "sites and centers"
            raise InputError(
                f"{is_refused.sum():,} of the {len(snaps):,} {what} lie more than {self._travel.max_snap:g} km from a "
                f"road, such as {farthest(sites.ids.filter(is_refused), snaps[is_refused])}. "
                + self._remedy(sites.places[is_refused])
            )
        self._snaps = snaps[~is_far]
        self.longest_snap = float(self._snaps.max())
        return sites.where(~is_far)

    def with_trips(self, table: Table, located: Decoder, id_name: str, sites: Destinations, count: int) -> Table:
        log.info("Routing %s rows to %s sites.", f"{count:,}", f"{len(sites.ids):,}")
        network = self._network
        if table.is_spark:
            frame = table.native()
            tasks = max(adapter_of(frame.sparkSession).cores(), math.ceil(count * len(sites.ids) / PAIRS_AT_ONCE))
            table = as_table(frame.repartition(tasks)).like(table)
            network = network.shipped(frame.sparkSession)
        router = _Router(network, self._travel, located, sites.places, self._snaps, count)
        return table.with_columns(located.columns, router, _ADDED)

    def _remedy(self, places: np.ndarray) -> str:
        turned = places[:1, ::-1]
        if abs(turned[0, 0]) <= 90 and self._network.nearest_roads(turned)[0] <= self._travel.max_snap:
            return "Their latitudes and longitudes seem to be swapped."
        if self._network.nearest_roads(places[:1])[0] <= self._travel.max_snap:
            return (
                "The roads beside them are cut off from the rest of the extract. Give a wider one, or leave them out."
            )
        return f"Correct them, give an extract that covers them, or raise {spelled('max_snap')}."


class _Stored(_Source):
    """The trips in a result's folder, which needs no router. They hold every row that was near a road."""

    def __init__(self, stored: StoredTrips, rows: Table, context: Context) -> None:
        self.digest = stored.digest
        self.longest_snap = stored.longest_snap
        lines = open_table(Source(stored.folder), "spark" if rows.is_spark else "auto", context.session)
        self._pairs = PairList.of(lines, Layout(tuple(LINES.names[:2]), tuple(LINES.names[2:])), math.inf)

    def reachable(self, sites: Destinations) -> Destinations:
        is_stored = pc.is_in(sites.ids, self._pairs.sites).to_numpy(zero_copy_only=False)
        if is_stored.sum() < len(self._pairs.sites) or not (is_stored | sites.from_rows).all():
            raise InputError("The trips in the result lead to other sites than these inputs have.")
        return sites.where(is_stored)

    def with_trips(self, table: Table, located: Decoder, id_name: str, sites: Destinations, count: int) -> Table:
        pairs = replace(self._pairs, sites=sites.ids, diagnosis=Diagnosis())
        if isinstance(table, ArrowTable) and not pairs.table.is_spark:
            parts = [ids.as_text(batch[0]) for batch in table.project(Columns((id_name,)))]
            table = table.joined(pa.table({TRIPS: lists_for(pa.concat_arrays(parts), pairs, False)}))
        else:
            table = with_lists(on_spark(table, lambda: pairs.table.native().sparkSession), id_name, pairs, False, TRIPS)
        return table.with_columns(Columns((id_name,)), _unknown_snaps, pa.schema([_ADDED.field(SNAP)]))


@dataclass(eq=False)
class _Router:
    """Gives each row of a batch its trips to the `sites`, and its km to a road. This runs on the executors."""

    network: Network
    travel: Travel
    located: Decoder
    sites: np.ndarray
    site_snaps: np.ndarray
    count: int
    done: int = 0

    def __call__(self, batch: pa.RecordBatch) -> Sequence[pa.Array]:
        numbers = self.located(batch)
        places = numbers.points.astype(np.float64)
        step = max(PAIRS_AT_ONCE // len(self.sites), 1)
        pieces = [packed(np.empty((0, len(self.sites))))]
        found = [np.empty(0)]
        for start in range(0, len(places), step):
            minutes, snaps = self._minutes(places[start : start + step])
            pieces.append(packed(minutes[snaps <= self.travel.max_snap]))
            found.append(snaps)
            self.done += len(snaps)
            if self.done < self.count:
                log.info("Routed %.0f%% of the rows.", 100 * self.done / self.count)
        snaps = np.full(len(batch), np.nan)
        snaps[numbers.valid] = np.concatenate(found)
        starts = np.append(0, np.cumsum(snaps <= self.travel.max_snap)).astype(np.int32)
        return [pa.ListArray.from_arrays(starts, pa.concat_arrays(pieces)), pa.array(snaps, from_pandas=True)]

    def _minutes(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the minutes from each place to each site, with infinity for no route, and its km to a road.

        OSRM passes over a small fragment of the network, unless all places of a request lie on it. So if all sites do,
        a row that lies on some fragment too is asked for alone, and its trips do not depend on the other rows.
        """
        routes = self.network.routes(places, self.sites)
        minutes = self._with_ways_to_roads(routes)
        if (routes.site_snaps > self.site_snaps).any():
            for row in np.flatnonzero(self.network.nearest_roads(places) < routes.row_snaps):
                alone = self.network.routes(places[row : row + 1], self.sites)
                minutes[row] = self._with_ways_to_roads(alone)[0]
                routes.row_snaps[row] = alone.row_snaps[0]
        return minutes, routes.row_snaps

    def _with_ways_to_roads(self, routes: Routes) -> np.ndarray:
        off_road = routes.row_snaps[:, None] + routes.site_snaps
        minutes = np.round(routes.seconds / 60 + off_road * (60 / OFF_ROAD_KMH[self.travel.mode]), _DECIMALS)
        return np.where(np.isnan(minutes) | (routes.site_snaps > self.travel.max_snap), np.inf, minutes)


def _figures(table: RoadTable, source: _Source) -> dict[str, Any]:
    """Make the first pass over the trips, and return what a summary says of them."""
    matrix = table.matrix

    def look(batch: pa.RecordBatch) -> tuple[float, int]:
        snaps = matrix.snaps(batch)
        return float(snaps[snaps <= matrix.travel.max_snap].max(initial=0)), matrix(batch).tally.fingerprint

    def merge(one: tuple[float, int], other: tuple[float, int]) -> tuple[float, int]:
        return max(one[0], other[0]), (one[1] + other[1]) % 2**64

    longest, digest = table.fold(matrix.columns, look, merge, (source.longest_snap, 0))
    return {
        "mode": matrix.travel.mode,
        "digest": source.digest,
        "longest_snap_km": longest,
        "trips_digest": f"{digest:016x}",
    }


def _check_pairs(rows: int, sites: int, remedy: str) -> None:
    if rows * sites > MAX_PAIRS:
        raise InputError(
            f"{rows:,} rows and {sites:,} sites make {rows * sites:,} pairs, and {spelled('roads')} takes at most "
            f"{MAX_PAIRS:,}. {remedy}"
        )


def _check_ids(table: Table, located: Decoder, id_name: str) -> None:
    """Refuse an id that stands at two places, since trips are listed by the ids of their rows."""
    schema = pa.schema([(TRIPS, pa.string()), (SNAP, pa.int64())])
    keyed = partial(_keys_and_places, located)
    if table.is_spark:
        frame = table.with_columns(located.columns, keyed, schema, [id_name]).native()
        counts = frame.select(TRIPS, SNAP).dropna().distinct().groupBy(TRIPS).count()
        repeated = [row[0] for row in counts.where("count > 1").sort(TRIPS).head(1)]
    else:
        batches = [pa.record_batch(keyed(batch), schema=schema) for batch in table.project(located.columns, [id_name])]
        places = (
            pa.Table.from_batches(batches, schema).drop_null().group_by(TRIPS).aggregate([(SNAP, "count_distinct")])
        )
        repeated = places.filter(pc.field(f"{SNAP}_count_distinct") > 1).sort_by(TRIPS)[TRIPS][:1].to_pylist()
    if repeated:
        raise InputError(
            f"Column {id_name!r} has the same id for rows at different places, such as {repeated[0][:40]!r}, and trips "
            f"by road are listed by id. Name a column that tells the places apart, or leave out {spelled('id')}."
        )


def _keys_and_places(located: Decoder, batch: pa.RecordBatch) -> list[pa.Array]:
    """Return the id of each row that has one and a place, and a hash of that place."""
    numbers = located(batch)
    text = ids.as_text(batch.columns[-1])
    hashes = np.zeros(len(batch), np.int64)
    hashes[numbers.valid] = row_hashes(numbers.points.astype(np.float64) + 0.0).view(np.int64)
    return [pc.if_else(numbers.valid & ~ids.is_blank(text), ids.key_of(text, False), None), pa.array(hashes)]


def _tally(decoder: Decoder, batch: pa.RecordBatch) -> Tally:
    return decoder(batch).tally


def _unknown_snaps(batch: pa.RecordBatch) -> list[pa.Array]:
    return [pa.nulls(len(batch), pa.float64())]
