"""Rows whose distances to the sites come from a table: their own columns, or a table that is joined to them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fair.errors import InputError
from spark_fair.inputs.matrix.joining import lists_for, with_lists
from spark_fair.inputs.matrix.lengths import LengthReader
from spark_fair.inputs.matrix.matrix_decoder import MatrixDecoder
from spark_fair.inputs.matrix.pair_lists import PairList
from spark_fair.inputs.matrix.site_columns import loose
from spark_fair.inputs.matrix.survey import Diagnosis
from spark_fair.inputs.matrix.wide import looked_at
from spark_fair.inputs.tables.local_table import ArrowTable
from spark_fair.inputs.tables.table import Compute, T, Table
from spark_fair.inputs.tables.wrapping import on_spark
from spark_fair.inputs.values import ids, names
from spark_fair.inputs.values.tally import examples
from spark_fair.model import Model
from spark_fair.settings import Columns

_PAIRS = "spark_fair_pairs"
_NUMBER = "spark_fair_row"


@dataclass(eq=False)
class MatrixTable(Table):
    """Rows with their distances. Every projection is what `matrix` reads. Joined distances have a `pair_count`.

    Where the table `has_headings` as its sites, they may differ from their ids elsewhere in case and accents.
    """

    rows: Table
    matrix: MatrixDecoder
    diagnosis: Diagnosis
    sites_are_numbers: bool = False
    pair_count: int | None = None
    has_headings: bool = False

    def __post_init__(self) -> None:
        self.is_spark = self.rows.is_spark
        self.like(self.rows)

    @staticmethod
    def wide(
        table: Table,
        columns: Columns,
        places: tuple[str, ...],
        unreachable: float | None,
        sites: Sequence[str],
        label: str | None,
        labels: Sequence[str],
    ) -> MatrixTable:
        """Take the features, which are resolved, as these `sites`. The column `label` calls them by these `labels`."""
        lengths = LengthReader.of(table, columns.features, len(sites), unreachable)
        rows = table if columns.id is not None else table.numbered(_NUMBER)
        reader = looked_at(rows, lengths, pa.array(labels, pa.string()), label, _NUMBER if columns.id is None else None)
        matrix = _decoder(rows, columns, places, sites=pa.array(sites, pa.string()), wide=reader)
        return MatrixTable(rows, matrix, reader.diagnosis, has_headings=True)

    @staticmethod
    def joined(table: Table, columns: Columns, places: tuple[str, ...], pairs: PairList) -> MatrixTable:
        """Join the rows to a table of distances by their ids. If either table is on Spark, the result is."""
        assert columns.id is not None
        distances = pairs.table
        origins_are_numbers = distances.stores_numbers(pairs.ends[0])
        if pairs.diagnosis.mirrors:
            origins_are_numbers = pairs.sites_are_numbers
        as_numbers = table.stores_numbers(columns.id) != origins_are_numbers
        strangers = _without_rows(pairs.origins, table, columns.id, as_numbers)
        if isinstance(table, ArrowTable) and not distances.is_spark:
            rows = table.joined(pa.table({_PAIRS: lists_for(table.texts(columns.id), pairs, as_numbers)}))
        else:
            session = (table if table.is_spark else distances).native().sparkSession
            table, distances = (on_spark(each, lambda: session) for each in (table, distances))
            rows = with_lists(table, columns.id, replace(pairs, table=distances), as_numbers, _PAIRS)
        matrix = _decoder(
            rows,
            replace(columns, features=(_PAIRS,)),
            places,
            sites=pairs.sites,
            origins=strangers,
            as_numbers=as_numbers,
            is_mirrored=pairs.diagnosis.mirrors,
        )
        return MatrixTable(rows, matrix, pairs.diagnosis, pairs.sites_are_numbers, pairs.count, pairs.layout.is_wide)

    @property
    def columns(self) -> list[str]:
        return [name for name in self.rows.columns if name not in (_PAIRS, _NUMBER)]

    @property
    def width(self) -> int:
        """This is the size of a usual row, in coordinates: a pair takes one and a half."""
        pairs = len(self.matrix.sites) if self.pair_count is None else self.pair_count // max(self.count(), 1)
        return 2 + 3 * pairs // 2

    def site_numbers(self, text: pa.Array, as_numbers: bool, what: str | None = None) -> np.ndarray:
        """Return the site of each id. One that is no site gets -1, or is an error if `what` says what they are."""
        numbers = ids.places_of(text, self.matrix.sites, as_numbers=as_numbers or self.sites_are_numbers)
        if self.has_headings and (numbers < 0).any():
            numbers = np.where(
                numbers < 0, ids.places_of(loose(text), loose(self.matrix.sites), as_numbers=False), numbers
            )
        if what is not None and (numbers < 0).any():
            raise InputError(
                f"{(numbers < 0).sum():,} of the {len(text):,} {what} match no destination of the distances, such as "
                f"{examples(text.filter(numbers < 0))}. Its destinations are like {examples(self.matrix.sites)}."
            )
        return numbers

    def centers_of(self, model: Model, what: str | None = None) -> np.ndarray:
        """Return the site of each of the model's centers."""
        if model.site_ids is not None:
            saved = pa.array(model.site_ids, pa.string())
            # Only ids that came from numbers may match other spellings. An old model does not say, but 007 is none.
            were_numbers = not model.site_ids_are_text and ids.as_number(saved).equals(saved)
            return self.site_numbers(saved, were_numbers, what)
        if model.centers.max() >= len(self.matrix.sites):
            raise InputError(f"The {what or 'earlier centers'} are numbers beyond the last of these sites.")
        return model.centers[:, 0].astype(np.int64)

    def limited_to(self, sites: np.ndarray) -> MatrixTable:
        """Return the table in which a row must reach one of these sites."""
        slots = np.where(np.isin(np.arange(len(self.matrix.sites)), sites), 0, -1)
        return replace(self, matrix=replace(self.matrix, slots=slots))

    def sparing_siteless(self) -> MatrixTable:
        """Return the table in which a row that reaches no site is valid, and infinitely far from every center."""
        return replace(self, matrix=replace(self.matrix, spares_siteless=True))

    def unit(self, columns: Columns) -> str | None:
        return self.diagnosis.unit

    def count(self) -> int:
        return self.rows.count()

    def project(self, columns: Columns, extra: Sequence[str] = ()) -> Any:
        return self.rows.project(self.matrix.columns, self._extra(extra))

    def fold(
        self,
        columns: Columns,
        function: Callable[[pa.RecordBatch], T],
        merge: Callable[[T, T], T],
        zero: T,
        extra: Sequence[str] = (),
    ) -> T:
        return self.rows.fold(self.matrix.columns, function, merge, zero, self._extra(extra))

    def with_columns(self, columns: Columns, function: Compute, schema: pa.Schema, extra: Sequence[str] = ()) -> Table:
        return replace(self, rows=self.rows.with_columns(self.matrix.columns, function, schema, self._extra(extra)))

    def numbered(self, name: str) -> Table:
        return replace(self, rows=self.rows.numbered(name))

    def without(self, names: Sequence[str]) -> Table:
        return self.rows.without([*names, *{_PAIRS, _NUMBER}.intersection(self.rows.columns)])

    def write_parquet(self, uri: str) -> None:
        self.without(()).write_parquet(uri)

    def native(self) -> Any:
        return self.without(()).native()

    @contextmanager
    def cached(self) -> Iterator[Table]:
        with self.rows.cached():
            yield self

    def shared(self, value: T) -> Any:
        return self.rows.shared(value)

    def resolve(self, columns: Columns) -> Columns:
        return columns

    def decoder(self, columns: Columns, metric: str = "precomputed") -> MatrixDecoder:
        return replace(self.matrix, for_blocks=True)

    def _extra(self, extra: Sequence[str]) -> list[str]:
        label = [] if self.matrix.wide is None else [self.matrix.wide.label]
        return [self.matrix.id_name or _NUMBER, *self.matrix.places, *label, *extra]

    def _fields(self, path: tuple[str, ...]) -> list[str]:
        return self.rows._fields(path)

    def _kind(self, name: str) -> tuple[str, str]:
        return self.rows._kind(name)


def _without_rows(origins: Sequence[str], table: Table, id_name: str, as_numbers: bool) -> str:
    """Show those of a few origins that are the id of no row, since a message must not name a good row."""
    keys = ids.key_of(text := pa.array(origins, pa.string()), as_numbers)

    def is_row(batch: pa.RecordBatch) -> np.ndarray:
        return ids.places_of(keys, ids.key_of(ids.as_text(batch[0]), as_numbers), as_numbers=False) >= 0

    return examples(text.filter(~table.fold(Columns((id_name,)), is_row, np.logical_or, np.zeros(len(text), bool))))


def _decoder(table: Table, columns: Columns, places: tuple[str, ...], **more: Any) -> MatrixDecoder:
    if clashing := {columns.id, *columns.amounts}.intersection(columns.features):
        raise InputError(f"Column {names.listed(sorted(map(str, clashing)))} cannot be a site as well.")
    read = [*columns.amounts, *places]
    notations = {name: table.notation(name) for name in read}
    slots = np.zeros(len(more["sites"]), np.int64)
    return MatrixDecoder(columns, "precomputed", notations, slots=slots, places=places, id_name=columns.id, **more)
