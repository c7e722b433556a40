"""A matrix whose distances stand in the rows' own columns: the look at it, and what is filled in."""

from collections import Counter
from dataclasses import dataclass, field, replace
from operator import add

import numpy as np
import pyarrow as pa

from spark_fair.core.spelling import spelled
from spark_fair.doubts.distances import negative_code, total_of_distances
from spark_fair.errors import InputError
from spark_fair.inputs.matrix.lengths import LengthReader, Notes
from spark_fair.inputs.matrix.survey import Diagnosis, HashedPairs, Survey, diagnose, is_least
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import ids
from spark_fair.inputs.values.tally import Faults
from spark_fair.kernels.hashing import row_hashes
from spark_fair.settings import Columns

MAX_MIRRORED = 2000  # places of a triangle, which the driver holds whole and sends with each task: 32 MB
_TOTALS = ["Total", "TOTAL", "total", "Grand Total", "Sum", "All"]  # as spreadsheets and pandas name a margin


@dataclass(frozen=True, eq=False)
class WideReader:
    """Reads the rows' distances. The column `label` tells which site a row is itself, by its place among `site_labels`.

    Those are the sites as that column spells them or, if the matrix is square and `label` numbers the rows, their
    positions. `mirrored` is the whole matrix of a triangle, (sites, sites).
    """

    lengths: LengthReader
    label: str
    site_labels: pa.Array
    as_numbers: bool
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    mirrored: np.ndarray | None = None

    def __call__(
        self, batch: pa.RecordBatch, labels: pa.Array, faults: Faults, notes: Notes | None = None
    ) -> np.ndarray:
        """Return shape (rows, sites). `labels` is the batch's column `label`."""
        lengths = self.lengths(batch, faults, notes)
        if self.diagnosis.fills_diagonal or self.mirrored is not None or self.lengths.unreachable == 0:
            own = self.own_sites(labels)
            placed = np.flatnonzero(own >= 0)
            if self.lengths.unreachable == 0:
                is_gap = lengths == 0
                is_gap[placed, own[placed]] &= self.diagnosis.ids_coincide
                lengths[is_gap] = np.inf
            if self.mirrored is not None:
                lengths[placed] = self.mirrored[own[placed]]
            if self.diagnosis.fills_diagonal:
                lengths[placed, own[placed]] = 0.0
        return lengths

    def own_sites(self, labels: pa.Array) -> np.ndarray:
        """Return the site that each row is itself, or -1."""
        return ids.places_of(ids.as_text(labels), self.site_labels, as_numbers=self.as_numbers)

    def site_hashes(self) -> np.ndarray:
        """Return the hash by which a survey knows each site."""
        return ids.key_hashes(self.site_labels, self.as_numbers)


def looked_at(
    table: Table, lengths: LengthReader, sites: pa.Array, label: str | None, number: str | None
) -> WideReader:
    """Judge the matrix, and return the reader that fills in what it lacks. That usually takes one pass.

    A row is the site whose id stands in its column `label`. If none is, the matrix is square and the column `number`
    counts the rows, row i is site i.
    """
    readers = []
    if label is not None:
        readers.append(WideReader(lengths, label, sites, table.stores_numbers(label)))
    if number is not None:
        is_square = table.count() == len(sites)
        positions = [str(at) if is_square else f"site {at}" for at in range(len(sites))]
        if is_square or not readers:
            readers.append(WideReader(lengths, number, pa.array(positions, pa.string()), False))
    if table.is_spark and table.native().isStreaming:  # A stream can be labelled, but never seen whole.
        return readers[0]
    for reader in readers:
        seen = table.fold(
            Columns(lengths.names), _LookAtRows(reader), add, _RowsSeen.nothing(len(sites)), [reader.label]
        )
        survey = seen.survey
        if np.isin(survey.origins, reader.site_hashes()).any():
            break
    total_of_distances.ask(seen.has_total, seen.greatest, seen.sums, seen.rows)
    diagnosis = diagnose(survey, reader.site_hashes(), lengths.unreachable)
    negative_code.ask(survey.least)
    return replace(reader, diagnosis=diagnosis, mirrored=_mirrored(table, reader) if diagnosis.mirrors else None)


