"""From a batch of rows to their pairs, under a table of distances. This runs on the executors."""

from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
import pyarrow as pa

from spark_fair.engines.matrix_rows import MatrixRows
from spark_fair.errors import InputError
from spark_fair.inputs.matrix.wide import WideReader
from spark_fair.inputs.values import ids, vectors
from spark_fair.inputs.values.decoding import Decoder, Numbers
from spark_fair.inputs.values.tally import Faults, Tally
from spark_fair.kernels.hashing import row_hashes
from spark_fair.kernels.pairs import Pairs, first_mentions, kept, nearest_open, owners, within
from spark_fair.kernels.sums import column_sums
from spark_fair.model import as_points

PAIR = np.dtype([("site", "<i4"), ("length", "<f8")])

_SHOWN = 3  # ids in a message
_NO_NUMBER = "-1"  # for a row of a shuffled frame, which Spark may fail to number


@dataclass(frozen=True)
class MatrixDecoder(Decoder):
    """Reads by position: the distances, the amounts, the id, the `places` that only draw the row, and a wide label.

    The distances are the features, which `wide` reads, or else one column of lists of packed `PAIR`s from a table with
    such `origins` as no row has. `slots` is -1 for each of `sites` where no center may stand. Ids are matched
    `as_numbers` if one side stores them so.

    A row that reaches no site is invalid, unless its weight is 0 or the decoder `spares_siteless` rows. If it is
    `for_blocks`, it gives such a row the weight 0, so that no algorithm meets it.
    """

    sites: pa.Array = None
    slots: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    places: tuple[str, ...] = ()
    id_name: str | None = None
    wide: WideReader | None = None
    origins: str | None = None
    as_numbers: bool = False
    is_mirrored: bool = False
    spares_siteless: bool = False
    for_blocks: bool = False

    def __call__(self, batch: pa.RecordBatch) -> Numbers:
        faults = Faults(batch.num_rows)
        sources = self._sources(batch)
        id_at = sources + len(self.columns.amounts)
        text = ids.as_text(batch.column(id_at))
        if self.id_name is None:
            text = text.fill_null(_NO_NUMBER)
        faults.add(f"{self.id_name!r} is null or empty", ids.is_blank(text))

        # A row without an id is known by its distances alone, and so is the same row in any position.
        hashes = ids.hashes_of(text) if self.id_name else np.zeros(len(text), np.uint64)
        if self.wide is not None:
            lengths = self.wide(batch, batch.column(id_at + 1 + len(self.places)), faults)
            every = np.arange(len(self.sites), dtype=np.int32)
            pairs = Pairs(np.arange(len(text) + 1) * len(every), np.tile(every, len(text)), lengths.ravel())
            hashes += row_hashes(lengths)
        else:
            pairs = self._unpacked(batch.column(0), text)
        pairs = kept(pairs, pairs.lengths < np.inf)

        weights = np.ones(len(text))
        read, demands = self._amounts(batch, sources, faults)
        was_valid = faults.valid.copy()
        if read is not None:
            weights[was_valid] = read
        is_siteless = nearest_open(pairs, self.slots)[0] < 0
        siteless = self._siteless(batch, text, is_siteless & faults.valid & (weights > 0), weights, faults)

        rows = np.flatnonzero(faults.valid)
        places = np.array([self.numbers(batch[id_at + 1 + i], name) for i, name in enumerate(self.places)], np.float64)
        pairs = pairs if faults.valid.all() else within(pairs, rows)
        matrix = MatrixRows(pairs, ids.as_bytes(text)[rows], places.T.reshape(len(text), len(self.places))[rows])
        points = as_points(hashes[rows])
        weights = weights[rows]
        demands = None if demands is None else demands[faults.valid[was_valid]]
        is_siteless = is_siteless[rows]
        # The fingerprint covers the distances of the rows that reach a site, whatever becomes of the others.
        seen = as_points(hashes[rows] + matrix.digests())
        reached = None if demands is None else demands[~is_siteless]
        tally = faults.tally(seen[~is_siteless], weights[~is_siteless], frozenset([2]), reached) + siteless
        if self.for_blocks:
            weights = np.where(is_siteless, 0.0, weights)
        return Numbers(points, weights, faults.valid, tally, matrix, is_siteless, demands)

    @property
    def scalars(self) -> list[str]:
        return [*self.columns.amounts, *self.places]

    @property
    def angles(self) -> tuple[str, ...]:
        return self.places

    def read_scalars(self, batch: pa.RecordBatch, numbers: Numbers) -> dict[str, np.ndarray]:
        names = [*self.columns.amounts, "", *self.places]
        return {name: self.numbers(batch[at], name) for at, name in enumerate(names, self._sources(batch)) if name}

    def _sources(self, batch: pa.RecordBatch) -> int:
        """Return how many of the batch's columns hold distances."""
        return 1 if self.wide is None else self.wide.lengths.column_count(batch)

    def _siteless(
        self, batch: pa.RecordBatch, text: pa.Array, is_hit: np.ndarray, weights: np.ndarray, faults: Faults
    ) -> Tally:
        """Add the rows that reach no site to `faults`, unless they are spared. Returns what a tally keeps of them."""
        if not is_hit.any():
            return Tally()
        found = Faults(len(text)) if self.spares_siteless else faults
        if self.wide is None:
            is_absent = is_hit & (vectors.lengths(batch.column(0)) == 0)
            is_site = ids.places_of(text, self.sites, as_numbers=self.as_numbers) >= 0
            note = f" (its origins are like {self.origins})" if self.origins else ""
            lacks = f"{self.id_name!r} is no origin in the distances"
            swapped = f"{lacks}, but a destination, as if from and to were swapped,"
            found.add(swapped, is_absent & is_site, text, _SHOWN, note)
            found.add(lacks, is_absent, text, _SHOWN, note)
        row = "the row number" if self.id_name is None else repr(self.id_name)
        found.add(f"{row} reaches no site", is_hit, text, _SHOWN)
        tally = Tally(siteless_weight=sum(map(Fraction, column_sums(weights[is_hit, None]).ravel()), Fraction()))
        return replace(tally, spared=found.counts, examples=found.examples) if self.spares_siteless else tally

    def _unpacked(self, lists: pa.Array, text: pa.Array) -> Pairs:
        """Read each row's pieces as its pairs, each pair once."""
        counts = vectors.lengths(lists)
        pieces = lists.flatten()
        ends = np.zeros(1, np.int64)
        records = np.empty(0, PAIR)
        if len(pieces):
            pieces = pieces.cast(pa.large_binary())
            ends = np.frombuffer(pieces.buffers()[1], np.int64)[pieces.offset : pieces.offset + len(pieces) + 1]
            records = np.frombuffer(pieces.buffers()[2], PAIR, (ends[-1] - ends[0]) // PAIR.itemsize, ends[0])
        starts = (ends[np.append(0, np.cumsum(counts))] - ends[0]) // PAIR.itemsize
        pairs = Pairs(starts, records["site"].copy(), records["length"].copy())
        firsts = first_mentions(pairs, len(self.sites))
        if self.is_mirrored:  # The other half of a triangle may be padded with zeros.
            np.maximum.at(pairs.lengths, firsts, pairs.lengths.copy())
        elif len(twice := np.flatnonzero(pairs.lengths != pairs.lengths[firsts])[:_SHOWN]):
            listed = "; ".join(
                f"from {text[row].as_py()!r} to {self.sites[pairs.sites[at]].as_py()!r}, "
                f"{pairs.lengths[firsts[at]]:.10g} and {pairs.lengths[at]:.10g}"
                for row, at in zip(owners(pairs)[twice], twice, strict=True)
            )
            raise InputError(f"The distances list a pair twice, with different values: {listed}. Keep one of each.")
        return kept(pairs, firsts == np.arange(len(firsts)))


def numbered_points(numbers: Numbers) -> np.ndarray:
    """Return the coordinates of rows without ids if their row numbers count too, as in some models of format 2."""
    assert numbers.matrix is not None
    hashes = numbers.points.astype(np.uint32, order="C").view(np.uint64).ravel()
    return as_points(hashes + ids.hashes_of(pa.array(numbers.matrix.texts(), pa.string())))
