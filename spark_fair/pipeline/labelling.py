"""Applying a model to a table: each row's cluster and distance, and each cluster's totals."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from spark_fair.core.model import Model
from spark_fair.core.settings import Columns
from spark_fair.core.spelling import SPELLING, spelled, spelled_as
from spark_fair.errors import InputError
from spark_fair.pipeline.nearest_center import Service, keys_of, spread
from spark_fair.pipeline.results import Outliers
from spark_fair.pipeline.row_ids import Namer, Names
from spark_fair.tables.frames.table import Table
from spark_fair.tables.values.tally import Tally

_SHOWN_OUTLIERS = 1000


@dataclass(frozen=True, eq=False)
class Summary:
    """`rows`, `weight` and `radius` have an entry for each cluster.

    The radius is over the rows of positive weight that are no outliers. `spared` holds the farthest outliers, for a
    map: each as its negated distance and then its coordinates.
    """

    tally: Tally
    rows: np.ndarray
    weight: np.ndarray
    radius: np.ndarray
    outliers: Outliers
    names: Names
    spared: np.ndarray

    def __add__(self, other: "Summary") -> "Summary":
        radius, outliers, names = (
            np.maximum(self.radius, other.radius),
            self.outliers + other.outliers,
            self.names + other.names,
        )
        spared = (
            np.unique(np.vstack([self.spared, other.spared]), axis=0)[:_SHOWN_OUTLIERS]
            if len(self.spared) and len(other.spared)
            else max(self.spared, other.spared, key=len)
        )
        return Summary(
            self.tally + other.tally,
            self.rows + other.rows,
            self.weight + other.weight,
            radius,
            outliers,
            names,
            spared,
        )


def check_free(present: Iterable[str], **added: str | None) -> None:
    """Refuse names for new columns, each given under its setting, that are taken. Spark ignores case, so this does."""
    taken, asked = {name.lower(): name for name in present}, set()
    for setting, name in added.items():
        if name is None:
            continue
        if name.lower() in taken:
            raise InputError(
                f"The input already has a column {taken[name.lower()]!r}, which the result would replace. "
                f"Rename it, or choose another name with {spelled(setting)}."
            )
        if not name or name.lower() in asked:
            raise InputError(f"Each new column needs a name of its own; got {name!r} for {spelled(setting)}.")
        asked.add(name.lower())


def label(
    table: Table,
    model: Model,
    columns: Columns,
    *,
    cluster_column: str = "cluster",
    distance_column: str | None = "distance",
    outlier_column: str | None = "outlier",
    on_invalid: str = "drop",
) -> Table:
    """The table with each row's cluster, its distance and, if the model knows outliers, their mark. Lazy on Spark.

    A column whose name is None is left out. An invalid row gets nulls or, if `on_invalid` is "error", fails the pass
    that reaches it. The features and weight of a text file come out as the numbers that were read.
    """
    columns, outlier_column = table.resolve(columns), outlier_column if model.sparing else None
    service = Service.of(table, model, columns)
    check_free(
        table.columns, cluster_column=cluster_column, distance_column=distance_column, outlier_column=outlier_column
    )
    added = [(cluster_column, pa.int32()), (distance_column, pa.float64()), (outlier_column, pa.bool_())]
    spelling = SPELLING.get()  # executors do not share it
    retyped = list(dict.fromkeys(name for name in service.decoder.scalars if table.is_text and name != columns.id))

    def compute(batch: pa.RecordBatch) -> list[pa.Array]:
        numbers = service.decoder(batch)
        with spelled_as(spelling):
            numbers.tally.check_rows(on_invalid, " of one batch")
        _, cluster, distance, is_outlier = service(numbers)
        labels = [
            *(spread(values, numbers.valid, cluster < 0) for values in (cluster, distance)),
            spread(is_outlier, numbers.valid),
        ]
        read = service.decoder.read_scalars(batch, numbers) if retyped else {}
        labels = [values for values, (name, _) in zip(labels, added, strict=True) if name is not None]
        return labels + [pa.array(read[name], from_pandas=True) for name in retyped]

    fields = [field for field in added if field[0] is not None] + [(name, pa.float64()) for name in retyped]
    return table.with_columns(columns, compute, pa.schema(fields))


def summarise(table: Table, model: Model, columns: Columns, named: np.ndarray | None = None) -> Summary:
    """One pass for the totals of each cluster, and for the rows at the centers and at the `named` points."""
    columns, count = table.resolve(columns), len(model.centers)
    service, points = (
        Service.of(table, model, columns),
        model.centers if named is None else np.vstack([model.centers, named]),
    )
    totals = _Totaller(service, Namer(service.decoder, np.unique(keys_of(points))))
    zero = Summary(
        Tally(), np.zeros(count, np.int64), np.zeros(count), np.zeros(count), Outliers(), Names(), np.empty((0, 1))
    )
    return table.fold(columns, totals, Summary.__add__, zero, extra=[] if columns.id is None else [columns.id])


@dataclass(frozen=True, eq=False)
class _Totaller:
    service: Service
    namer: Namer

    def __call__(self, batch: pa.RecordBatch) -> Summary:
        numbers, count = self.service.decoder(batch), len(self.service.model.centers) + 1
        weight, cluster, distance, is_outlier = self.service(numbers)
        radius, slots, counted = np.zeros(count), cluster + 1, np.where(weight > 0, distance, 0.0)
        np.maximum.at(radius, slots, np.where(is_outlier, 0.0, counted))
        outliers = Outliers(
            int(is_outlier.sum()), float(weight[is_outlier].sum()), float(counted[is_outlier].max(initial=0))
        )
        rows, weights = np.bincount(slots, minlength=count), np.bincount(slots, weight, count)
        places, shown = (
            numbers.points if numbers.matrix is None else numbers.matrix.places,
            np.flatnonzero(is_outlier & (weight > 0)),
        )
        spared = np.column_stack([-distance[shown], places[shown]])[
            np.argsort(-distance[shown], kind="stable")[:_SHOWN_OUTLIERS]
        ]
        return Summary(numbers.tally, rows[1:], weights[1:], radius[1:], outliers, self.namer(batch, numbers), spared)
