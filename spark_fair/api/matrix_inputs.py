"""From a table and its distances, long or wide, to a `MatrixTable` and the columns that a run reads."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from spark_fair.api.coordinates import Reading, other_columns
from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix import headings
from spark_fair.tables.matrix.pair_lists import PairList
from spark_fair.tables.matrix.table import MatrixTable
from spark_fair.tables.values import names, vectors

LIST_NAMES = ("sites", "fixed_centers", "centers", "compare")
Lists = Callable[[], Mapping[str, Table | Model]]  # opens those of LIST_NAMES that a run was given


def matrix_inputs(
    table: Table,
    reading: Reading,
    distances: Table | None,
    model: Model | None,
    others: Sequence[str | None],
    lists: Lists = dict,
) -> tuple[MatrixTable, Columns]:
    places = table.resolve(Columns(reading.places)).features
    if model is not None and reading.id is None and model.id_column is not None and table.has(model.id_column):
        reading = replace(reading, id=model.id_column)
    columns = table.resolve(Columns((), reading.weight, reading.id))
    unreachable = None if reading.unreachable is None else float(reading.unreachable)
    if distances is not None:
        if columns.id is None:
            raise InputError(
                f"{spelled('distances')} needs {spelled('id')}, the column that holds each row's id in that table."
            )
        taken = [name for name in (columns.weight, *places, *others) if name is not None]
        pairs = PairList.of(distances, reading.pair_columns, unreachable, columns.id, taken)
        matrix = MatrixTable.joined(table, columns, places, pairs)
        return matrix, columns

    features = reading.features or _sites_of(model, table)
    if features is None:
        geometries = [each.column for each in table.spatial.every] if table.spatial else []
        unused = other_columns(table, reading, [*others, *geometries])
        features = tuple(name for name in unused if not headings.is_blank(table, name))
        table = table.with_warnings(headings.site_warnings(features))
    if not features:
        raise InputError(f"There is no column of distances to a site. The columns are {names.listed(table.columns)}.")
    columns = replace(columns, features=headings.checked_values(table, features))
    count = len(columns.features)
    if is_vector := count == 1 and table.is_vector(columns.features[0]):
        count = table.fold(columns, lambda batch: int(vectors.lengths(batch[0]).max(initial=0)), max, 0)
    numbers = [str(site) for site in range(count)] if table.is_array or is_vector else None
    matrix = MatrixTable.wide(table, columns, places, unreachable, numbers)
    return matrix, columns


def _sites_of(model: Model | None, table: Table) -> tuple[str, ...] | None:
    """Return the columns of a wide table that are the model's sites, or None if no model names them."""
    if model is None or model.site_ids is None or table.is_array:
        return None
    composed = partial(unicodedata.normalize, "NFC")
    present = {composed(name): name for name in table.columns}
    found = tuple(present[key] for key in map(composed, model.features or model.site_ids) if key in present)
    if not found:
        raise InputError(
            f"The model measures by a table of distances. Give {spelled('distances')}, or a column for each site."
        )
    return found
