"""From the objects that Python callers hold to the inputs of a run, and to lists of sites."""

from collections.abc import Iterator, Sequence, Sized
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.api.coordinates import Reading
from spark_fair.api.inputs import Inputs, inputs_of
from spark_fair.api.sites import Listed, Siting, read_centers, read_sites
from spark_fair.core.model import Model
from spark_fair.engines.spark.session import get_session
from spark_fair.errors import InputError
from spark_fair.tables.frames.local import ArrowTable
from spark_fair.tables.frames.table import Table
from spark_fair.tables.frames.wrapping import as_table, on_spark
from spark_fair.tables.matrix.table import MatrixTable

_POSITION = "spark_fair_position"


@dataclass(frozen=True, eq=False)
class Arguments(Inputs):
    """`ordered` is the table as it was given, if its rows have an order."""

    ordered: Table | None = None

    def siting(self, sites: Any, site_id: str | None, centers: Any, what: str = "fixed centers") -> Siting:
        listed = fixed = None
        if sites is not None:
            with _within("sites"):
                table = as_table(list(sites) if isinstance(sites, set | frozenset) else sites)
                listed = self._by_number(table) or read_sites(self._as_ids(table, site_id), self, site_id)
        if centers is not None and not (
            isinstance(centers, Sized) and not hasattr(centers, "toarray") and not len(centers)
        ):
            with _within(what):
                if (table := as_table(centers)).count():
                    fixed = self._by_number(table) or self._by_position(table, listed)
                    fixed = fixed or read_centers(
                        self._as_ids(table, site_id or (listed.id_name if listed else None)), self, listed, site_id
                    )
        return Siting(listed, fixed)

    def _as_ids(self, table: Table, name: str | None) -> Table:
        """A plain list of text is one of ids."""
        name = name or self.columns.id
        if table.is_array and len(table.columns) == 1 and name is not None and not table.stores_numbers("x0"):
            return as_table(table.native().set_axis([name], axis=1))
        return table

    def _by_number(self, table: Table) -> Listed | None:
        """The columns of a matrix go by number. Under names, a number that is some site's name means that site."""
        linked, numbers = self.table, _whole_numbers(table)
        if not isinstance(linked, MatrixTable) or linked.pair_count is not None or numbers is None:
            return None
        is_square = self.columns.id is None and linked.count() == len(linked.matrix.sites)
        is_named = (linked.site_numbers(pa.array(numbers).cast(pa.string()), True) >= 0).any() and not is_square
        is_in_range = 0 <= numbers.min() <= numbers.max() < len(linked.matrix.sites)
        return Listed(numbers[:, None].astype(np.float64)) if is_in_range and not is_named else None

    def _by_position(self, table: Table, sites: Listed | None) -> Listed | None:
        """A plain list of whole numbers names rows by position, unless a row is one number itself."""
        columns, numbers = self.columns, _whole_numbers(table)
        is_wide = len(columns.features) > 1 or (columns.features and self.table.is_vector(columns.features[0]))
        is_plain = table.is_array and numbers is not None and table.native().dtypes.iloc[0].kind in "iu"
        if self.metric == "precomputed" or not is_wide or not is_plain or numbers is None:
            return None
        if sites is not None or self.ordered is None or (columns.id and self.table.stores_numbers(columns.id)):
            raise InputError(
                "Whole numbers are positions only where the rows have an order, there are no sites and no ids that "
                "are numbers. Give ids as text, or the rows themselves."
            )
        by_position = Inputs(self.ordered.numbered(_POSITION), replace(columns, id=_POSITION), self.metric)
        return Listed(read_centers(as_table(pa.table({_POSITION: numbers})), by_position).points)


def arguments_of(
    data: Any,
    reading: Reading,
    weight: Any = None,
    distances: Any = None,
    engine: str = "auto",
    *,
    model: Model | None = None,
    others: Sequence[str | None] = (),
) -> Arguments:
    """`weight` is a column's name, or a number for each row."""
    is_matrix = reading.metric == "precomputed" and isinstance(data, pd.DataFrame) and data.columns.has_duplicates
    table = as_table(data.to_numpy() if is_matrix else data)
    if weight is not None and not isinstance(weight, str):
        table, weight = _with_weights(table, _aligned(weight, data))
    ordered, reading = None if table.is_spark else table, replace(reading, weight=weight)
    table = on_spark(table, get_session) if engine == "spark" else table
    inputs = inputs_of(table, reading, None if distances is None else as_table(distances), model=model, others=others)
    return Arguments(inputs.table, inputs.columns, inputs.metric, ordered)


@contextmanager
def _within(what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the {what}: {error}") from None


def _whole_numbers(table: Table) -> np.ndarray | None:
    if table.is_spark or len(table.columns) != 1 or not table.count() or not table.stores_numbers(table.columns[0]):
        return None
    values = table.native().to_numpy(np.float64, na_value=np.nan)[:, 0]
    return values.astype(np.int64) if (np.isfinite(values) & (values == values.round())).all() else None


def _aligned(weight: Any, data: Any) -> Any:
    """A Series goes with the rows of a frame by their labels."""
    if not (isinstance(weight, pd.Series) and isinstance(data, pd.DataFrame | pd.Series)) or weight.index.equals(
        data.index
    ):
        return weight
    if not weight.index.is_unique or not data.index.isin(weight.index).all():
        raise InputError(
            "weight is a Series whose index does not hold each label of the data's index once. "
            "To match them by position, pass weight.to_numpy()."
        )
    return weight.reindex(data.index)


def _with_weights(table: Table, weights: Any) -> tuple[Table, str]:
    if not isinstance(table, ArrowTable):
        raise InputError("For a Spark DataFrame, weight must be the name of a column.")
    if np.shape(weights) != (table.count(),):
        raise InputError(f"weight must be a column's name or {table.count():,} numbers; got shape {np.shape(weights)}.")
    column = as_table(np.asarray(weights))
    assert isinstance(column, ArrowTable)
    name = "weight"
    while name in table.columns:
        name += "_"
    return table.joined(column.to_arrow().rename_columns([name])), name
