"""The one pass over the rows that totals all figures of a plan, or of several, and finds the rows that name places."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.assignment import keys_of
from spark_fair.inputs.job import Job
from spark_fair.inputs.matrix.matrix_table import MatrixTable
from spark_fair.inputs.values.tally import Tally
from spark_fair.model import Model
from spark_fair.passes.shortlist import add_each
from spark_fair.results import comparison, groups
from spark_fair.results.backup import Losses
from spark_fair.results.loads import LoadSums
from spark_fair.results.naming import Namer, Names
from spark_fair.results.result import IF_LOST, Backup, Baseline, Comparison, Loads, Outliers
from spark_fair.results.service import Service, Trips

_SHOWN_OUTLIERS = 1000


class Measured(NamedTuple):
    """A `model` to measure and, if it is to be compared, `today`'s centers under its fair radii."""

    model: Model
    today: Baseline | None = None


@dataclass(frozen=True, eq=False)
class Figures:
    """How one model serves the rows.

    `by_cluster` has an entry for each cluster under "rows", "weight", "radius" and "mean_distance" and, with a
    `backup`, under "cost_if_lost" and "mean_distance_if_lost". `label_digest` is the sum of a hash of each row's
    cluster and distance. `shares` is None unless some were asked for. Under capacities there are `loads`, whose arrays
    are in `by_cluster` too, and today's centers have `loads_before`.
    """

    by_cluster: dict[str, np.ndarray]
    outliers: Outliers
    outlier_places: np.ndarray
    label_digest: int
    shares: groups.Shares | None
    comparison: Comparison | None
    backup: Backup | None
    loads: Loads | None
    loads_before: Loads | None

    @property
    def within_distance(self) -> dict[float, float]:
        """The share of the weight within each distance that was asked for."""
        return self.shares.within_distance if self.shares else {}

    @property
    def groups(self) -> pd.DataFrame | None:
        """The table of `groups.csv`, with today's figures if there are any."""
        table = self.shares.groups if self.shares else None
        if table is None or self.comparison is None or self.comparison.groups is None:
            return table
        added = self.comparison.groups.reindex(table["group"].fillna("").tolist())
        return pd.concat([table, added.reset_index(drop=True)], axis=1)


def measure(
    job: Job,
    plans: Sequence[Measured],
    seen: tuple[int, int],
    *,
    named: np.ndarray | None = None,
    described: Sequence[str] = (),
    ratio_column: str | None = None,
    with_shares: bool = False,
    only_names: bool = False,
) -> tuple[list[Figures], Names]:
    """Total the figures of each plan in one pass, and refuse rows whose count and fingerprint are not those `seen`.

    The pass also finds the rows at the centers, with their `described` columns, and those at the points `named`. That
    is all that it does for `only_names`. An audit's table has a `ratio_column`. Shares and means are totalled if the
    job asks for any, or `with_shares`.
    """
    inputs = job.inputs
    columns = inputs.columns
    table = inputs.table if isinstance(inputs.table, MatrixTable) else inputs.ordered or inputs.table
    # The rows that reach no site count in every share, even if the fit has dropped them.
    drops_siteless = isinstance(table, MatrixTable) and not table.matrix.spares_siteless
    table = table.sparing_siteless() if isinstance(table, MatrixTable) else table

    services = [Service.of(table, plan.model, columns) for plan in plans]
    centers = np.vstack([plan.model.centers for plan in plans])
    wanted = np.unique(keys_of(centers if named is None else np.vstack([centers, named])))
    today = plans[0].today
    totaller = _Totaller(
        namer=Namer(services[0], wanted, len(described), keys_of(centers)),
        services=[] if only_names else services,
        today=Service.of(table, today.model, columns) if today else None,
        limits=job.request.within,
        group=job.group,
        has_ratio=ratio_column is not None,
        has_shares=bool(with_shares or job.request.within or job.group or ratio_column),
        has_backup=job.request.backup,
        has_loads=plans[0].model.capacities is not None,
        drops_siteless=drops_siteless,
    )
    extra = [name for name in (ratio_column, job.group, *described, columns.id) if name is not None]
    zero: tuple = (Tally(), Names(), *[_Sums()] * len(totaller.services))
    with job.context.stage("rate"):
        tally, names, *sums = table.fold(columns, totaller, add_each, zero, extra)
        job.context.stages.count_pass()
    tally.check_same(seen)
    return [each.figures(plan, job) for each, plan in zip(sums, plans, strict=False)], names


def label_digest(cluster: np.ndarray, distance: np.ndarray) -> int:
    """Add up 32 bits of a hash of each label, so that no batch overflows and any split gives the same total."""
    hashes = keys_of(distance[:, None]) * (2 * cluster.astype(np.uint64) + np.uint64(1))
    return int((hashes >> np.uint64(32)).sum())


