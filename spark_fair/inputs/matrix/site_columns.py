"""Which columns of a wide table are sites, and which row each of them is. Ids decide, and else the values may doubt."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from operator import or_
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.core.notes import assume
from spark_fair.doubts.distances import USUAL_CODES, column_is_no_site, distances_as_header, spans
from spark_fair.inputs.matrix.headings import is_blank, is_pair_word, says_no_site
from spark_fair.inputs.matrix.lengths import LengthReader
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import ids, names
from spark_fair.kernels.hashing import row_hashes
from spark_fair.settings import Columns

_NAMING_COLUMNS = 3  # the first ones, in which the places' names are sought
_SAMPLED_ROWS = 32
_WITNESSES = 64  # sites against which another column is held
_LEAST_TO_JUDGE = 3  # rows, and columns
_HANDFUL = 5  # rows or columns, below which only a gross fault tells
_LEAST_NUMBERED = 10  # rows, for a column of consecutive numbers to be no accident
_NUMERAL = r"^[-+]?[0-9.,]+([eE][-+]?[0-9]+)?$"


class _Test(NamedTuple):
    """A column fails if it breaks the triangle inequality by the factor `slack` for a `share` of the pairs of rows."""

    trim: float
    slack: float
    share: float


_STRICT = _Test(trim=0, slack=1.25, share=0.1)  # which the distances to a real place pass
_LENIENT = _Test(trim=0.5, slack=2, share=0.5)  # which even random lengths pass
_GROSS = _Test(trim=0.5, slack=10, share=0.25)  # and even very few of them


class Mentions(NamedTuple):
    """The ids in a run's list of `sites`, which is None if there is none, and in its lists of `centers`."""

    sites: Collection[str] | None = None
    centers: Collection[str] = ()


class SiteColumns(NamedTuple):
    """The `columns` that are sites. Where a site is a row too, `places` has what the column `label` calls it."""

    columns: tuple[str, ...]
    label: str | None
    places: tuple[str, ...]


def site_columns(
    table: Table,
    columns: Sequence[str],
    label: str | None,
    unreachable: float | None,
    mentions: Callable[[], Mentions] | None,
    *,
    is_input: bool,
) -> SiteColumns:
    """Pick the sites among `columns`, in up to two passes. Without `mentions` the user has named them, and all stay."""
    label, rows = rows_named(table, columns, label)
    is_exact = np.array([rows.get(name) == name for name in columns])
    if is_exact.all() or (mentions is None and all(name == row for name, row in rows.items())):
        return SiteColumns(tuple(columns), label, tuple(columns))

    places = [rows.get(name, name) for name in columns]
    reader = LengthReader.of(table, columns, len(columns), unreachable)
    look = partial(_profile, reader, pa.array(places, pa.string()) if rows else None)
    zero = _Profile(np.zeros((4, len(columns))), np.full((2, len(columns)), -np.inf), np.empty((0, len(columns))), 0)
    seen = table.fold(Columns(tuple(columns)), look, _Profile.__add__, zero, [label] if label and rows else [])
    lengths, words, at_home, _ = seen.totals
    # Numbers, and names in another spelling, may only coincide. Then a row is not at 0 from its column.
    is_row = np.array([name in rows for name in columns])
    if 2 * np.count_nonzero(at_home) <= is_row.sum():
        is_row = is_exact & _is_name(pa.array(columns)).to_numpy(zero_copy_only=False)
    is_kept = np.ones(len(columns), bool)
    if mentions is not None:
        is_remark = (words > 0) & (lengths == 0)
        if (~is_remark).sum() >= 2 and not any(map(is_pair_word, columns)):
            is_kept = ~is_remark
        # A column that is told from the sites by a name, such as the id or the weight, shows that there is a header.
        others = [name for name in set(table.columns).difference(columns) if not is_blank(table, name)]
        is_indexed = label is not None and is_blank(table, label)
        if not (is_row.any() or any(_is_name(pa.array(others, pa.string())).to_pylist()) or is_indexed):
            headings = [name for name, stays in zip(columns, is_kept, strict=True) if stays]
            distances_as_header.ask(headings, seen.rows, seen.extremes[0].max(), table.is_text or table.is_stored)
        is_kept = _without_strays(np.array(columns, object), is_kept, is_row, seen, mentions(), is_input)
    if left_out := [name for name, stays in zip(columns, is_kept, strict=True) if not stays]:
        assume(f"The column {names.listed(left_out)} holds no distances to a site, and is left out.")
    kept = np.flatnonzero(is_kept).tolist()
    return SiteColumns(
        tuple(columns[at] for at in kept), label, tuple(places[at] if is_row[at] else columns[at] for at in kept)
    )


