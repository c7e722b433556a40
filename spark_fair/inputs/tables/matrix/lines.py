"""A batch of a table of distances, long or wide, read as a list of pairs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_fair.inputs.tables.frames.table import Table
from spark_fair.inputs.tables.matrix.diagnosis import Diagnosis
from spark_fair.inputs.tables.matrix.headings import Layout
from spark_fair.inputs.tables.matrix.lengths import LengthReader, Notes
from spark_fair.inputs.tables.values import ids
from spark_fair.inputs.tables.values.tally import Faults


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
        ends = [encoded(column) for column in batch.columns[-len(self.ends) :]]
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
            origins, destinations = (
                ids.hashes_of(ids.key_of(text, self.as_numbers)) for text in (origins, lines.destinations)
            )
            is_own = (origins[lines.rows] == destinations[lines.sites]) & (not self.diagnosis.ids_coincide)
            lengths[(lengths == 0) & ~is_own] = np.inf
        return self._mirrored(lines) if self.diagnosis.mirrors else lines

    def _mirrored(self, lines: Lines) -> Lines:
        """Give each pair that has a length in both directions."""
        text = pa.concat_arrays([lines.origins, lines.destinations])
        places, numbers = encoded(ids.as_number(text) if self.as_numbers else text)
        has_route = lines.lengths < np.inf
        rows = numbers[lines.rows[has_route]]
        sites = numbers[len(lines.origins) + lines.sites[has_route]]
        return Lines(
            places, np.append(rows, sites), places, np.append(sites, rows), np.tile(lines.lengths[has_route], 2)
        )


def encoded(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return the distinct ids, and each line's place among them."""
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    encoded = column.dictionary_encode(null_encoding="encode")
    return ids.as_text(encoded.dictionary), encoded.indices.to_numpy()
