"""Packing the pairs of each origin into a few pieces of bytes, so that a join moves pieces and not pairs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.tables.matrix.decoding import PAIR
from spark_fair.inputs.tables.matrix.lines import LineReader
from spark_fair.inputs.tables.values import ids
from spark_fair.inputs.tables.values.ids import key_of
from spark_fair.inputs.tables.values.tally import Faults

_PIECE_PAIRS = 2_000_000  # packed at a time: 24 MB, and so few pieces for each origin even if the lines are shuffled


@dataclass(frozen=True, eq=False)
class Packer:
    """Packs batches of the table into pieces: an origin's key, its id, and some of its pairs.

    If `own_sites` holds the sites, an origin that is among them also gets a pair of length 0 to itself.
    """

    reader: LineReader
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
