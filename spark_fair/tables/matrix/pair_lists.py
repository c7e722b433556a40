"""A long table of distances, a pair a line: which sites it has, and its pairs packed by origin."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.settings import MAX_SITES, Columns
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.decoding import PAIR
from spark_fair.tables.values import ids, names
from spark_fair.tables.values.decoding import Decoder
from spark_fair.tables.values.tally import Faults, Tally, examples

_SPELLINGS = ("from_id", "to_id"), ("travel_time", "travel_time_p50")  # those of r5py and r5r
_PIECE_PAIRS = 2_000_000  # packed at a time: 24 MB, and so few pieces for each origin even if the lines are shuffled
_SPARE_IDS = 200_000  # repeats that a list of destinations may hold before they are weeded out


@dataclass(frozen=True, eq=False)
class PairList:
    """A long table. `columns` has its value as the feature, `sites` its sorted destinations, `origins` examples."""

    table: Table
    columns: Columns
    ends: tuple[str, str]
    sites: pa.Array
    origins: str
    count: int

    @staticmethod
    def of(table: Table, named: Sequence[str] | None) -> "PairList":
        """Find the table's sites and check every line, in one pass."""
        *ends, value = _pair_columns(table, named)
        columns = table.resolve(Columns((value,)))
        origin, destination = (table.label_column(end, "id") for end in ends)
        look = _Look(table.decoder(columns), (origin, destination))
        seen = table.fold(columns, look, _Seen.__add__, _Seen(Tally(), (), ()), look.ends).weeded()
        seen.tally.check_rows(None, " of the distances")
        if not seen.tally.rows:
            raise InputError("The table of distances has no rows.")
        sites = seen.sites[0].take(pc.sort_indices(seen.sites[0]))
        return PairList(table, columns, look.ends, sites, examples(pa.array(seen.origins)), seen.tally.rows)

    def packer(self, as_numbers: bool) -> "Packer":
        return Packer(self.table.decoder(self.columns), ids.hashes_of(self.sites), as_numbers)


@dataclass(frozen=True, eq=False)
class Packer:
    """Packs batches of value, origin and destination into pieces: an origin's key, its id, and some of its pairs."""

    decoder: Decoder
    site_hashes: np.ndarray
    as_numbers: bool

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        waiting: list[pa.RecordBatch] = []
        count = 0
        for batch in batches:
            waiting = [*waiting, batch]
            count = count + len(batch)
            if count >= _PIECE_PAIRS:
                yield self._pieces(waiting)
                waiting = []
                count = 0
        if count:
            yield self._pieces(waiting)

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.site_hashes)

    def _pieces(self, batches: list[pa.RecordBatch]) -> pa.RecordBatch:
        values, *ends = (column.combine_chunks() for column in pa.Table.from_batches(batches).columns)
        (origins, rows), (destinations, sites) = map(_encoded, ends)
        hashes = ids.hashes_of(destinations)
        faults = Faults(len(rows))
        numbers = self._order[np.searchsorted(self.site_hashes, hashes, sorter=self._order) % len(self._order)]
        records = np.empty(len(rows), PAIR)
        records["site"] = numbers[sites]
        records["length"] = self.decoder.lengths(values, self.decoder.columns.features[0], faults)
        if not faults.valid.all() or (self.site_hashes[numbers] != hashes).any():
            raise InputError("The table of distances changed while it was read. Run on a saved copy of it.")
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=len(origins)))) * PAIR.itemsize
        content = records if (rows[1:] >= rows[:-1]).all() else records[np.argsort(rows, kind="stable")]
        buffers = [None, pa.py_buffer(starts.astype(np.int32)), pa.py_buffer(content.view(np.uint8))]
        pieces = pa.Array.from_buffers(pa.binary(), len(origins), buffers)
        return pa.record_batch([key_of(origins, self.as_numbers), origins, pieces], names=["key", "id", "piece"])


def key_of(text: pa.Array, as_numbers: bool) -> pa.Array:
    return ids.as_number(text) if as_numbers else text


