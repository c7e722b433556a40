"""A table of distances beside the rows, long or wide: which sites it has, and its pairs packed by origin."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.settings import MAX_SITES, Columns
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.decoding import PAIR
from spark_fair.tables.matrix.diagnosis import Diagnosis, diagnose
from spark_fair.tables.matrix.headings import Layout, layout_of, not_wide
from spark_fair.tables.matrix.lengths import LengthReader, Notes
from spark_fair.tables.matrix.survey import Survey, Trips
from spark_fair.tables.values import ids, names
from spark_fair.tables.values.ids import key_of
from spark_fair.tables.values.tally import NEGATIVE_LENGTH, Faults, Tally, examples

_PIECE_PAIRS = 2_000_000  # packed at a time: 24 MB, and so few pieces for each origin even if the lines are shuffled
_SPARE_IDS = 200_000  # repeats that a list of destinations may hold before they are weeded out
_SHOWN = 3


@dataclass(frozen=True, eq=False)
class PairList:
    """A table of distances that has been looked at. `sites` are its sorted destinations, and `origins` some examples.

    `count` is the number of its pairs.
    """

    table: Table
    layout: Layout
    unreachable: float | None
    diagnosis: Diagnosis
    sites: pa.Array
    origins: str
    count: int

    @staticmethod
    def of(
        table: Table, named: Sequence[str] | None, unreachable: float | None, id_name: str, others: Collection[str]
    ) -> "PairList":
        """Find the table's sites, check every line and judge the whole, in one pass, or in two for a triangle.

        `named`, `id_name` and `others` are as for `layout_of`.
        """
        layout = layout_of(table, named, id_name, others)
        reader = _LineReader.of(table, layout, unreachable, Diagnosis())
        try:
            seen = _look(table, layout, reader)
        except InputError:
            narrower = _without_remarks(table, layout) if layout.is_wide else None
            if narrower is None:
                raise
            layout = narrower
            reader = _LineReader.of(table, layout, unreachable, Diagnosis())
            seen = _look(table, layout, reader)
        diagnosis = diagnose(seen.survey, ids.hashes_of(key_of(seen.sites[0], reader.as_numbers)), unreachable)
        seen.tally.check_rows(None, " of the distances")
        if layout.is_wide and (seen.survey.mentions > 1).any():
            raise not_wide(f"Column {layout.ends[0]!r} of the distances repeats an id.")
        if diagnosis.mirrors:
            seen = _look(table, layout, replace(reader, mirrors=True))
        diagnosis = replace(diagnosis, warnings=layout.warnings + diagnosis.warnings)
        origins = examples(pa.array(seen.origins))
        return PairList(table, layout, unreachable, diagnosis, seen.sites[0], origins, seen.pairs)

    @property
    def columns(self) -> Columns:
        """These are the columns of values, which a projection puts before the `ends`."""
        return Columns(self.layout.values)

    @property
    def ends(self) -> tuple[str, ...]:
        return self.layout.ends

    @property
    def sites_are_numbers(self) -> bool:
        """The sites' ids come from a column of numbers, and so have lost any zeros before them."""
        ends = self.ends if self.diagnosis.mirrors else self.ends[1:]
        return any(map(self.table.stores_numbers, ends))

    def packer(self, as_numbers: bool) -> "Packer":
        """Make the function that packs this table's batches. Origins are matched `as_numbers`, or else as text."""
        reader = _LineReader.of(self.table, self.layout, self.unreachable, self.diagnosis)
        own_sites = self.sites if self.diagnosis.fills_diagonal else None
        return Packer(reader, ids.hashes_of(key_of(self.sites, False)), own_sites, as_numbers)


class _Lines(NamedTuple):
    """The pairs of a batch. Pair i goes from `origins[rows[i]]` to `destinations[sites[i]]`."""

    origins: pa.Array
    rows: np.ndarray
    destinations: pa.Array
    sites: np.ndarray
    lengths: np.ndarray


