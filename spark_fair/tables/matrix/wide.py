"""A matrix whose distances stand in the rows' own columns: the look at it, and what is filled in."""

from collections import Counter
from dataclasses import dataclass, replace
from operator import add

import numpy as np
import pyarrow as pa

from spark_fair.core.settings import Columns
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.diagnosis import Diagnosis, diagnose
from spark_fair.tables.matrix.lengths import LengthReader, Notes
from spark_fair.tables.matrix.survey import Survey, Trips
from spark_fair.tables.values import ids
from spark_fair.tables.values.tally import Faults

MAX_MIRRORED = 2000  # places of a triangle, which the driver holds whole and sends with each task: 32 MB
_TOTALS = ["Total", "TOTAL", "total", "Grand Total", "Sum", "All"]  # as spreadsheets and pandas name a margin


@dataclass(frozen=True, eq=False)
class WideReader:
    """Reads the rows' distances. The column `label` tells which site a row is itself, by its place among `site_labels`.

    Those are the sites' ids or, if the matrix is square and `label` numbers the rows, their positions. `mirrored` is
    the whole matrix of a triangle, (sites, sites).
    """

    lengths: LengthReader
    label: str
    site_labels: pa.Array
    as_numbers: bool
    fills_diagonal: bool = False
    mirrored: np.ndarray | None = None

    def __call__(self, batch: pa.RecordBatch, labels: pa.Array, faults: Faults) -> np.ndarray:
        """Return shape (rows, sites). `labels` is the batch's column `label`."""
        lengths = self.lengths(batch, faults)
        if self.fills_diagonal or self.mirrored is not None:
            own = self.own_sites(labels)
            placed = np.flatnonzero(own >= 0)
            if self.mirrored is not None:
                lengths[placed] = self.mirrored[own[placed]]
            if self.fills_diagonal:
                lengths[placed, own[placed]] = 0.0
        return lengths

    def own_sites(self, labels: pa.Array) -> np.ndarray:
        """Return the site that each row is itself, or -1."""
        return ids.places_of(ids.as_text(labels), self.site_labels, as_numbers=self.as_numbers)

    def site_hashes(self) -> np.ndarray:
        """Return the hash by which a survey knows each site."""
        return ids.hashes_of(ids.key_of(self.site_labels, self.as_numbers))


def looked_at(
    table: Table, lengths: LengthReader, sites: pa.Array, label: str | None, number: str | None
) -> tuple[WideReader, Diagnosis]:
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
        return readers[0], Diagnosis()
    for reader in readers:
        survey = table.fold(Columns(lengths.names), _Look(reader), add, Survey(), [reader.label])
        if np.isin(survey.origins, reader.site_hashes()).any():
            break
    diagnosis = diagnose(survey, reader.site_hashes(), lengths.unreachable)
    if np.isin(ids.hashes_of(pa.array(_TOTALS)), survey.origins).any():
        doubt = "A row is called Total or the like, and is taken as a place to serve. If it is a sum, remove it."
        diagnosis = replace(diagnosis, warnings=(*diagnosis.warnings, doubt))
    mirrored = _mirrored(table, reader) if diagnosis.mirrors else None
    return replace(reader, fills_diagonal=diagnosis.fills_diagonal, mirrored=mirrored), diagnosis


def _mirrored(table: Table, reader: WideReader) -> np.ndarray:
    """Collect a triangle, and give each pair the length of whichever direction has one."""
    count = len(reader.site_labels)
    remedy = f"Fill in the other half, or give it as {spelled('distances')} beside a list of the places."
    if count > MAX_MIRRORED or table.count() != count:
        raise InputError(
            f"The distances are a triangle that is not square, or of over {MAX_MIRRORED:,} places. {remedy}"
        )

    def rows_of(batch: pa.RecordBatch) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(reader.own_sites(batch.columns[-1]), reader.lengths(batch, Faults(len(batch))))]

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
class _Look:
    """Surveys a batch. A bad cell is passed over, since its row may yet be dropped."""

    reader: WideReader

    def __call__(self, batch: pa.RecordBatch) -> Survey:
        reader = self.reader
        notes: Notes = Counter()
        lengths = reader.lengths(batch, Faults(len(batch)), notes)
        origins = ids.hashes_of(ids.key_of(ids.as_text(batch.columns[-1]), reader.as_numbers))
        sites = reader.site_hashes()
        placed = np.flatnonzero(np.isin(origins, sites))
        trips = Trips(np.repeat(origins[placed], len(sites)), np.tile(sites, len(placed)), lengths[placed].ravel())
        return Survey.of(lengths.ravel(), notes, origins, np.ones(len(origins), np.int64), trips)
