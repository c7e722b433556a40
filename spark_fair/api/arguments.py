"""From the objects that Python callers hold to the inputs of a run, and to lists of sites."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.api.coordinates import Reading
from spark_fair.api.inputs import Inputs, inputs_of
from spark_fair.api.job import Job, job_of
from spark_fair.api.matrix_inputs import LIST_NAMES, Lists
from spark_fair.api.places.centers import centers_of_fit, is_earlier, model_of
from spark_fair.api.places.reading import read_centers, read_sites
from spark_fair.api.places.sites import Listed, Siting
from spark_fair.api.progress import stages_with_progress
from spark_fair.api.request import Request
from spark_fair.core.model import Model
from spark_fair.engines.spark.session import get_session
from spark_fair.errors import InputError
from spark_fair.pipeline.applying.row_ids import points_named
from spark_fair.tables.frames.local import ArrowTable
from spark_fair.tables.frames.table import Table
from spark_fair.tables.frames.wrapping import as_table, on_spark
from spark_fair.tables.matrix.arrays import matrix_table
from spark_fair.tables.matrix.table import MatrixTable

_POSITION = "spark_fair_position"


@dataclass(frozen=True, eq=False)
class Arguments(Inputs):
    """The inputs of a public function. `ordered` is the table as it was given, if its rows have an order."""

    ordered: Table | None = None

    def siting(self, sites: Any, site_id: str | None, centers: Any, what: str, today: Any) -> Siting:
        """Read the allowed `sites`, the `centers` that an error calls `what`, and those of `today`. Any may be None."""
        listed = None
        if sites is not None:
            with _within("sites"):
                table = _list_table(sites)
                listed = (
                    self._by_mask(table, None)
                    or self._by_number(table)
                    or read_sites(self._as_ids(table, site_id), self, site_id)
                )
        with _within(what):
            fixed = self._centers(centers, listed, site_id)
        with _within("centers to compare"):
            return Siting(listed, fixed, self._centers(today, listed, site_id))

    def _centers(self, centers: Any, sites: Listed | None, site_id: str | None) -> Listed | None:
        if is_earlier(centers):
            return centers_of_fit(centers, self)
        is_sparse = hasattr(centers, "toarray")  # which has no length
        if centers is None or (isinstance(centers, Sized) and not is_sparse and not len(centers)):
            return None
        table = as_table(centers)
        if not table.count():
            return None
        if numbered := self._by_mask(table, sites) or self._by_number(table) or self._by_position(table, sites):
            return numbered
        id_name = site_id or (sites.id_name if sites else None)
        return read_centers(self._as_ids(table, id_name), self, sites, site_id)

    def _as_ids(self, table: Table, name: str | None) -> Table:
        """Turn a plain list of text into a column of ids, and leave any other table as it is."""
        name = name or self.columns.id
        if table.is_array and len(table.columns) == 1 and name is not None and not table.stores_numbers("x0"):
            return as_table(table.native().set_axis([name], axis=1))
        return table

    def _by_mask(self, table: Table, sites: Listed | None) -> Listed | None:
        """Read an array of booleans as a mask over the `sites`, the columns of a wide matrix, or else the rows."""
        if not table.is_array or len(table.columns) != 1 or table.native().dtypes.iloc[0].kind != "b":
            return None
        mask = table.native().to_numpy()[:, 0]
        chosen = np.flatnonzero(mask)
        rows = self.table
        is_matrix = isinstance(rows, MatrixTable)
        if not len(chosen):
            raise InputError("The boolean mask chooses nothing. Leave it out.")
        if sites is not None and len(mask) == len(sites.points):
            return Listed(sites.points[chosen], None if sites.ids is None else sites.ids.take(chosen), sites.id_name)
        if isinstance(rows, MatrixTable) and rows.pair_count is None and len(mask) == len(rows.matrix.sites):
            return Listed(chosen[:, None].astype(np.float64))
        if not is_matrix and sites is None and self.ordered is not None and len(mask) == self.ordered.count():
            return self._rows_at(chosen)
        raise InputError(
            f"A boolean mask must have a value for each site or, without sites, for each row; got {len(mask):,}. "
            "Beside a table of pairs or a Spark DataFrame, give ids instead."
        )

    def _by_number(self, table: Table) -> Listed | None:
        """Read whole numbers as positions among the columns of a wide matrix, unless they are some site's id."""
        rows = self.table
        numbers = _whole_numbers(table)
        if not isinstance(rows, MatrixTable) or rows.pair_count is not None or numbers is None:
            return None
        is_square = self.columns.id is None and rows.count() == len(rows.matrix.sites)
        is_named = (rows.site_numbers(pa.array(numbers).cast(pa.string()), True) >= 0).any() and not is_square
        is_in_range = 0 <= numbers.min() <= numbers.max() < len(rows.matrix.sites)
        return Listed(numbers[:, None].astype(np.float64)) if is_in_range and not is_named else None

    def _by_position(self, table: Table, sites: Listed | None) -> Listed | None:
        """Read a plain list of whole numbers as positions of rows, unless a row is one number itself."""
        columns = self.columns
        numbers = _whole_numbers(table)
        is_wide = len(columns.features) > 1 or (columns.features and self.table.is_vector(columns.features[0]))
        is_plain = table.is_array and numbers is not None and table.native().dtypes.iloc[0].kind in "iu"
        if self.metric == "precomputed" or not is_wide or not is_plain or numbers is None:
            return None
        if sites is not None or self.ordered is None or (columns.id and self.table.stores_numbers(columns.id)):
            raise InputError(
                "Whole numbers are positions only where the rows have an order, there are no sites and no ids that "
                "are numbers. Give ids as text, or the rows themselves."
            )
        return self._rows_at(numbers)

    def _rows_at(self, positions: np.ndarray) -> Listed:
        assert self.ordered is not None
        numbered = self.ordered.numbered(_POSITION).like(self.table)
        wanted = pa.array(positions).cast(pa.string())
        return Listed(points_named(numbered, replace(self.columns, id=_POSITION), self.metric, wanted, True))


