"""A plan that is improved one *district* at a time: a few neighbouring clusters, with the sites near their rows.

This is POPMUSIC (Taillard and Voss, 2002). Only a district's distances are held at once, and the compiled search sees
nothing but their costs, in which a pair out of reach is fined.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from spark_fair.kernels.packing import District, Schedule, anneal
from spark_fair.solver.capacity.flow import overshoot, whole_rows
from spark_fair.solver.capacity.packing import Allocation, Packing, added_by, is_within, smallest

_CLUSTERS = 20  # In a district. More would leave fewer rows at its edge, and slow each step.
_PAIRS = 1_000_000  # Of a row and a site, in a district. More would offer more sites, and take longer to look up.
_LEAST_SITES = 40  # Offered to a district beside its centers, however many rows it has.
_FAR_SITES = 20  # Offered at random, since a far site may have the capacity that is needed. More would waste steps.
_NEIGHBOURS = 12  # The sites to which a center may step in a descent. More would slow each.
_SPLIT_CHANCE = 0.5  # That a district lies in two places, between which centers can jump. Each part is then smaller.
_SPLIT_DRAWS = 20  # The second place is at the roomiest of so many centers. More would try the same few every time.
_SINGLE_ROWS = 5  # The rows on each side of a border that move one by one. More would pack more finely, and slowly.
_DISTRICT_SINGLES = 200  # The least for all borders together, since bundles hinder a jump and few are quick.
_BUNDLE_GROWTH = 1.5  # How fast the bundles behind them grow. Less would draw borders more finely, and slowly.
_TEMPERATURE = 0.15  # In mean charges, for clusters of one row. More would roam farther, and need longer runs.
_PENALTY = 1.0  # In mean charges for a mean demand. Less would pass through more excess, and repair for longer.

_LARGE_CLUSTER = 50  # From so many rows on, a center is also moved by itself.
_NEAR_SITES = 24  # It is offered so many of the nearest sites,
_NEAR_DRAW = 8  # and as many drawn from this multiple of them. More would take longer strides, and seldom.

_REPAIR_CLUSTERS = 8  # In a district around a fault, at first. More would mend more at once, and far more slowly.
_REPAIR_GROWTH = 30  # The most clusters that it gains as repairs fail, one for each failure.
_REPAIR_STEPS = 3  # For each of its clusters. More would raise the fines less often.
_REPAIR_TEMPERATURE = 0.5  # Higher, since the total hardly matters in a repair.
_FINE_SLOPE = 30  # How fast a fine grows beyond the reach. Less would give up one row altogether to bring in others.

# Calibrations of counted work, in about nanoseconds.
_DISTRICT_WORK = 500_000  # Setting up a district.
_PAIR_WORK = 30  # One pair in it.
_READ_WORK = 2  # One cost that the compiled search reads.


class Districts:
    """Holds a plan, which may break the rules, and the work that was spent on it."""

    def __init__(self, packing: Packing, plan: Allocation, seed: int) -> None:
        self.packing = packing
        self.plan = plan
        self.work = 0.0
        self._random = np.random.default_rng(seed)
        self._fines = np.ones(len(packing.weights))

    def faults(self) -> tuple[float, int]:
        """Return the plan's total excess, and the number of its rows that are out of reach."""
        return float(self.packing.excess(self.plan).sum()), len(self.stranded())

    def stranded(self) -> np.ndarray:
        """Return the rows that are out of reach."""
        return np.flatnonzero(~is_within(self.plan.distances, self.packing.reach))

    def redraw(self) -> None:
        """Give all rows anew to the centers, by rounding the transport problem. That may break the limits."""
        clusters, work = whole_rows(self.packing, self.plan.centers)
        self.plan = self.packing.plan(self.plan.centers, clusters)
        self.work += work

    def recentre(self, charges: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None) -> None:
        """Move each center of a large cluster to the site nearby where its rows pay least, if that keeps the rules.

        A district is offered too few sites for that, since it holds their distances to all its rows. Rows pay the
        packing's `charges`, unless others are given.
        """
        packing, loading = self.packing, self.packing.loading
        plan = Allocation(*(part.copy() for part in self.plan))
        loads = np.clip(packing.loads(plan), loading.least[plan.centers], loading.most[plan.centers])
        is_large = np.bincount(plan.clusters, minlength=packing.k) >= _LARGE_CLUSTER
        for cluster in np.flatnonzero(is_large & ~packing.is_fixed[plan.centers]):
            rows, center = np.flatnonzero(plan.clusters == cluster), plan.centers[cluster]
            near = packing.sites_near(rows[plan.distances[rows].argmin()], _NEAR_SITES * _NEAR_DRAW)
            may_open = (loading.least[near] <= loads[cluster]) & (loads[cluster] <= loading.most[near])
            if not packing.is_new[center] and packing.is_new[plan.centers].sum() >= packing.most_new:
                may_open &= ~packing.is_new[near]
            near = near[may_open & ~np.isin(near, plan.centers)]
            farther = self._random.permutation(near[_NEAR_SITES:])[:_NEAR_SITES]
            sites = np.concatenate([[center], near[:_NEAR_SITES], farther])
            table = packing.distances(rows, sites)
            best = (charges or packing.charges)(rows, table).sum(axis=0).argmin()
            plan.centers[cluster], plan.distances[rows] = sites[best], table[:, best]
            self.work += _PAIR_WORK * table.size + _DISTRICT_WORK
        self.plan = plan

    def sweep(self, steps: int) -> Iterator[None]:
        """Search districts, for `steps` steps a cluster, until every cluster has been in one. Yields after each."""
        is_seen = np.zeros(self.packing.k, bool)
        for cluster in self._random.permutation(self.packing.k):
            if not is_seen[cluster]:
                clusters = self._around(self._row_of(cluster), cluster, _CLUSTERS)
                is_seen[clusters] = True
                self._anneal(clusters, steps, _TEMPERATURE)
                yield

    def repair(self, patience: int) -> Iterator[None]:
        """Search districts around faults until none is left, or `patience` in a row mend none. Yields after each.

        A row's fine rises each time that it stays out of reach, so that others give way to it.
        """
        self._fines[:] = 1
        fewest, failures = self.faults(), 0
        while any(fewest) and failures < patience:
            broken = np.flatnonzero(self.packing.excess(self.plan))
            if len(broken):
                cluster = self._random.choice(broken)
                row = self._row_of(cluster)
            else:
                row = self._random.choice(self.stranded())
                cluster = self.plan.clusters[row]
            count = _REPAIR_CLUSTERS + int(self._random.integers(min(failures, _REPAIR_GROWTH) + 1))
            clusters = self._around(row, cluster, count)
            self._anneal(clusters, _REPAIR_STEPS, _REPAIR_TEMPERATURE)
            stranded, faults = self.stranded(), self.faults()
            self._fines[stranded[np.isin(self.plan.clusters[stranded], clusters)]] += 1
            fewest, failures = (faults, 0) if faults < fewest else (fewest, failures + 1)
            yield

    def _row_of(self, cluster: int) -> int:
        """Draw one of a cluster's rows, or any row if it has none."""
        rows = np.flatnonzero(self.plan.clusters == cluster)
        return self._random.choice(rows if len(rows) else len(self.plan.clusters))

    def _around(self, row: int, cluster: int, count: int) -> np.ndarray:
        """Choose `count` clusters: this one, those nearest to the row, and at times those around one with much room."""
        packing, centers = self.packing, self.plan.centers
        if count >= packing.k:
            return np.arange(packing.k)
        rows, clusters = [row], [cluster]
        if self._random.random() < _SPLIT_CHANCE:
            drawn = self._random.integers(packing.k, size=_SPLIT_DRAWS)
            clusters.append(drawn[(packing.loading.most[centers] - packing.loads(self.plan))[drawn].argmax()])
            rows.append(self._row_of(clusters[1]))
        shuffled = self._random.permutation(packing.k)  # which breaks ties among missing pairs
        nearest = shuffled[smallest(packing.distances(np.array(rows), centers[shuffled]), count)]
        return _firsts(np.concatenate([clusters, nearest.T.ravel()]))[:count]

    def _sites(self, rows: np.ndarray, centers: np.ndarray) -> np.ndarray:
        """Choose a district's sites: its centers, and then closed sites, of which those near a center are likelier."""
        packing = self.packing
        if packing.is_fixed[centers].all():
            return centers
        assert packing.nearest is not None
        central = rows[np.argsort(self.plan.distances[rows] * (1 - self._random.random(len(rows))), kind="stable")]
        far = self._random.choice(len(packing.most), min(_FAR_SITES, len(packing.most)), replace=False)
        near = packing.nearest[np.concatenate([np.intersect1d(self.stranded(), rows)[:1], central])]
        sites = _firsts(np.concatenate([far, near.ravel()]))
        sites = sites[~np.isin(sites, self.plan.centers)]
        return np.concatenate([centers, sites[: max(_LEAST_SITES, _PAIRS // len(rows))]])

    def _costs(self, rows: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the charges at `distances`, with fines for pairs out of reach, and the mean charge now paid."""
        costs = self.packing.charges(rows, distances)
        is_near = np.isfinite(costs)
        fine = 2 * costs.max(axis=1, where=is_near, initial=0).sum() or 1.0  # No saving within reach outweighs it.
        if not is_near.all():
            grades = 1 + _FINE_SLOPE * overshoot(distances, self.packing.reach[rows, None])
            costs = np.where(is_near, costs, fine * self._fines[rows, None] * grades)
        paid = self.packing.charges(rows, self.plan.distances[rows, None])
        return costs, (paid.sum(where=np.isfinite(paid)) or fine) / len(rows)

    def _anneal(self, clusters: np.ndarray, steps: int, temperature: float) -> None:
        """Replace these clusters by the best that the compiled search finds, which is no worse."""
        packing, plan, loading = self.packing, self.plan, self.packing.loading
        places = np.full(packing.k, -1)
        places[clusters] = np.arange(len(clusters))
        rows = np.flatnonzero(places[plan.clusters] >= 0)
        self.work += _DISTRICT_WORK
        if not len(rows):
            return
        sites = self._sites(rows, plan.centers[clusters])
        distances = packing.distances(rows, sites)
        centers, given, lines = np.arange(len(clusters)), places[plan.clusters[rows]], np.arange(len(rows))

        costs, charge = self._costs(rows, distances)
        is_near = is_within(plan.distances[rows], packing.reach[rows])
        bundles = _bundles(costs[:, : len(clusters)], given, loading.demands[rows], is_near)
        given = given[np.unique(bundles, return_index=True)[1]]
        district = District(
            np.ascontiguousarray(added_by(bundles, len(given), costs).T),
            np.bincount(bundles, loading.demands[rows]),
            loading.most[sites],
            loading.least[sites],
            packing.is_fixed[sites],
            packing.is_new[sites],
            np.ascontiguousarray(smallest(distances[distances.argmin(axis=0)], _NEIGHBOURS)),
        )
        run = Schedule(
            int(steps * len(clusters)),
            float(temperature * charge * np.sqrt(len(rows) / len(clusters))),
            float(_PENALTY * charge / (loading.demands[rows].mean() or 1)),
            int(self._random.integers(1 << 62)),
        )
        spare = int(packing.most_new - packing.is_new[plan.centers].sum())
        self.work += _READ_WORK * anneal(district, centers, given, spare, run) + _PAIR_WORK * costs.size

        self.plan = plan = Allocation(*(part.copy() for part in plan))
        plan.centers[clusters], plan.clusters[rows] = sites[centers], clusters[given[bundles]]
        plan.distances[rows] = distances[lines, centers[given[bundles]]]


def _bundles(costs: np.ndarray, clusters: np.ndarray, demands: np.ndarray, is_near: np.ndarray) -> np.ndarray:
    """Number the *bundles* of rows that move as one, so that a large cluster is searched as quickly as a small one.

    A cluster's rows queue toward their cheapest other center in `costs`, (r, k), by what the move costs for a unit of
    demand. The first few stay single, and those behind form ever larger bundles. Rows out of reach queue apart.
    """
    lines, k = np.arange(len(clusters)), costs.shape[1]
    rises = costs - costs[lines, clusters, None]
    rises[lines, clusters] = np.inf
    queues = 2 * (clusters * k + rises.argmin(axis=1)) + is_near
    order = np.lexsort(
        (np.divide(rises.min(axis=1), demands, out=np.full(len(lines), np.inf), where=demands > 0), queues)
    )
    ranks = np.empty_like(lines)
    ranks[order] = lines - np.searchsorted(queues[order], queues[order])
    singles = max(_SINGLE_ROWS, _DISTRICT_SINGLES // len(np.unique(queues)))
    starts = singles * _BUNDLE_GROWTH ** np.arange(math.log(len(lines), _BUNDLE_GROWTH))
    places = np.minimum(ranks, singles) + np.searchsorted(starts[1:], ranks)
    return np.unique(queues * len(lines) + places, return_inverse=True)[1]


def _firsts(values: np.ndarray) -> np.ndarray:
    """Drop repeated values, and keep the order."""
    return values[np.sort(np.unique(values, return_index=True)[1])]
