"""Who serves each row. The solver returns an `Assignment`, a model stores it, and all figures and labels ask it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from spark_fair.core.geometry import Geometry
from spark_fair.kernels.hashing import row_hashes
from spark_fair.kernels.pairs import Pairs, nearest_open, owners, within
from spark_fair.kernels.space import PAD, distance_table

MOST_LISTED = 2_000_000
"""The most rows that a model lists, at 12 bytes each, because its tolls would send them to another center."""

_PAIRS_AT_ONCE = 1 << 18  # So many distances are held at a time. More would not fit the processor's cache.


class Served(NamedTuple):
    """The center of each of some rows. A row that reaches none has the cluster -1, and an infinite distance."""

    cluster: np.ndarray
    distance: np.ndarray
    is_outlier: np.ndarray


@dataclass(frozen=True, eq=False)
class OutlierRule:
    """Rows that are farther than `beyond` from every center, and those whose hash is among `keys`.

    The listed ones are near enough, but too many fair radii away.
    """

    beyond: float
    keys: np.ndarray

    def marks(self, hashes: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Mark the outliers among rows with these hashes and distances."""
        return (distances > self.beyond) | np.isin(hashes, self.keys)


@dataclass(frozen=True, eq=False)
class Tolls:
    """The rule under capacities: a row goes where its distance to the `power`, plus the center's toll, is least.

    `amounts` has the toll of each center. The fitted rows that this would send elsewhere are listed: `keys` has their
    hashes, rising, and `clusters` the center of each.
    """

    amounts: np.ndarray
    power: int
    keys: np.ndarray
    clusters: np.ndarray

    def listed_among(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of the `points` that are listed, and where each stands in the list."""
        if not len(self.keys):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        keys = keys_of(points)
        places = np.searchsorted(self.keys, keys) % len(self.keys)
        found = np.flatnonzero(self.keys[places] == keys)
        return found, places[found]


@dataclass(frozen=True, eq=False)
class Assignment:
    """Gives each row a center, by the `tolls` or else the nearest, and marks the `outliers`. Ties go to the lower one.

    `centers` is (k, d) in the input's units, and row i is cluster i. Under a table of distances it is (k, 1), and holds
    the numbers of that table's sites.
    """

    geometry: Geometry
    centers: np.ndarray
    outliers: OutlierRule | None = None
    tolls: Tolls | None = None

    def serve(self, points: np.ndarray, pairs: Pairs | None = None) -> Served:
        """Give rows their centers. `points` is (n, d), and under a table of distances the rows come with `pairs`."""
        cluster, distance = self._by_tolls(self.tolls, points, pairs) if self.tolls else self.nearest(points, pairs)
        is_outlier = self.outliers.marks(keys_of(points), distance) if self.outliers else np.zeros(len(distance), bool)
        return Served(cluster.astype(np.int32), distance, is_outlier)

    def nearest(self, points: np.ndarray, pairs: Pairs | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Find each row's nearest center, whatever the tolls, and the distance, or else -1 and infinity."""
        return self._nearest(self.centers, points, pairs)

    def distances(self, points: np.ndarray, pairs: Pairs | None = None) -> np.ndarray:
        """Return the distance from each row to each center, in shape (n, k), with infinity for a missing pair."""
        if pairs is None:
            return self.geometry.distances(points, self.centers)
        table = np.full((len(points), len(self.centers) + 1), np.inf)  # The last column takes the other sites.
        table[owners(pairs), _clusters_of_sites(self.centers, pairs)[pairs.sites]] = pairs.lengths
        return table[:, :-1]

    def tables(self, points: np.ndarray, pairs: Pairs | None = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the places of all rows, some at a time, with their `distances`."""
        for rows in _batches(len(points), len(self.centers)):
            yield rows, self.distances(points[rows], pairs and within(pairs, rows))

    def contests(
        self, points: np.ndarray, pairs: Pairs | None, power: int, tolls: np.ndarray, places: int = 1
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield the places of all rows, some at a time, with the clusters that contend for them and those distances.

        A row pays its distance to the `power`, plus an amount between the two lines of `tolls`, (2, k). Its cheapest
        `places` are among the contenders. Those are few if neighbours follow each other, as they do in a block.
        """
        if pairs is not None:
            every = np.arange(len(self.centers))
            yield from ((rows, every, table) for rows, table in self.tables(points, pairs))
            return
        space, centers = self.geometry.space, self.geometry.embed(self.centers)
        for rows in _batches(len(points), len(centers)):
            embedded = self.geometry.embed(points[rows])
            pivot = embedded[len(rows) // 2, None]
            span, middles = distance_table(space, pivot, embedded).max(), distance_table(space, pivot, centers)[0]
            least = np.maximum(middles * (1 - PAD) - span * (1 + PAD), 0) ** power + tolls[0]
            most = ((middles + span) * (1 + PAD)) ** power + tolls[1]
            clusters = np.flatnonzero(~(least > np.sort(most)[:places][-1]))
            yield rows, clusters, distance_table(space, embedded, centers[clusters])

    def second(
        self, cluster: np.ndarray, points: np.ndarray, pairs: Pairs | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find each row's nearest center but for that of its `cluster`, and the distance, or else -1 and infinity.

        The row's own center need not be its nearest, and ties go to the lower cluster. Any other cluster's number
        differs from the row's in some bit, so one search for each bit meets them all.
        """
        numbers = np.arange(len(self.centers), dtype=np.int32)
        second = np.full(len(cluster), -1, np.int32)
        least = np.full(len(cluster), np.inf)
        for bit, side in product(range((len(numbers) - 1).bit_length()), (0, 1)):
            rows = np.flatnonzero(cluster >> bit & 1 == side)
            others = numbers[numbers >> bit & 1 != side]
            found, distance = self._nearest(self.centers[others], points[rows], pairs and within(pairs, rows))
            found = others[found]
            wins = (distance < least[rows]) | ((distance == least[rows]) & (found < second[rows]))
            second[rows[wins]] = found[wins]
            least[rows[wins]] = distance[wins]
        return second, least

    def at(self, centers: np.ndarray) -> "Assignment":
        """Return the same assignment with its centers named anew, as by another table's numbers for the same sites."""
        return replace(self, centers=centers)

    def in_order(self, order: np.ndarray) -> "Assignment":
        """Return the same assignment with its clusters numbered anew, so that `order[i]` becomes cluster i."""
        if (tolls := self.tolls) is not None:
            numbers = np.argsort(order).astype(np.int32)
            tolls = replace(tolls, amounts=tolls.amounts[order], clusters=numbers[tolls.clusters])
        return replace(self, centers=self.centers[order], tolls=tolls)

    def _by_tolls(self, tolls: Tolls, points: np.ndarray, pairs: Pairs | None) -> tuple[np.ndarray, np.ndarray]:
        cluster, distance = np.empty(len(points), np.int32), np.empty(len(points))
        for rows, clusters, table in self.contests(points, pairs, tolls.power, np.tile(tolls.amounts, (2, 1))):
            best = (table**tolls.power + tolls.amounts[clusters]).argmin(axis=1)
            cluster[rows], distance[rows] = clusters[best], table[np.arange(len(rows)), best]
        listed, places = tolls.listed_among(points)
        for rows, table in self.tables(points[listed], pairs and within(pairs, listed)):
            given = tolls.clusters[places[rows]]
            length = table[np.arange(len(rows)), given]
            reaches = length < np.inf  # Under another table of distances, a listed row may no longer reach its center.
            cluster[listed[rows[reaches]]], distance[listed[rows[reaches]]] = given[reaches], length[reaches]
        return np.where(distance < np.inf, cluster, -1), distance

    def _nearest(self, centers: np.ndarray, points: np.ndarray, pairs: Pairs | None) -> tuple[np.ndarray, np.ndarray]:
        if pairs is not None:
            return nearest_open(pairs, _clusters_of_sites(centers, pairs))
        return self.geometry.nearest(points, centers) if len(points) else (np.empty(0, np.int32), np.empty(0))


@dataclass(frozen=True, eq=False)
class ServedRows:
    """A few distinct rows, and how the centers serve them. `points` is (m, d) in the input's units; the rest (m,).

    Under a table of distances the rows have `ids`, and `points` are their coordinates, or else their numbers if they
    have no id column, or else empty.
    """

    points: np.ndarray
    weight: np.ndarray
    cluster: np.ndarray
    distance: np.ndarray
    radius: np.ndarray
    ratio: np.ndarray
    ids: tuple[str, ...] | None = None


def keys_of(points: np.ndarray) -> np.ndarray:
    """Hash each point, (n, d), as the engines hash a row."""
    return row_hashes(np.add(points, 0.0, dtype=np.float64, order="C"))  # adding zero turns -0.0 into 0.0


def _batches(count: int, centers: int) -> Iterator[np.ndarray]:
    """Yield the places of `count` rows, as many at a time as suit a table of distances to so many `centers`."""
    step = max(_PAIRS_AT_ONCE // centers, 1)
    return (np.arange(first, min(first + step, count)) for first in range(0, count, step))


def _clusters_of_sites(centers: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Return the cluster of each site of a table of distances, or -1 if it is no center."""
    sites = centers[:, 0].astype(np.int64)
    clusters = np.full(max(sites.max(initial=0), pairs.sites.max(initial=0)) + 1, -1)
    clusters[sites[::-1]] = np.arange(len(sites))[::-1]
    return clusters