def lists_for(text: pa.Array, pairs: PairList, as_numbers: bool) -> pa.ChunkedArray:
    """List the pieces of each of these ids, for a table in this process."""
    pieces = pa.Table.from_batches(pairs.packer(as_numbers)(pairs.table.project(pairs.columns, pairs.ends)))
    for spellings in (text, pieces["id"].combine_chunks()) if as_numbers else ():
        ids.check_spellings(spellings)
    keys, owners = _encoded(pieces["key"].combine_chunks())
    starts = np.append(0, np.cumsum(np.bincount(owners)))
    content = pieces["piece"].cast(pa.large_binary()).take(np.argsort(owners, kind="stable")).combine_chunks()
    return pa.chunked_array(
        [pa.LargeListArray.from_arrays(starts, content).take(pc.index_in(key_of(text, as_numbers), keys))]
    )


def _encoded(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return the distinct ids, and each line's place among them."""
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    encoded = column.dictionary_encode(null_encoding="encode")
    return ids.as_text(encoded.dictionary), encoded.indices.to_numpy()


@dataclass(frozen=True, eq=False)
class _Seen:
    tally: Tally
    sites: tuple[pa.Array, ...]
    origins: tuple[str, ...]

    def __add__(self, other: "_Seen") -> "_Seen":
        seen = _Seen(
            self.tally + other.tally, self.sites + other.sites, tuple(sorted({*self.origins, *other.origins})[:3])
        )
        return seen.weeded() if sum(map(len, seen.sites[1:])) > _SPARE_IDS + sum(map(len, seen.sites[:1])) else seen

    def weeded(self) -> "_Seen":
        sites = pc.unique(pa.chunked_array(self.sites, pa.string()))
        if len(sites) > MAX_SITES:
            raise InputError(
                f"The distances have more than {MAX_SITES:,} destinations, which is the limit on sites. "
                f"If from and to are swapped, name them with {spelled('pair_columns')}."
            )
        return replace(self, sites=(sites,))


@dataclass(frozen=True, eq=False)
class _Look:
    decoder: Decoder
    ends: tuple[str, str]

    def __call__(self, batch: pa.RecordBatch) -> _Seen:
        faults = Faults(len(batch))
        ends = [_encoded(column) for column in batch.columns[1:]]
        for name, (text, places) in zip(self.ends, ends, strict=True):
            faults.add(
                f"{name!r} is null or empty", pc.equal(text.fill_null(""), "").to_numpy(zero_copy_only=False)[places]
            )
        self.decoder.lengths(batch[0], self.decoder.columns.features[0], faults)
        if len(bad := np.flatnonzero(~faults.valid)[:3]):
            lines = zip(*(text.take(places[bad]).to_pylist() for text, places in ends), strict=True)
            note = f" (see the lines {', '.join(f'from {one!r} to {other!r}' for one, other in lines)})"
            faults.examples = {reason: example + note for reason, example in faults.examples.items()}
        origins = tuple(ends[0][0][:3].drop_null().to_pylist())
        return _Seen(Tally(len(batch), faults.counts, faults.examples), (ends[1][0],), origins)


def _pair_columns(table: Table, named: Sequence[str] | None) -> list[str]:
    if named is not None:
        found = [table.find(name) for name in (named.split(",") if isinstance(named, str) else named)]
        if len(set(found)) != 3 or len(found) != 3:
            raise InputError(
                f"{spelled('pair_columns')} must name three columns: from, to and value; got {names.listed(found)}."
            )
        return found
    present = {names.folded(name): name for name in table.columns}
    ends, values = _SPELLINGS
    found = [present[name] for name in (*ends, *values) if name in present]
    if len(found) < 3 or not present.keys() >= set(ends):
        raise InputError(
            f"Name the from, to and value columns of the distances with {spelled('pair_columns')}. "
            f"Its columns are {names.listed(table.columns)}."
        )
    return found[:3]
