"""The net of a matrix, and first centers on it. Its distances need no symmetry and no triangle inequality."""

import numpy as np

from spark_fair.data.covers import CoverModel, undominated
from spark_fair.data.net import CALL_WORK, PAIR_WORK, WHOLE, Net, leaders
from spark_fair.kernels.columns import flat_reach
from spark_fair.kernels.cover import with_rows
from spark_fair.kernels.meetings import Part
from spark_fair.kernels.pairs import Pairs, holding_radii, nearest_open, owners, transposed, unshared, within
from spark_fair.passes.measures import Goal, ratios, reach_under

# Calibrations of counted work, in about nanoseconds.
_READ_WORK = 1.5  # Reading one pair.
_ITEM_WORK = 10  # The array operations on one row, one site or one pair in reach.

_LONGEST = np.finfo(float).max  # This reach takes in every listed pair, and no missing one.


class MatrixNet(Net):
    """Holds the `pairs` of its rows with the sites where a center may still be opened, and the same `by_site`.

    `to_own` is each row's distance to its nearest site. A scan takes in the whole net, whatever part is asked for.
    """

    pair_work = 10.0
    row_work = 30.0

    def __init__(self, pairs: Pairs, site_count: int, to_fixed: np.ndarray, free: int) -> None:
        own_site, self.to_own = nearest_open(pairs, np.arange(site_count))
        super().__init__(np.maximum(own_site, 0), site_count, to_fixed, free)
        self.pairs = pairs
        self.by_site = transposed(pairs, np.arange(site_count), site_count)
        longest = max(pairs.lengths.max(initial=0), to_fixed.max(where=to_fixed < np.inf, initial=0))
        self.unreachable = 2 * longest + 1  # This is finite, so that the search can take steps down from it.
        self._everyone = np.arange(self.row_count)

    def reach(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        return np.minimum(flat_reach(0.0, self.radii[rows], goal.alpha), min(goal.cost * self._stretch, _LONGEST))

    def unchanged_below(self, goal: Goal, rows: np.ndarray) -> float:
        reach = self.reach(goal._replace(cost=np.inf), rows)
        to_fixed = self.to_fixed[rows]
        lengths = np.append(within(self.pairs, rows, reach).lengths, to_fixed[to_fixed <= reach])
        return float(lengths.min(where=lengths > goal.cost, initial=np.inf))

    def in_order(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(rows, return_index=True)

    def model(self, goal: Goal, rows: np.ndarray, sites: np.ndarray, required: np.ndarray) -> CoverModel:
        starts, lists, _ = self._by_site(goal, rows, sites)
        cover, kept, heir = undominated(starts, lists, len(rows), np.isin(sites, required))
        return CoverModel(cover, sites[kept], heir, None)

    def extended(self, model: CoverModel, goal: Goal, rows: np.ndarray) -> CoverModel:
        starts, lists, _ = self._by_site(goal, rows, model.sites)
        self.spend(len(model.cover.rows))
        return model._replace(cover=with_rows(model.cover, starts, lists, len(rows)))

    def missed(self, goal: Goal, centers: np.ndarray, most: int, part: Part = WHOLE) -> tuple[np.ndarray, float, bool]:
        served = self._lengths(centers, None)
        reach = self.reach(goal, self._everyone)
        strain = np.where(served > reach, ratios(served, reach), 0.0)
        is_fair = bool((ratios(served, self.radii) <= goal.alpha).all())
        return leaders(strain, 0.0, most), min(float(served.max()), self.unreachable), is_fair

    def loads(
        self, goal: Goal, rows: np.ndarray, prices: np.ndarray, light: float, part: Part
    ) -> tuple[np.ndarray, np.ndarray]:
        near = self._in_reach(goal, rows)
        row_of_pair = owners(near)
        loads = np.bincount(near.sites, prices[row_of_pair], self.site_count)
        peaks = np.full(len(rows), light)
        np.maximum.at(peaks, row_of_pair, loads[near.sites])
        return loads, peaks

    def overloaded(self, loads: np.ndarray, above: float, most: int) -> np.ndarray:
        return leaders(loads, above, most)

    def thinly_covered(
        self, goal: Goal, sites: np.ndarray, shares: np.ndarray, below: float, most: int, part: Part
    ) -> np.ndarray:
        near = within(self.by_site, sites, goal.cost * self._stretch)  # In `by_site`, the field `sites` holds rows.
        reach = self.reach(goal, self._everyone)
        covered = np.bincount(near.sites, shares[owners(near)] * (near.lengths <= reach[near.sites]), self.row_count)
        self._count(np.diff(self.by_site.starts)[sites].sum(), len(near.sites) + 2 * self.row_count)
        return leaders(np.where(self.to_fixed > reach, -covered, -np.inf), -below, most)

    def sites_around(
        self, goal: Goal, sites: np.ndarray, rows: np.ndarray, scales: np.ndarray, draws: int, seed: int
    ) -> np.ndarray:
        """Draw the nearest sites of rows that each site reaches, since a matrix does not say which lie together."""
        counts = np.diff(self.by_site.starts)[sites]
        firsts = self.by_site.starts[sites][counts > 0]
        counts = counts[counts > 0]
        offsets = np.random.default_rng(seed).integers(counts[:, None], size=(len(counts), len(scales) * draws))
        return self.own_site[self.by_site.sites[(firsts[:, None] + offsets).ravel()]]

    def closest(self, site: int, sites: np.ndarray) -> int:
        """Return the place of the one that serves the row nearest to `site`, or 0 if none does."""
        reached = within(self.by_site, np.array([site]))
        row = reached.sites[reached.lengths.argmin()] if len(reached.sites) else 0
        places = nearest_open(within(self.pairs, np.array([row])), slots_of(sites, self.site_count))[0]
        return max(int(places[0]), 0)

    def rows_apart(self, rows: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        """Skip each row that has the nearest site of a taken row within its `apart`."""
        self._count(np.diff(self.pairs.starts)[rows].sum(), 0)
        return unshared(
            self.pairs, rows, np.maximum(apart, self.to_own[rows]), self.to_own[rows], self.site_count, most
        )

    def nearest(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places, distances = nearest_open(self._by_row(centers), np.arange(len(centers)))
        return np.where(self.to_fixed <= distances, len(centers), places), np.minimum(distances, self.to_fixed)

    def ranked(self, centers: np.ndarray, rows: np.ndarray, rank: int) -> np.ndarray:
        return holding_radii(self._by_row(centers), np.ones(len(centers)), float(rank))[rows]

    def pairs_within(self, sites: np.ndarray, rows: np.ndarray, radii: np.ndarray) -> Pairs:
        return transposed(within(self.pairs, rows, radii), slots_of(sites, self.site_count), len(sites))

    def row_order(self) -> np.ndarray:
        return np.argsort(self.own_site, kind="stable")

    def home_rows(self) -> np.ndarray:
        return np.maximum(nearest_open(self.by_site, self._everyone)[0], 0)

    def _by_row(self, centers: np.ndarray) -> Pairs:
        """Return the places in `centers` that each row has a pair with."""
        return transposed(within(self.by_site, centers), self._everyone, self.row_count)

    def _lengths(self, centers: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
        near = within(self.by_site, centers)
        served = self.to_fixed.copy()
        np.minimum.at(served, near.sites, near.lengths)
        self._count(0, len(near.sites) + 3 * self.row_count)
        return served if rows is None else served[rows]

    def _by_site(self, goal: Goal, rows: np.ndarray, sites: np.ndarray) -> Pairs:
        """Return the places in `rows` that each of `sites` covers."""
        by_site = transposed(self._in_reach(goal, rows), slots_of(sites, self.site_count), len(sites))
        self.spend(PAIR_WORK * len(by_site.sites))
        return by_site

    def _in_reach(self, goal: Goal, rows: np.ndarray) -> Pairs:
        """Return the sites that each of `rows` has in reach."""
        near = within(self.pairs, rows, self.reach(goal, rows))
        self._count(np.diff(self.pairs.starts)[rows].sum(), len(near.sites) + self.site_count)
        return near

    def _count(self, reads: float, items: float) -> None:
        """Count the work of one call that has read this many pairs, and handled this many items in arrays."""
        self.spend(_READ_WORK * reads + _ITEM_WORK * items + CALL_WORK)


def slots_of(centers: np.ndarray, site_count: int) -> np.ndarray:
    """Return each site's place among `centers`: the first if it has several, and -1 if it has none."""
    slots = np.full(site_count, -1)
    slots[centers[::-1]] = np.arange(len(centers))[::-1]
    return slots


def fair_center(net: MatrixNet, alpha: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Pick rows that share no site, by rising radius, and bisect for the least cost at which there are few enough.

    On the square matrix of a metric, this is the paper's FairCenter. Returns the rows picked at that cost; and
    witnesses, which no centers serve below some cost, with that cost.
    """
    order = np.argsort(net.radii, kind="stable")
    to_fixed = net.served(np.empty(0, np.int64))
    to_nearest_site = np.minimum(to_fixed, net.to_own)
    costs = np.unique(np.concatenate([[0.0, np.inf], net.pairs.lengths, to_fixed]))

    def pick(below: float) -> tuple[np.ndarray, bool]:
        """Return the rows that are picked for a cost `below` this one, and whether centers could serve them."""
        reach = reach_under(net.radii, alpha, below)
        stranded = np.flatnonzero(to_nearest_site > reach)
        if len(stranded):
            return stranded[:1], False
        queue = order[(to_fixed > reach)[order]]
        rows = unshared(net.pairs, queue, reach[queue], reach[queue], net.site_count, net.free + 1)
        return rows, len(rows) <= net.free

    failing = 0
    passing = len(costs)
    rows = witnesses = np.empty(0, np.int64)
    while passing - failing > 1:
        trial = len(costs) - 1 if passing == len(costs) else (failing + passing) // 2
        found, passes = pick(costs[trial])
        if passes:
            passing = trial
            rows = found
        else:
            failing = trial
            witnesses = found
    return rows, witnesses, float(costs[failing])


def padded(net: MatrixNet, centers: np.ndarray, count: int) -> np.ndarray:
    """Fill `centers` up to `count`, each time at the nearest site of the farthest row that gains, and then at any."""
    served = net.served(centers)
    while len(centers) < count:
        gains = np.where(net.to_own < served, served, 0)
        if not gains.any():
            break
        centers = np.append(centers, net.own_site[gains.argmax()])
        served = np.minimum(served, net.served(centers[-1:]))
    return np.append(centers, np.setdiff1d(np.arange(count), centers))[:count]
