"""A table of distances beside the rows, long or wide: reading it as pairs, and the pass that looks at it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import or_
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.matrix.headings import Layout, not_wide
from spark_fair.inputs.matrix.lengths import LengthReader, Notes
from spark_fair.inputs.matrix.site_columns import Mentions, rows_named, site_columns
from spark_fair.inputs.matrix.survey import Diagnosis, HashedPairs, Survey, diagnose, is_least
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import ids
from spark_fair.inputs.values.tally import NEGATIVE_LENGTH, Faults, Tally
from spark_fair.settings import MAX_SITES, Columns

_SPARE_IDS = 200_000  # repeats that a list of destinations may hold before they are weeded out
_SHOWN = 3


class Lines(NamedTuple):
    """The pairs of a batch. Pair i goes from `origins[rows[i]]` to `destinations[sites[i]]`."""

    origins: pa.Array
    rows: np.ndarray
    destinations: pa.Array
    sites: np.ndarray
    lengths: np.ndarray


@dataclass(frozen=True, eq=False)
class LineReader:
    """Reads a projected batch as pairs. `headings` are the sites of a wide table, and None for a long one.

    An origin and a destination are the same place `as_numbers` if only one of the two is stored as a number.
    """

    lengths: LengthReader
    ends: tuple[str, ...]
    headings: pa.Array | None
    as_numbers: bool
    diagnosis: Diagnosis

    @staticmethod
    def of(table: Table, layout: Layout, unreachable: float | None, diagnosis: Diagnosis) -> "LineReader":
        """Make the reader for `table`, which mirrors the pairs if the `diagnosis` says so."""
        lengths = LengthReader.of(table, layout.values, len(layout.values), unreachable)
        headings = ids.as_text(pa.array(layout.sites, pa.string())) if layout.is_wide else None
        as_numbers = sum(map(table.stores_numbers, layout.ends)) == 1
        return LineReader(lengths, layout.ends, headings, as_numbers, diagnosis)

    def __call__(self, batch: pa.RecordBatch, faults: Faults, notes: Notes | None = None) -> Lines:
        ends = [distinct_ids(column) for column in batch.columns[-len(self.ends) :]]
        for name, (text, places) in zip(self.ends, ends, strict=True):
            faults.add(f"{name!r} is null or empty", ids.is_blank(text)[places])
        lengths = self.lengths(batch, faults, notes).ravel()
        origins, rows = ends[0]
        if self.headings is None:
            lines = Lines(origins, rows, *ends[1], lengths)
        else:
            width = len(self.headings)
            lines = Lines(origins, np.repeat(rows, width), self.headings, np.tile(np.arange(width), len(rows)), lengths)
        if self.lengths.unreachable == 0:
            origins, destinations = (ids.key_hashes(text, self.as_numbers) for text in (origins, lines.destinations))
            is_own = (origins[lines.rows] == destinations[lines.sites]) & (not self.diagnosis.ids_coincide)
            lengths[(lengths == 0) & ~is_own] = np.inf
        return self._mirrored(lines) if self.diagnosis.mirrors else lines

    def _mirrored(self, lines: Lines) -> Lines:
        """Give each pair that has a length in both directions."""
        text = pa.concat_arrays([lines.origins, lines.destinations])
        places, numbers = distinct_ids(ids.as_number(text) if self.as_numbers else text)
        has_route = lines.lengths < np.inf
        rows = numbers[lines.rows[has_route]]
        sites = numbers[len(lines.origins) + lines.sites[has_route]]
        return Lines(
            places, np.append(rows, sites), places, np.append(sites, rows), np.tile(lines.lengths[has_route], 2)
        )


def distinct_ids(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return the distinct ids, and each line's place among them."""
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    encoded = column.dictionary_encode(null_encoding="encode")
    return ids.as_text(encoded.dictionary), encoded.indices.to_numpy()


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
    origins: tuple[str, ...]
    count: int

    @staticmethod
    def of(table: Table, layout: Layout, unreachable: float | None) -> "PairList":
        """Find the table's sites, check every line and judge the whole, in one pass, or in two for a triangle."""
        reader = LineReader.of(table, layout, unreachable, Diagnosis())
        seen = _look(table, layout, reader)
        if layout.is_wide and (seen.survey.mentions > 1).any():
            raise not_wide(f"Column {layout.ends[0]!r} of the distances repeats an id.")
        diagnosis = diagnose(seen.survey, ids.key_hashes(seen.sites[0], reader.as_numbers), unreachable)
        seen.tally.check_rows(None, " of the distances")
        if diagnosis.mirrors:
            seen = _look(table, layout, replace(reader, diagnosis=diagnosis))
        return PairList(table, layout, unreachable, diagnosis, seen.sites[0], seen.origins, seen.pairs)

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