def job_from(request: Request, given: Mapping[str, Any], model: Model | None = None) -> tuple[Job, Table | None]:
    """Open the data among the arguments of a public function. Also returns the rows in their order, if they have one.

    `model` is as for `job_of`.
    """
    arguments = arguments_of(
        given["data"],
        request.reading,
        given.get("weight"),
        given["distances"],
        request.settings.engine,
        model=model,
        others=[request.group],
        lists=partial(_lists_in, given),
    )
    if request.command == "audit":
        centers = given["centers"]
        what = "centers"
    else:
        centers = given.get("fixed_centers")
        what = "fixed centers"
    read_siting = partial(arguments.siting, given.get("sites"), request.site_id, centers, what, given.get("compare"))
    return job_of(request, arguments, read_siting, stages_with_progress(), model), arguments.ordered


def arguments_of(
    data: Any,
    reading: Reading,
    weight: Any = None,
    distances: Any = None,
    engine: str = "auto",
    *,
    model: Model | None = None,
    others: Sequence[str | None] = (),
    lists: Lists = dict,
) -> Arguments:
    """Wrap a frame or an array as the inputs of a run. `weight` is a column's name, or a number for each row."""
    metric = reading.metric or (model.geometry.metric if model else None)
    if metric == "precomputed" and distances is None:
        is_unnamed = isinstance(data, pd.DataFrame) and data.columns.has_duplicates
        table = matrix_table(data.to_numpy() if is_unnamed else data)
    else:
        table = as_table(data)
    if weight is not None and not isinstance(weight, str):
        table, weight = _with_weights(table, _aligned(weight, data))
    ordered = None if table.is_spark else table
    reading = replace(reading, weight=weight)
    table = on_spark(table, get_session) if engine == "spark" else table
    pairs = None if distances is None else as_table(_with_index(distances))
    inputs = inputs_of(table, reading, pairs, model=model, others=others, lists=lists)
    return Arguments(inputs.table, inputs.columns, inputs.metric, inputs.site_coordinates, ordered)


def _lists_in(given: Mapping[str, Any]) -> dict[str, Table | Model]:
    """Wrap the lists of sites and centers among the arguments of a public function."""
    lists = {name: given[name] for name in LIST_NAMES if given.get(name) is not None}
    return {name: model_of(each) if is_earlier(each) else _list_table(each) for name, each in lists.items()}


def _list_table(places: Any) -> Table:
    return as_table(list(places) if isinstance(places, set | frozenset) else places)


def _with_index(distances: Any) -> Any:
    """Turn the index of a pandas frame into its first columns if it holds ids, as it does after a pivot.

    An index of whole numbers without a name only counts the lines, unless it equals the headings.
    """
    if not isinstance(distances, pd.DataFrame):
        return distances
    index = distances.index
    is_count = index.names == [None] and index.dtype.kind in "iu" and not index.equals(distances.columns)
    if is_count or set(index.names) & set(distances.columns):
        return distances
    return distances.reset_index(names=[name or f"__index_level_{at}__" for at, name in enumerate(index.names)])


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
    """Put a Series of weights in the order of a frame's rows, by their labels."""
    both_have_labels = isinstance(weight, pd.Series) and isinstance(data, pd.DataFrame | pd.Series)
    if not both_have_labels or weight.index.equals(data.index):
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
    column = as_table(weights if np.ma.isMaskedArray(weights) else np.asarray(weights))
    assert isinstance(column, ArrowTable)
    name = "weight"
    while name in table.columns:
        name += "_"
    return table.joined(column.to_arrow().rename_columns([name])), name