def _mirrored(table: Table, reader: WideReader) -> np.ndarray:
    """Collect a triangle, and give each pair the length of whichever direction has one."""
    count = len(reader.site_labels)
    remedy = f"Fill in the other half, or give it as {spelled('distances')} beside a list of the places."
    if count > MAX_MIRRORED or table.count() != count:
        raise InputError(
            f"The distances are a triangle that is not square, or of over {MAX_MIRRORED:,} places. {remedy}"
        )

    def rows_of(batch: pa.RecordBatch) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(reader.own_sites(batch.columns[-1]), reader(batch, batch.columns[-1], Faults(len(batch))))]

    matrix = np.full((count, count), np.nan)
    parts: list[tuple[np.ndarray, np.ndarray]] = table.fold(
        Columns(reader.lengths.names), rows_of, add, [], [reader.label]
    )
    for own, lengths in parts:
        if (own < 0).any():
            raise InputError(f"The distances are a triangle whose rows and columns are not the same places. {remedy}")
        matrix[own] = np.where(lengths < np.inf, lengths, np.nan)
    return np.nan_to_num(np.fmax(matrix, matrix.T), nan=np.inf)


@dataclass(frozen=True, eq=False)
class _RowsSeen:
    """The survey of `rows` rows, with the `sums` of the columns and the row whose own sum is `greatest`."""

    survey: Survey
    rows: int
    sums: np.ndarray
    greatest: np.ndarray
    has_total: bool

    @staticmethod
    def nothing(sites: int) -> "_RowsSeen":
        return _RowsSeen(Survey(), 0, np.zeros(sites), np.zeros(sites), False)

    def __add__(self, other: "_RowsSeen") -> "_RowsSeen":
        greatest = max(self.greatest, other.greatest, key=np.sum)
        has_total = self.has_total or other.has_total
        return _RowsSeen(
            self.survey + other.survey, self.rows + other.rows, self.sums + other.sums, greatest, has_total
        )


@dataclass(frozen=True, eq=False)
class _LookAtRows:
    """Surveys a batch. A bad cell is passed over, since its row may yet be dropped."""

    reader: WideReader

    def __call__(self, batch: pa.RecordBatch) -> _RowsSeen:
        reader = self.reader
        if not len(batch):
            return _RowsSeen.nothing(reader.lengths.width)
        notes: Notes = Counter()
        lengths = reader(batch, batch.columns[-1], Faults(len(batch)), notes)
        origins = ids.key_hashes(ids.as_text(batch.columns[-1]), reader.as_numbers)
        sites = reader.site_hashes()
        placed = np.flatnonzero(np.isin(origins, sites))
        trips = _trips(origins[placed], sites, lengths[placed])
        contents = row_hashes(lengths)  # A row's number would depend on the order of the rows.
        rows, columns = is_least(contents), is_least(sites)
        block = _trips(contents[rows], sites[columns], lengths[rows][:, columns])
        survey = Survey.of(lengths.ravel(), notes, origins, np.ones(len(origins), np.int64), trips, block)
        finite = np.where(lengths < np.inf, lengths, 0)
        has_total = bool(np.isin(ids.hashes_of(pa.array(_TOTALS)), origins).any())
        return _RowsSeen(survey, len(batch), finite.sum(axis=0), finite[finite.sum(axis=1).argmax()], has_total)


def _trips(origins: np.ndarray, sites: np.ndarray, lengths: np.ndarray) -> HashedPairs:
    return HashedPairs(np.repeat(origins, len(sites)), np.tile(sites, len(origins)), lengths.ravel())
