"""The columns that a run adds to each row: its center and its distance and, in an audit, its fair radius and ratio."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from spark_fair.core.notes import notes
from spark_fair.core.spelling import SPELLING, spelled_as
from spark_fair.doubts.coordinates import count_far, far_rows
from spark_fair.inputs.job import Job
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values.names import check_free
from spark_fair.model import Model
from spark_fair.passes.measures import ratios
from spark_fair.results.result import IdColumn
from spark_fair.results.service import Service
from spark_fair.settings import Columns

_LEAST_FAR_BATCH = 20  # A smaller batch of far rows, as in a stream, says little of the others.


def labelled(
    job: Job, model: Model, today: Model | None = None, *, on_invalid: str = "drop", is_unscreened: bool = False
) -> Table:
    """Do what `label` does for the rows of a job, under the names that it asks for, with any distance to `today`."""
    names = {key: job.request.new_columns[key] for key in ("cluster_column", "distance_column", "outlier_column")}
    before = None if today is None else (str(job.before_column), today)
    table, columns = job.inputs.table, job.inputs.columns
    return label(
        table,
        model,
        columns,
        on_invalid=on_invalid,
        before=before,
        nearest_column=job.nearest_column,
        second=job.second_columns,
        is_unscreened=is_unscreened,
        **names,
    )


def label(
    table: Table,
    model: Model,
    columns: Columns,
    *,
    cluster_column: str = "cluster",
    distance_column: str | None = "distance",
    outlier_column: str | None = "outlier",
    on_invalid: str = "drop",
    before: tuple[str, Model] | None = None,
    nearest_column: str | None = None,
    second: Sequence[str] = (),
    is_unscreened: bool = False,
) -> Table:
    """Return the table with each row's cluster, its distance and, if the model knows outliers, their mark.

    That is lazy on Spark. A column whose name is None is left out. An invalid row gets nulls or, if `on_invalid` is
    "error", fails the pass that reaches it. The features and weight of a text file come out as the numbers that were
    read. `before` names a further column, and the model to whose centers it gives the distance. `second` names two
    more, for the nearest other center and its distance. A lazy table `is_unscreened` if no pass has asked the doubt
    about far rows. Then a batch raises it if all of its rows are far. `nearest_column` is for the distance to the
    nearest center, whichever serves the row.
    """
    columns = table.resolve(columns)
    if not model.has_outliers:
        outlier_column = None
    service = Service.of(table, model, columns)
    check_free(
        table.columns, cluster_column=cluster_column, distance_column=distance_column, outlier_column=outlier_column
    )
    added = [(cluster_column, pa.int32()), (distance_column, pa.float64()), (outlier_column, pa.bool_())]
    added += [] if nearest_column is None else [(nearest_column, pa.float64())]
    earlier = None if before is None else Service.of(table, before[1], columns)
    added += [] if before is None else [(before[0], pa.float64())]
    added += zip(second, (pa.int32(), pa.float64()), strict=False)
    asks_far = is_unscreened and not model.has_outliers and far_rows.name not in notes().accept
    cost = model.cost
    spelling = SPELLING.get()  # Executors do not share it.
    retyped = list(dict.fromkeys(name for name in service.decoder.scalars if table.is_text and name != columns.id))

    def compute(batch: pa.RecordBatch) -> list[pa.Array]:
        numbers = service.decoder(batch)
        with spelled_as(spelling):
            numbers.tally.check_rows(on_invalid, " of one batch")
            trips = service(numbers)
            count = len(trips.distance)
            if asks_far and count_far(trips.distance, cost) == count >= _LEAST_FAR_BATCH:
                far_rows.ask(count, count, cost)
        labels = [
            *(_spread(values, numbers.valid, trips.cluster < 0) for values in (trips.cluster, trips.distance)),
            _spread(trips.is_outlier, numbers.valid),
        ]
        if nearest_column is not None:
            labels.append(_spread(service.nearest(numbers, trips)[1], numbers.valid, trips.cluster < 0))
        if earlier is not None:
            today = earlier(numbers)
            labels.append(_spread(today.distance, numbers.valid, today.cluster < 0))
        if second:
            cluster, distance = service.second(numbers, trips)
            labels += [_spread(values, numbers.valid, cluster < 0) for values in (cluster, distance)]
        read = service.decoder.read_scalars(batch, numbers) if retyped else {}
        labels = [values for values, (name, _) in zip(labels, added, strict=True) if name is not None]
        return labels + [pa.array(read[name], from_pandas=True) for name in retyped]

    fields = [field for field in added if field[0] is not None] + [(name, pa.float64()) for name in retyped]
    return table.with_columns(columns, compute, pa.schema(fields))


def with_center_ids(job: Job, rows: Table, id_columns: Sequence[IdColumn]) -> Table:
    """Return the job's labelled `rows` with the ids of their centers, or nulls where they have none. Lazy on Spark."""
    if not id_columns:
        return rows
    columns = job.inputs.columns
    named = [(Service.of(rows, each.model, columns), pa.array(each.ids, pa.string())) for each in id_columns]

    def compute(batch: pa.RecordBatch) -> list[pa.Array]:
        numbers = named[0][0].decoder(batch)
        clusters = ((service(numbers).cluster, ids) for service, ids in named)
        return [ids.take(_spread(cluster, numbers.valid, cluster < 0)) for cluster, ids in clusters]

    return rows.with_columns(columns, compute, pa.schema([(each.heading, pa.string()) for each in id_columns]))


@contextmanager
def rated(job: Job, model: Model, fairness: float, fair_radii: Callable[[Any], np.ndarray]) -> Iterator[Table]:
    """Yield the job's table with each row's fair radius and ratio, or nulls for an invalid row. Lazy on Spark.

    Executors drop the sample behind `fair_radii` at the end of the block, and fetch it again if the table is used
    later.
    """
    table = job.inputs.table
    names = job.request.new_columns
    schema = pa.schema([(names["radius_column"], pa.float64()), (names["ratio_column"], pa.float64())])
    with table.shared(fair_radii) as fetch:
        rater = _Rater(Service.of(table, model, job.inputs.columns), fairness, fetch)
        yield table.with_columns(job.inputs.columns, rater, schema)


@dataclass(frozen=True, eq=False)
class _Rater:
    service: Service
    fairness: float
    fetch: Callable[[], Callable[[Any], np.ndarray]]

    def __call__(self, batch: pa.RecordBatch) -> list[pa.Array]:
        numbers = self.service.decoder(batch)
        trips = self.service(numbers)
        radius = self.fetch()(self.service.measurable(numbers)) if len(trips.distance) else np.empty(0)
        ratio = ratios(trips.distance, radius)
        # An estimate above the proven fairness is known to be too high. The proof leaves out rows of weight 0.
        is_over = (ratio > self.fairness) & (trips.weight > 0) & ~trips.is_outlier
        radius[is_over] = trips.distance[is_over] / self.fairness
        ratio[is_over] = self.fairness
        return [_spread(values, numbers.valid) for values in (radius, ratio)]


def _spread(values: np.ndarray, valid: np.ndarray, is_null: np.ndarray | bool = False) -> pa.Array:
    """Spread the values of the valid rows over all rows of the batch, with null for the others."""
    whole = np.zeros(len(valid), values.dtype)
    whole[valid] = values
    mask = ~valid
    mask[valid] = is_null
    return pa.array(whole, mask=mask)