@dataclass(frozen=True, eq=False)
class _Clusters:
    """What some rows add to each cluster, and to the outliers.

    The `radius` is over the rows of positive weight that are no outliers, and `distance` is a weighted sum over all.
    `far_outliers` holds the farthest outliers, each as its negated distance and then its coordinates.
    """

    rows: np.ndarray
    weight: np.ndarray
    radius: np.ndarray
    distance: np.ndarray
    outliers: Outliers
    far_outliers: np.ndarray
    label_digest: int

    @staticmethod
    def of(trips: Trips, is_outlier: np.ndarray, places: np.ndarray, count: int) -> "_Clusters":
        weight, cluster, distance = trips.weight, trips.cluster, trips.distance
        bins = cluster + 1  # Bin 0 takes the rows that reach no center.
        counted = np.where(weight > 0, distance, 0.0)
        radius = np.zeros(count + 1)
        np.maximum.at(radius, bins, np.where(is_outlier, 0.0, counted))
        shown = np.flatnonzero(is_outlier & (weight > 0))
        shown = shown[np.argsort(-distance[shown], kind="stable")[:_SHOWN_OUTLIERS]]
        return _Clusters(
            rows=np.bincount(bins, minlength=count + 1)[1:],
            weight=np.bincount(bins, weight, count + 1)[1:],
            radius=radius[1:],
            distance=np.bincount(bins, weight * counted, count + 1)[1:],
            outliers=Outliers(
                rows=int(is_outlier.sum()),
                weight=float(weight[is_outlier].sum()),
                max_distance=float(counted[is_outlier].max(initial=0)),
            ),
            far_outliers=np.column_stack([-distance[shown], places[shown]]),
            label_digest=label_digest(cluster[cluster >= 0], distance[cluster >= 0]),
        )

    def __add__(self, other: "_Clusters") -> "_Clusters":
        return _Clusters(
            rows=self.rows + other.rows,
            weight=self.weight + other.weight,
            radius=np.maximum(self.radius, other.radius),
            distance=self.distance + other.distance,
            outliers=self.outliers + other.outliers,
            far_outliers=np.unique(np.vstack([self.far_outliers, other.far_outliers]), axis=0)[:_SHOWN_OUTLIERS],
            label_digest=self.label_digest + other.label_digest,
        )


@dataclass(frozen=True, eq=False)
class _Sums:
    """What some rows add to the figures of one plan. A part is None if it was not asked for, or has seen no row."""

    clusters: _Clusters | None = None
    shares: groups.Sums | None = None
    gains: comparison.Gains | None = None
    losses: Losses | None = None
    loads: LoadSums | None = None
    loads_before: LoadSums | None = None

    def __add__(self, other: "_Sums") -> "_Sums":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Sums(*(ours + theirs if ours and theirs else ours or theirs for ours, theirs in pairs))

    def figures(self, plan: Measured, job: Job) -> Figures:
        clusters = self.clusters
        assert clusters is not None
        limits = job.request.within
        backup = self.losses.as_backup(limits) if self.losses else None
        loads = self.loads.as_loads(plan.model) if self.loads else None
        return Figures(
            by_cluster={
                "rows": clusters.rows,
                "weight": clusters.weight,
                "radius": clusters.radius,
                "mean_distance": groups.rounded_means(clusters.distance, clusters.weight),
                **{name: getattr(backup, name) for name in IF_LOST if backup},
                **(loads.by_cluster if loads else {}),
            },
            outliers=clusters.outliers,
            outlier_places=clusters.far_outliers[:, 1:],
            label_digest=clusters.label_digest,
            shares=self.shares.as_shares(limits) if self.shares else None,
            comparison=self.gains.as_comparison(plan.model, plan.today, limits) if self.gains and plan.today else None,
            backup=backup,
            loads=loads,
            loads_before=self.loads_before.as_loads(plan.today.model) if self.loads_before and plan.today else None,
        )


@dataclass(frozen=True, eq=False)
class _Totaller:
    """Sums up a batch, which ends in any ratio, any group, the described columns and any id. This runs on executors."""

    namer: Namer
    services: list[Service]
    today: Service | None
    limits: Sequence[float]
    group: str | None
    has_ratio: bool
    has_shares: bool
    has_backup: bool
    has_loads: bool
    drops_siteless: bool

    def __call__(self, batch: pa.RecordBatch) -> tuple:
        decoder = self.namer.service.decoder
        numbers = decoder(batch)
        if not len(numbers.points):
            return numbers.tally, Names(len(batch)), *[_Sums()] * len(self.services)
        rows = np.flatnonzero(numbers.valid)
        id_column = batch.columns[-1] if decoder.columns.id else None
        end = batch.num_columns - self.namer.other_count - (id_column is not None)
        labels = groups.labels_of(batch.column(end - 1) if self.group else None, rows)
        ratio = None
        if self.has_ratio:
            ratio = batch.column(end - 1 - bool(self.group)).take(rows).to_numpy(zero_copy_only=False)
        places = self.namer.service.places(numbers)
        before = self.today and self.today(numbers)
        loads_before = None
        if before and self.today and self.has_loads:
            own = before.cluster, before.distance
            loads_before = LoadSums.of(before, numbers.demands, own, len(self.today.assignment.centers))

        def sums(service: Service) -> _Sums:
            trips = service(numbers)
            is_dropped = self.drops_siteless & (trips.weight > 0) & ~trips.has_trip
            count = len(service.assignment.centers)
            shares = gains = losses = loads = None
            nearest = trips
            terms = groups.terms(trips, self.limits, ratio) if self.has_shares else {}
            if self.has_loads:
                cluster, distance = service.nearest(numbers, trips)
                nearest = trips._replace(cluster=cluster, distance=distance)
                loads = LoadSums.of(trips, numbers.demands, (cluster, distance), count)
                terms["diverted_weight"] = trips.weight * (cluster != trips.cluster)
            if self.has_backup:
                second = service.second(numbers, trips)[1]
                next_nearest = second if nearest is trips else service.second(numbers, nearest)[1]
                losses = Losses.of(trips, second, next_nearest, count, self.limits)
            if self.has_shares:
                shares = groups.Sums.of(terms, labels, self.group)
            if before and self.today:
                counts = len(self.today.assignment.centers), count
                shown = comparison.Shown(rows, id_column, places)
                gains = comparison.Gains.of(before, trips, counts, self.limits, labels, self.group, shown)
            clusters = _Clusters.of(trips, trips.is_outlier & ~is_dropped, places, count)
            return _Sums(clusters, shares, gains, losses, loads, loads_before)

        return numbers.tally, self.namer(batch, numbers), *map(sums, self.services)