def rows_named(table: Table, headings: Sequence[str], label: str | None) -> tuple[str | None, dict[str, str]]:
    """Return the column that names most headings, `label` if possible, and how it spells each. That takes a pass."""
    first = set(table.columns[:_NAMING_COLUMNS]).intersection(table.plain_columns()) - {label}
    others = [name for name in sorted(first) if not (table.stores_numbers(name) or table.stores_durations(name))]
    labels = [name for name in (label, *others) if name is not None]
    if not labels:
        return None, {}
    as_numbers = label is not None and table.stores_numbers(label)
    keys = ids.key_of(loose(pa.array(headings, pa.string())), as_numbers)

    def found(batch: pa.RecordBatch) -> set[tuple[str, str, str]]:
        hits = set()
        for name, column in zip(labels, batch.columns[1:], strict=True):
            text = pc.unique(ids.as_text(column))
            text = text if name == label else text.filter(_is_name(text))
            key = ids.key_of(loose(text), as_numbers)
            is_hit = pc.is_in(key, keys)
            pairs = zip(key.filter(is_hit).to_pylist(), text.filter(is_hit).to_pylist(), strict=True)
            hits |= {(name, *pair) for pair in pairs}
        return hits

    hits: set[tuple[str, str, str]] = table.fold(Columns(tuple(labels[:1])), found, or_, set(), labels)
    best = max(labels, key=lambda name: sum(hit[0] == name for hit in hits))
    texts = {text for name, _, text in hits if name == best}
    if best != label and 2 * len(texts) <= len(headings):
        best, texts = label or best, {text for name, _, text in hits if name == label}
    spare = sorted(texts - set(headings))
    by_key = dict(zip(ids.key_of(loose(pa.array(spare, pa.string())), as_numbers).to_pylist(), spare, strict=True))
    rows = {
        heading: heading if heading in texts else by_key.pop(key)
        for heading, key in zip(headings, keys.to_pylist(), strict=True)
        if heading in texts or key in by_key
    }
    return (best if rows else label), rows


def loose(text: pa.Array) -> pa.Array:
    """Return names without case, accents and punctuation, so that İzmir equals IZMIR. Numbers stay as they are."""
    plain = pc.utf8_lower(pc.utf8_upper(pc.utf8_normalize(text, "NFKD")))
    return pc.if_else(_is_name(text), pc.replace_substring_regex(plain, r"[\p{Mn}\pP\pZ]", ""), text)


def _is_name(text: pa.Array) -> pa.Array:
    return pc.and_not(pc.match_substring_regex(text, r"\pL"), pc.match_substring_regex(text, _NUMERAL))


