"""From a table and its distances, long or wide, to a `MatrixTable` and the columns that a run reads."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import add

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.matrix import headings
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.matrix.pair_lists import PairList, with_sites
from spark_fair.inputs.matrix.site_columns import Mentions, SiteColumns, site_columns
from spark_fair.inputs.tables.table import Table, other_columns
from spark_fair.inputs.values import ids, names, vectors
from spark_fair.model import Model
from spark_fair.reading import Reading
from spark_fair.settings import MAX_SITES, Columns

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
    columns = table.resolve(Columns((), reading.weight, reading.id, demand=reading.demand))
    unreachable = None if reading.unreachable is None else float(reading.unreachable)
    mentions = partial(_mentions, lists, model)
    if distances is not None:
        if columns.id is None:
            raise InputError(
                f"{spelled('distances')} needs {spelled('id')}, the column that holds each row's id in that table."
            )
        taken = [name for name in (*columns.amounts, *places, *others) if name is not None]
        layout = headings.layout_of(distances, reading.pair_columns, columns.id, taken)
        if layout.is_wide:
            layout = with_sites(distances, layout, table, columns.id, unreachable, mentions)
        return MatrixTable.joined(table, columns, places, PairList.of(distances, layout, unreachable)), columns

    features = reading.features or _sites_of(model, table)
    if model is not None and model.capacities and sorted(features or ()) == sorted(model.features):
        features = model.features  # A row is known by its distances in the order of the fit.
    are_named = features is not None
    if features is None:
        geometries = [each.column for each in table.spatial.every] if table.spatial else []
        unused = other_columns(table, reading, [*others, *geometries])
        features = tuple(name for name in unused if not headings.is_blank(table, name))
    if not features:
        raise InputError(f"There is no column of distances to a site. The columns are {names.listed(table.columns)}.")
    columns = replace(columns, features=headings.checked_values(table, features))
    count = len(columns.features)
    if is_vector := count == 1 and table.is_vector(columns.features[0]):
        count = table.fold(columns, lambda batch: int(vectors.lengths(batch[0]).max(initial=0)), max, 0)
    blank = [name for name in table.columns[:1] if headings.is_blank(table, name) and name not in columns.features]
    label = columns.id or next(iter(blank), None)
    sites = tuple(map(str, range(count))) if table.is_array or is_vector else columns.features
    found = SiteColumns(sites, label, sites)
    if not (table.is_array or is_vector or (table.is_spark and table.native().isStreaming)):
        found = site_columns(table, sites, label, unreachable, None if are_named else mentions, is_input=True)
        columns = replace(columns, features=found.columns)
    return MatrixTable.wide(table, columns, places, unreachable, *found), columns


def _mentions(lists: Lists, model: Model | None) -> Mentions:
    """Gather the ids that the run's lists may hold. The centers of a `model` are all the sites that count."""
    opened = {**lists(), **({} if model is None else {"sites": model})}
    texts = {name: _texts(each) for name, each in opened.items()}
    return Mentions(texts.pop("sites", None), [text for each in texts.values() for text in each])


def _texts(listed: Table | Model) -> list[str]:
    if isinstance(listed, Model):
        return list(listed.site_ids or ())
    texts: list[str] = []
    for name in listed.plain_columns() if listed.count() <= MAX_SITES else ():
        texts += listed.fold(Columns((name,)), lambda batch: ids.as_text(batch[0]).drop_null().to_pylist(), add, [])
    return texts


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
