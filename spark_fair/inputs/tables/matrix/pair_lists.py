"""A table of distances beside the rows, long or wide: the look at it, and its pairs for each row."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import or_

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.tables.frames.table import Table
from spark_fair.inputs.tables.matrix.diagnosis import Diagnosis, diagnose
from spark_fair.inputs.tables.matrix.headings import Layout, not_wide
from spark_fair.inputs.tables.matrix.lengths import Notes
from spark_fair.inputs.tables.matrix.lines import LineReader, encoded
from spark_fair.inputs.tables.matrix.packing import Packer
from spark_fair.inputs.tables.matrix.site_columns import Mentions, rows_named, site_columns
from spark_fair.inputs.tables.matrix.survey import Survey, Trips, is_least
from spark_fair.inputs.tables.values import ids
from spark_fair.inputs.tables.values.ids import key_of
from spark_fair.inputs.tables.values.tally import NEGATIVE_LENGTH, Faults, Tally
from spark_fair.settings import MAX_SITES, Columns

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
    origins: tuple[str, ...]
    count: int

    @staticmethod
    def of(table: Table, layout: Layout, unreachable: float | None) -> "PairList":
        """Find the table's sites, check every line and judge the whole, in one pass, or in two for a triangle."""
        reader = LineReader.of(table, layout, unreachable, Diagnosis())
        seen = _look(table, layout, reader)
        if layout.is_wide and (seen.survey.mentions > 1).any():
            raise not_wide(f"Column {layout.ends[0]!r} of the distances repeats an id.")
        diagnosis = diagnose(seen.survey, ids.hashes_of(key_of(seen.sites[0], reader.as_numbers)), unreachable)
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

    def packer(self, as_numbers: bool) -> "Packer":
        """Make the function that packs this table's batches. Origins are matched `as_numbers`, or else as text."""
        reader = LineReader.of(self.table, self.layout, self.unreachable, self.diagnosis)
        own_sites = self.sites if self.diagnosis.fills_diagonal else None
        return Packer(reader, ids.hashes_of(key_of(self.sites, False)), own_sites, as_numbers)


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


def lists_for(text: pa.Array, pairs: PairList, as_numbers: bool) -> pa.ChunkedArray:
    """List the pieces of each of these ids, for a table in this process."""
    pieces = pa.Table.from_batches(pairs.packer(as_numbers)(pairs.table.project(pairs.columns, pairs.ends)))
    if as_numbers:
        ids.check_spellings(text)
        ids.check_spellings(pieces["id"].combine_chunks())
    keys, owners = encoded(pieces["key"].combine_chunks())
    starts = np.append(0, np.cumsum(np.bincount(owners)))
    content = pieces["piece"].cast(pa.large_binary()).take(np.argsort(owners, kind="stable")).combine_chunks()
    lists = pa.LargeListArray.from_arrays(starts, content)
    return pa.chunked_array([lists.take(pc.index_in(key_of(text, as_numbers), keys))])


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


def _look(table: Table, layout: Layout, reader: LineReader) -> _Seen:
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


@dataclass(frozen=True, eq=False)
class _Look:
    reader: LineReader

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
        block = trips.where(is_least(origins)[lines.rows] & is_least(destinations)[lines.sites])
        return _Seen(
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