@dataclass(frozen=True, eq=False)
class _Profile:
    """What a pass has seen of each column, in `rows` rows, of which `sample` holds those of least hash.

    `totals` counts its lengths, its words, and the rows of its own name that have 0 or a blank in it, and sums its
    lengths. `extremes` holds its greatest length, and minus its least.
    """

    totals: np.ndarray
    extremes: np.ndarray
    sample: np.ndarray
    rows: int

    def __add__(self, other: "_Profile") -> "_Profile":
        sample = _sampled(np.vstack([self.sample, other.sample]))
        return _Profile(
            self.totals + other.totals, np.maximum(self.extremes, other.extremes), sample, self.rows + other.rows
        )

    @property
    def is_numbering(self) -> np.ndarray:
        """Mark the columns that hold each whole number of some range once, and no zero."""
        greatest, least = np.nan_to_num(self.extremes * [[1], [-1]], posinf=0, neginf=0)
        is_range = (greatest - least + 1 == self.rows) & (2 * self.totals[3] == self.rows * (greatest + least))
        is_distinct = (np.diff(np.sort(np.nan_to_num(self.sample), axis=0), axis=0) >= 1).all(axis=0)
        return is_range & is_distinct & (least > 0) & (self.rows >= _LEAST_NUMBERED)

    def fails(self, test: _Test, is_witness: np.ndarray) -> np.ndarray:
        """Mark the columns that cannot be distances to any place, given the sites that `is_witness` marks."""
        is_code = np.isin(self.sample, USUAL_CODES) | (self.sample == self.extremes[0, is_witness].max())
        if test.trim:  # Zeros that stand for no route have a doubt of their own.
            is_code |= self.sample == 0
        sample = np.where(is_code, np.inf, self.sample)
        most, least = spans(sample[:, is_witness][:, :: 1 + is_witness.sum() // _WITNESSES], test.trim)
        sample[sample == np.inf] = np.nan
        one, other = (sample[rows] for rows in np.triu_indices(len(sample), 1))
        breaks = (np.abs(one - other) > test.slack * most[:, None]) | (test.slack * (one + other) < least[:, None])
        return breaks.sum(axis=0) > test.share * np.isfinite(one + other).sum(axis=0)


def _profile(reader: LengthReader, places: pa.Array | None, batch: pa.RecordBatch) -> _Profile:
    lengths = reader.cells(batch)
    if reader.unreachable == 0:
        lengths[lengths == 0] = np.inf
    is_length = np.isfinite(lengths)
    at_home = np.zeros(reader.width)
    if places is not None:
        own = ids.places_of(ids.as_text(batch.columns[-1]), places, as_numbers=False)
        rows = np.flatnonzero(own >= 0)
        np.add.at(at_home, own[rows], np.isin(lengths[rows, own[rows]], (0, np.inf)))
    totals = [is_length.sum(axis=0), np.isnan(lengths).sum(axis=0), at_home, lengths.sum(axis=0, where=is_length)]
    extremes = [(sign * lengths).max(axis=0, initial=-np.inf, where=is_length) for sign in (1, -1)]
    return _Profile(np.array(totals), np.array(extremes), _sampled(np.where(is_length, lengths, np.inf)), len(batch))


def _sampled(lengths: np.ndarray) -> np.ndarray:
    return lengths[np.argsort(row_hashes(lengths))[:_SAMPLED_ROWS]]


def _without_strays(
    columns: np.ndarray, is_kept: np.ndarray, is_row: np.ndarray, seen: _Profile, mentions: Mentions, is_input: bool
) -> np.ndarray:
    """Unmark the columns that ids show to be no sites, and raise a doubt about those that only may be none."""
    keys = ids.as_number(loose(pa.array(columns, pa.string())))
    is_site, is_center = (
        ids.places_of(keys, ids.as_number(loose(pa.array(list(each or ()), pa.string()))), as_numbers=False) >= 0
        for each in mentions
    )
    is_known = is_kept & (is_row | is_site)
    is_stray = is_kept & ~is_known & ~is_center
    is_odd = np.array([says_no_site(name) for name in columns]) | seen.is_numbering
    if 2 * is_known.sum() > is_kept.sum():
        # A place that only lacks its row, or is misspelt, has distances that fit those of the others.
        is_odd |= seen.fails(_STRICT, is_known)
        is_kept = is_kept & ~(is_stray & is_odd)
        suspects = is_stray & ~is_odd
        evidence = "it is the id of no row, as most other headings are"
    else:
        if (size := min(len(seen.sample), is_kept.sum())) >= _LEAST_TO_JUDGE:
            is_odd |= seen.fails(_LENIENT if size >= _HANDFUL else _GROSS, is_kept)
        suspects = is_stray & is_odd
        evidence = "its heading or its values are those of weights, codes or totals"
    if mentions.sites is None:
        column_is_no_site.ask(columns[suspects].tolist(), evidence, is_input)
    return is_kept
