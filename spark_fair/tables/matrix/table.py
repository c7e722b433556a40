"""Rows whose distances to the sites come from a table: their own columns, or a long table of pairs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.tables.frames.local import ArrowTable
from spark_fair.tables.frames.table import Compute, T, Table
from spark_fair.tables.frames.wrapping import on_spark
from spark_fair.tables.matrix.decoding import MatrixDecoder
from spark_fair.tables.matrix.pair_lists import PairList, lists_for
from spark_fair.tables.values import ids, names
from spark_fair.tables.values.tally import examples

_PAIRS = "spark_fair_pairs"
_NUMBER = "spark_fair_row"


@dataclass(eq=False)
class MatrixTable(Table):
    """Rows with their distances. Every projection is what `matrix` reads. A long table has a `pair_count`."""

    rows: Table
    matrix: MatrixDecoder
    sites_are_numbers: bool = False
    pair_count: int | None = None

    def __post_init__(self) -> None:
        self.is_spark = self.rows.is_spark
        self.like(self.rows)

    @staticmethod
    def wide(
        table: Table, columns: Columns, places: tuple[str, ...], sites: Sequence[str] | None = None
    ) -> MatrixTable:
        """Take each feature as a site, whose id is its name unless `sites` gives them. `columns` are resolved."""
        rows = table if columns.id is not None else table.numbered(_NUMBER)
        matrix = _decoder(rows, columns, places, sites=pa.array(sites or columns.features, pa.string()))
        return MatrixTable(rows, matrix)

    @staticmethod
    def long(
        table: Table, columns: Columns, places: tuple[str, ...], distances: Table, named: Sequence[str] | None
    ) -> MatrixTable:
        """Join the rows to a table with a pair on each line. If either table is on Spark, the result is."""
        if columns.id is None:
            raise InputError(
                f"{spelled('distances')} needs {spelled('id')}, the column that holds each row's id in that table."
            )
        pairs = PairList.of(distances, named)
        as_numbers = table.stores_numbers(columns.id) != distances.stores_numbers(pairs.ends[0])
        if isinstance(table, ArrowTable) and not distances.is_spark:
            text = [ids.as_text(batch[0]) for batch in table.project(Columns((columns.id,)))]
            rows = table.joined(
                pa.table({_PAIRS: lists_for(pa.chunked_array(text, pa.string()).combine_chunks(), pairs, as_numbers)})
            )
        else:
            from spark_fair.tables.matrix.spark_join import with_lists

            session = (table if table.is_spark else distances).native().sparkSession
            table, distances = (on_spark(each, lambda: session) for each in (table, distances))
            rows = with_lists(table, columns.id, replace(pairs, table=distances), as_numbers, _PAIRS)
        matrix = _decoder(
            rows,
            replace(columns, features=(_PAIRS,)),
            places,
            sites=pairs.sites,
            origins=pairs.origins,
            as_numbers=as_numbers,
        )
        return MatrixTable(rows, matrix, distances.stores_numbers(pairs.ends[1]), pairs.count)

    @property
    def columns(self) -> list[str]:
        return [name for name in self.rows.columns if name not in (_PAIRS, _NUMBER)]

    @property
    def width(self) -> int:
        """This is the size of a usual row, in coordinates: a pair takes one and a half."""
        return (
            2
            + 3 * (len(self.matrix.sites) if self.pair_count is None else self.pair_count // max(self.count(), 1)) // 2
        )

    def site_numbers(self, text: pa.Array, as_numbers: bool, what: str | None = None) -> np.ndarray:
        """Return the site of each id. One that is no site gets -1, or is an error if `what` says what they are."""
        numbers = ids.places_of(text, self.matrix.sites, as_numbers=as_numbers or self.sites_are_numbers)
        if what is not None and (numbers < 0).any():
            raise InputError(
                f"{(numbers < 0).sum():,} of the {len(text):,} {what} match no destination of the distances, such as "
                f"{examples(text.filter(numbers < 0))}. Its destinations are like {examples(self.matrix.sites)}."
            )
        return numbers

    def centers_of(self, model: Model, what: str | None = None) -> np.ndarray:
        """Return the site of each of the model's centers."""
        if model.site_ids is not None:
            return self.site_numbers(pa.array(model.site_ids, pa.string()), True, what)
        if model.centers.max() >= len(self.matrix.sites):
            raise InputError(f"The {what or 'earlier centers'} are numbers beyond the last of these sites.")
        return model.centers[:, 0].astype(np.int64)

    def limited_to(self, sites: np.ndarray) -> MatrixTable:
        """Return the table in which a row must reach one of these sites."""
        slots = np.where(np.isin(np.arange(len(self.matrix.sites)), sites), 0, -1)
        return replace(self, matrix=replace(self.matrix, slots=slots))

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
        return self.matrix

    def _extra(self, extra: Sequence[str]) -> list[str]:
        return [self.matrix.id_name or _NUMBER, *self.matrix.places, *extra]

    def _fields(self, path: tuple[str, ...]) -> list[str]:
        return self.rows._fields(path)

    def _kind(self, name: str) -> tuple[str, str]:
        return self.rows._kind(name)


def _decoder(table: Table, columns: Columns, places: tuple[str, ...], **more: Any) -> MatrixDecoder:
    if clashing := {columns.id, columns.weight}.intersection(columns.features):
        raise InputError(f"Column {names.listed(sorted(map(str, clashing)))} cannot be a site as well.")
    read = [name for name in (*columns.features, columns.weight, *places) if name not in (None, _PAIRS)]
    notations = {str(name): table.notation(str(name)) for name in read}
    slots = np.zeros(len(more["sites"]), np.int64)
    return MatrixDecoder(columns, "precomputed", notations, slots=slots, places=places, id_name=columns.id, **more)
