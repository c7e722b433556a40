"""A net whose distances come from a table. It assumes nothing about them: no symmetry, and no triangle inequality."""

import numpy as np

from spark_fair.algorithms.cover.net import CALL_WORK, PAIR_WORK, WHOLE, Model, Net, leaders, undominated
from spark_fair.algorithms.passes.reach import Goal, ratios
from spark_fair.kernels.columns import flat_reach
from spark_fair.kernels.cover import with_rows
from spark_fair.kernels.meetings import Part
from spark_fair.kernels.pairs import Pairs, nearest_open, owners, transposed, unshared, within

_READ_WORK = 1.5  # of reading one pair
_ITEM_WORK = 10  # of the array operations on one row, site or pair in reach
_LONGEST = np.finfo(float).max  # a reach that takes in every listed pair, and no missing one


def slots_of(centers: np.ndarray, site_count: int) -> np.ndarray:
    """Each site's place among `centers`, the first if it has several, or -1."""
    slots = np.full(site_count, -1)
    slots[centers[::-1]] = np.arange(len(centers))[::-1]
    return slots


class MatrixNet(Net):
    """`pairs` list only the sites where a center may still be placed. Every meeting takes in the whole net."""

    def __init__(self, pairs: Pairs, site_count: int, to_fixed: np.ndarray, free: int) -> None:
        own_site, self.to_own = nearest_open(pairs, np.arange(site_count))
        super().__init__(np.maximum(own_site, 0), site_count, to_fixed, free)
        self.pairs, self.by_site = pairs, transposed(pairs, np.arange(site_count), site_count)
        self.nowhere = 2 * max(pairs.lengths.max(initial=0), to_fixed.max(where=to_fixed < np.inf, initial=0)) + 1
        self._everyone = np.arange(self.row_count)

    def reach(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        return np.minimum(flat_reach(0.0, self.radii[rows], goal.alpha), min(goal.cost * self._stretch, _LONGEST))

    def unchanged_below(self, goal: Goal, rows: np.ndarray) -> float:
        reach = self.reach(goal._replace(cost=np.inf), rows)
        to_fixed = self._to_fixed[rows]
        lengths = np.append(within(self.pairs, rows, reach).lengths, to_fixed[to_fixed <= reach])
        return float(lengths.min(where=lengths > goal.cost, initial=np.inf))

    def in_order(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(rows, return_index=True)

    def model(self, goal: Goal, rows: np.ndarray, sites: np.ndarray, required: np.ndarray) -> Model:
        starts, lists, _ = self._by_site(goal, rows, sites)
        cover, kept, heir = undominated(starts, lists, len(rows), np.isin(sites, required))
        return Model(cover, sites[kept], heir, None)

    def extended(self, model: Model, goal: Goal, rows: np.ndarray) -> Model:
        starts, lists, _ = self._by_site(goal, rows, model.sites)
        self.work += len(model.cover.rows)
        return model._replace(cover=with_rows(model.cover, starts, lists, len(rows)))

    def missed(self, goal: Goal, centers: np.ndarray, most: int, part: Part = WHOLE) -> tuple[np.ndarray, float, bool]:
        served, reach = self._lengths(centers, None), self.reach(goal, self._everyone)
        strain = np.where(served > reach, ratios(served, reach), 0.0)
        is_fair = bool((ratios(served, self.radii) <= goal.alpha).all())
        return leaders(strain, 0.0, most), min(float(served.max()), self.nowhere), is_fair

    def loads(
        self, goal: Goal, rows: np.ndarray, prices: np.ndarray, light: float, part: Part
    ) -> tuple[np.ndarray, ...]:
        near, peaks = self._in_reach(goal, rows), np.full(len(rows), light)
        loads = np.bincount(near.sites, prices[owner := owners(near)], self.site_count)
        np.maximum.at(peaks, owner, loads[near.sites])
        return loads, peaks

    def overloaded(self, loads: np.ndarray, above: float, most: int) -> np.ndarray:
        return leaders(loads, above, most)

    def thinly_covered(
        self, goal: Goal, sites: np.ndarray, shares: np.ndarray, below: float, most: int, part: Part
    ) -> np.ndarray:
        near, reach = within(self.by_site, sites, goal.cost * self._stretch), self.reach(goal, self._everyone)
        covered = np.bincount(near.sites, shares[owners(near)] * (near.lengths <= reach[near.sites]), self.row_count)
        self._spend(np.diff(self.by_site.starts)[sites].sum(), len(near.sites) + 2 * self.row_count)
        return leaders(np.where(self._to_fixed > reach, -covered, -np.inf), -below, most)

    def reach_at(self, goal: Goal, sites: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.zeros(len(sites))

    def sites_around(self, sites: np.ndarray, steps: np.ndarray, draws: int, seed: int) -> np.ndarray:
        """A table does not say which sites lie together, so these are the nearest of a row that each reaches."""
        random, first, count = (
            np.random.default_rng(seed),
            self.by_site.starts[sites],
            np.diff(self.by_site.starts)[sites],
        )
        places = first[count > 0, None] + random.integers(
            count[count > 0, None], size=((count > 0).sum(), steps.shape[1] * draws)
        )
        return self.own_site[self.by_site.sites[places.ravel()]]

    def closest(self, site: int, sites: np.ndarray) -> int:
        reached = within(self.by_site, np.array([site]))
        row = reached.sites[reached.lengths.argmin()] if len(reached.sites) else 0
        return max(int(nearest_open(within(self.pairs, np.array([row])), slots_of(sites, self.site_count))[0][0]), 0)

    def rows_apart(self, rows: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        """A row stands for those that have its nearest site close by."""
        self._spend(np.diff(self.pairs.starts)[rows].sum(), 0)
        return unshared(
            self.pairs, rows, np.maximum(apart, self.to_own[rows]), self.to_own[rows], self.site_count, most
        )

    def sites_apart(self, sites: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        return sites[:most]

    def _lengths(self, centers: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
        near, served = within(self.by_site, centers), self._to_fixed.copy()
        np.minimum.at(served, near.sites, near.lengths)
        self._spend(0, len(near.sites) + 3 * self.row_count)
        return served if rows is None else served[rows]

    def _by_site(self, goal: Goal, rows: np.ndarray, sites: np.ndarray) -> Pairs:
        by_site = transposed(self._in_reach(goal, rows), slots_of(sites, self.site_count), len(sites))
        self.work += PAIR_WORK * len(by_site.sites)
        return by_site

    def _in_reach(self, goal: Goal, rows: np.ndarray) -> Pairs:
        near = within(self.pairs, rows, self.reach(goal, rows))
        self._spend(np.diff(self.pairs.starts)[rows].sum(), len(near.sites) + self.site_count)
        return near

    def _spend(self, reads: float, items: float) -> None:
        self.work += _READ_WORK * reads + _ITEM_WORK * items + CALL_WORK