@dataclass(frozen=True, eq=False)
class _LineReader:
    """Reads a projected batch as pairs. `headings` are the sites of a wide table, and None for a long one.

    An origin and a destination are the same place `as_numbers` if only one of the two is stored as a number.
    """

    lengths: LengthReader
    ends: tuple[str, ...]
    headings: pa.Array | None
    as_numbers: bool
    mirrors: bool

    @staticmethod
    def of(table: Table, layout: Layout, unreachable: float | None, diagnosis: Diagnosis) -> "_LineReader":
        lengths = LengthReader.of(table, layout.values, len(layout.values), unreachable)
        headings = ids.as_text(pa.array(layout.values, pa.string())) if layout.is_wide else None
        as_numbers = sum(map(table.stores_numbers, layout.ends)) == 1
        return _LineReader(lengths, layout.ends, headings, as_numbers, diagnosis.mirrors)

    def __call__(self, batch: pa.RecordBatch, faults: Faults, notes: Notes | None = None) -> _Lines:
        ends = [_encoded(column) for column in batch.columns[-len(self.ends) :]]
        for name, (text, places) in zip(self.ends, ends, strict=True):
            faults.add(f"{name!r} is null or empty", ids.is_blank(text)[places])
        lengths = self.lengths(batch, faults, notes).ravel()
        origins, rows = ends[0]
        if self.headings is None:
            lines = _Lines(origins, rows, *ends[1], lengths)
        else:
            width = len(self.headings)
            lines = _Lines(
                origins, np.repeat(rows, width), self.headings, np.tile(np.arange(width), len(rows)), lengths
            )
        return self._mirrored(lines) if self.mirrors else lines

    def _mirrored(self, lines: _Lines) -> _Lines:
        """Give each pair that has a length in both directions."""
        text = pa.concat_arrays([lines.origins, lines.destinations])
        places, numbers = _encoded(ids.as_number(text) if self.as_numbers else text)
        has_route = lines.lengths < np.inf
        rows = numbers[lines.rows[has_route]]
        sites = numbers[len(lines.origins) + lines.sites[has_route]]
        return _Lines(
            places, np.append(rows, sites), places, np.append(sites, rows), np.tile(lines.lengths[has_route], 2)
        )


