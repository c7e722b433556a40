"""Applying a model to a table: each row's cluster and distance, and each cluster's totals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from spark_fair.algorithms.passes.shortlist import add_each
from spark_fair.core.model import Model
from spark_fair.core.notes import notes
from spark_fair.core.settings import Columns
from spark_fair.core.spelling import SPELLING, spelled, spelled_as
from spark_fair.doubts.coordinates import count_far, far_rows
from spark_fair.errors import InputError
from spark_fair.pipeline.applying.nearest_center import Service, keys_of, spread
from spark_fair.pipeline.applying.row_ids import Namer, Names
from spark_fair.pipeline.results import Outliers
from spark_fair.tables.frames.table import Table
from spark_fair.tables.values.tally import Tally

_SHOWN_OUTLIERS = 1000
_MEAN_DIGITS = 10
_LEAST_FAR_BATCH = 20  # A smaller batch of far rows, as in a stream, says little of the others.


@dataclass(frozen=True, eq=False)
class Summary:
    """The totals of labelled rows. `rows`, `weight`, `radius` and `distance` have an entry for each cluster.

    The radius is over the rows of positive weight that are no outliers, and `distance` is a weighted sum over all.
    `far_outliers` holds the farthest outliers,
    for a map: each as its negated distance and then its coordinates. `label_digest` is the sum of a hash of each
    row's cluster and distance.
    """

    tally: Tally
    rows: np.ndarray
    weight: np.ndarray
    radius: np.ndarray
    distance: np.ndarray
    outliers: Outliers
    names: Names
    far_outliers: np.ndarray
    label_digest: int

    @property
    def by_cluster(self) -> dict[str, np.ndarray]:
        """The figures of each cluster, by name. One without any weight has a mean of NaN."""
        with np.errstate(invalid="ignore"):
            mean = self.distance / self.weight
        # Engines add in other orders, and would differ in the last digits.
        mean = np.array([float(f"{each:.{_MEAN_DIGITS}g}") for each in mean])
        return {"rows": self.rows, "weight": self.weight, "radius": self.radius, "mean_distance": mean}

    @property
    def outlier_places(self) -> np.ndarray:
        return self.far_outliers[:, 1:]

    def __add__(self, other: "Summary") -> "Summary":
        if len(self.far_outliers) and len(other.far_outliers):
            far_outliers = np.unique(np.vstack([self.far_outliers, other.far_outliers]), axis=0)[:_SHOWN_OUTLIERS]
        else:
            far_outliers = max(self.far_outliers, other.far_outliers, key=len)
        return Summary(
            tally=self.tally + other.tally,
            rows=self.rows + other.rows,
            weight=self.weight + other.weight,
            radius=np.maximum(self.radius, other.radius),
            distance=self.distance + other.distance,
            outliers=self.outliers + other.outliers,
            names=self.names + other.names,
            far_outliers=far_outliers,
            label_digest=self.label_digest + other.label_digest,
        )


def check_free(present: Iterable[str], **added: str | None) -> None:
    """Refuse names for new columns, each given under its setting, that are taken. Spark ignores case, so this does."""
    taken = {name.lower(): name for name in present}
    asked = set()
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
    before: tuple[str, Model] | None = None,
    is_unscreened: bool = False,
) -> Table:
    """The table with each row's cluster, its distance and, if the model knows outliers, their mark. Lazy on Spark.

    A column whose name is None is left out. An invalid row gets nulls or, if `on_invalid` is "error", fails the pass
    that reaches it. The features and weight of a text file come out as the numbers that were read. `before` names a
    further column, and the model to whose centers it gives the distance. A lazy table `is_unscreened` if no pass has
    asked the doubt about far rows. Then a batch raises it if all of its rows are far.
    """
    columns = table.resolve(columns)
    if not model.sparing:
        outlier_column = None
    service = Service.of(table, model, columns)
    check_free(
        table.columns, cluster_column=cluster_column, distance_column=distance_column, outlier_column=outlier_column
    )
    added = [(cluster_column, pa.int32()), (distance_column, pa.float64()), (outlier_column, pa.bool_())]
    earlier = None if before is None else Service.of(table, before[1], columns)
    added += [] if before is None else [(before[0], pa.float64())]
    asks_far = is_unscreened and not model.sparing and far_rows.name not in notes().accept
    spelling = SPELLING.get()  # executors do not share it
    retyped = list(dict.fromkeys(name for name in service.decoder.scalars if table.is_text and name != columns.id))

    def compute(batch: pa.RecordBatch) -> list[pa.Array]:
        numbers = service.decoder(batch)
        with spelled_as(spelling):
            numbers.tally.check_rows(on_invalid, " of one batch")
            _, cluster, distance, is_outlier = service(numbers)
            if asks_far and count_far(distance, model.cost) == len(distance) >= _LEAST_FAR_BATCH:
                far_rows.ask(len(distance), len(distance), model.cost)
        labels = [
            *(spread(values, numbers.valid, cluster < 0) for values in (cluster, distance)),
            spread(is_outlier, numbers.valid),
        ]
        if earlier is not None:
            served = earlier(numbers)
            labels.append(spread(served.distance, numbers.valid, served.cluster < 0))
        read = service.decoder.read_scalars(batch, numbers) if retyped else {}
        labels = [values for values, (name, _) in zip(labels, added, strict=True) if name is not None]
        return labels + [pa.array(read[name], from_pandas=True) for name in retyped]

    fields = [field for field in added if field[0] is not None] + [(name, pa.float64()) for name in retyped]
    return table.with_columns(columns, compute, pa.schema(fields))


def summarise(
    table: Table,
    model: Model,
    columns: Columns,
    seen: tuple[int, int],
    named: np.ndarray | None = None,
    *,
    described: Sequence[str] = (),
    remedy: str = "",
) -> Summary:
    """Total each cluster, and find the rows at the centers and at the `named` points, in one pass.

    Those at the centers bring the values of the `described` columns. The rows must be those read earlier:
    `seen` and `remedy` are as for `Tally.check_same`.
    """
    columns = table.resolve(columns)
    count = len(model.centers)
    service = Service.of(table, model, columns)
    points = model.centers if named is None else np.vstack([model.centers, named])
    totaller = _Totaller(service, Namer(service, np.unique(keys_of(points)), len(described), keys_of(model.centers)))
    zero = Summary(
        tally=Tally(),
        rows=np.zeros(count, np.int64),
        weight=np.zeros(count),
        radius=np.zeros(count),
        distance=np.zeros(count),
        outliers=Outliers(),
        names=Names(),
        far_outliers=np.empty((0, 1)),
        label_digest=0,
    )
    totals = table.fold(columns, totaller, Summary.__add__, zero, extra=[*described, *filter(None, [columns.id])])
    totals.tally.check_same(seen, remedy)
    return totals


def label_digest(labelled: Table, cluster_column: str, distance_column: str) -> tuple[int, int]:
    """Count the rows of a labelled table, and digest the labels that it holds as a `Summary` does, in one pass."""

    def digest(batch: pa.RecordBatch) -> tuple[int, int]:
        cluster, distance = (column.to_numpy() for column in batch.drop_null().columns)
        return len(batch), _digest(cluster, distance)

    return labelled.fold(Columns((cluster_column, distance_column)), digest, add_each, (0, 0))


def _digest(cluster: np.ndarray, distance: np.ndarray) -> int:
    """Add up 32 bits of a hash of each label, so that no batch overflows and any split gives the same total."""
    hashes = keys_of(distance[:, None]) * (2 * cluster.astype(np.uint64) + np.uint64(1))
    return int((hashes >> np.uint64(32)).sum())


@dataclass(frozen=True, eq=False)
class _Totaller:
    service: Service
    namer: Namer

    def __call__(self, batch: pa.RecordBatch) -> Summary:
        numbers = self.service.decoder(batch)
        weight, cluster, distance, is_outlier = self.service(numbers)
        bins = cluster + 1  # bin 0 takes the rows that reach no center
        bin_count = len(self.service.model.centers) + 1
        counted = np.where(weight > 0, distance, 0.0)
        radius = np.zeros(bin_count)
        np.maximum.at(radius, bins, np.where(is_outlier, 0.0, counted))

        shown = np.flatnonzero(is_outlier & (weight > 0))
        shown = shown[np.argsort(-distance[shown], kind="stable")[:_SHOWN_OUTLIERS]]
        return Summary(
            tally=numbers.tally,
            rows=np.bincount(bins, minlength=bin_count)[1:],
            weight=np.bincount(bins, weight, bin_count)[1:],
            radius=radius[1:],
            distance=np.bincount(bins, weight * counted, bin_count)[1:],
            outliers=Outliers(
                rows=int(is_outlier.sum()),
                weight=float(weight[is_outlier].sum()),
                max_distance=float(counted[is_outlier].max(initial=0)),
            ),
            names=self.namer(batch, numbers),
            far_outliers=np.column_stack([-distance[shown], self.service.places(numbers)[shown]]),
            label_digest=_digest(cluster[cluster >= 0], distance[cluster >= 0]),
        )
