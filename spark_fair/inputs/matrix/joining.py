"""Joining a table of distances to its rows.

The pairs of each origin are packed into a few pieces of bytes, so that a join moves pieces and not pairs.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.engines.adapter import adapter_of
from spark_fair.errors import InputError
from spark_fair.inputs.matrix.matrix_decoder import PAIR
from spark_fair.inputs.matrix.pair_lists import LineReader, PairList, distinct_ids
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import ids
from spark_fair.inputs.values.tally import Faults
from spark_fair.settings import Columns

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_PIECE_PAIRS = 2_000_000  # packed at a time: 24 MB, and so few pieces for each origin even if the lines are shuffled

_KEY = "spark_fair_key"
_ID = "spark_fair_id"


@dataclass(frozen=True, eq=False)
class Packer:
    """Packs batches of the table into pieces: an origin's key, its id, and some of its pairs.

    If `own_sites` holds the sites, an origin that is among them also gets a pair of length 0 to itself.
    """

    reader: LineReader
    site_hashes: np.ndarray
    own_sites: pa.Array | None
    as_numbers: bool

    @staticmethod
    def of(pairs: PairList, as_numbers: bool) -> "Packer":
        """Make the packer for the batches of `pairs`. Origins are matched `as_numbers`, or else as text."""
        reader = LineReader.of(pairs.table, pairs.layout, pairs.unreachable, pairs.diagnosis)
        own_sites = pairs.sites if pairs.diagnosis.fills_diagonal else None
        return Packer(reader, ids.key_hashes(pairs.sites, False), own_sites, as_numbers)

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
        hashes = ids.key_hashes(lines.destinations, False)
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
        keys = ids.key_of(lines.origins, self.as_numbers)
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
    pieces = pa.Table.from_batches(Packer.of(pairs, as_numbers)(pairs.table.project(pairs.columns, pairs.ends)))
    if as_numbers:
        ids.check_spellings(text)
        ids.check_spellings(pieces["id"].combine_chunks())
    keys, owners = distinct_ids(pieces["key"].combine_chunks())
    starts = np.append(0, np.cumsum(np.bincount(owners)))
    content = pieces["piece"].cast(pa.large_binary()).take(np.argsort(owners, kind="stable")).combine_chunks()
    lists = pa.LargeListArray.from_arrays(starts, content)
    return pa.chunked_array([lists.take(pc.index_in(ids.key_of(text, as_numbers), keys))])


def with_lists(table: Table, id_column: str, pairs: PairList, as_numbers: bool, name: str) -> Table:
    """On Spark, add a column `name` with each row's pairs as packed pieces, or null for a row without any."""
    from pyspark.sql import functions as F

    from spark_fair.inputs.tables.spark_table import SparkTable

    schema = pa.schema([(_KEY, pa.string()), (_ID, pa.string())])
    rows = table.with_columns(Columns((id_column,)), partial(_keys, as_numbers), schema).native()
    lines = pairs.table.project(pairs.columns, pairs.ends)
    lines = adapter_of(lines.sparkSession).arrow_ready(lines)
    pieces = lines.mapInArrow(Packer.of(pairs, as_numbers), f"{_KEY} string, {_ID} string, piece binary")
    if as_numbers:
        _check_spellings(pieces if table.stores_numbers(id_column) else rows)
    lists = pieces.groupBy(_KEY).agg(F.collect_list("piece").alias(name))
    # Spark cannot know the size of the lists, and must never bring them to the driver to broadcast them.
    return SparkTable(rows.join(lists.hint("merge"), _KEY, "left").drop(_KEY, _ID)).like(table)


def _keys(as_numbers: bool, batch: pa.RecordBatch) -> list[pa.Array]:
    text = ids.as_text(batch.column(0))
    return [ids.key_of(text, as_numbers), text]


def _check_spellings(frame: "DataFrame") -> None:
    """Refuse two ids, such as 7 and 007, that differ as text and are matched as one number."""
    from pyspark.sql import functions as F

    spellings = frame.groupBy(_KEY).agg(F.min(_ID).alias("one"), F.max(_ID).alias("other"))
    if found := spellings.where("one != other").head():
        raise ids.clash(found.one, found.other)
