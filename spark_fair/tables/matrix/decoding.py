"""From a batch of rows to their pairs, under a table of distances. This runs on the executors."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.engines.matrix_rows import MatrixRows
from spark_fair.errors import InputError
from spark_fair.kernels.hashing import row_hashes
from spark_fair.kernels.pairs import Pairs, first_mentions, kept, nearest_open, owners, within
from spark_fair.tables.values import ids, vectors
from spark_fair.tables.values.decoding import Decoder, Numbers
from spark_fair.tables.values.tally import Faults

PAIR = np.dtype([("site", "<i4"), ("length", "<f8")])

_SHOWN = 3  # ids in a message


@dataclass(frozen=True)
class MatrixDecoder(Decoder):
    """Reads by position: the distances, the weight, the id, and the `places`, which only draw the row.

    The distances are the features or, if `origins` holds some examples, one column of lists of packed `PAIR`s. `slots`
    is -1 for each of `sites` where no center may stand. Ids are matched `as_numbers` if one side stores them so.
    """

    sites: pa.Array = None
    slots: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    places: tuple[str, ...] = ()
    origins: str | None = None
    as_numbers: bool = False
    id_name: str | None = None

    def __call__(self, batch: pa.RecordBatch) -> Numbers:
        faults = Faults(batch.num_rows)
        sources = self._sources(batch)
        at = sources + (self.columns.weight is not None)
        text = ids.as_text(batch.column(at))
        row = "the row number" if self.id_name is None else repr(self.id_name)
        faults.add(f"{row} is null or empty", pc.equal(text.fill_null(""), "").to_numpy(zero_copy_only=False))
        hashes = ids.hashes_of(text)
        if self.origins is None:
            lengths = self._wide(batch, sources, faults)
            every = np.arange(len(self.sites), dtype=np.int32)
            pairs = Pairs(np.arange(len(text) + 1) * len(every), np.tile(every, len(text)), lengths.ravel())
            hashes += row_hashes(lengths)
        else:
            pairs = self._long(batch.column(0), text, faults)
        pairs = kept(pairs, pairs.lengths < np.inf)
        faults.add(f"{row} reaches no site", nearest_open(pairs, self.slots)[0] < 0, text, _SHOWN)
        weights = self._weights(batch, sources, faults)
        rows = np.flatnonzero(faults.valid)

        places = np.array([self.numbers(batch[at + 1 + i], name) for i, name in enumerate(self.places)], np.float64)
        pairs = pairs if faults.valid.all() else within(pairs, rows)
        matrix = MatrixRows(pairs, ids.as_bytes(text)[rows], places.T.reshape(len(text), len(self.places))[rows])
        points = hashes[rows].view(np.uint32).reshape(-1, 2).astype(np.float64)
        seen = (hashes[rows] + matrix.digests()).view(np.uint32).reshape(-1, 2).astype(np.float64)  # with the distances
        return Numbers(points, weights, faults.valid, faults.tally(seen, weights, frozenset([2])), matrix)

    @property
    def scalars(self) -> list[str]:
        return [name for name in (self.columns.weight, *self.places) if name is not None]

    def read_scalars(self, batch: pa.RecordBatch, numbers: Numbers) -> dict[str, np.ndarray]:
        names = [name for name in (self.columns.weight, "", *self.places) if name is not None]
        return {name: self.numbers(batch[at], name) for at, name in enumerate(names, self._sources(batch)) if name}

    def _sources(self, batch: pa.RecordBatch) -> int:
        return 1 if vectors.is_vector(batch.schema.field(0).type) else len(self.columns.features)

    def _wide(self, batch: pa.RecordBatch, sources: int, faults: Faults) -> np.ndarray:
        names = self.columns.features
        width = len(self.sites)
        first = batch.column(0)
        if not vectors.is_vector(first.type):
            return np.column_stack([self.lengths(batch[at], names[at], faults) for at in range(sources)])
        if (vectors.lengths(first) != width).any():
            raise InputError(f"Each row of {names[0]!r} must hold a distance to each of the {width:,} sites.")
        flat = vectors.flatten(first, width)
        lengths = self.lengths(flat, names[0], cells := Faults(len(flat))).reshape(-1, width)
        for at in np.flatnonzero(~cells.valid.reshape(-1, width).all(axis=0)):
            self.lengths(flat[int(at) :: width], names[at % len(names)], faults)
        return lengths

    def _long(self, lists: pa.Array, text: pa.Array, faults: Faults) -> Pairs:
        counts = vectors.lengths(lists)
        pieces = lists.flatten()
        if not counts.all():
            is_site = ids.places_of(text, self.sites, as_numbers=self.as_numbers) >= 0
            note = f" (its origins are like {self.origins})"
            lacks = f"{self.id_name!r} is no origin in the distances"
            faults.add(
                f"{lacks}, but a destination, as if from and to were swapped,",
                (counts == 0) & is_site,
                text,
                _SHOWN,
                note,
            )
            faults.add(lacks, counts == 0, text, _SHOWN, note)
        ends = np.zeros(1, np.int64)
        records = np.empty(0, PAIR)
        if len(pieces):
            pieces = pieces.cast(pa.large_binary())
            ends = np.frombuffer(pieces.buffers()[1], np.int64)[pieces.offset : pieces.offset + len(pieces) + 1]
            records = np.frombuffer(pieces.buffers()[2], PAIR, (ends[-1] - ends[0]) // PAIR.itemsize, ends[0])
        starts = (ends[np.append(0, np.cumsum(counts))] - ends[0]) // PAIR.itemsize
        pairs = Pairs(starts, records["site"].copy(), records["length"].copy())
        firsts = first_mentions(pairs, len(self.sites))
        if len(twice := np.flatnonzero(pairs.lengths != pairs.lengths[firsts])[:_SHOWN]):
            listed = "; ".join(
                f"from {text[row].as_py()!r} to {self.sites[pairs.sites[at]].as_py()!r}, "
                f"{pairs.lengths[firsts[at]]:.10g} and {pairs.lengths[at]:.10g}"
                for row, at in zip(owners(pairs)[twice], twice, strict=True)
            )
            raise InputError(f"The distances list a pair twice, with different values: {listed}. Keep one of each.")
        return kept(pairs, firsts == np.arange(len(firsts)))