def with_sites(
    table: Table, layout: Layout, rows: Table, id_name: str, unreachable: float | None, mentions: Callable[[], Mentions]
) -> Layout:
    """Keep the columns of a wide table that are sites, and call one that is a row too by the id of that row.

    The table may have a code and a name for each row. Its ids are then those that the column `id_name` of `rows` has.
    """
    (label,) = layout.ends
    found = site_columns(table, layout.values, label, unreachable, mentions, is_input=False)
    if found.label == label:
        return Layout(layout.ends, found.columns, found.columns if table.stores_numbers(label) else found.places)
    assert found.label is not None
    naming, named = rows_named(rows, found.columns, id_name)
    if naming == id_name and named:
        return Layout((found.label,), found.columns, found.places)

    def codes_of(batch: pa.RecordBatch) -> dict[str, str]:
        code, name = map(ids.as_text, batch.columns)
        is_site = pc.is_in(name, pa.array(found.places))
        return dict(zip(name.filter(is_site).to_pylist(), code.filter(is_site).to_pylist(), strict=True))

    codes: dict[str, str] = table.fold(Columns((label,)), codes_of, or_, {}, [found.label])
    return Layout(layout.ends, found.columns, tuple(codes.get(place) or place for place in found.places))


@dataclass(frozen=True, eq=False)
class _PairsSeen:
    """What the pass over the table has seen so far. `sites` are lists of destinations, which may overlap."""

    tally: Tally
    pairs: int
    survey: Survey
    sites: tuple[pa.Array, ...]
    origins: tuple[str, ...]

    def __add__(self, other: "_PairsSeen") -> "_PairsSeen":
        seen = _PairsSeen(
            tally=self.tally + other.tally,
            pairs=self.pairs + other.pairs,
            survey=self.survey + other.survey,
            sites=self.sites + other.sites,
            origins=tuple(sorted({*self.origins, *other.origins})[:_SHOWN]),
        )
        return seen.weeded() if sum(map(len, seen.sites[1:])) > _SPARE_IDS + sum(map(len, seen.sites[:1])) else seen

    def weeded(self) -> "_PairsSeen":
        """Return the same with one list of distinct destinations."""
        sites = pc.unique(pa.chunked_array(self.sites, pa.string()))
        if len(sites) > MAX_SITES:
            raise InputError(
                f"The distances have more than {MAX_SITES:,} destinations, which is the limit on sites. "
                f"If from and to are swapped, name them with {spelled('pair_columns')}."
            )
        return replace(self, sites=(sites,))


def _look(table: Table, layout: Layout, reader: LineReader) -> _PairsSeen:
    """Make one pass over the table. The result has one sorted list of sites, with one spelling of each."""
    zero = _PairsSeen(Tally(), 0, Survey(), (), ())
    seen = table.fold(Columns(layout.values), _LookAtPairs(reader), _PairsSeen.__add__, zero, layout.ends).weeded()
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
    keys = ids.key_of(sites, False)
    return replace(seen, sites=(sites.take(pc.index_in(pc.unique(keys), keys)),))


@dataclass(frozen=True, eq=False)
class _LookAtPairs:
    reader: LineReader

    def __call__(self, batch: pa.RecordBatch) -> _PairsSeen:
        faults = Faults(len(batch))
        notes: Notes = Counter()
        lines = self.reader(batch, faults, notes)
        if not faults.valid.all():
            self._name_bad_lines(batch, faults)
        origins = ids.key_hashes(lines.origins, self.reader.as_numbers)
        destinations = ids.key_hashes(lines.destinations, self.reader.as_numbers)
        mentions = np.bincount(lines.rows, minlength=len(origins)) // self.reader.lengths.width
        trips = HashedPairs(origins[lines.rows], destinations[lines.sites], lines.lengths)
        block = trips.where(is_least(origins)[lines.rows] & is_least(destinations)[lines.sites])
        return _PairsSeen(
            tally=Tally(len(batch), faults.counts, faults.examples),
            pairs=len(lines.lengths),
            survey=Survey.of(lines.lengths, notes, origins, mentions, trips, block),
            sites=(lines.destinations,),
            origins=tuple(lines.origins[:_SHOWN].drop_null().to_pylist()),
        )

    def _name_bad_lines(self, batch: pa.RecordBatch, faults: Faults) -> None:
        bad = np.flatnonzero(~faults.valid)[:_SHOWN]
        ends = [ids.as_text(column.take(bad)).to_pylist() for column in batch.columns[-len(self.reader.ends) :]]
        named = ", ".join("from " + " to ".join(map(repr, line)) for line in zip(*ends, strict=True))
        faults.examples = {reason: f"{example} (see the lines {named})" for reason, example in faults.examples.items()}