@dataclass(frozen=True, eq=False)
class Packer:
    """Packs batches of the table into pieces: an origin's key, its id, and some of its pairs.

    If `own_sites` holds the sites, an origin that is among them also gets a pair of length 0 to itself.
    """

    reader: _LineReader
    site_hashes: np.ndarray
    own_sites: pa.Array | None
    as_numbers: bool

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        waiting: list[pa.RecordBatch] = []
        count = 0
        for batch in batches:
            waiting.append(batch)
            count += len(batch) * self.reader.lengths.width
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
        whole = pa.Table.from_batches(batches)
        faults = Faults(len(whole))
        lines = self.reader(
            pa.record_batch([each.combine_chunks() for each in whole.columns], whole.column_names), faults
        )
        hashes = ids.hashes_of(key_of(lines.destinations, False))
        numbers = self._order[np.searchsorted(self.site_hashes, hashes, sorter=self._order) % len(self._order)]
        if not faults.valid.all() or (self.site_hashes[numbers] != hashes).any():
            raise InputError("The table of distances changed while it was read. Run on a saved copy of it.")
        rows = lines.rows
        records = np.empty(len(rows), PAIR)
        records["site"] = numbers[lines.sites]
        records["length"] = lines.lengths
        if self.own_sites is not None:
            rows, records = self._with_diagonal(lines.origins, rows, records)

        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=len(lines.origins)))) * PAIR.itemsize
        content = records if (rows[1:] >= rows[:-1]).all() else records[np.argsort(rows, kind="stable")]
        buffers = [None, pa.py_buffer(starts.astype(np.int32)), pa.py_buffer(content.view(np.uint8))]
        pieces = pa.Array.from_buffers(pa.binary(), len(lines.origins), buffers)
        keys = key_of(lines.origins, self.as_numbers)
        return pa.record_batch([keys, lines.origins, pieces], names=["key", "id", "piece"])

    def _with_diagonal(self, origins: pa.Array, rows: np.ndarray, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Replace any pair from an origin to itself, which is blank, by one of length 0."""
        own = ids.places_of(origins, self.own_sites, as_numbers=self.reader.as_numbers)
        is_other = records["site"] != own[rows]
        placed = np.flatnonzero(own >= 0)
        diagonal = np.zeros(len(placed), PAIR)
        diagonal["site"] = own[placed]
        return np.append(rows[is_other], placed), np.append(records[is_other], diagonal)


def lists_for(text: pa.Array, pairs: PairList, as_numbers: bool) -> pa.ChunkedArray:
    """List the pieces of each of these ids, for a table in this process."""
    pieces = pa.Table.from_batches(pairs.packer(as_numbers)(pairs.table.project(pairs.columns, pairs.ends)))
    if as_numbers:
        ids.check_spellings(text)
        ids.check_spellings(pieces["id"].combine_chunks())
    keys, owners = _encoded(pieces["key"].combine_chunks())
    starts = np.append(0, np.cumsum(np.bincount(owners)))
    content = pieces["piece"].cast(pa.large_binary()).take(np.argsort(owners, kind="stable")).combine_chunks()
    lists = pa.LargeListArray.from_arrays(starts, content)
    return pa.chunked_array([lists.take(pc.index_in(key_of(text, as_numbers), keys))])


def _encoded(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return the distinct ids, and each line's place among them."""
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    encoded = column.dictionary_encode(null_encoding="encode")
    return ids.as_text(encoded.dictionary), encoded.indices.to_numpy()


@dataclass(frozen=True, eq=False)
class _Seen:
    """What the pass over the table has seen so far. `sites` are lists of destinations, which may overlap."""

    tally: Tally
    pairs: int
    survey: Survey
    sites: tuple[pa.Array, ...]
    origins: tuple[str, ...]

    def __add__(self, other: "_Seen") -> "_Seen":
        seen = _Seen(
            tally=self.tally + other.tally,
            pairs=self.pairs + other.pairs,
            survey=self.survey + other.survey,
            sites=self.sites + other.sites,
            origins=tuple(sorted({*self.origins, *other.origins})[:_SHOWN]),
        )
        return seen.weeded() if sum(map(len, seen.sites[1:])) > _SPARE_IDS + sum(map(len, seen.sites[:1])) else seen

    def weeded(self) -> "_Seen":
        """Return the same with one list of distinct destinations."""
        sites = pc.unique(pa.chunked_array(self.sites, pa.string()))
        if len(sites) > MAX_SITES:
            raise InputError(
                f"The distances have more than {MAX_SITES:,} destinations, which is the limit on sites. "
                f"If from and to are swapped, name them with {spelled('pair_columns')}."
            )
        return replace(self, sites=(sites,))


def _look(table: Table, layout: Layout, reader: _LineReader) -> _Seen:
    """Make one pass over the table. The result has one sorted list of sites, with one spelling of each."""
    zero = _Seen(Tally(), 0, Survey(), (), ())
    seen = table.fold(Columns(layout.values), _Look(reader), _Seen.__add__, zero, layout.ends).weeded()
    if not seen.tally.rows:
        raise InputError("The table of distances has no rows.")
    if any(not reason.endswith(NEGATIVE_LENGTH) for reason in seen.tally.invalid):  # those may be similarities
        try:
            seen.tally.check_rows(None, " of the distances")
        except InputError as error:
            if layout.is_wide:
                raise not_wide(str(error)) from None
            raise
    sites = seen.sites[0].take(pc.sort_indices(seen.sites[0]))
    keys = key_of(sites, False)
    return replace(seen, sites=(sites.take(pc.index_in(pc.unique(keys), keys)),))


def _without_remarks(table: Table, layout: Layout) -> Layout | None:
    """Leave out the columns of a wide table that hold text and never a distance, such as names. That takes a pass.

    Returns None if there are no such columns, or too few others for a table that is surely wide.
    """
    texts = [name for name in layout.values if not (table.stores_numbers(name) or table.stores_durations(name))]
    readers = [LengthReader.of(table, [name], 1, None) for name in texts]

    def counts(batch: pa.RecordBatch) -> np.ndarray:
        found = []
        for at, reader in enumerate(readers):
            faults = Faults(len(batch))
            lengths = reader(batch.select([at]), faults)
            found.append([np.isfinite(lengths).sum(), (~faults.valid).sum()])
        return np.array(found)

    if not texts:
        return None
    totals = table.fold(Columns(tuple(texts)), counts, np.add, np.zeros((len(texts), 2), np.int64))
    remarks = [name for name, (lengths, words) in zip(texts, totals, strict=True) if words and not lengths]
    sites = tuple(name for name in layout.values if name not in remarks)
    if not remarks or len(sites) < 2:
        return None
    warning = f"The column {names.listed(remarks)} of the distances holds no numbers, and is taken to be no site."
    return Layout(layout.ends, sites, (*layout.warnings, warning))


@dataclass(frozen=True, eq=False)
class _Look:
    reader: _LineReader

    def __call__(self, batch: pa.RecordBatch) -> _Seen:
        faults = Faults(len(batch))
        notes: Notes = Counter()
        lines = self.reader(batch, faults, notes)
        if not faults.valid.all():
            self._name_bad_lines(batch, faults)
        origins = ids.hashes_of(key_of(lines.origins, self.reader.as_numbers))
        destinations = ids.hashes_of(key_of(lines.destinations, self.reader.as_numbers))
        mentions = np.bincount(lines.rows, minlength=len(origins)) // self.reader.lengths.width
        trips = Trips(origins[lines.rows], destinations[lines.sites], lines.lengths)
        return _Seen(
            tally=Tally(len(batch), faults.counts, faults.examples),
            pairs=len(lines.lengths),
            survey=Survey.of(lines.lengths, notes, origins, mentions, trips),
            sites=(lines.destinations,),
            origins=tuple(lines.origins[:_SHOWN].drop_null().to_pylist()),
        )

    def _name_bad_lines(self, batch: pa.RecordBatch, faults: Faults) -> None:
        bad = np.flatnonzero(~faults.valid)[:_SHOWN]
        ends = [ids.as_text(column.take(bad)).to_pylist() for column in batch.columns[-len(self.reader.ends) :]]
        named = ", ".join("from " + " to ".join(map(repr, line)) for line in zip(*ends, strict=True))
        faults.examples = {reason: f"{example} (see the lines {named})" for reason, example in faults.examples.items()}
